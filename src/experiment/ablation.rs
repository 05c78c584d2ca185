//! What an experiment's runs say: each variant's mean and spread, and whether its differences are more than noise.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Better {
    Lower,
    Higher,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Metric {
    pub name: String,
    /// A step, and the dotted name of a number that it prints.
    pub figure: String,
    /// `%` also multiplies by 100.
    #[serde(default)]
    pub unit: String,
    /// Without it, higher for a percentage and else lower.
    pub better: Option<Better>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Done,
    Failed,
    Waiting,
}

#[derive(Serialize)]
pub struct Step {
    pub command: String,
    pub folder: String,
}

/// One variant with one seed.
#[derive(Serialize)]
pub struct Run {
    pub number: usize,
    pub variant: String,
    pub seed: u32,
    pub status: Status,
    pub error: Option<String>,
    /// What each of its trainings is given.
    pub samples: BTreeMap<String, usize>,
    /// By metric, in its unit.
    pub values: Vec<Option<f64>>,
    /// By metric, the work that gave the value. Seeds that share it are one measurement.
    #[serde(skip)]
    pub sources: Vec<Vec<usize>>,
    pub steps: Vec<Step>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// Of the paper's ordering.
    Holds,
    Reversed,
    LostInNoise,
    /// Where the paper has no ordering.
    Better,
    Worse,
    Equal,
}

/// A variant less the one that it is held against.
#[derive(Debug, Serialize)]
pub struct Comparison {
    pub difference: f64,
    /// The difference that chance exceeds, either way, one time in twenty; `None` if nothing was measured twice.
    pub noise: Option<f64>,
    pub paper_difference: Option<f64>,
    pub verdict: Verdict,
}

/// One metric of one variant.
#[derive(Debug, Default, Serialize)]
pub struct Score {
    /// The distinct measurements.
    pub values: Vec<f64>,
    pub mean: Option<f64>,
    pub deviation: Option<f64>,
    pub paper: Option<f64>,
    pub comparison: Option<Comparison>,
}

#[derive(Serialize)]
pub struct Variant {
    pub name: String,
    pub against: Option<String>,
    /// By metric.
    pub scores: Vec<Score>,
}

#[derive(Serialize)]
pub struct Ablation {
    pub format: u32,
    pub experiment: String,
    pub budget: Option<String>,
    pub title: String,
    /// Where the paper's figures are from.
    pub paper: String,
    pub note: String,
    pub warnings: Vec<String>,
    pub metrics: Vec<Metric>,
    pub variants: Vec<Variant>,
    pub runs: Vec<Run>,
}

fn mean(values: &[f64]) -> Option<f64> {
    (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
}

fn variance(values: &[f64]) -> Option<f64> {
    let mean = mean(values).filter(|_| values.len() > 1)?;
    Some(values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() - 1) as f64)
}

/// The 97.5th percentile of Student's t.
fn critical_t(freedom: usize) -> f64 {
    let tabled = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];
    tabled.get(freedom - 1).copied().unwrap_or(1.96 + 2.6 / freedom as f64)
}

/// The variance between seeds over some scores, with its degrees of freedom.
fn pooled_variance<'a>(scores: impl IntoIterator<Item = &'a Score>) -> Option<(f64, usize)> {
    let parts = scores.into_iter().filter_map(|Score { values, .. }| Some((variance(values)?, values.len() - 1)));
    let (sum, freedom) =
        parts.fold((0.0, 0), |(sum, all), (variance, freedom)| (sum + variance * freedom as f64, all + freedom));
    (freedom > 0).then(|| (sum / freedom as f64, freedom))
}

impl Ablation {
    pub fn runs_of<'a>(&'a self, variant: &'a str) -> impl Iterator<Item = &'a Run> {
        self.runs.iter().filter(move |run| run.variant == variant)
    }

    pub fn count(&self, status: Status) -> usize {
        self.runs.iter().filter(|run| run.status == status).count()
    }

    /// Fills in the variants' scores from the runs.
    pub fn scored(mut self) -> Self {
        let places =
            (0..self.variants.len()).flat_map(|variant| (0..self.metrics.len()).map(move |own| (variant, own)));
        let places = Vec::from_iter(places);
        for &(variant, metric) in &places {
            let mut seen = BTreeSet::new();
            let runs = self.runs_of(&self.variants[variant].name);
            let values =
                Vec::from_iter(runs.filter_map(|run| run.values[metric].filter(|_| seen.insert(&run.sources[metric]))));
            let score = &mut self.variants[variant].scores[metric];
            (score.mean, score.deviation, score.values) = (mean(&values), variance(&values).map(f64::sqrt), values);
        }
        for (variant, metric) in places {
            self.variants[variant].scores[metric].comparison = self.compare(&self.variants[variant], metric);
        }
        self
    }

    /// Seeds that two variants share gave them the same data, so their differences are taken seed by seed.
    fn compare(&self, variant: &Variant, metric: usize) -> Option<Comparison> {
        let other = self.variants.iter().find(|other| Some(&other.name) == variant.against.as_ref())?;
        let (own, theirs, mut seen) = (&variant.scores[metric], &other.scores[metric], BTreeSet::new());
        let pairs = self.runs_of(&variant.name).filter_map(|run| {
            let twin = self.runs_of(&other.name).find(|twin| twin.seed == run.seed)?;
            let difference = run.values[metric]? - twin.values[metric]?;
            seen.insert((&run.sources[metric], &twin.sources[metric])).then_some(difference)
        });
        let pairs = Vec::from_iter(pairs);
        let (difference, noise) = match variance(&pairs) {
            Some(variance) => {
                (mean(&pairs)?, Some(critical_t(pairs.len() - 1) * (variance / pairs.len() as f64).sqrt()))
            }
            None => {
                let share = 1.0 / own.values.len() as f64 + 1.0 / theirs.values.len() as f64;
                let noise = |(variance, freedom): (f64, usize)| critical_t(freedom) * (variance * share).sqrt();
                let all = self.variants.iter().map(|variant| &variant.scores[metric]);
                (own.mean? - theirs.mean?, pooled_variance([own, theirs]).or_else(|| pooled_variance(all)).map(noise))
            }
        };
        let paper_difference = own.paper.zip(theirs.paper).map(|(own, theirs)| own - theirs);
        let Metric { better, unit, .. } = &self.metrics[metric];
        let wants_more = better.map_or(unit == "%", |better| better == Better::Higher);
        let verdict = match paper_difference.filter(|paper| *paper != 0.0) {
            _ if difference == 0.0 && noise.is_none_or(|noise| noise == 0.0) => Verdict::Equal,
            _ if difference.abs() <= noise.unwrap_or(0.0) => Verdict::LostInNoise,
            Some(paper) if (paper > 0.0) == (difference > 0.0) => Verdict::Holds,
            Some(_) => Verdict::Reversed,
            None if wants_more == (difference > 0.0) => Verdict::Better,
            None => Verdict::Worse,
        };
        Some(Comparison { difference, noise, paper_difference, verdict })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The score of a second variant, each with its values by seed and the paper's. Equal values are the same work.
    fn second(sides: [(&[f64], Option<f64>); 2]) -> Score {
        let (mut variants, mut runs) = (Vec::new(), Vec::new());
        for (name, (values, paper)) in ["a", "b"].into_iter().zip(sides) {
            let (against, scores) = ((name == "b").then(|| "a".into()), vec![Score { paper, ..Score::default() }]);
            variants.push(Variant { name: name.into(), against, scores });
            runs.extend(values.iter().zip(1..).map(|(&value, seed)| Run {
                number: 0,
                variant: name.into(),
                seed,
                status: Status::Done,
                error: None,
                samples: BTreeMap::new(),
                values: vec![Some(value)],
                sources: vec![vec![value.to_bits() as usize]],
                steps: Vec::new(),
            }));
        }
        let [experiment, title, paper, note] = Default::default();
        let metrics = vec![Metric { name: "error".into(), figure: String::new(), unit: "mm".into(), better: None }];
        let ablation = Ablation {
            format: 1,
            experiment,
            budget: None,
            title,
            paper,
            note,
            warnings: vec![],
            metrics,
            variants,
            runs,
        };
        ablation.scored().variants.remove(1).scores.remove(0)
    }

    #[test]
    fn a_small_steady_difference_shows_through_a_large_spread() {
        let score = second([(&[10.0, 20.0, 30.0], Some(5.0)), (&[11.0, 21.5, 32.0], Some(6.0))]);
        assert_eq!((score.mean, score.deviation), (Some(21.5), Some(10.5)));
        let Comparison { difference, noise, verdict, .. } = score.comparison.unwrap();
        // 4.303 × 0.5 / √3
        assert!(difference == 1.5 && (noise.unwrap() - 1.242).abs() < 1e-3 && verdict == Verdict::Holds);
    }

    #[test]
    fn each_verdict_is_reached() {
        let verdict =
            |values, paper| second([(&[10.0, 11.0, 12.0], Some(5.0)), (values, paper)]).comparison.unwrap().verdict;
        assert_eq!(verdict(&[1.0, 2.5, 3.0], Some(6.0)), Verdict::Reversed);
        assert_eq!(verdict(&[1.0, 2.5, 3.0], None), Verdict::Better);
        assert_eq!(verdict(&[12.0, 10.0, 13.0], Some(6.0)), Verdict::LostInNoise);
        assert_eq!(verdict(&[10.0, 11.0, 12.0], Some(6.0)), Verdict::Equal);
        // One seed borrows the other's spread: 4.303 × 1 × √(1 + 1/3) = 4.97.
        assert_eq!([verdict(&[15.9], None), verdict(&[16.1], None)], [Verdict::LostInNoise, Verdict::Worse]);
    }

    #[test]
    fn work_that_seeds_share_is_one_measurement() {
        let score = second([(&[3.0, 3.0], None), (&[4.0, 4.0], None)]);
        assert_eq!((score.values.len(), score.deviation, score.comparison.unwrap().noise), (1, None, None));
    }
}
