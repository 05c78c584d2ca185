//! `results.md`, and the tables that are printed in a terminal.

use super::tables::{self, NOISE_LEGEND, TextTable};
use crate::experiment::ablation::ExperimentResults;

/// Markdown needs three dashes under a heading.
const MIN_COLUMN_WIDTH: usize = 3;

impl ExperimentResults {
    /// Returns a Markdown table of each variant's means and deviations.
    pub fn results_table(&self) -> String {
        format_table(&tables::results(self))
    }

    /// Returns a Markdown table of the runs, with their numbers and their status.
    pub fn runs_table(&self) -> String {
        format_table(&tables::runs(self))
    }
}

/// Returns the whole of `results.md`.
pub fn markdown(results: &ExperimentResults) -> String {
    let budget = results
        .budget
        .as_ref()
        .map(|budget| format!(", at the budget `{budget}`"))
        .unwrap_or_default();
    let mut blocks = vec![
        format!("# {}{budget}\n", escape(&results.title)),
        tables::results_legend(results) + "\n",
        results.results_table(),
    ];

    let remarks = tables::failures_and_warnings(results);
    if !remarks.is_empty() {
        blocks.push(
            remarks
                .iter()
                .map(|remark| format!("- {}\n", escape(remark)))
                .collect(),
        );
    }
    let differences = tables::differences(results);
    if !differences.rows.is_empty() {
        blocks.push(format!(
            "## Differences\n\n{NOISE_LEGEND}\n\n{}",
            format_table(&differences)
        ));
    }
    blocks.join("\n")
}

/// Pads the columns to even widths, so that the table reads well in a terminal too.
fn format_table(table: &TextTable) -> String {
    let mut rows: Vec<Vec<String>> = Vec::new();
    for row in std::iter::once(&table.headings).chain(&table.rows) {
        rows.push(row.iter().map(|cell| escape(cell)).collect());
    }
    let column_width = |column: usize| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .fold(MIN_COLUMN_WIDTH, usize::max)
    };
    let widths: Vec<usize> = (0..table.headings.len()).map(column_width).collect();
    rows.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());

    let mut text = String::new();
    for row in &rows {
        for (cell, &width) in row.iter().zip(&widths) {
            text += &format!("| {cell:width$} ");
        }
        text += "|\n";
    }
    text
}

fn escape(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('|', "\\|")
        .replace('<', "\\<")
}
