//! The 3D player. It plays the take's own `body.glb`, so it shows what an export holds.

use std::path::Path;

use base64::prelude::*;
use serde_json::json;

use embercap_core::scene::{Camera, Point};
use embercap_core::statistics::Mean;
use embercap_core::{Result, files};
use embercap_io::axes::UpAxis;
use embercap_io::take::{GLB, TakeBody};
use embercap_report::colours::{RAMP, Scale};
use embercap_report::html::Html;
use embercap_report::page::Page;

use super::Fit;

/// Metres from a camera to the frame that is drawn for it.
const FRUSTUM_DEPTH: f64 = 0.2;

/// Of the displacements of clothes.
const SWING: Scale = Scale { top: 150.0, unit: "mm" };

/// The centre, then the corners of the image.
fn frustum(camera: &Camera) -> [[f64; 3]; 5] {
    let matrix = &camera.matrix;
    let [x, y] = [matrix.m13 / matrix.m11, matrix.m23 / matrix.m22];
    [[0.0; 3], [-x, -y, 1.0], [x, -y, 1.0], [x, y, 1.0], [-x, y, 1.0]].map(|local| {
        UpAxis::Y
            .export_vector(
                camera.camera_from_world.inverse_transform_point(&(Point::from(local) * FRUSTUM_DEPTH)).coords,
            )
            .into()
    })
}

pub(super) fn add_to(page: &mut Page, folder: &Path, body: &TakeBody, fit: &Fit, cameras: &[Camera]) -> Result<()> {
    let of_points = Scale::of(fit.by_point.iter().filter_map(Mean::value).map(|mean| 1.3 * mean), "mm");
    let usual = if body.model.colours.is_empty() || !body.has_loose_points() { of_points } else { SWING };
    let data = json!({
        "glb": BASE64_STANDARD.encode(files::read(&folder.join(GLB))?),
        "rate": body.rate,
        "points": body.model.point_labels.len(),
        "sources": BASE64_STANDARD.encode(&fit.sources),
        "offsets": BASE64_STANDARD.encode(&fit.offsets),
        "emptyFrames": body.empty_frames,
        "ramp": RAMP,
        "rampTop": usual.top / 1000.0,
        "cameras": Vec::from_iter(cameras.iter().map(|camera| json!({ "name": camera.name, "corners": frustum(camera) }))),
    });
    let mut controls = include_str!("../assets/player.html").to_owned();
    // A point on every vertex would hide the colours.
    if body.model.colours.len() == body.model.point_labels.len() {
        controls = controls.replace("\"points\" aria-pressed=\"true", "\"points\" aria-pressed=\"false");
    }
    let content = [Html::trusted(controls), usual.legend(), Html::data("take-data", &data)];
    page.section("Playback", vec![Html::block("wide player", content)]);
    page.script(include_str!("../assets/three.min.js"));
    page.script(include_str!("../assets/body.js"));
    page.script(include_str!("../assets/stage.js"));
    page.script(include_str!("../assets/player.js"));
    Ok(())
}
