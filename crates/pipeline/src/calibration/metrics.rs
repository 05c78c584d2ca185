//! The error metrics of a calibration, and advice on improving it.

use std::collections::BTreeSet;

use nalgebra::{Vector2, Vector3};
use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::{Board, Pixel};
use embercap_core::statistics::{Histogram, Mean, Summary};
use embercap_core::vision::board::CharucoVariant;
use embercap_solve::calibration::{BoardView, BundleAdjustment, CalibrationState};

use super::cameras::FrameCounts;
use crate::OrderedMap;

/// Coverage is counted on a grid of so many cells across and down.
const GRID_CELLS: usize = 8;
/// The limits beyond which a camera gets a warning.
const MIN_COVERAGE: f64 = 0.4;
const MIN_TILT_DEG: f64 = 20.0;
const MAX_RMS_PX: f64 = 1.0;

/// How well a calibration fits its views of the board.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Metrics {
    /// The root mean square of the reprojection errors of all corners.
    pub rms_px: Option<f64>,
    /// The number of views that were adjusted together.
    pub views_used: usize,
    /// The board's largest bend or misprint, if there were enough views to tell.
    pub board_flaw_mm: Option<f64>,
    /// Each camera's metrics by its name, in the order of the rig.
    pub cameras: OrderedMap<CameraMetrics>,
    /// How a ChArUco board turned out to be printed.
    #[schemars(with = "serde_json::Value")]
    pub charuco: Option<CharucoVariant>,
    /// The number of views that were dropped as outliers.
    pub views_left_out: usize,
    /// Whether a board on the floor gave the origin and the up axis.
    #[serde(rename = "floor")]
    pub has_floor: bool,
    /// Each camera's offset in frames, applied or not; `None` where too little moves to tell.
    pub frame_offsets: OrderedMap<Option<isize>>,
}

/// One camera's calibration, and how well it fits.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct CameraMetrics {
    /// The width and height of its images, in pixels.
    pub size: [usize; 2],
    /// The focal lengths along x and y.
    pub focal_px: [f64; 2],
    /// The principal point.
    pub centre_px: [f64; 2],
    /// The coefficients of its lens model, in OpenCV's order.
    pub distortions: Vec<f64>,
    /// Its position in the world.
    #[serde(rename = "place_m")]
    pub position_m: [f64; 3],
    /// The number of frames that were looked at.
    pub frames: usize,
    /// The number of those that show the board.
    pub frames_with_board: usize,
    /// The number of its views that were adjusted.
    pub views_used: usize,
    /// The fraction of the cells of an 8×8 grid over its image that had a corner.
    pub coverage: f64,
    /// The largest angle between the board's normals in two views.
    pub tilt_deg: f64,
    /// The root mean square of its reprojection errors.
    pub rms_px: Option<f64>,
    /// The mean and percentiles of those errors.
    pub error_px: Option<Summary>,
    /// The fraction of a frame by which it is out of step.
    pub delay_frames: f64,
    /// How long its rolling shutter takes to read an image.
    pub readout_frames: f64,
}

impl CameraMetrics {
    /// Measures the camera with this `index` in the `state`.
    pub(super) fn new(
        state: &CalibrationState,
        index: usize,
        residuals: &CameraResiduals,
        frames: FrameCounts,
    ) -> Self {
        let camera = &state.cameras[index];
        let timing = &state.timings[index];
        let size = camera.size.unwrap_or([1; 2]);
        let matrix = &camera.matrix;
        let mut errors = Histogram::default();
        for error in residuals.errors() {
            errors.add(error.norm());
        }

        Self {
            size,
            focal_px: [matrix.m11, matrix.m22],
            centre_px: [matrix.m13, matrix.m23],
            distortions: camera.lens.coefficients().to_vec(),
            position_m: camera.centre().into(),
            frames: frames.total,
            frames_with_board: frames.with_board,
            views_used: residuals.view_errors.len(),
            coverage: residuals.coverage(size),
            tilt_deg: residuals.max_tilt_deg(),
            rms_px: root_mean_square(residuals.errors()),
            error_px: errors.summary(),
            delay_frames: timing.delay,
            readout_frames: timing.readout,
        }
    }

    /// Returns the doubts about the camera with this `name`.
    pub(super) fn warnings(&self, name: &str) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.coverage < MIN_COVERAGE {
            warnings.push(format!(
                "camera \"{name}\" has corners in only {:.0}% of its image, and its lens is a guess in the rest; \
                 take the board to the edges",
                100.0 * self.coverage
            ));
        }
        if self.tilt_deg < MIN_TILT_DEG {
            warnings.push(format!(
                "camera \"{name}\" sees the board tilted by only {:.0}° between views, \
                 which leaves its focal length open",
                self.tilt_deg
            ));
        }
        if let Some(error) = self.rms_px.filter(|&error| error > MAX_RMS_PX) {
            warnings.push(format!(
                "camera \"{name}\" misses its corners by {error:.1} px; \
                 move the board slowly, keep it flat, or try another `--lens`"
            ));
        }
        warnings
    }
}

/// A detected corner, and the way from it to where the calibration puts it.
#[derive(Debug, Clone)]
pub struct CornerResidual {
    pub pixel: Pixel,
    pub error: Vector2<f64>,
}

/// The residuals of all views of one camera.
#[derive(Debug, Clone, Default)]
pub struct CameraResiduals {
    pub corners: Vec<CornerResidual>,
    /// The root mean square error of each view, in pixels.
    pub view_errors: Vec<f64>,
    /// The board's normal in each view.
    board_normals: Vec<Vector3<f64>>,
}

impl CameraResiduals {
    pub fn of_each_camera(
        board: &Board,
        state: &CalibrationState,
        views: &[BoardView],
    ) -> Vec<Self> {
        let bundle = BundleAdjustment {
            board,
            views,
            models: &[],
        };
        let mut cameras = vec![Self::default(); state.cameras.len()];
        for view in views {
            let errors = bundle.residuals(state, view);
            let camera = &mut cameras[view.camera];
            camera
                .view_errors
                .extend(root_mean_square(errors.iter().copied()));
            for (corner, error) in view.corners.iter().zip(errors) {
                camera.corners.push(CornerResidual {
                    pixel: corner.pixel,
                    error,
                });
            }
            camera
                .board_normals
                .push(state.world_from_board[view.instant] * Vector3::z());
        }
        cameras
    }

    pub fn errors(&self) -> impl Iterator<Item = Vector2<f64>> {
        self.corners.iter().map(|corner| corner.error)
    }

    fn coverage(&self, image_size: [usize; 2]) -> f64 {
        let cell_of = |corner: &CornerResidual| {
            [0, 1].map(|axis| {
                (corner.pixel[axis] * GRID_CELLS as f64 / image_size[axis] as f64) as usize
            })
        };
        let covered: BTreeSet<[usize; 2]> = self.corners.iter().map(cell_of).collect();
        covered.len() as f64 / (GRID_CELLS * GRID_CELLS) as f64
    }

    fn max_tilt_deg(&self) -> f64 {
        let normals = &self.board_normals;
        let angles = normals.iter().flat_map(|first| {
            normals
                .iter()
                .map(|second| first.angle(second).to_degrees())
        });
        angles.fold(0.0, f64::max)
    }
}

/// Returns the root mean square of the lengths of some `errors`, unless there are none.
pub fn root_mean_square(errors: impl Iterator<Item = Vector2<f64>>) -> Option<f64> {
    let mut squares = Mean::default();
    for error in errors {
        squares.add(error.norm_squared());
    }
    squares.value().map(f64::sqrt)
}
