//! Lenses and poses of cameras from their views of a board: Zhang's method, then bundle adjustment.

mod as_given;
mod bundle;
mod lens;
mod linking;
#[cfg(test)]
mod tests;
mod timing;

use nalgebra::Isometry3;
use serde::Serialize;

pub use self::as_given::adjust_as_given;
pub use self::bundle::{Bundle, Scene};
pub use self::lens::{LEAST_VIEWS, calibrate_lens, pose_of};
pub use self::linking::{link, offsets};
pub use self::timing::{CornerMotion, drifts};
use crate::vision::board::Corners;

/// The kind of lens that is fitted to a camera.
#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
//=> LensModel
pub enum Model {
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
    #[value(skip)]
    Projector,
}

/// The board as one camera sees it in one frame.
#[derive(Clone)]
//=> BoardView
pub struct View {
    pub camera: usize,
    /// Views with the same instant show the board in the same pose.
    pub instant: usize,
    pub corners: Corners,
    /// How each corner moves through the image. Empty if the neighbouring frames do not tell.
    //=> corner_motions
    pub drifts: Vec<CornerMotion>,
    /// The board's pose according to this view alone.
    pub camera_from_board: Isometry3<f64>,
}

fn same_instant(first: &View, second: &View) -> bool {
    first.instant == second.instant
}
