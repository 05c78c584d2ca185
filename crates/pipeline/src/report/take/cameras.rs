//! Coverage and reprojection error for each camera and frame.

use image::RgbImage;

use embercap_core::Result;
use embercap_core::statistics::{Mean, fraction_of};
use embercap_report::colours::ColourScale;
use embercap_report::html::Html;
use embercap_report::page::{NO_VALUE, card, format_number, html_table};
use embercap_report::plot::{Plot, curve_by_frame};

use crate::camera_log::{CameraContribution, CameraLog};

/// In the heat maps of a longer take, several frames share a column.
const MAX_COLUMNS: usize = 1200;

/// Returns the cards about the cameras of a take that has `label_count` points.
pub fn camera_cards(log: &CameraLog, label_count: usize) -> Result<Vec<Html>> {
    if log.frames.is_empty() {
        return Ok(Vec::new());
    }

    let coverage = heat_map_card(
        "Coverage by camera",
        "The share of all points that a camera helped to measure.",
        log,
        "%",
        |contribution| fraction_of(100 * contribution.errors.count, label_count),
    )?;
    let errors = heat_map_card(
        "Reprojection error by camera",
        "A light row is a poor calibration. Grey has no points.",
        log,
        "px",
        |contribution| contribution.errors.value(),
    )?;
    Ok(vec![
        coverage,
        errors,
        reprojection_plot(log)?,
        camera_table(log),
    ])
}

/// Returns a heat map of a `metric`, with a row for each camera and a column for each frame.
fn heat_map_card(
    title: &str,
    note: &str,
    log: &CameraLog,
    unit: &'static str,
    metric: impl Fn(&CameraContribution) -> Option<f64>,
) -> Result<Html> {
    let frame_count = log.frames.len();
    let column_count = frame_count.min(MAX_COLUMNS);
    let scale = ColourScale::covering(log.frames.iter().flatten().filter_map(&metric), unit);

    let first_frame_of = |column: u32| column as usize * frame_count / column_count;
    let image = RgbImage::from_fn(
        column_count as u32,
        log.cameras.len() as u32,
        |column, camera| {
            let frames = &log.frames[first_frame_of(column)..first_frame_of(column + 1)];
            let mean: Mean = frames
                .iter()
                .filter_map(|frame| metric(&frame[camera as usize]))
                .collect();
            scale.colour(mean.value())
        },
    );

    // The playhead runs from the middle of the first frame to the middle of the last.
    let left = 0.5 / frame_count as f64;
    let right = 1.0 - left;
    let last_frame = frame_count - 1;
    let timeline = Html::element(
        "div",
        &[
            ("class", &"timeline"),
            ("data-left", &left),
            ("data-right", &right),
            ("data-last", &last_frame),
        ],
        [Html::picture(&image, title)?],
    );

    let names = Html::div(
        "names",
        log.cameras
            .iter()
            .map(|camera| Html::text_element("span", &camera.name)),
    );
    let ends = Html::div(
        "ends",
        [
            Html::text_element("span", "frame 0"),
            Html::text_element("span", last_frame),
        ],
    );
    Ok(card(
        title,
        note,
        [Html::div("strips", [names, timeline, ends]), scale.legend()],
    ))
}

fn reprojection_plot(log: &CameraLog) -> Result<Html> {
    let mean_errors = log.frames.iter().map(|frame| pool(frame).errors.value());
    let worst_errors = log.frames.iter().map(|frame| {
        frame
            .iter()
            .filter_map(|camera| camera.errors.value())
            .reduce(f64::max)
    });
    let plot = Plot {
        title: "Reprojection error",
        axes: ["frame", "px"],
        curves: vec![
            ("all cameras", curve_by_frame(mean_errors)),
            ("the worst", curve_by_frame(worst_errors)),
        ],
    };
    plot.to_card("The mean distance from the projected points to their detections.")
}

fn camera_table(log: &CameraLog) -> Html {
    let rows = log.cameras.iter().enumerate().map(|(index, camera)| {
        let CameraContribution { labelled, errors } =
            pool(log.frames.iter().map(|frame| &frame[index]));
        vec![
            camera.name.clone(),
            (labelled / log.frames.len()).to_string(),
            format_number(fraction_of(errors.count, labelled), "%").unwrap_or(NO_VALUE.into()),
            format_number(errors.value(), "px").unwrap_or(NO_VALUE.into()),
        ]
    });
    let table = html_table(
        &[
            "Camera",
            "Labelled in a frame",
            "Used in 3D",
            "Reprojection",
        ],
        rows,
    );
    card(
        "Each camera",
        "A camera of which little is used is miscalibrated or out of step.",
        [table],
    )
}

fn pool<'a>(contributions: impl IntoIterator<Item = &'a CameraContribution>) -> CameraContribution {
    let mut total = CameraContribution::default();
    for contribution in contributions {
        total.labelled += contribution.labelled;
        total.errors.merge(&contribution.errors);
    }
    total
}
