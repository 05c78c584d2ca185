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
pub use self::timing::{Drift, drifts};
use crate::vision::board::Corners;

#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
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

/// One camera's sight of the board.
#[derive(Clone)]
pub struct View {
    pub camera: usize,
    /// Views with the same one show the board in the same pose.
    pub instant: usize,
    pub corners: Corners,
    /// For each corner; empty if the frames about it do not tell.
    pub drifts: Vec<Drift>,
    /// As this view alone has it.
    pub camera_from_board: Isometry3<f64>,
}
