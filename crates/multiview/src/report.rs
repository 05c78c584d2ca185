//! The report of `eval foot`.

use image::RgbImage;
use serde_json::Value;

use embercap_core::Result;
use embercap_report::html::Html;
use embercap_report::page::{Page, amount, card, facts};
use embercap_report::plot::Plot;

/// The figures without their curves.
pub fn in_brief(scores: &Value) -> Value {
    match scores.as_object() {
        Some(fields) => fields
            .iter()
            .filter(|own| !["pck", "pck_step"].contains(&own.0.as_str()))
            .map(|(key, own)| (key.clone(), in_brief(own)))
            .collect(),
        None => scores.clone(),
    }
}

pub fn pck_plot(scores: &Value) -> Plot<'_> {
    let step = 100.0 * scores["pck_step"].as_f64().unwrap_or(0.0);
    let curve = |own: &Value| {
        (0..)
            .zip(own["pck"].as_array().into_iter().flatten())
            .filter_map(|(index, own)| Some((step * f64::from(index), 100.0 * own.as_f64()?)))
            .collect()
    };
    let curves =
        scores["by_point"].as_object().into_iter().flatten().map(|(name, own)| (name.as_str(), curve(own))).collect();
    Plot { title: "PCK", axes: ["% of the shin's length", "%"], curves }
}

pub fn report(scores: &Value, worst: &RgbImage) -> Result<String> {
    let headlines = vec![
        ("Error".into(), amount(&scores["mean_error_px"], "px"), "on average, in the images"),
        ("PCK at 5%".into(), amount(&scores["pck_5"], "%"), "within a twentieth of the shin, about 20 mm"),
        ("PCK at 10%".into(), amount(&scores["pck_10"], "%"), "within a tenth"),
    ];
    let mut page = Page::new("Evaluation", "foot", headlines);
    page.section(
        "Scores",
        vec![
            pck_plot(scores).to_card("The share that lies within a distance of the truth.")?,
            facts("Figures", &in_brief(scores)),
        ],
    );
    let sheet =
        card("Worst errors", "The network's answers, the worst first.", [Html::picture(worst, "the worst errors")?]);
    page.wide_section("Errors", sheet);
    Ok(page.finish())
}
