//! The pages of scores on images, and of a take's scores.

use image::RgbImage;
use serde_json::{Value, json};

use embercap_core::statistics::{Mean, Summary};
use embercap_core::{Result, files};
use embercap_io::actor::read_actor;
use embercap_io::take::ACTOR;
use embercap_report::body_map::body_map;
use embercap_report::colours::ColourScale;
use embercap_report::html::Html;
use embercap_report::page::{
    Headline, Page, card, format_amount, format_number, html_table, metrics_card,
};
use embercap_report::plot::{Plot, curve_by_frame};

use super::matrix::confusion_picture;
use super::pose::pose_cards;
use super::text::brief_take_metrics;
use crate::eval::{Confusion, TakeMetrics, TakeScores, TrackErrors};

const MAX_HEADLINES: usize = 5;

/// Returns the report of a network or a pipeline on annotated images.
pub fn image_scores_page(
    subject: &str,
    scores: &Value,
    confusion: Option<&Confusion>,
    worst_errors: &RgbImage,
) -> Result<String> {
    let mut metrics = scores.clone();
    metrics["confusion"] = Value::Null;
    let mut page = Page::new("Evaluation", subject, first_numbers_as_headlines(&metrics));

    let mut cards = vec![metrics_card("Figures", &metrics)];
    if let Some(confusion) = confusion {
        let picture = Html::picture(&confusion_picture(confusion), "confusion matrix")?;
        cards.push(card("Confusion", "A row for each true class.", [picture]));
    }
    page.add_section("Scores", cards);

    let picture = Html::picture(worst_errors, "the worst errors")?;
    page.add_wide_section(
        "Errors",
        card("Worst errors", "The worst first.", [picture]),
    );
    Ok(page.finish())
}

fn first_numbers_as_headlines(metrics: &Value) -> Vec<Headline> {
    let Some(metrics) = metrics.as_object() else {
        return Vec::new();
    };
    let numbers = metrics.iter().filter(|(_, value)| value.is_number());

    let mut headlines = Vec::new();
    for (key, number) in numbers.take(MAX_HEADLINES) {
        let text = if number.is_f64() {
            format_amount(number, "")
        } else {
            Some(number.to_string())
        };
        headlines.push(Headline::new(key.replace('_', " "), text, ""));
    }
    headlines
}

/// Returns the report of a take against its truth.
pub fn take_scores_page(scores: &TakeScores) -> Result<String> {
    let metrics = &scores.metrics;
    let mut page = Page::new(
        "Evaluation",
        files::folder_name(&scores.take_folder),
        take_headlines(metrics),
    );
    page.add_warnings(scores.warning.as_slice());
    page.add_section("Through time", error_plots(scores)?);
    page.add_section("On the body", error_maps(scores)?);

    let mut metric_cards = vec![metrics_card("All figures", &brief_take_metrics(metrics))];
    if let Some(pose) = &metrics.pose {
        page.add_section("Pose", pose_cards(&json!(pose))?);
    } else if !scores.joints.labels.is_empty() {
        metric_cards.push(joint_error_card(&scores.joints));
    }
    page.add_section("Figures", metric_cards);
    Ok(page.finish())
}

fn take_headlines(metrics: &TakeMetrics) -> Vec<Headline> {
    let mean_error = |name: &str, errors: Option<Summary>| {
        Headline::new(
            name,
            format_number(errors.map(|errors| errors.mean), "mm"),
            "from the truth, on average",
        )
    };
    let overlap = metrics
        .silhouette
        .as_ref()
        .map(|silhouette| silhouette.overlap);
    let wrong_labels = metrics.wrong_labels.map(|count| count.to_string());
    vec![
        Headline::new(
            "Coverage",
            format_number(metrics.coverage, "%"),
            "of the true points were measured",
        ),
        mean_error("Measured points", metrics.error_mm),
        mean_error(
            "Filled points",
            metrics.filled.as_ref().and_then(|filled| filled.error_mm),
        ),
        mean_error("Joints", metrics.joint_error_mm),
        Headline::new(
            "Silhouettes",
            format_number(overlap, "%"),
            "overlap with the true ones",
        ),
        Headline::new(
            "Wrong labels",
            wrong_labels,
            "points that are not what they are called",
        ),
    ]
}

/// Returns the title and the errors of each kind of track in which anything was scored.
fn scored_tracks(scores: &TakeScores) -> impl Iterator<Item = (&'static str, &TrackErrors)> {
    let all = [
        ("Measured points", &scores.measured),
        ("Filled points", &scores.filled),
        ("Joints", &scores.joints),
    ];
    all.into_iter()
        .filter(|(_, errors)| errors.by_frame.iter().any(|mean| mean.count > 0))
}

fn error_plots(scores: &TakeScores) -> Result<Vec<Html>> {
    let mut cards = Vec::new();
    for (title, errors) in scored_tracks(scores) {
        let curve = curve_by_frame(errors.by_frame.iter().map(Mean::value));
        let plot = Plot {
            title,
            axes: ["frame", "mm"],
            curves: vec![("", curve)],
        };
        cards.push(plot.to_card("The mean distance from the truth.")?);
    }
    Ok(cards)
}

/// Returns a map of the errors of each kind of track whose points are those of the take's actor
/// model.
fn error_maps(scores: &TakeScores) -> Result<Vec<Html>> {
    let actor_path = scores.take_folder.join(ACTOR);
    if !actor_path.exists() {
        return Ok(Vec::new());
    }
    let model = read_actor(&actor_path)?;

    let mut cards = Vec::new();
    for (title, errors) in
        scored_tracks(scores).filter(|(_, errors)| errors.labels == model.point_labels)
    {
        let means: Vec<Option<f64>> = errors.by_label.iter().map(Mean::value).collect();
        let scale = ColourScale::covering(means.iter().flatten().copied(), "mm");
        let note = "The mean distance from the truth; grey has no such point.";
        cards.push(body_map(title, note, &model.mesh, &means, &scale)?);
    }
    Ok(cards)
}

fn joint_error_card(joints: &TrackErrors) -> Html {
    let named = joints.labels.iter().zip(&joints.by_label);
    let rows = named
        .filter_map(|(name, mean)| Some(vec![name.clone(), format_number(mean.value(), "mm")?]));
    card(
        "Each joint",
        "",
        [html_table(&["Joint", "Mean error"], rows)],
    )
}
