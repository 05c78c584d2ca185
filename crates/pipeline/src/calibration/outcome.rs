//! A calibration's figures, and what they say to do better.

use std::collections::BTreeSet;

use nalgebra::{Vector2, Vector3};
use serde_json::{Value, json};

use embercap_core::scene::{Board, Camera, Pixel, Point, Rig};
use embercap_core::statistics::{Histogram, Mean};
use embercap_core::vision::board::CharucoVariant;
use embercap_solve::calibration::{BoardView, BundleAdjustment, CalibrationState};

/// An image is judged in so many parts across and down.
const PARTS: usize = 8;

/// One camera's part in a calibration.
#[derive(Default)]
pub struct Coverage {
    /// Each corner that was used, and the way from it to where the calibration puts it.
    pub corners: Vec<(Pixel, Vector2<f64>)>,
    /// The root mean square error of each view.
    pub view_errors: Vec<f64>,
    /// The board's normal in each view.
    normals: Vec<Vector3<f64>>,
}

pub struct Calibration {
    pub rig: Rig,
    /// By camera.
    pub coverage: Vec<Coverage>,
    /// The middle of the board at each instant.
    pub path: Vec<Point>,
    pub figures: Value,
    pub warnings: Vec<String>,
}

fn rms(misses: impl Iterator<Item = Vector2<f64>>) -> Option<f64> {
    let mut squares = Mean::default();
    misses.for_each(|miss| squares.add(miss.norm_squared()));
    squares.value().map(f64::sqrt)
}

impl Coverage {
    /// The figures of a camera that was looked at in so many `frames` and saw the board in some, with warnings.
    fn judge(&self, camera: &Camera, [frames, found]: [usize; 2]) -> (Value, Vec<String>) {
        let (size, k, mut errors) = (camera.size.unwrap_or([1; 2]), &camera.matrix, Histogram::default());
        let part =
            |(pixel, _): &(Pixel, _)| [0, 1].map(|axis| (pixel[axis] * PARTS as f64 / size[axis] as f64) as usize);
        let covered = BTreeSet::from_iter(self.corners.iter().map(part)).len() as f64 / (PARTS * PARTS) as f64;
        let tilts = self.normals.iter().flat_map(|own| self.normals.iter().map(|other| own.angle(other).to_degrees()));
        let (tilt, error) = (tilts.fold(0.0, f64::max), rms(self.corners.iter().map(|own| own.1)));
        self.corners.iter().for_each(|own| errors.add(own.1.norm()));
        let doubts = [
            (
                covered < 0.4,
                format!(
                    "has corners in only {:.0}% of its image, and its lens is a guess in the rest; take the board to the edges",
                    100.0 * covered
                ),
            ),
            (
                tilt < 20.0,
                format!("sees the board tilted by only {tilt:.0}° between views, which leaves its focal length open"),
            ),
            (
                error > Some(1.0),
                format!(
                    "misses its corners by {:.1} px; move the board slowly, keep it flat, or try another `--lens`",
                    error.unwrap_or(0.0)
                ),
            ),
        ];
        let figures = json!({
            "size": size,
            "focal_px": [k.m11, k.m22],
            "centre_px": [k.m13, k.m23],
            "distortions": camera.lens.coefficients(),
            "place_m": <[f64; 3]>::from(camera.centre()),
            "frames": frames,
            "frames_with_board": found,
            "views_used": self.view_errors.len(),
            "coverage": covered,
            "tilt_deg": tilt,
            "rms_px": error,
            "error_px": errors.summary(),
        });
        (
            figures,
            doubts.into_iter().filter(|own| own.0).map(|own| format!("camera \"{}\" {}", camera.name, own.1)).collect(),
        )
    }
}

impl Calibration {
    /// `counts` has each camera's frames, and those with the board.
    pub(super) fn new(
        board: &Board,
        scene: CalibrationState,
        views: &[BoardView],
        counts: Vec<[usize; 2]>,
        rate: Option<f64>,
        mut warnings: Vec<String>,
    ) -> Self {
        let (bundle, mut coverage) = (
            BundleAdjustment { board, views, models: &[] },
            Vec::from_iter(scene.cameras.iter().map(|_| Coverage::default())),
        );
        for view in views {
            let (own, misses) = (&mut coverage[view.camera], bundle.residuals(&scene, view));
            own.view_errors.extend(rms(misses.iter().copied()));
            own.corners.extend(view.corners.iter().map(|corner| corner.1).zip(misses));
            own.normals.push(scene.world_from_board[view.instant] * Vector3::z());
        }
        let mut cameras = serde_json::Map::new();
        for (((camera, timing), coverage), counts) in
            scene.cameras.iter().zip(&scene.timings).zip(&coverage).zip(counts)
        {
            let (mut figures, doubts) = coverage.judge(camera, counts);
            (figures["delay_frames"], figures["readout_frames"]) = (timing.delay.into(), timing.readout.into());
            cameras.insert(camera.name.clone(), figures);
            warnings.extend(doubts);
        }
        let figures = json!({
            "rms_px": rms(coverage.iter().flat_map(|own| &own.corners).map(|own| own.1)),
            "views_used": views.len(),
            "board_flaw_mm": scene.corner_offsets.iter().map(|own| 1000.0 * own.norm()).reduce(f64::max),
            "cameras": cameras,
        });
        let path = scene.world_from_board.iter().map(|pose| pose.translation.vector.into()).collect();
        Self { rig: Rig { cameras: scene.cameras, rate }, coverage, path, figures, warnings }
    }

    pub(super) fn describe(
        &mut self,
        variant: Option<CharucoVariant>,
        left_out: usize,
        has_floor: bool,
        offsets: Value,
    ) {
        let more = [
            ("charuco", json!(variant)),
            ("views_left_out", left_out.into()),
            ("floor", has_floor.into()),
            ("frame_offsets", offsets),
        ];
        more.into_iter().for_each(|(key, value)| self.figures[key] = value);
    }
}
