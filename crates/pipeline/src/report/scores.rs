//! The reports of `eval`.

use image::RgbImage;
use serde_json::Value;

use embercap_core::statistics::Mean;
use embercap_core::{Result, files};
use embercap_io::actor::read_actor;
use embercap_io::take::ACTOR;
use embercap_report::body_map::body_map;
use embercap_report::colours::Scale;
use embercap_report::html::Html;
use embercap_report::page::{Page, amount, card, facts, grid};
use embercap_report::plot::{Plot, by_frame};

use super::matrix::confusion_picture;
use crate::eval::{Confusion, TakeScores, TrackErrors as Errors};

/// Of a network or a pipeline, on annotated images.
pub fn image_scores_page(
    subject: &str,
    scores: &Value,
    confusion: Option<&Confusion>,
    worst: &RgbImage,
) -> Result<String> {
    let mut figures = scores.clone();
    figures["confusion"] = Value::Null;
    let numbers = figures.as_object().into_iter().flatten().filter(|(_, value)| value.is_number()).take(5);
    let headline = |(name, value): (&String, &Value)| {
        (name.replace('_', " "), if value.is_f64() { amount(value, "") } else { Some(value.to_string()) }, "")
    };
    let mut page = Page::new("Evaluation", subject, numbers.map(headline).collect());
    let mut cards = vec![facts("Figures", &figures)];
    if let Some(confusion) = confusion {
        cards.push(card(
            "Confusion",
            "A row for each true class.",
            [Html::picture(&confusion_picture(confusion), "confusion matrix")?],
        ));
    }
    page.section("Scores", cards);
    let sheet = card("Worst errors", "The worst first.", [Html::picture(worst, "the worst errors")?]);
    page.wide_section("Errors", sheet);
    Ok(page.finish())
}

/// Of the take in `folder`.
pub fn take_scores_page(
    TakeScores { metrics, warning, measured, filled, joints, take_folder: folder }: &TakeScores,
) -> Result<String> {
    let figures = &serde_json::to_value(metrics)?;
    let headlines = vec![
        ("Coverage".into(), amount(&figures["coverage"], "%"), "of the true points were measured"),
        ("Measured points".into(), amount(&figures["error_mm"]["mean"], "mm"), "from the truth, on average"),
        ("Filled points".into(), amount(&figures["filled"]["error_mm"]["mean"], "mm"), "from the truth, on average"),
        ("Joints".into(), amount(&figures["joint_error_mm"]["mean"], "mm"), "from the truth, on average"),
        ("Silhouettes".into(), amount(&figures["silhouette"]["overlap"], "%"), "overlap with the true ones"),
        (
            "Wrong labels".into(),
            figures["wrong_labels"].as_u64().map(|count| count.to_string()),
            "points that are not what they are called",
        ),
    ];
    let mut page = Page::new("Evaluation", files::folder_name(folder), headlines);
    page.warn(warning.as_slice());
    let kinds: [(&str, &Errors); 3] = [("Measured points", measured), ("Filled points", filled), ("Joints", joints)];
    let kinds = || kinds.into_iter().filter(|(_, errors)| errors.by_frame.iter().any(|mean| mean.count > 0));
    let plot = |(title, errors): (&str, &Errors)| {
        let curves = vec![("", by_frame(errors.by_frame.iter().map(Mean::value)))];
        Plot { title, axes: ["frame", "mm"], curves }.to_card("The mean distance from the truth.")
    };
    page.section("Through time", kinds().map(plot).collect::<Result<_>>()?);
    if folder.join(ACTOR).exists() {
        let model = read_actor(&folder.join(ACTOR))?;
        let map = |(title, errors): (&str, &Errors)| {
            let values = Vec::from_iter(errors.by_label.iter().map(Mean::value));
            let scale = Scale::of(values.iter().flatten().copied(), "mm");
            body_map(title, "The mean distance from the truth; grey has no such point.", &model.mesh, &values, &scale)
        };
        let of_model = kinds().filter(|(_, errors)| errors.labels == model.point_labels);
        page.section("On the body", of_model.map(map).collect::<Result<_>>()?);
    }
    let rows = joints
        .labels
        .iter()
        .zip(&joints.by_label)
        .filter_map(|(name, mean)| Some(vec![name.clone(), amount(&mean.value().into(), "mm")?]));
    let by_joint =
        (!joints.by_label.is_empty()).then(|| card("Each joint", "", [grid(&["Joint", "Mean error"], rows)]));
    let (mut figures, pose) = (figures.clone(), &figures["pose"]);
    if pose.is_object() {
        figures["pose"] = super::pose::totals(pose);
        page.section("Pose", super::pose::cards(pose)?);
    }
    page.section(
        "Figures",
        [facts("All figures", &figures)].into_iter().chain(by_joint.filter(|_| pose.is_null())).collect(),
    );
    Ok(page.finish())
}
