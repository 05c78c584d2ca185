//! Synthetic data with known truth.

pub mod board;
pub mod camera_ring;
pub mod clutter;
pub mod detector;
pub mod exercises;
mod method;
pub mod motion_clip;
pub mod noise;
pub mod options;
pub mod outfit;
pub mod person;
pub mod poses;
pub mod render;
pub mod scene_folder;
pub mod sensor;
pub mod soft_body;
pub mod texture;
pub mod truth;

pub use self::method::{SyntheticMethod, render_scene};
