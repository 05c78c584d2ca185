//! The report of a calibration: where the cameras stand, and each one's coverage and residuals.

use image::{Rgb, RgbImage};
use nalgebra::{Vector2, Vector3};
use serde::Serialize;
use serde_json::{Value, json};

use embercap_core::Result;
use embercap_core::scene::{Camera, Pixel, Point};
use embercap_report::canvas::{AMBER, Canvas, TEXT, round_pixel};
use embercap_report::colours::{ColourScale, NEUTRAL};
use embercap_report::html::Html;
use embercap_report::page::{Headline, Page, card, format_amount, html_table, metrics_card};
use embercap_report::plot::{Plot, curve_by_frame};

use super::metrics::{CameraResiduals, CornerResidual};
use super::{Calibration, CameraMetrics, Options};

/// The longer side of a picture, in pixels.
const PICTURE_SIDE: f64 = 560.0;
const IMAGE_BACKGROUND: Rgb<u8> = Rgb([10, 11, 14]);
/// How many times its length a residual is drawn.
const MAGNIFICATION: f64 = 20.0;
/// A longer residual is drawn as if it had this length.
const MAX_DRAWN_RESIDUAL_PX: f64 = 5.0;
/// In the plan: the length of a camera's line of sight, and how far its name is from it.
const SIGHT_LINE_PX: f64 = 45.0;
const LABEL_OFFSET_PX: i32 = 18;

/// The options that the report lists.
#[derive(Debug, Clone, Serialize)]
pub struct ReportedSettings {
    inner_corners: [usize; 2],
    square_mm: f64,
    /// The lens model, or the file that the lenses came from.
    lens: Value,
    every: usize,
}

impl ReportedSettings {
    pub fn new(options: &Options) -> Self {
        let lens = match &options.intrinsics {
            Some(path) => json!(path.to_string_lossy()),
            None => json!(options.lens),
        };
        Self {
            inner_corners: options.board.corners,
            square_mm: 1000.0 * options.board.square_size,
            lens,
            every: options.frame_step,
        }
    }
}

/// Returns the HTML of the report.
pub fn render(calibration: &Calibration, title: &str) -> Result<String> {
    let Calibration {
        rig,
        metrics,
        warnings,
        settings,
        ..
    } = calibration;
    let headlines = vec![
        Headline::new(
            "Cameras",
            Some(rig.cameras.len().to_string()),
            "in this rig",
        ),
        Headline::new(
            "Error",
            format_amount(&json!(metrics.rms_px), "px"),
            "root mean square over all corners",
        ),
        Headline::new(
            "Views",
            Some(metrics.views_used.to_string()),
            "of the board, adjusted together",
        ),
        Headline::new(
            "Board",
            format_amount(&json!(metrics.board_flaw_mm), "mm"),
            "its largest bend or misprint",
        ),
    ];

    let mut page = Page::new("Calibration", title, headlines);
    page.add_warnings(warnings);
    page.add_section("Rig", rig_cards(calibration)?);
    page.add_section("Coverage and residuals", residual_cards(calibration)?);
    page.add_section(
        "Details",
        vec![
            metrics_card("Settings", &json!(settings)),
            metrics_card("Figures", &json!(metrics)),
        ],
    );
    Ok(page.finish())
}

fn rig_cards(calibration: &Calibration) -> Result<Vec<Html>> {
    let rows = calibration
        .metrics
        .cameras
        .iter()
        .map(|(name, metrics)| camera_row(name, metrics));
    let table = html_table(
        &[
            "Camera",
            "Sees the board",
            "Focal length",
            "Coverage",
            "Error",
            "Height",
        ],
        rows,
    );
    let plan = draw_plan(&calibration.rig.cameras, &calibration.board_path);
    let plan = Html::picture(&plan, "the cameras from above")?;
    Ok(vec![
        card(
            "Each camera",
            "Coverage is the share of an image's 64 parts that had a corner.",
            [table],
        ),
        card(
            "From above",
            "X runs right and Y up. The dots are the board.",
            [plan],
        ),
    ])
}

fn camera_row(name: &str, metrics: &CameraMetrics) -> Vec<String> {
    let cell =
        |number: Option<f64>, unit: &str| format_amount(&json!(number), unit).unwrap_or("–".into());
    vec![
        name.to_owned(),
        format!("{} of {}", metrics.frames_with_board, metrics.frames),
        cell(Some(metrics.focal_px[0]), "px"),
        cell(Some(metrics.coverage), "%"),
        cell(metrics.rms_px, "px"),
        cell(Some(metrics.position_m[2]), "m"),
    ]
}

fn residual_cards(calibration: &Calibration) -> Result<Vec<Html>> {
    let errors = calibration
        .residuals
        .iter()
        .flat_map(CameraResiduals::errors);
    let scale = ColourScale::covering(errors.map(|error| error.norm()), "px");
    let note = format!(
        "Each corner, with its residual {MAGNIFICATION} times as long. Residuals that line up mean the wrong lens."
    );

    let mut cards = Vec::new();
    for (camera, residuals) in calibration.rig.cameras.iter().zip(&calibration.residuals) {
        let picture = Html::picture(
            &draw_residuals(camera, residuals, &scale),
            "corners and residuals",
        )?;
        cards.push(card(&camera.name, &note, [picture, scale.legend()]));

        let curves = vec![(
            "",
            curve_by_frame(residuals.view_errors.iter().copied().map(Some)),
        )];
        let plot = Plot {
            title: "Error of each view",
            axes: ["view", "px"],
            curves,
        };
        cards.push(plot.to_card("A peak is a blurred board, or cameras out of step.")?);
    }
    Ok(cards)
}

/// Draws each corner where it lies in the camera's image, with its residual.
fn draw_residuals(camera: &Camera, residuals: &CameraResiduals, scale: &ColourScale) -> RgbImage {
    let size = Vector2::from(camera.size.unwrap_or([1; 2]).map(|side| side as f64));
    let zoom = PICTURE_SIDE / size.max();
    let mut canvas = Canvas::new((size.x * zoom) as i32, (size.y * zoom) as i32);
    canvas.fill([0, 0], [PICTURE_SIDE as i32; 2], IMAGE_BACKGROUND);

    for CornerResidual { pixel, error } in &residuals.corners {
        let colour = scale.colour(Some(error.norm()));
        let tip = pixel + error.cap_magnitude(MAX_DRAWN_RESIDUAL_PX) * MAGNIFICATION;
        canvas.line(pixel * zoom, tip * zoom, colour);
        canvas.dot(pixel * zoom, 1, colour);
    }
    canvas.into_image()
}

/// Draws the cameras and the board's path from above.
fn draw_plan(cameras: &[Camera], board_path: &[Point]) -> RgbImage {
    let positions = || {
        cameras
            .iter()
            .map(Camera::centre)
            .chain(board_path.iter().copied())
    };
    let min = positions()
        .reduce(|min, position| min.inf(&position))
        .unwrap_or_default();
    let max = positions()
        .reduce(|max, position| max.sup(&position))
        .unwrap_or_default();
    let zoom = 0.75 * PICTURE_SIDE / (max - min).xy().max().max(1e-3);
    let to_pixel = |position: Point| {
        let offset = (position - min.lerp(&max, 0.5)).xy();
        Pixel::from(
            offset
                .component_mul(&Vector2::new(zoom, -zoom))
                .add_scalar(0.5 * PICTURE_SIDE),
        )
    };

    let side = PICTURE_SIDE as i32;
    let mut canvas = Canvas::new(side, side);
    for &position in board_path {
        canvas.dot(to_pixel(position), 2, NEUTRAL);
    }
    for camera in cameras {
        let centre = to_pixel(camera.centre());
        let forward = camera
            .camera_from_world
            .inverse_transform_vector(&Vector3::z());
        canvas.line(
            centre,
            to_pixel(camera.centre() + forward * SIGHT_LINE_PX / zoom),
            AMBER,
        );
        canvas.dot(centre, 5, AMBER);

        let (x, y) = round_pixel(centre);
        let label_y = if y < side / 2 {
            y - LABEL_OFFSET_PX
        } else {
            y + LABEL_OFFSET_PX
        };
        canvas.text(&camera.name, [x, label_y], 2, TEXT);
    }
    canvas.into_image()
}
