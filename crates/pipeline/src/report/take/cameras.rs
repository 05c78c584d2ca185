//! Coverage and reprojection error for each camera and frame.

use image::RgbImage;

use embercap_core::Result;
use embercap_core::statistics::{Mean, fraction_of};
use embercap_report::colours::Scale;
use embercap_report::html::Html;
use embercap_report::page::{amount, card, grid};
use embercap_report::plot::{Plot, by_frame};

use crate::camera_log::{CameraLog, Contribution};

/// A longer take shares its frames out among this many columns.
const MOST_COLUMNS: usize = 1200;

/// A row for each camera and a column for each frame.
fn strips(
    title: &str,
    note: &str,
    log: &CameraLog,
    unit: &'static str,
    value: impl Fn(&Contribution) -> Option<f64>,
) -> Result<Html> {
    let (frames, columns) = (log.frames.len(), log.frames.len().min(MOST_COLUMNS));
    let scale = Scale::of(log.frames.iter().flatten().filter_map(&value), unit);
    let cell = |column: u32, camera: u32| {
        let [first, end] = [column, column + 1].map(|column| column as usize * frames / columns);
        let values = log.frames[first..end].iter().filter_map(|frame| value(&frame[camera as usize]));
        scale.colour(Mean::from_iter(values).value())
    };
    let picture = Html::picture(&RgbImage::from_fn(columns as u32, log.cameras.len() as u32, cell), title)?;
    let inset = 0.5 / frames as f64;
    let attributes: [(_, &dyn std::fmt::Display); 4] =
        [("class", &"timeline"), ("data-left", &inset), ("data-right", &(1.0 - inset)), ("data-last", &(frames - 1))];
    let names = Html::block("names", log.cameras.iter().map(|camera| Html::of("span", &camera.name)));
    let ends = Html::block("ends", [Html::of("span", "frame 0"), Html::of("span", frames - 1)]);
    Ok(card(
        title,
        note,
        [Html::block("strips", [names, Html::element("div", &attributes, [picture]), ends]), scale.legend()],
    ))
}

/// A take has `points` labels.
pub fn cards(log: &CameraLog, points: usize) -> Result<Vec<Html>> {
    if log.frames.is_empty() {
        return Ok(Vec::new());
    }
    let pooled = |contributions: &mut dyn Iterator<Item = &Contribution>| {
        contributions.fold(Contribution::default(), |mut sum, own| {
            sum.labelled += own.labelled;
            sum.errors.merge(&own.errors);
            sum
        })
    };
    let row = |camera: usize| {
        let Contribution { labelled, errors } = pooled(&mut log.frames.iter().map(|frame| &frame[camera]));
        let figures = [
            Some((labelled / log.frames.len()).to_string()),
            amount(&fraction_of(errors.count, labelled).into(), "%"),
            amount(&errors.value().into(), "px"),
        ];
        [log.cameras[camera].name.clone()]
            .into_iter()
            .chain(figures.map(|figure| figure.unwrap_or("–".into())))
            .collect()
    };
    let mean = by_frame(log.frames.iter().map(|frame| pooled(&mut frame.iter()).errors.value()));
    let worst =
        by_frame(log.frames.iter().map(|frame| frame.iter().filter_map(|own| own.errors.value()).reduce(f64::max)));
    let plot = Plot {
        title: "Reprojection error",
        axes: ["frame", "px"],
        curves: vec![("all cameras", mean), ("the worst", worst)],
    };
    let table = grid(&["Camera", "Labelled in a frame", "Used in 3D", "Reprojection"], (0..log.cameras.len()).map(row));
    Ok(vec![
        strips("Coverage by camera", "The share of all points that a camera helped to measure.", log, "%", |own| {
            fraction_of(100 * own.errors.count, points)
        })?,
        strips(
            "Reprojection error by camera",
            "A light row is a poor calibration. Grey has no points.",
            log,
            "px",
            |own| own.errors.value(),
        )?,
        plot.to_card("The mean distance from the projected points to their detections.")?,
        card("Each camera", "A camera of which little is used is miscalibrated or out of step.", [table]),
    ])
}
