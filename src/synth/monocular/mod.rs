//! Synthetic data for monocular capture: rendered scenes, and keypoint windows for training `lift`.

mod dancer;
pub mod glimpses;
mod room;
pub mod shoot;
mod skirt;
