//! A log of each camera for the report: metrics of every frame, and pictures of a few.

use std::path::Path;

use embercap_core::scene::Camera;
use embercap_core::statistics::Mean;
use embercap_core::{Result, files};
use embercap_io::csv_table::escape_cell;

pub use crate::still::Still;

/// The most frames that keep their pictures.
const MAX_STILL_FRAMES: usize = 3;

/// What one camera contributes to one frame.
#[derive(Clone, Copy, Default)]
pub struct CameraContribution {
    /// The number of points that it labelled.
    pub labelled: usize,
    /// The reprojection errors of those that went into 3D points, in pixels.
    pub errors: Mean,
}

/// The pictures of one frame.
pub struct FrameStills {
    pub frame: usize,
    /// `None` for a camera that has no picture.
    pub by_camera: Vec<Option<Still>>,
}

/// What the cameras saw during a take.
#[derive(Default)]
pub struct CameraLog {
    pub cameras: Vec<Camera>,
    /// By frame, then by camera.
    pub frames: Vec<Vec<CameraContribution>>,
    /// The pictures of some evenly spread frames.
    pub stills: Vec<FrameStills>,
    /// The length of a take is not known ahead, so the interval between stills doubles as it grows.
    interval_doublings: u32,
}

impl CameraLog {
    /// Returns a log without frames.
    pub fn new(cameras: Vec<Camera>) -> Self {
        Self {
            cameras,
            ..Self::default()
        }
    }

    /// Returns whether the next frame should come with pictures.
    pub fn wants_stills(&self) -> bool {
        self.frames.len().is_multiple_of(self.still_interval())
    }

    fn still_interval(&self) -> usize {
        1 << self.interval_doublings
    }

    /// Adds a frame. Its `stills` are kept only if [`Self::wants_stills`].
    pub fn push(&mut self, contributions: Vec<CameraContribution>, stills: Vec<Option<Still>>) {
        if self.wants_stills() {
            self.stills.push(FrameStills {
                frame: self.frames.len(),
                by_camera: stills,
            });
        }
        if self.stills.len() > MAX_STILL_FRAMES {
            self.interval_doublings += 1;
            let interval = self.still_interval();
            self.stills
                .retain(|stills| stills.frame.is_multiple_of(interval));
        }
        self.frames.push(contributions);
    }

    /// Writes a row for each camera in each frame.
    pub fn write_csv(&self, path: &Path) -> Result<()> {
        let header = "frame,camera,labelled,used,reprojection_px\n".to_owned();
        let rows = (0..self.frames.len()).map(|frame| self.csv_rows(frame));
        files::write_parts(path, [header].into_iter().chain(rows).map(Ok))
    }

    fn csv_rows(&self, frame: usize) -> String {
        let mut rows = String::new();
        for (camera, CameraContribution { labelled, errors }) in
            self.cameras.iter().zip(&self.frames[frame])
        {
            let name = escape_cell(&camera.name);
            let used = errors.count;
            let mean_error = errors
                .value()
                .map(|error| format!("{error:.4}"))
                .unwrap_or_default();
            rows += &format!("{frame},{name},{labelled},{used},{mean_error}\n");
        }
        rows
    }
}
