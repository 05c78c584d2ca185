//! `report.html`.

use embercap_report::html::Html;
use embercap_report::page::{Headline, Page, card, html_table_from_rows};

use super::tables::{self, NOISE_LEGEND, TextTable};
use crate::experiment::ablation::{ExperimentResults, RunResult, RunStatus, VariantScore};

/// Returns the whole page.
pub fn html(results: &ExperimentResults) -> String {
    let run_count = |status: RunStatus| {
        let count = results
            .runs
            .iter()
            .filter(|run| run.status == status)
            .count();
        (count > 0).then(|| count.to_string())
    };
    let headlines = vec![
        Headline::new("Budget", results.budget.clone(), "of the spec"),
        Headline::new(
            "Variants",
            Some(results.variants.len().to_string()),
            "in the table",
        ),
        Headline::new(
            "Done",
            run_count(RunStatus::Done),
            "runs, each a variant with a seed",
        ),
        Headline::new("Failed", run_count(RunStatus::Failed), "runs"),
        Headline::new("Waiting", run_count(RunStatus::Waiting), "runs"),
    ];
    let mut page = Page::new("Experiment", &results.title, headlines);
    page.add_warnings(&tables::failures_and_warnings(results));

    page.add_section(
        "Results",
        vec![table_card(
            "",
            &tables::results_legend(results),
            tables::results(results),
        )],
    );
    page.add_section(
        "Plots",
        (0..results.metrics.len())
            .filter_map(|metric| bar_chart(results, metric))
            .collect(),
    );
    let differences = tables::differences(results);
    if !differences.rows.is_empty() {
        page.add_section(
            "Differences",
            vec![table_card("", NOISE_LEGEND, differences)],
        );
    }

    let commands = results.runs.iter().map(command_list);
    let commands_card = card(
        "Their commands",
        "Each keeps its own files in its folder.",
        commands,
    );
    page.add_section(
        "Runs",
        vec![table_card("Runs", "", tables::runs(results)), commands_card],
    );
    page.finish()
}

fn table_card(title: &str, note: &str, TextTable { headings, mut rows }: TextTable) -> Html {
    rows.insert(0, headings);
    card(
        title,
        note,
        [Html::div("whole", [html_table_from_rows(rows)])],
    )
}

/// Lists a run's commands, folded under its name.
fn command_list(run: &RunResult) -> Html {
    let lines: String = run
        .steps
        .iter()
        .map(|step| format!("embercap {}\n", step.command))
        .collect();
    let name = format!("{}/{}", run.variant, run.seed);
    Html::element(
        "details",
        &[],
        [
            Html::text_element("summary", name),
            Html::text_element("pre", lines),
        ],
    )
}

/// Draws a row for each variant, unless none has a value of the metric.
fn bar_chart(results: &ExperimentResults, metric: usize) -> Option<Html> {
    if results.scores(metric).all(|score| score.mean.is_none()) {
        return None;
    }

    let axis = Axis::fit(results, metric);
    let decimals = axis.decimals;
    let mut cells = Vec::new();
    for variant in &results.variants {
        let score = &variant.scores[metric];
        cells.push(Html::text_element("span", &variant.name));
        cells.push(Html::div("track", axis.score_marks(score)));
        cells.push(Html::text_element(
            "b",
            score
                .mean
                .map(|mean| format!("{mean:.decimals$}"))
                .unwrap_or_default(),
        ));
    }

    let paper_note = if results.has_paper_values(metric) {
        "; diamonds are the paper's figures"
    } else {
        ""
    };
    let note = format!("Bars are means, lines deviations and dots seeds{paper_note}.");
    Some(card(
        &tables::metric_heading(&results.metrics[metric]),
        &note,
        [Html::div("bars", cells)],
    ))
}

/// The horizontal axis of a bar chart.
struct Axis {
    min: f64,
    max: f64,
    decimals: usize,
}

impl Axis {
    /// Returns an axis from zero or below that holds every value of a metric, and the paper's.
    fn fit(results: &ExperimentResults, metric: usize) -> Self {
        let values: Vec<f64> = results
            .scores(metric)
            .flat_map(|score| score.values.iter().chain(&score.paper))
            .copied()
            .collect();
        let min = values.iter().copied().fold(0.0, f64::min);
        let max = values.iter().copied().fold(min + 1e-12, f64::max);
        Self {
            min,
            max,
            decimals: tables::decimals(results, metric),
        }
    }

    /// Draws the mean as a bar, the spread as a line, a dot for each seed, and the paper's value.
    fn score_marks(&self, score: &VariantScore) -> Vec<Html> {
        let mut marks = Vec::new();
        if let Some(mean) = score.mean {
            marks.push(self.mark("mean", 0.0, mean));
            if let Some(deviation) = score.deviation {
                marks.push(self.mark("spread", mean - deviation, mean + deviation));
            }
        }
        marks.extend(
            score
                .values
                .iter()
                .map(|&value| self.mark("seed", value, value)),
        );
        if let Some(paper) = score.paper {
            marks.push(self.mark("paper", paper, paper));
        }
        marks
    }

    /// Draws a mark of a CSS `class` between two values.
    fn mark(&self, class: &str, start: f64, end: f64) -> Html {
        let left = self.percentage(start.min(end));
        let right = self.percentage(start.max(end));
        let style = format!("left:{left:.2}%;width:{:.2}%", right - left);
        let title = format!("{class}: {end:.*}", self.decimals);
        Html::element(
            "i",
            &[("class", &class), ("style", &style), ("title", &title)],
            [],
        )
    }

    /// Returns how far along the axis a value lies.
    fn percentage(&self, value: f64) -> f64 {
        100.0 * ((value - self.min) / (self.max - self.min)).clamp(0.0, 1.0)
    }
}
