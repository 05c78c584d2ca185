//! DeMoCap's metrics as tables and curves.

use serde_json::Value;

use embercap_core::Result;
use embercap_report::html::Html;
use embercap_report::page::{
    Headline, NO_VALUE, Page, card, format_amount, html_table_from_rows, metrics_card,
};
use embercap_report::plot::{Curve, Plot};

use super::matrix::confusion_picture;
use super::table::align_columns;
use super::text::metrics_text;
use crate::eval::Confusion;

/// How one metric is shown.
struct Column {
    key: &'static str,
    heading: &'static str,
    unit: &'static str,
    /// What it means, if it is also a headline.
    meaning: Option<&'static str>,
}

const COLUMNS: [Column; 8] = [
    Column {
        key: "mpjpe_mm",
        heading: "MPJPE",
        unit: "mm",
        meaning: Some("the mean error of a joint"),
    },
    Column {
        key: "rms_pjpe_mm",
        heading: "RMS PJPE",
        unit: "mm",
        meaning: None,
    },
    Column {
        key: "mpmpe_mm",
        heading: "MPMPE",
        unit: "mm",
        meaning: Some("the mean error of a marker"),
    },
    Column {
        key: "rms_pmpe_mm",
        heading: "RMS PMPE",
        unit: "mm",
        meaning: None,
    },
    Column {
        key: "map_50mm",
        heading: "mAP",
        unit: "%",
        meaning: Some("of joints within 50 mm"),
    },
    Column {
        key: "mpjae_deg",
        heading: "MPJAE",
        unit: "°",
        meaning: Some("the mean error of a joint's orientation"),
    },
    Column {
        key: "rms_pjae_deg",
        heading: "RMS PJAE",
        unit: "°",
        meaning: None,
    },
    Column {
        key: "accuracy",
        heading: "Accuracy",
        unit: "%",
        meaning: Some("of points have their right label"),
    },
];

/// A way in which the scores are broken down.
struct Breakdown {
    key: &'static str,
    heading: &'static str,
}

const BREAKDOWNS: [Breakdown; 2] = [
    Breakdown {
        key: "by_joint",
        heading: "Joint",
    },
    Breakdown {
        key: "by_action",
        heading: "Action",
    },
];

impl Breakdown {
    /// Returns the headings, then a row for each member, with the metrics that any member has. A
    /// table needs at least two members.
    fn table(&self, scores: &Value) -> Option<Vec<Vec<String>>> {
        let members = scores[self.key]
            .as_object()
            .filter(|members| members.len() > 1)?;
        let is_used = |column: &&Column| {
            members
                .values()
                .any(|metrics| metrics[column.key].is_number())
        };
        let columns: Vec<&Column> = COLUMNS.iter().filter(is_used).collect();

        let mut headings = vec![self.heading.to_owned()];
        headings.extend(columns.iter().map(|column| column.heading.to_owned()));

        let mut rows = vec![headings];
        for (name, metrics) in members {
            let mut row = vec![name.clone()];
            row.extend(
                columns
                    .iter()
                    .map(|column| column.format(metrics).unwrap_or(NO_VALUE.into())),
            );
            rows.push(row);
        }
        Some(rows)
    }
}

impl Column {
    fn format(&self, metrics: &Value) -> Option<String> {
        format_amount(&metrics[self.key], self.unit)
    }

    fn headline(&self, metrics: &Value) -> Option<Headline> {
        Some(Headline::new(
            self.heading,
            self.format(metrics),
            self.meaning?,
        ))
    }
}

/// Returns the scores without their breakdowns, curves and confusion matrix.
pub fn totals(scores: &Value) -> Value {
    let mut totals = scores.clone();
    for key in ["by_joint", "by_action", "pck", "confusion"] {
        totals[key] = Value::Null;
    }
    totals
}

/// Returns the totals, followed by a table for each breakdown.
pub fn text(scores: &Value) -> String {
    let mut text = metrics_text(&totals(scores));
    for rows in BREAKDOWNS
        .iter()
        .filter_map(|breakdown| breakdown.table(scores))
    {
        text.push('\n');
        text += &align_columns(&rows);
    }
    text
}

/// Returns the PCK curves of the joints and the markers, if the scores have any.
pub fn pck_plot(scores: &Value) -> Option<Plot<'static>> {
    let step_mm = scores["pck"]["step_mm"].as_f64()?;
    let curve = |name: &str| -> Option<Curve> {
        let fractions = scores["pck"][name]
            .as_array()?
            .iter()
            .filter_map(Value::as_f64);
        Some(
            fractions
                .enumerate()
                .map(|(step, fraction)| (step_mm * step as f64, 100.0 * fraction))
                .collect(),
        )
    };
    let curves: Vec<_> = ["joints", "markers"]
        .into_iter()
        .filter_map(|name| Some((name, curve(name)?)))
        .collect();
    (!curves.is_empty()).then_some(Plot {
        title: "PCK",
        axes: ["mm", "%"],
        curves,
    })
}

/// Returns the cards of the curves and of the breakdowns.
pub fn pose_cards(scores: &Value) -> Result<Vec<Html>> {
    let mut cards = Vec::new();
    if let Some(plot) = pck_plot(scores) {
        cards.push(plot.to_card("The share that lies within a distance of the truth.")?);
    }
    for breakdown in &BREAKDOWNS {
        if let Some(rows) = breakdown.table(scores) {
            let title = format!("Each {}", breakdown.heading.to_lowercase());
            cards.push(card(&title, "", [html_table_from_rows(rows)]));
        }
    }
    Ok(cards)
}

/// Returns the report of a network that gives joints or labels.
pub fn pose_scores_page(
    network: &str,
    scores: &Value,
    confusion: Option<&Confusion>,
) -> Result<String> {
    let headlines = COLUMNS
        .iter()
        .filter_map(|column| column.headline(scores))
        .collect();
    let mut page = Page::new("Evaluation", network, headlines);

    let mut cards = vec![metrics_card("Figures", &totals(scores))];
    cards.extend(pose_cards(scores)?);
    page.add_section("Scores", cards);

    if let Some(confusion) = confusion {
        let picture = Html::picture(&confusion_picture(confusion), "confusion matrix")?;
        page.add_wide_section(
            "Confusion",
            card("Confusion", "A row for each true marker.", [picture]),
        );
    }
    Ok(page.finish())
}
