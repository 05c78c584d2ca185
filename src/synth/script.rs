//! The options that all synthetic scenes share.

use std::path::PathBuf;

use serde::Serialize;

/// What a synthetic scene shows, and how it is recorded.
#[derive(Clone, Serialize)]
//=> SceneOptions
pub struct Script {
    pub seed: u64,
    pub frames: usize,
    /// Frames a second.
    pub rate: f64,
    pub cameras: usize,
    /// The width and height of the images, in pixels.
    pub size: [usize; 2],
    /// A BVH or AMC file, or the name of an exercise. By default the seed picks an exercise.
    pub motion: Option<PathBuf>,
    /// The font of the suit's codes. Without one they are handwritten.
    pub font: Option<PathBuf>,
    /// Whether to write the points that the cameras would measure, instead of images.
    pub points_only: bool,
}
