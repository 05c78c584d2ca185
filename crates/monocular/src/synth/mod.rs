//! Synthetic data for monocular capture: rendered scenes, and keypoint windows for training `lift`.

mod dancer;
pub mod keypoint_windows;
mod room;
pub mod scene;
mod skirt;
