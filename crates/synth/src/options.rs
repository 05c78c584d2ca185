//! The options that all synthetic scenes share.

use std::path::PathBuf;

use serde::Serialize;

/// What a synthetic scene shows, and how it is recorded.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SceneOptions {
    /// The seed of every random choice in the scene.
    pub seed: u64,
    /// The number of frames.
    pub frames: usize,
    /// Frames a second.
    pub rate: f64,
    /// The number of cameras.
    pub cameras: usize,
    /// The width and height of the images, in pixels.
    pub size: [usize; 2],
    /// A BVH or AMC file, or the name of an exercise. By default the seed picks an exercise.
    pub motion: Option<PathBuf>,
    /// The font of the suit's codes. Without one they are handwritten.
    pub font: Option<PathBuf>,
    /// Whether to write the points that the cameras would measure, instead of images.
    pub points_only: bool,
    /// Whether to write into a folder that holds other work.
    #[serde(skip)]
    pub overwrite: bool,
}

impl SceneOptions {
    /// Creates the options for `frames` frames at 30 Hz from `cameras` cameras, with seed 1.
    pub fn new(frames: usize, cameras: usize, size: [usize; 2]) -> Self {
        Self {
            seed: 1,
            frames,
            rate: 30.0,
            cameras,
            size,
            motion: None,
            font: None,
            points_only: false,
            overwrite: false,
        }
    }
}
