//! The tables and sentences that the formats of the report share.

use crate::experiment::ablation::{
    Comparison, ComparisonVerdict, ExperimentResults, RunStatus, VariantResult, VariantScore,
};
use crate::experiment::spec::Metric;

pub const NOISE_LEGEND: &str =
    "By chance alone, a difference exceeds its noise one time in twenty.";

const MAX_DECIMALS: i32 = 6;

/// A table of text.
pub struct TextTable {
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl TextTable {
    fn new(headings: &[&str]) -> Self {
        Self {
            headings: headings.iter().map(|&heading| heading.to_owned()).collect(),
            rows: Vec::new(),
        }
    }
}

/// Returns a row for each variant, with its mean and deviation of each metric.
pub fn results(results: &ExperimentResults) -> TextTable {
    let mut table = TextTable::new(&["variant", "seeds"]);
    for (index, metric) in results.metrics.iter().enumerate() {
        table.headings.push(metric_heading(metric));
        if results.has_paper_values(index) {
            table.headings.push("paper".to_owned());
        }
    }

    for variant in &results.variants {
        let has_failed = results
            .runs_of(variant)
            .any(|run| run.status == RunStatus::Failed);
        let mut row = vec![variant.name.clone(), seeds_cell(results, variant)];
        for (metric, score) in variant.scores.iter().enumerate() {
            row.push(score_cell(score, decimals(results, metric), has_failed));
            if results.has_paper_values(metric) {
                row.push(
                    score
                        .paper
                        .map(|value| value.to_string())
                        .unwrap_or_default(),
                );
            }
        }
        table.rows.push(row);
    }
    table
}

/// Returns a row for each metric of each variant that could be compared with its baseline.
pub fn differences(results: &ExperimentResults) -> TextTable {
    let mut table = TextTable::new(&[
        "variant",
        "against",
        "metric",
        "difference",
        "noise",
        "paper",
        "verdict",
    ]);
    for (index, metric) in results.metrics.iter().enumerate() {
        let decimals = decimals(results, index);
        let with_sign = |difference: f64| format!("{difference:+.decimals$}");
        for variant in &results.variants {
            let Some(baseline) = &variant.baseline else {
                continue;
            };
            let Some(comparison) = &variant.scores[index].comparison else {
                continue;
            };
            table.rows.push(vec![
                variant.name.clone(),
                baseline.clone(),
                metric_heading(metric),
                with_sign(comparison.difference),
                comparison
                    .noise
                    .map(|noise| format!("{noise:.decimals$}"))
                    .unwrap_or_default(),
                comparison
                    .paper_difference
                    .map(with_sign)
                    .unwrap_or_default(),
                verdict_cell(comparison),
            ]);
        }
    }
    table
}

/// Returns a row for each run.
pub fn runs(results: &ExperimentResults) -> TextTable {
    let mut table = TextTable::new(&["run", "variant", "seed", "samples", "status"]);
    for run in &results.runs {
        let samples: Vec<String> = run.samples.values().map(usize::to_string).collect();
        table.rows.push(vec![
            run.number.to_string(),
            run.variant.clone(),
            run.seed.to_string(),
            samples.join(" + "),
            run.status.to_string(),
        ]);
    }
    table
}

/// Returns the failures, and then the warnings.
pub fn failures_and_warnings(results: &ExperimentResults) -> Vec<String> {
    let mut remarks = Vec::new();
    for run in &results.runs {
        if let Some(error) = &run.error {
            remarks.push(format!("{}/{}: {error}", run.variant, run.seed));
        }
    }
    remarks.extend(results.warnings.iter().cloned());
    remarks
}

/// Returns the sentences that explain the table of results.
pub fn results_legend(results: &ExperimentResults) -> String {
    let mut legend = "The mean ± the standard deviation over seeds.".to_owned();
    if !results.paper.is_empty() {
        legend += &format!(" The paper is {}, and its data differs.", results.paper);
    }
    format!("{legend} {}", results.note).trim_end().to_owned()
}

pub fn metric_heading(Metric { name, unit, .. }: &Metric) -> String {
    if unit.is_empty() {
        name.clone()
    } else {
        format!("{name}, {unit}")
    }
}

/// Returns enough decimals for three digits of a metric's largest mean and two of its smallest. A
/// percentage gets at least one.
pub fn decimals(results: &ExperimentResults, metric: usize) -> usize {
    let means = results
        .scores(metric)
        .filter_map(|score| score.mean)
        .filter(|&mean| mean != 0.0);
    let exponents: Vec<i32> = means
        .map(|mean| mean.abs().log10().floor() as i32)
        .collect();
    let needed = match (exponents.iter().max(), exponents.iter().min()) {
        (Some(largest), Some(smallest)) => (2 - largest).max(1 - smallest),
        _ => 0,
    };
    let min_decimals = i32::from(results.metrics[metric].is_percentage());
    needed.clamp(min_decimals, MAX_DECIMALS) as usize
}

pub fn verdict_cell(comparison: &Comparison) -> String {
    let verdict = match comparison.verdict {
        ComparisonVerdict::Holds => "the paper's ordering holds",
        ComparisonVerdict::Reversed => "the paper's ordering is reversed",
        ComparisonVerdict::LostInNoise => "lost in the noise",
        ComparisonVerdict::Better => "better",
        ComparisonVerdict::Worse => "worse",
        ComparisonVerdict::Equal => "equal",
    };
    if comparison.noise.is_some() {
        verdict.to_owned()
    } else {
        format!("{verdict}, in one trial")
    }
}

fn score_cell(score: &VariantScore, decimals: usize, has_failed: bool) -> String {
    match (score.mean, score.deviation) {
        (Some(mean), Some(deviation)) => format!("{mean:.decimals$} ± {deviation:.decimals$}"),
        (Some(mean), None) => format!("{mean:.decimals$}"),
        (None, _) if has_failed => "failed".to_owned(),
        (None, _) => String::new(),
    }
}

/// Says how many measurements a variant has, and what became of its other runs.
fn seeds_cell(results: &ExperimentResults, variant: &VariantResult) -> String {
    let mut parts = Vec::new();
    let measurements = variant
        .scores
        .iter()
        .map(|score| score.values.len())
        .max()
        .unwrap_or(0);
    if measurements > 0 {
        parts.push(measurements.to_string());
    }
    for status in [RunStatus::Failed, RunStatus::Waiting] {
        let count = results
            .runs_of(variant)
            .filter(|run| run.status == status)
            .count();
        if count > 0 {
            parts.push(format!("{count} {status}"));
        }
    }
    parts.join(", ")
}
