//! What every shoot is asked to film.

use std::path::PathBuf;

use serde::Serialize;

#[derive(Clone, Serialize)]
pub struct Script {
    pub seed: u64,
    pub frames: usize,
    /// Frames a second.
    pub rate: f64,
    pub cameras: usize,
    pub size: [usize; 2],
    /// A BVH or AMC file, or the name of an exercise; the seed picks one by default.
    pub motion: Option<PathBuf>,
    /// The codes are handwritten without one.
    pub font: Option<PathBuf>,
    /// In place of images, the points that the cameras would measure.
    pub points_only: bool,
}
