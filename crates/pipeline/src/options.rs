//! The options that every capture method takes.

use std::path::{Path, PathBuf};

use embercap_core::scene::{ASSUMED_RATE, Camera, Rig};
use embercap_core::{Device, InFile, Result};
use embercap_io::axes::UpAxis;
use embercap_io::export::ExportFormat;
use embercap_io::rig::{find_rig, read_rig};

use crate::CameraOptions;
use crate::footage::follow_upright_footage;
use crate::input::missing_file;

/// The options that the capture methods share. Start from the default and set what differs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CaptureOptions {
    /// The calibration; by default the one in the capture folder.
    pub rig: Option<PathBuf>,
    /// How the recordings differ from the rig.
    pub cameras: CameraOptions,
    /// The names of cameras to leave out.
    pub without: Vec<String>,
    /// The up axis of the input; by default Z.
    pub up: Option<UpAxis>,
    /// Frames a second; by default the input's, the rig's, or 30.
    pub rate: Option<f64>,
    /// Stops after this many frames.
    pub max_frames: Option<usize>,
    /// Where networks run.
    pub device: Device,
    /// Checkpoints to use in place of the shipped ones, at most one for each network.
    pub checkpoints: Vec<PathBuf>,
    /// Further formats to write into the take.
    pub exports: Vec<ExportFormat>,
    /// Finishes the capture that was stopped in the output folder, or starts it if there is none.
    pub resume: bool,
    /// Takes the frames that shards have measured into the output folder.
    pub merge_shards: bool,
    /// Writes into a folder that holds other work.
    pub overwrite: bool,
}

/// A rig with the file that it came from.
#[derive(Clone)]
pub struct RigFile {
    pub rig: Rig,
    pub path: PathBuf,
}

/// The frame rate of a capture.
pub struct FrameRate {
    pub hertz: f64,
    /// Says that the rate is assumed, if nothing states it.
    pub warning: Option<String>,
}

impl FrameRate {
    /// Returns the `stated` rate, or else the assumed one with a warning.
    pub fn stated_or_assumed(stated: Option<f64>) -> Self {
        match stated {
            Some(hertz) => Self {
                hertz,
                warning: None,
            },
            None => Self {
                hertz: ASSUMED_RATE,
                warning: Some(format!(
                    "nothing states the frame rate, so it is taken for {ASSUMED_RATE}; pass `--rate`"
                )),
            },
        }
    }
}

impl CaptureOptions {
    /// Returns the largest number of frames to capture.
    #[doc(hidden)]
    pub fn frame_limit(&self) -> usize {
        self.max_frames.unwrap_or(usize::MAX)
    }

    /// Whether an option is set that means nothing for a file of points.
    #[doc(hidden)]
    pub fn has_footage_options(&self) -> bool {
        !self.without.is_empty() || self.cameras != CameraOptions::default()
    }

    /// Reads the given rig, or else that of a capture folder, and fits it to the recordings.
    #[doc(hidden)]
    pub fn open_rig(&self, folder: &Path) -> Result<RigFile> {
        let path = self.rig.clone().or_else(|| find_rig(folder));
        let path = path.ok_or_else(|| missing_file(folder, "rig.toml", "rig"))?;

        let mut rig = read_rig(&path)?;
        self.cameras.apply(&mut rig).in_file(&path)?;
        follow_upright_footage(&mut rig, folder);
        Ok(RigFile { rig, path })
    }

    /// Returns the cameras of the given rig, which the report of a file of points shows.
    #[doc(hidden)]
    pub fn given_cameras(&self) -> Result<Vec<Camera>> {
        match &self.rig {
            Some(path) => Ok(read_rig(path)?.cameras),
            None => Ok(Vec::new()),
        }
    }

    /// Returns the given frame rate, or else the footage's, or else the rig's.
    #[doc(hidden)]
    pub fn frame_rate(
        &self,
        rig_rate: Option<f64>,
        footage_rate: impl FnOnce() -> Result<Option<f64>>,
    ) -> Result<FrameRate> {
        let stated = match self.rate {
            Some(rate) => Some(rate),
            None => footage_rate()?.or(rig_rate),
        };
        Ok(FrameRate::stated_or_assumed(stated))
    }
}
