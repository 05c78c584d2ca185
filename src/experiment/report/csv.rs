//! `results.csv` and `runs.csv`.

use embercap_io::csv_table::escape_cell;

use super::tables;
use crate::experiment::ablation::{ExperimentResults, RunStatus, VariantResult};

const RESULTS_HEADER: &str = "variant,metric,unit,status,seeds,mean,deviation,paper,against,difference,noise,paper_difference,verdict\n";

/// Returns a row for each variant and metric.
pub fn results_csv(results: &ExperimentResults) -> String {
    let mut csv = RESULTS_HEADER.to_owned();
    for variant in &results.variants {
        let status = worst_status(results, variant);
        for (metric, score) in results.metrics.iter().zip(&variant.scores) {
            let comparison = score.comparison.as_ref();
            csv += &format_line(&[
                escape_cell(&variant.name),
                escape_cell(&metric.name),
                escape_cell(&metric.unit),
                status.to_string(),
                score.values.len().to_string(),
                number_cell(score.mean),
                number_cell(score.deviation),
                number_cell(score.paper),
                escape_cell(variant.baseline.as_deref().unwrap_or_default()),
                number_cell(comparison.map(|comparison| comparison.difference)),
                number_cell(comparison.and_then(|comparison| comparison.noise)),
                number_cell(comparison.and_then(|comparison| comparison.paper_difference)),
                escape_cell(&comparison.map(tables::verdict_cell).unwrap_or_default()),
            ]);
        }
    }
    csv
}

/// Returns a row for each run, with a column for each metric.
pub fn runs_csv(results: &ExperimentResults) -> String {
    let table = tables::runs(results);
    let mut headings = table.headings;
    headings.extend(
        results
            .metrics
            .iter()
            .map(|metric| escape_cell(&metric.name)),
    );
    headings.push("error".to_owned());

    let mut csv = format_line(&headings);
    for (row, run) in table.rows.iter().zip(&results.runs) {
        let mut cells: Vec<String> = row.iter().map(|cell| escape_cell(cell)).collect();
        cells.extend(run.values.iter().copied().map(number_cell));
        cells.push(escape_cell(run.error.as_deref().unwrap_or_default()));
        csv += &format_line(&cells);
    }
    csv
}

fn worst_status(results: &ExperimentResults, variant: &VariantResult) -> RunStatus {
    let occurs = |&status: &RunStatus| results.runs_of(variant).any(|run| run.status == status);
    [RunStatus::Failed, RunStatus::Waiting]
        .into_iter()
        .find(occurs)
        .unwrap_or(RunStatus::Done)
}

fn number_cell(number: Option<f64>) -> String {
    number
        .map(|number| (number as f32).to_string())
        .unwrap_or_default()
}

fn format_line(cells: &[String]) -> String {
    cells.join(",") + "\n"
}
