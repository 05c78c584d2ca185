//! The report of an experiment.

pub mod tables;

use embercap_report::html::Html;
use embercap_report::page::{Page, card, headed_grid};

use self::tables::Rows;
use super::ablation::{Ablation, Score, Status};

fn table(rows: Rows) -> Html {
    Html::block("whole", [headed_grid(rows)])
}

/// A row for each variant: its mean as a bar, its spread, a dot for each seed, and the paper's figure.
fn plot(ablation: &Ablation, metric: usize) -> Option<Html> {
    let scores = || ablation.variants.iter().map(|variant| (&variant.name, &variant.scores[metric]));
    scores().find(|own| own.1.mean.is_some())?;
    let all = || scores().flat_map(|(_, score)| score.values.iter().chain(&score.paper).copied());
    let (least, decimals) = (all().fold(0.0, f64::min), tables::decimals(ablation, metric));
    let most = all().fold(least + 1e-12, f64::max);
    let mark = |class: &str, from: f64, to: f64| {
        let [left, right] =
            [from.min(to), from.max(to)].map(|own| 100.0 * ((own - least) / (most - least)).clamp(0.0, 1.0));
        let style = format!("left:{left:.2}%;width:{:.2}%", right - left);
        Html::element("i", &[("class", &class), ("style", &style), ("title", &format!("{class}: {to:.decimals$}"))], [])
    };
    let row = |(name, Score { values, mean, deviation, paper, .. }): (&String, &Score)| {
        let spread = mean.zip(*deviation).map(|(mean, deviation)| mark("spread", mean - deviation, mean + deviation));
        let marks = mean.map(|mean| mark("mean", 0.0, mean)).into_iter().chain(spread);
        let dots = values.iter().map(|&own| mark("seed", own, own)).chain(paper.map(|own| mark("paper", own, own)));
        let figure = mean.map(|mean| format!("{mean:.decimals$}")).unwrap_or_default();
        [Html::of("span", name), Html::block("track", marks.chain(dots)), Html::of("b", figure)]
    };
    let has_paper = scores().any(|own| own.1.paper.is_some());
    let note = format!(
        "Bars are means, lines deviations and dots seeds{}.",
        if has_paper { "; diamonds are the paper's figures" } else { "" }
    );
    Some(card(&tables::heading(&ablation.metrics[metric]), &note, [Html::block("bars", scores().flat_map(row))]))
}

pub fn report(ablation: &Ablation) -> String {
    let count = |status| Some(ablation.count(status)).filter(|count| *count > 0).map(|count| count.to_string());
    let headlines = vec![
        ("Budget".into(), ablation.budget.clone(), "of the spec"),
        ("Variants".into(), Some(ablation.variants.len().to_string()), "in the table"),
        ("Done".into(), count(Status::Done), "runs, each a variant with a seed"),
        ("Failed".into(), count(Status::Failed), "runs"),
        ("Waiting".into(), count(Status::Waiting), "runs"),
    ];
    let mut page = Page::new("Experiment", &ablation.title, headlines);
    page.warn(&tables::remarks(ablation));
    page.section("Results", vec![card("", &tables::legend(ablation), [table(tables::results(ablation))])]);
    page.section("Plots", (0..ablation.metrics.len()).filter_map(|metric| plot(ablation, metric)).collect());
    let differences = Some(tables::differences(ablation)).filter(|rows| rows.len() > 1);
    page.section("Differences", Vec::from_iter(differences.map(|rows| card("", tables::NOISE, [table(rows)]))));
    let commands = ablation.runs.iter().map(|run| {
        let lines = String::from_iter(run.steps.iter().map(|step| format!("embercap {}\n", step.command)));
        Html::element(
            "details",
            &[],
            [Html::of("summary", format!("{}/{}", run.variant, run.seed)), Html::of("pre", lines)],
        )
    });
    let note = "Each keeps its own files in its folder.";
    page.section(
        "Runs",
        vec![card("Runs", "", [table(tables::runs(ablation))]), card("Their commands", note, commands)],
    );
    page.finish()
}
