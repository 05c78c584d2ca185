//! The report of a calibration: where the cameras stand, and each one's coverage and residuals.

use image::RgbImage;
use nalgebra::{Vector2, Vector3};
use serde_json::Value;

use embercap_core::Result;
use embercap_core::scene::{Camera, Pixel, Point};
use embercap_report::canvas::{AMBER, Canvas, TEXT, rounded};
use embercap_report::colours::{NEUTRAL, Scale};
use embercap_report::html::Html;
use embercap_report::page::{Page, amount, card, facts, grid};
use embercap_report::plot::{Plot, by_frame};

use super::{Calibration, Coverage};

const SIDE: f64 = 560.0;
/// How many times its length a residual is drawn.
const MAGNIFICATION: f64 = 20.0;

fn coverage(camera: &Camera, own: &Coverage, scale: &Scale) -> RgbImage {
    let size = Vector2::from(camera.size.unwrap_or([1; 2]).map(|side| side as f64));
    let zoom = SIDE / size.max();
    let mut canvas = Canvas::new((size.x * zoom) as i32, (size.y * zoom) as i32);
    canvas.fill([0, 0], [SIDE as i32; 2], image::Rgb([10, 11, 14]));
    for (pixel, miss) in &own.corners {
        let colour = scale.colour(Some(miss.norm()));
        canvas.line(pixel * zoom, (pixel + miss.cap_magnitude(5.0) * MAGNIFICATION) * zoom, colour);
        canvas.dot(pixel * zoom, 1, colour);
    }
    canvas.0
}

fn from_above(Calibration { rig, path, .. }: &Calibration) -> RgbImage {
    let places = || rig.cameras.iter().map(Camera::centre).chain(path.iter().copied());
    let [low, high] = [Point::inf, Point::sup].map(|pick| places().reduce(|a, b| pick(&a, &b)).unwrap_or_default());
    let zoom = 0.75 * SIDE / (high - low).xy().max().max(1e-3);
    let at = |place: Point| {
        Pixel::from(
            (place - low.lerp(&high, 0.5)).xy().component_mul(&Vector2::new(zoom, -zoom)).add_scalar(0.5 * SIDE),
        )
    };
    let mut canvas = Canvas::new(SIDE as i32, SIDE as i32);
    path.iter().for_each(|place| canvas.dot(at(*place), 2, NEUTRAL));
    for camera in &rig.cameras {
        let (middle, ahead) = (at(camera.centre()), camera.camera_from_world.inverse_transform_vector(&Vector3::z()));
        canvas.line(middle, at(camera.centre() + ahead * 45.0 / zoom), AMBER);
        canvas.dot(middle, 5, AMBER);
        let (x, y) = rounded(middle);
        canvas.text(&camera.name, [x, y + if y < SIDE as i32 / 2 { -18 } else { 18 }], 2, TEXT);
    }
    canvas.0
}

pub fn report(title: &str, calibration: &Calibration, settings: &Value) -> Result<String> {
    let Calibration { rig, coverage: coverages, figures, warnings, .. } = calibration;
    let headlines = vec![
        ("Cameras".into(), Some(rig.cameras.len().to_string()), "in this rig"),
        ("Error".into(), amount(&figures["rms_px"], "px"), "root mean square over all corners"),
        ("Views".into(), Some(figures["views_used"].to_string()), "of the board, adjusted together"),
        ("Board".into(), amount(&figures["board_flaw_mm"], "mm"), "its largest bend or misprint"),
    ];
    let mut page = Page::new("Calibration", title, headlines);
    page.warn(warnings);
    let row = |camera: &Camera| {
        let own = &figures["cameras"][&camera.name];
        let amounts = [("/focal_px/0", "px"), ("/coverage", "%"), ("/rms_px", "px"), ("/place_m/2", "m")];
        let amounts = amounts
            .map(|(pointer, unit)| own.pointer(pointer).and_then(|value| amount(value, unit)).unwrap_or("–".into()));
        [camera.name.clone(), format!("{} of {}", own["frames_with_board"], own["frames"])]
            .into_iter()
            .chain(amounts)
            .collect()
    };
    let table =
        grid(&["Camera", "Sees the board", "Focal length", "Coverage", "Error", "Height"], rig.cameras.iter().map(row));
    let plan = Html::picture(&from_above(calibration), "the cameras from above")?;
    page.section(
        "Rig",
        vec![
            card("Each camera", "Coverage is the share of an image's 64 parts that had a corner.", [table]),
            card("From above", "X runs right and Y up. The dots are the board.", [plan]),
        ],
    );
    let (scale, mut cards) =
        (Scale::of(coverages.iter().flat_map(|own| &own.corners).map(|own| own.1.norm()), "px"), Vec::new());
    for (camera, own) in rig.cameras.iter().zip(coverages) {
        let note = format!(
            "Each corner, with its residual {MAGNIFICATION} times as long. Residuals that line up mean the wrong lens."
        );
        cards.push(card(
            &camera.name,
            &note,
            [Html::picture(&coverage(camera, own, &scale), "corners and residuals")?, scale.legend()],
        ));
        let curves = vec![("", by_frame(own.view_errors.iter().copied().map(Some)))];
        cards.push(
            Plot { title: "Error of each view", axes: ["view", "px"], curves }
                .to_card("A peak is a blurred board, or cameras out of step.")?,
        );
    }
    page.section("Coverage and residuals", cards);
    page.section("Details", vec![facts("Settings", settings), facts("Figures", figures)]);
    Ok(page.finish())
}
