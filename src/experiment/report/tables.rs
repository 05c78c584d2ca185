//! An experiment's figures as cells, and these as Markdown and CSV.

use embercap_io::csv_table::text_cell;

use crate::experiment::ablation::{Ablation, Comparison, Metric, Score, Status, Variant, Verdict};

/// The first row has the headings.
pub(super) type Rows = Vec<Vec<String>>;

pub(super) fn heading(Metric { name, unit, .. }: &Metric) -> String {
    if unit.is_empty() { name.clone() } else { format!("{name}, {unit}") }
}

/// Enough for three digits of a metric's greatest mean and two of its least, and for a percentage at least one.
pub(super) fn decimals(ablation: &Ablation, metric: usize) -> usize {
    let means = ablation.variants.iter().filter_map(|own| own.scores[metric].mean).filter(|mean| *mean != 0.0);
    let powers = Vec::from_iter(means.map(|mean| mean.abs().log10().floor() as i32));
    let needed = powers.iter().max().zip(powers.iter().min()).map_or(0, |(most, least)| (2 - most).max(1 - least));
    needed.clamp((ablation.metrics[metric].unit == "%").into(), 6) as usize
}

fn status_name(status: Status) -> String {
    format!("{status:?}").to_lowercase()
}

fn verdict(Comparison { verdict, noise, .. }: &Comparison) -> String {
    let words = match verdict {
        Verdict::Holds => "the paper's ordering holds",
        Verdict::Reversed => "the paper's ordering is reversed",
        Verdict::LostInNoise => "lost in the noise",
        Verdict::Better => "better",
        Verdict::Worse => "worse",
        Verdict::Equal => "equal",
    };
    format!("{words}{}", if noise.is_none() { ", in one trial" } else { "" })
}

/// How many measurements a variant has, and what became of its other runs.
fn seeds(ablation: &Ablation, variant: &Variant) -> String {
    let measured = variant.scores.iter().map(|score| score.values.len()).max().filter(|count| *count > 0);
    let others = [Status::Failed, Status::Waiting].into_iter().filter_map(|status| {
        let count = ablation.runs_of(&variant.name).filter(|run| run.status == status).count();
        (count > 0).then(|| format!("{count} {}", status_name(status)))
    });
    Vec::from_iter(measured.map(|count| count.to_string()).into_iter().chain(others)).join(", ")
}

pub(super) fn results(ablation: &Ablation) -> Rows {
    let has_paper = |metric: usize| ablation.variants.iter().any(|variant| variant.scores[metric].paper.is_some());
    let mut rows = vec![vec!["variant".to_owned(), "seeds".into()]];
    for (index, metric) in ablation.metrics.iter().enumerate() {
        rows[0].extend([heading(metric)].into_iter().chain(has_paper(index).then(|| "paper".into())));
    }
    for variant in &ablation.variants {
        let has_failed = ablation.runs_of(&variant.name).any(|run| run.status == Status::Failed);
        let mut row = vec![variant.name.clone(), seeds(ablation, variant)];
        for (index, Score { mean, deviation, paper, .. }) in variant.scores.iter().enumerate() {
            let decimals = decimals(ablation, index);
            row.push(match (mean, deviation) {
                (Some(mean), Some(deviation)) => format!("{mean:.decimals$} ± {deviation:.decimals$}"),
                (Some(mean), None) => format!("{mean:.decimals$}"),
                (None, _) => if has_failed { "failed" } else { "" }.into(),
            });
            row.extend(has_paper(index).then(|| paper.map(|own| own.to_string()).unwrap_or_default()));
        }
        rows.push(row);
    }
    rows
}

pub(super) fn differences(ablation: &Ablation) -> Rows {
    let mut rows =
        vec![["variant", "against", "metric", "difference", "noise", "paper", "verdict"].map(String::from).to_vec()];
    for (index, metric) in ablation.metrics.iter().enumerate() {
        let decimals = decimals(ablation, index);
        for Variant { name, against, scores } in &ablation.variants {
            let Some((own, against)) = scores[index].comparison.as_ref().zip(against.clone()) else { continue };
            let signed = |value: f64| format!("{value:+.decimals$}");
            let noise = own.noise.map(|noise| format!("{noise:.decimals$}")).unwrap_or_default();
            let paper = own.paper_difference.map(signed).unwrap_or_default();
            rows.push(vec![name.clone(), against, heading(metric), signed(own.difference), noise, paper, verdict(own)]);
        }
    }
    rows
}

pub(super) fn runs(ablation: &Ablation) -> Rows {
    let mut rows = vec![["run", "variant", "seed", "samples", "status"].map(String::from).to_vec()];
    for run in &ablation.runs {
        let samples = Vec::from_iter(run.samples.values().map(usize::to_string)).join(" + ");
        rows.push(vec![
            run.number.to_string(),
            run.variant.clone(),
            run.seed.to_string(),
            samples,
            status_name(run.status),
        ]);
    }
    rows
}

/// The failures, and then the warnings.
pub fn remarks(ablation: &Ablation) -> Vec<String> {
    let failures =
        ablation.runs.iter().filter_map(|run| Some(format!("{}/{}: {}", run.variant, run.seed, run.error.as_ref()?)));
    failures.chain(ablation.warnings.clone()).collect()
}

pub(super) fn legend(ablation: &Ablation) -> String {
    let paper = Some(&ablation.paper).filter(|paper| !paper.is_empty());
    let paper = paper.map(|paper| format!(" The paper is {paper}, and its data differs.")).unwrap_or_default();
    format!("The mean ± the standard deviation over seeds.{paper} {}", ablation.note).trim_end().to_owned()
}

pub(super) const NOISE: &str = "By chance alone, a difference exceeds its noise one time in twenty.";

fn escaped(text: &str) -> String {
    text.replace('\\', "\\\\").replace('|', "\\|").replace('<', "\\<")
}

/// With even columns, so that it reads well in a terminal too.
fn markdown_table(rows: &Rows) -> String {
    let rows = Vec::from_iter(rows.iter().map(|row| Vec::from_iter(row.iter().map(|cell| escaped(cell)))));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
    let widths = Vec::from_iter((0..rows[0].len()).map(width));
    let rule = Vec::from_iter(widths.iter().map(|&width| "-".repeat(width)));
    let line = |row: &Vec<String>| {
        String::from_iter(row.iter().zip(&widths).map(|(cell, &width)| format!("| {cell:width$} "))) + "|\n"
    };
    [&rows[0], &rule].into_iter().chain(&rows[1..]).map(line).collect()
}

pub fn summary(ablation: &Ablation) -> String {
    markdown_table(&results(ablation))
}

pub fn listing(ablation: &Ablation) -> String {
    markdown_table(&runs(ablation))
}

pub fn markdown(ablation: &Ablation) -> String {
    let budget = ablation.budget.as_ref().map(|budget| format!(", at the budget `{budget}`")).unwrap_or_default();
    let mut parts =
        vec![format!("# {}{budget}\n", escaped(&ablation.title)), legend(ablation) + "\n", summary(ablation)];
    let (remarks, differences) = (remarks(ablation), differences(ablation));
    parts.extend((!remarks.is_empty()).then(|| remarks.iter().map(|own| format!("- {}\n", escaped(own))).collect()));
    parts.extend(
        (differences.len() > 1).then(|| format!("## Differences\n\n{NOISE}\n\n{}", markdown_table(&differences))),
    );
    parts.join("\n")
}

fn number(value: Option<f64>) -> String {
    value.map(|value| (value as f32).to_string()).unwrap_or_default()
}

/// A row for each variant and metric.
pub fn results_csv(ablation: &Ablation) -> String {
    let mut csv =
        "variant,metric,unit,status,seeds,mean,deviation,paper,against,difference,noise,paper_difference,verdict\n"
            .to_owned();
    for Variant { name, against, scores } in &ablation.variants {
        let has = |status: &Status| ablation.runs_of(name).any(|run| run.status == *status);
        let status = status_name([Status::Failed, Status::Waiting].into_iter().find(has).unwrap_or(Status::Done));
        for (metric, Score { values, mean, deviation, paper, comparison }) in ablation.metrics.iter().zip(scores) {
            let own = comparison.as_ref();
            let cells = [
                &[name, &metric.name, &metric.unit, &status, &values.len().to_string()].map(|own| text_cell(own))[..],
                &[*mean, *deviation, *paper].map(number),
                &[text_cell(against.as_deref().unwrap_or_default())],
                &[
                    own.map(|own| own.difference),
                    own.and_then(|own| own.noise),
                    own.and_then(|own| own.paper_difference),
                ]
                .map(number),
                &[text_cell(&own.map(verdict).unwrap_or_default())],
            ];
            csv += &(cells.concat().join(",") + "\n");
        }
    }
    csv
}

/// A row for each run, and a column for each metric.
pub fn runs_csv(ablation: &Ablation) -> String {
    let names = Vec::from_iter(ablation.metrics.iter().map(|metric| text_cell(&metric.name)).chain(["error".into()]));
    let values = ablation.runs.iter().map(|run| {
        let error = text_cell(run.error.as_deref().unwrap_or_default());
        Vec::from_iter(run.values.iter().copied().map(number).chain([error]))
    });
    let line = |(row, more): (&Vec<String>, Vec<String>)| {
        Vec::from_iter(row.iter().map(|cell| text_cell(cell)).chain(more)).join(",") + "\n"
    };
    runs(ablation).iter().zip([names].into_iter().chain(values)).map(line).collect()
}
