//! DeMoCap's figures as tables and curves.

use serde_json::Value;

use embercap_core::Result;
use embercap_report::html::Html;
use embercap_report::page::{Headline, Page, amount, card, facts, headed_grid};
use embercap_report::plot::Plot;

use super::matrix::confusion_picture;
use super::table;
use crate::eval::Confusion;

/// Each figure's key, its heading, its unit and its meaning.
const FIGURES: [(&str, &str, &str, &str); 8] = [
    ("mpjpe_mm", "MPJPE", "mm", "the mean error of a joint"),
    ("rms_pjpe_mm", "RMS PJPE", "mm", ""),
    ("mpmpe_mm", "MPMPE", "mm", "the mean error of a marker"),
    ("rms_pmpe_mm", "RMS PMPE", "mm", ""),
    ("map_50mm", "mAP", "%", "of joints within 50 mm"),
    ("mpjae_deg", "MPJAE", "°", "the mean error of a joint's orientation"),
    ("rms_pjae_deg", "RMS PJAE", "°", ""),
    ("accuracy", "Accuracy", "%", "of points have their right label"),
];
const GROUPS: [(&str, &str); 2] = [("by_joint", "Joint"), ("by_action", "Action")];

/// A heading, then a row for each member of a group, with the figures that some member has.
fn rows(scores: &Value, (key, heading): (&str, &str)) -> Option<Vec<Vec<String>>> {
    let members = scores[key].as_object().filter(|members| members.len() > 1)?;
    let shown = || FIGURES.iter().filter(|figure| members.values().any(|own| own[figure.0].is_number()));
    let row = |(name, own): (&String, &Value)| {
        [name.clone()]
            .into_iter()
            .chain(shown().map(|figure| amount(&own[figure.0], figure.2).unwrap_or("–".into())))
            .collect()
    };
    let headings = [heading].into_iter().chain(shown().map(|figure| figure.1)).map(String::from).collect();
    Some([headings].into_iter().chain(members.iter().map(row)).collect())
}

/// The scores without their groups, curves and matrix.
pub fn totals(scores: &Value) -> Value {
    let mut totals = scores.clone();
    ["by_joint", "by_action", "pck", "confusion"].into_iter().for_each(|key| totals[key] = Value::Null);
    totals
}

pub fn text(scores: &Value) -> String {
    let tables =
        GROUPS.into_iter().filter_map(|group| rows(scores, group)).map(|rows| format!("\n{}", table::aligned(&rows)));
    embercap_report::metric_table::figures(&totals(scores)) + &String::from_iter(tables)
}

pub fn pck_plot(scores: &Value) -> Option<Plot<'static>> {
    let step = scores["pck"]["step_mm"].as_f64()?;
    let curve = |name: &'static str| {
        let shares = scores["pck"][name].as_array()?.iter().filter_map(Value::as_f64);
        Some((name, shares.enumerate().map(|(index, share)| (step * index as f64, 100.0 * share)).collect()))
    };
    let curves: Vec<_> = ["joints", "markers"].into_iter().filter_map(curve).collect();
    (!curves.is_empty()).then_some(Plot { title: "PCK", axes: ["mm", "%"], curves })
}

pub(super) fn cards(scores: &Value) -> Result<Vec<Html>> {
    let table = |group: (&str, &str)| {
        Some(card(&format!("Each {}", group.1.to_lowercase()), "", [headed_grid(rows(scores, group)?)]))
    };
    let curves =
        pck_plot(scores).map(|plot| plot.to_card("The share that lies within a distance of the truth.")).transpose()?;
    Ok(curves.into_iter().chain(GROUPS.into_iter().filter_map(table)).collect())
}

pub(super) fn headlines(scores: &Value) -> impl Iterator<Item = Headline> {
    FIGURES
        .into_iter()
        .filter(|figure| !figure.3.is_empty())
        .map(|(key, name, unit, meaning)| (name.into(), amount(&scores[key], unit), meaning))
}

/// Of a marker network.
pub fn report(network: &str, scores: &Value, confusion: Option<&Confusion>) -> Result<String> {
    let mut page = Page::new("Evaluation", network, headlines(scores).collect());
    page.section("Scores", [facts("Figures", &totals(scores))].into_iter().chain(cards(scores)?).collect());
    if let Some(confusion) = confusion {
        let picture = Html::picture(&confusion_picture(confusion), "confusion matrix")?;
        page.wide_section("Confusion", card("Confusion", "A row for each true marker.", [picture]));
    }
    Ok(page.finish())
}
