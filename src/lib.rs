//! Trains the neural networks of human motion capture, and serves them to geometric solvers.
//!
//! [`SuitReader`] turns an image of a coded checkerboard suit into labelled corners, and
//! [`SuitReader::triangulate`] turns those of several [`Camera`]s into 3D points. [`SuitActor`] learns
//! a person from such points, poses them, and fills the holes. [`MarkerTracker`] labels the clouds of a
//! [`MarkerSet`], fills their gaps and poses a skeleton. [`KeypointTracker`] fits people to the 2D keypoints of
//! several cameras. Lengths are in metres, with Z up; pixels and lenses are as in OpenCV.

#![warn(missing_docs)]

mod base;
mod body;
mod capture;
mod cli;
mod data;
mod eval;
mod formats;
mod nets;
mod report;
mod scene;
mod solve;
mod synth;
mod train;
mod vision;

pub use base::{Error, Result};
pub use body::{MarkerSet, Skinning};
pub use capture::markers::{MarkerFrame, MarkerTracker};
pub use capture::multiview::{KeypointFrame, KeypointTracker, Person};
pub use capture::suit::{BodySettings, SuitActor, SuitNetworks, SuitReader, SuitSettings};
pub use cli::run_command_line;
pub use formats::layout::read_layout;
pub use formats::picture::read_image;
pub use formats::rig::read_rig;
pub use nalgebra;
pub use nets::Device;
pub use scene::keypoints::{Detection, Layout as KeypointLayout};
pub use scene::{
    Camera, Code, LayoutSquare, Lens, Pixel, Point, Pose, Rig, SuitCorner, SuitLayout, SuitQuad, SuitView,
};
pub use solve::filling::FillSettings;
pub use vision::GrayImage;
