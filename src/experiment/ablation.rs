//! The results of an experiment: each variant's mean and spread, and whether its differences are
//! more than noise.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};

use serde::Serialize;

use super::spec::Metric;
use super::statistics::{PooledVariance, mean, paired_noise, variance};

/// The version of `results.json`.
pub(super) const FORMAT_VERSION: u32 = 1;

/// The results of an experiment, as far as its runs are done. It serialises as `results.json`.
#[derive(Debug, Default, Serialize)]
pub struct ExperimentResults {
    pub(super) format: u32,
    pub(super) experiment: String,
    pub(super) budget: Option<String>,
    pub(super) title: String,
    /// Where the paper's values are from.
    pub(super) paper: String,
    pub(super) note: String,
    pub(super) warnings: Vec<String>,
    pub(super) metrics: Vec<Metric>,
    pub(super) variants: Vec<VariantResult>,
    pub(super) runs: Vec<RunResult>,
}

/// How far a run has got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RunStatus {
    /// All its commands have finished.
    Done,
    /// One of its commands failed when it was last tried.
    Failed,
    /// Some of its commands are still to be run.
    Waiting,
}

/// The result of one variant with one seed.
#[derive(Debug, Serialize)]
pub(super) struct RunResult {
    /// Counted from 1.
    pub number: usize,
    pub variant: String,
    pub seed: u32,
    pub status: RunStatus,
    pub error: Option<String>,
    /// The number of samples that each of its trainings gets, by step.
    pub samples: BTreeMap<String, usize>,
    /// The value of each metric, in that metric's unit.
    pub values: Vec<Option<f64>>,
    /// For each metric, the tasks that gave its value. Seeds that share them are one measurement.
    #[serde(skip)]
    pub source_tasks: Vec<Vec<usize>>,
    pub steps: Vec<StepCommand>,
}

/// A command line of a run, and the name of its folder.
#[derive(Debug, Serialize)]
pub(super) struct StepCommand {
    pub command: String,
    pub folder: String,
}

#[derive(Debug, Serialize)]
pub(super) struct VariantResult {
    pub name: String,
    /// The variant that it is compared with.
    #[serde(rename = "against")]
    pub baseline: Option<String>,
    /// One for each metric.
    pub scores: Vec<VariantScore>,
}

/// One metric of one variant.
#[derive(Debug, Default, Serialize)]
pub(super) struct VariantScore {
    /// The distinct measurements.
    pub values: Vec<f64>,
    pub mean: Option<f64>,
    /// The standard deviation.
    pub deviation: Option<f64>,
    pub paper: Option<f64>,
    pub comparison: Option<Comparison>,
}

/// A variant's score minus that of its baseline.
#[derive(Debug, Serialize)]
pub(super) struct Comparison {
    pub difference: f64,
    /// The difference that chance exceeds, either way, one time in twenty; `None` if nothing was
    /// measured twice.
    pub noise: Option<f64>,
    pub paper_difference: Option<f64>,
    pub verdict: ComparisonVerdict,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum ComparisonVerdict {
    /// The two are in the same order as in the paper.
    Holds,
    /// They are in the opposite order.
    Reversed,
    LostInNoise,
    /// The variant is better, and the paper has no order.
    Better,
    /// The variant is worse, and the paper has no order.
    Worse,
    Equal,
}

/// Writes it in lower case, as the tables have it.
impl Display for RunStatus {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

impl ExperimentResults {
    /// Returns the status of the run with this index in the plan.
    pub fn status(&self, run: usize) -> RunStatus {
        self.runs[run].status
    }

    /// Returns the doubts about the spec or the results, such as two variants that do the same.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(super) fn runs_of<'a>(
        &'a self,
        variant: &'a VariantResult,
    ) -> impl Iterator<Item = &'a RunResult> {
        self.runs
            .iter()
            .filter(move |run| run.variant == variant.name)
    }

    /// Returns every variant's score for one metric.
    pub(super) fn scores(&self, metric: usize) -> impl Iterator<Item = &VariantScore> {
        self.variants
            .iter()
            .map(move |variant| &variant.scores[metric])
    }

    /// Whether the paper has a value of this metric for any variant.
    pub(super) fn has_paper_values(&self, metric: usize) -> bool {
        self.scores(metric).any(|score| score.paper.is_some())
    }

    /// Fills in the variants' scores from the runs.
    pub(super) fn score_variants(&mut self) {
        for metric in 0..self.metrics.len() {
            for variant in 0..self.variants.len() {
                let values = self.distinct_values(&self.variants[variant], metric);
                let score = &mut self.variants[variant].scores[metric];
                score.mean = mean(&values);
                score.deviation = variance(&values).map(f64::sqrt);
                score.values = values;
            }
            for variant in 0..self.variants.len() {
                self.variants[variant].scores[metric].comparison =
                    self.compare(&self.variants[variant], metric);
            }
        }
    }

    /// Returns a variant's values of a metric, in which seeds that share their tasks count once.
    fn distinct_values(&self, variant: &VariantResult, metric: usize) -> Vec<f64> {
        let mut seen_sources = BTreeSet::new();
        let mut values = Vec::new();
        for run in self.runs_of(variant) {
            if let Some(value) = run.values[metric]
                && seen_sources.insert(&run.source_tasks[metric])
            {
                values.push(value);
            }
        }
        values
    }

    /// Returns the distinct differences between two variants' runs with the same seed, which had
    /// the same data.
    fn paired_differences(
        &self,
        variant: &VariantResult,
        baseline: &VariantResult,
        metric: usize,
    ) -> Vec<f64> {
        let mut seen_sources = BTreeSet::new();
        let mut differences = Vec::new();
        for run in self.runs_of(variant) {
            if let Some(baseline_run) = self
                .runs_of(baseline)
                .find(|candidate| candidate.seed == run.seed)
                && let Some(value) = run.values[metric]
                && let Some(baseline_value) = baseline_run.values[metric]
                && seen_sources.insert([
                    &run.source_tasks[metric],
                    &baseline_run.source_tasks[metric],
                ])
            {
                differences.push(value - baseline_value);
            }
        }
        differences
    }

    /// Compares a variant with its baseline: seed by seed if they share two seeds, and otherwise by
    /// their means.
    fn compare(&self, variant: &VariantResult, metric: usize) -> Option<Comparison> {
        let baseline_name = variant.baseline.as_ref()?;
        let baseline = self
            .variants
            .iter()
            .find(|candidate| candidate.name == *baseline_name)?;
        let score = &variant.scores[metric];
        let baseline_score = &baseline.scores[metric];

        let differences = self.paired_differences(variant, baseline, metric);
        let is_paired = differences.len() > 1;
        let difference = if is_paired {
            mean(&differences)?
        } else {
            score.mean? - baseline_score.mean?
        };
        let noise = if is_paired {
            paired_noise(&differences)
        } else {
            // If neither was measured twice, they borrow the spread of the other variants.
            PooledVariance::estimate([&score.values, &baseline_score.values])
                .or_else(|| {
                    PooledVariance::estimate(self.scores(metric).map(|score| &score.values))
                })
                .map(|pooled| {
                    pooled.unpaired_noise(score.values.len(), baseline_score.values.len())
                })
        };

        let paper_difference = score
            .paper
            .zip(baseline_score.paper)
            .map(|(value, baseline)| value - baseline);
        let verdict = classify_difference(
            difference,
            noise.unwrap_or(0.0),
            paper_difference,
            &self.metrics[metric],
        );
        Some(Comparison {
            difference,
            noise,
            paper_difference,
            verdict,
        })
    }
}

fn classify_difference(
    difference: f64,
    noise: f64,
    paper_difference: Option<f64>,
    metric: &Metric,
) -> ComparisonVerdict {
    if difference == 0.0 && noise == 0.0 {
        return ComparisonVerdict::Equal;
    }
    if difference.abs() <= noise {
        return ComparisonVerdict::LostInNoise;
    }

    let is_higher = difference > 0.0;
    match paper_difference.filter(|&paper| paper != 0.0) {
        Some(paper) if (paper > 0.0) == is_higher => ComparisonVerdict::Holds,
        Some(_) => ComparisonVerdict::Reversed,
        None if metric.is_higher_better() == is_higher => ComparisonVerdict::Better,
        None => ComparisonVerdict::Worse,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A variant's error for each seed, and in the paper. Equal errors come from the same task.
    struct Errors<'a> {
        by_seed: &'a [f64],
        paper: Option<f64>,
    }

    fn add_variant(
        results: &mut ExperimentResults,
        name: &str,
        baseline: Option<&str>,
        errors: Errors,
    ) {
        results.variants.push(VariantResult {
            name: name.to_owned(),
            baseline: baseline.map(str::to_owned),
            scores: vec![VariantScore {
                paper: errors.paper,
                ..VariantScore::default()
            }],
        });
        for (seed, &error) in (1..).zip(errors.by_seed) {
            results.runs.push(RunResult {
                number: 0,
                variant: name.to_owned(),
                seed,
                status: RunStatus::Done,
                error: None,
                samples: BTreeMap::new(),
                values: vec![Some(error)],
                source_tasks: vec![vec![error.to_bits() as usize]],
                steps: Vec::new(),
            });
        }
    }

    fn score_against(baseline: Errors, variant: Errors) -> VariantScore {
        let metric = Metric {
            name: "error".into(),
            source: String::new(),
            unit: "mm".into(),
            better: None,
        };
        let mut results = ExperimentResults {
            metrics: vec![metric],
            ..ExperimentResults::default()
        };
        add_variant(&mut results, "baseline", None, baseline);
        add_variant(&mut results, "variant", Some("baseline"), variant);
        results.score_variants();
        results.variants.remove(1).scores.remove(0)
    }

    #[test]
    fn a_small_consistent_difference_shows_through_a_large_spread() {
        let baseline = Errors {
            by_seed: &[10.0, 20.0, 30.0],
            paper: Some(5.0),
        };
        let score = score_against(
            baseline,
            Errors {
                by_seed: &[11.0, 21.5, 32.0],
                paper: Some(6.0),
            },
        );
        assert_eq!(score.mean, Some(21.5));
        assert_eq!(score.deviation, Some(10.5));

        let comparison = score.comparison.unwrap();
        assert_eq!(comparison.difference, 1.5);
        // 4.303 × 0.5 / √3
        assert!((comparison.noise.unwrap() - 1.242).abs() < 1e-3);
        assert_eq!(comparison.verdict, ComparisonVerdict::Holds);
    }

    #[test]
    fn each_verdict_is_reached() {
        let verdict = |by_seed, paper| {
            let baseline = Errors {
                by_seed: &[10.0, 11.0, 12.0],
                paper: Some(5.0),
            };
            score_against(baseline, Errors { by_seed, paper })
                .comparison
                .unwrap()
                .verdict
        };
        assert_eq!(
            verdict(&[1.0, 2.5, 3.0], Some(6.0)),
            ComparisonVerdict::Reversed
        );
        assert_eq!(verdict(&[1.0, 2.5, 3.0], None), ComparisonVerdict::Better);
        assert_eq!(
            verdict(&[12.0, 10.0, 13.0], Some(6.0)),
            ComparisonVerdict::LostInNoise
        );
        assert_eq!(
            verdict(&[10.0, 11.0, 12.0], Some(6.0)),
            ComparisonVerdict::Equal
        );

        // A single seed borrows the baseline's spread: 4.303 × 1 × √(1 + 1/3) = 4.97.
        assert_eq!(verdict(&[15.9], None), ComparisonVerdict::LostInNoise);
        assert_eq!(verdict(&[16.1], None), ComparisonVerdict::Worse);
    }

    #[test]
    fn work_that_seeds_share_is_one_measurement() {
        let baseline = Errors {
            by_seed: &[3.0, 3.0],
            paper: None,
        };
        let score = score_against(
            baseline,
            Errors {
                by_seed: &[4.0, 4.0],
                paper: None,
            },
        );
        assert_eq!(score.values.len(), 1);
        assert_eq!(score.deviation, None);
        assert_eq!(score.comparison.unwrap().noise, None);
    }
}
