//! The files and the table that show an evaluation of the foot network.

use std::path::Path;

use image::RgbImage;
use serde_json::{Value, json};

use embercap_core::vision::GrayImage;
use embercap_core::{Result, files};
use embercap_io::images::write_png;
use embercap_io::take::REPORT;
use embercap_pipeline::report::{metrics_text, write_scores};
use embercap_report::html::Html;
use embercap_report::page::{Headline, Page, card, format_amount, metrics_card};
use embercap_report::plot::Plot;
use embercap_report::sheet::contact_sheet;

use crate::eval::FootMetrics;

/// Writes the scores, the PCK curves, the `worst` errors and a page that shows them all.
pub fn write_evaluation(
    folder: &Path,
    metrics: &FootMetrics,
    worst: &[(GrayImage, String)],
) -> Result<()> {
    let worst_sheet = contact_sheet(worst);
    write_scores(folder, metrics)?;
    write_png(&folder.join("worst.png"), &worst_sheet)?;
    files::write(&folder.join("pck.svg"), pck_plot(metrics).to_svg()?.svg)?;
    files::write(
        &folder.join(REPORT),
        evaluation_page(metrics, &worst_sheet)?,
    )
}

/// Returns the metrics without their curves, as text.
pub fn metrics_table(metrics: &FootMetrics) -> Result<String> {
    Ok(metrics_text(&without_curves(serde_json::to_value(
        metrics,
    )?)))
}

fn without_curves(metrics: Value) -> Value {
    let Value::Object(fields) = metrics else {
        return metrics;
    };
    let kept = fields
        .into_iter()
        .filter(|(key, _)| key != "pck" && key != "pck_step");
    kept.map(|(key, field)| (key, without_curves(field)))
        .collect()
}

fn pck_plot(metrics: &FootMetrics) -> Plot<'_> {
    let step_percent = 100.0 * metrics.pck_step;
    let mut curves = Vec::new();
    for (name, point_metrics) in metrics.by_point.iter() {
        let fractions = point_metrics.pck.iter().enumerate();
        let curve = fractions.filter_map(|(index, &fraction)| {
            Some((step_percent * index as f64, 100.0 * fraction?))
        });
        curves.push((name, curve.collect()));
    }
    Plot {
        title: "PCK",
        axes: ["% of the shin's length", "%"],
        curves,
    }
}

fn evaluation_page(metrics: &FootMetrics, worst_sheet: &RgbImage) -> Result<String> {
    let overall = &metrics.overall;
    let headlines = vec![
        Headline::new(
            "Error",
            format_amount(&json!(overall.mean_error_px), "px"),
            "on average, in the images",
        ),
        Headline::new(
            "PCK at 5%",
            format_amount(&json!(overall.pck_5), "%"),
            "within a twentieth of the shin, about 20 mm",
        ),
        Headline::new(
            "PCK at 10%",
            format_amount(&json!(overall.pck_10), "%"),
            "within a tenth",
        ),
    ];
    let mut page = Page::new("Evaluation", "foot", headlines);

    let curves =
        pck_plot(metrics).to_card("The share that lies within a distance of the truth.")?;
    let numbers = metrics_card("Figures", &without_curves(serde_json::to_value(metrics)?));
    page.add_section("Scores", vec![curves, numbers]);

    let picture = Html::picture(worst_sheet, "the worst errors")?;
    page.add_wide_section(
        "Errors",
        card(
            "Worst errors",
            "The network's answers, the worst first.",
            [picture],
        ),
    );
    Ok(page.finish())
}
