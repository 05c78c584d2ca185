//! Lenses and poses of cameras from their views of a board: Zhang's method, then bundle adjustment.

mod bundle;
mod free_corners;
mod lens;
mod linking;
mod priors;
#[cfg(test)]
mod tests;
mod timing;

use nalgebra::Isometry3;
use serde::Serialize;

use embercap_core::vision::board::BoardCorners;

pub use bundle::{BundleAdjustment, CalibrationState};
pub use free_corners::adjust_as_simultaneous;
pub use lens::{MIN_LENS_VIEWS, calibrate_lens, estimate_board_pose};
pub use linking::{link_cameras, offsets_from_board_poses};
pub use timing::{CornerMotion, estimate_corner_motions};

/// The kind of lens that is fitted to a camera.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LensModel {
    /// OpenCV's usual lens: k1, k2, p1, p2 and k3
    #[default]
    Pinhole,
    /// With k4 to k6 too, for wide lenses
    Rational,
    /// OpenCV's equidistant model, for action cameras and wider
    Fisheye,
    /// No distortion
    Ideal,
    /// A lens that is shifted, and hardly distorts
    Projector,
}

/// The board as one camera sees it in one frame.
#[derive(Clone)]
pub struct BoardView {
    pub camera: usize,
    /// Views with the same instant show the board in the same pose.
    pub instant: usize,
    pub corners: BoardCorners,
    /// How each corner moves through the image. Empty if the neighbouring frames do not tell.
    pub corner_motions: Vec<CornerMotion>,
    /// The board's pose according to this view alone.
    pub camera_from_board: Isometry3<f64>,
}

fn same_instant(first: &BoardView, second: &BoardView) -> bool {
    first.instant == second.instant
}
