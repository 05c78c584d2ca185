//! The 3D player. It plays the take's `body.glb`, so it shows what an export holds.

use std::path::Path;

use base64::prelude::*;
use serde_json::json;

use embercap_core::body::PointSource;
use embercap_core::scene::{Camera, Point};
use embercap_core::statistics::Mean;
use embercap_core::{Result, files};
use embercap_io::axes::UpAxis;
use embercap_io::take::{GLB, TakeBody};
use embercap_report::colours::{ColourScale, RAMP};
use embercap_report::html::Html;
use embercap_report::page::Page;

use super::body_fit::BodyFitErrors;

/// The distance from a camera to the rectangle that is drawn for it, in metres.
const FRUSTUM_DEPTH: f64 = 0.2;
/// The scale of the heat map where it shows the displacements of clothes.
const CLOTH_SCALE: ColourScale = ColourScale {
    max: 150.0,
    unit: "mm",
};
/// Offsets are stored in tenths of a millimetre.
const OFFSET_UNITS_PER_METRE: f64 = 1e4;

/// What the player needs of each point in each frame, and `body.glb` lacks.
#[derive(Default)]
struct PackedPoints {
    /// Two bits for each point's source. Each frame begins a new byte.
    sources: Vec<u8>,
    /// The offsets of markers and keypoints from the skinned body, with Y up, as 16-bit integers.
    offsets: Vec<u8>,
}

impl PackedPoints {
    fn read(body: &mut TakeBody) -> Result<Self> {
        let needs_offsets = body.has_loose_points() || !body.has_surface_detail();
        let offset_count = if needs_offsets {
            body.model.point_labels.len()
        } else {
            0
        };

        let mut packed = Self::default();
        for index in 0..body.frames.frame_count {
            let frame = body.frames.read(index)?;
            packed
                .sources
                .extend(frame.sources.chunks(4).map(pack_sources));
            for &offset in frame.detail.iter().take(offset_count) {
                for metres in &UpAxis::Y.export_vector(offset) {
                    let units = (OFFSET_UNITS_PER_METRE * metres).round() as i16;
                    packed.offsets.extend(units.to_le_bytes());
                }
            }
        }
        Ok(packed)
    }
}

/// Packs up to four sources into a byte, with the first in its lowest bits.
fn pack_sources(sources: &[PointSource]) -> u8 {
    sources
        .iter()
        .rev()
        .fold(0, |byte, &source| (byte << 2) | source as u8)
}

/// Adds the player's section and scripts to the page of the take in `folder`.
pub fn add_player(
    page: &mut Page,
    folder: &Path,
    body: &mut TakeBody,
    errors: &BodyFitErrors,
    cameras: &[Camera],
) -> Result<()> {
    let points = PackedPoints::read(body)?;
    let scale = heat_scale(body, errors);
    let cameras: Vec<_> = cameras
        .iter()
        .map(|camera| json!({ "name": camera.name, "corners": frustum(camera) }))
        .collect();
    let take_data = json!({
        "glb": BASE64_STANDARD.encode(files::read(&folder.join(GLB))?),
        "rate": body.rate,
        "points": body.model.point_labels.len(),
        "sources": BASE64_STANDARD.encode(&points.sources),
        "offsets": BASE64_STANDARD.encode(&points.offsets),
        "emptyFrames": body.empty_frames,
        "ramp": RAMP,
        "rampTop": scale.max / 1000.0,
        "cameras": cameras,
    });

    let content = [
        controls(body),
        scale.legend(),
        Html::json_data("take-data", &take_data),
    ];
    page.add_section("Playback", vec![Html::div("wide player", content)]);
    page.add_script(include_str!("../assets/three.min.js"));
    page.add_script(include_str!("../assets/body.js"));
    page.add_script(include_str!("../assets/stage.js"));
    page.add_script(include_str!("../assets/player.js"));
    Ok(())
}

fn heat_scale(body: &TakeBody, errors: &BodyFitErrors) -> ColourScale {
    let has_tracked_clothes = !body.model.colours.is_empty() && body.has_loose_points();
    if has_tracked_clothes {
        return CLOTH_SCALE;
    }
    ColourScale::covering(
        errors
            .by_point
            .iter()
            .filter_map(Mean::value)
            .map(|mean| 1.3 * mean),
        "mm",
    )
}

fn controls(body: &TakeBody) -> Html {
    let markup = include_str!("../assets/player.html");
    // A point on every vertex would hide the colours.
    if body.model.colours.len() == body.model.point_labels.len() {
        return Html::trusted(markup.replace(
            "\"points\" aria-pressed=\"true",
            "\"points\" aria-pressed=\"false",
        ));
    }
    Html::trusted(markup)
}

/// Returns a camera's centre, then the corners of its image, with Y up.
fn frustum(camera: &Camera) -> [[f64; 3]; 5] {
    let x = camera.matrix.m13 / camera.matrix.m11;
    let y = camera.matrix.m23 / camera.matrix.m22;
    [
        [0.0; 3],
        [-x, -y, 1.0],
        [x, -y, 1.0],
        [x, y, 1.0],
        [-x, y, 1.0],
    ]
    .map(|corner| {
        let in_camera = Point::from(corner) * FRUSTUM_DEPTH;
        let in_world = camera.camera_from_world.inverse_transform_point(&in_camera);
        UpAxis::Y.export_vector(in_world.coords).into()
    })
}
