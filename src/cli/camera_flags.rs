//! The flags for recordings that differ from their rig.

use super::values;
use crate::{CameraOffset, CameraOptions, CameraRotation, CaptureOptions, SyncOptions};

#[derive(clap::Args)]
pub struct SyncFlags {
    /// Shift the cameras that are found to be out of step; `calibrate` also allows for parts of a
    /// frame
    #[arg(long)]
    pub sync: bool,
    /// The largest offset that is looked for [default: 10; for suit 2]
    #[arg(long, value_name = "SECONDS", value_parser = values::positive)]
    sync_reach: Option<f64>,
    /// This camera's frame n + N shows the take's frame n; may be repeated
    #[arg(long, value_name = "CAMERA=N", value_parser = camera_offset)]
    offset: Vec<CameraOffset>,
}

#[derive(clap::Args)]
pub struct RotateFlag {
    /// This camera's pictures are turned clockwise against its calibration; may be repeated
    #[arg(long, value_name = "CAMERA=DEGREES", value_parser = camera_rotation)]
    pub rotate: Vec<CameraRotation>,
}

#[derive(clap::Args)]
pub struct CameraFlags {
    #[command(flatten)]
    pub sync: SyncFlags,
    #[command(flatten)]
    rotation: RotateFlag,
}

#[derive(clap::Args)]
pub struct FootageFlags {
    #[command(flatten)]
    pub cameras: CameraFlags,
    /// Leave out this camera of the rig; may be repeated
    #[arg(long, value_name = "CAMERA")]
    without: Vec<String>,
}

impl SyncFlags {
    pub fn to_options(&self) -> SyncOptions {
        let mut options = SyncOptions::default();
        options.estimate = self.sync;
        options.max_offset_seconds = self.sync_reach;
        options.offsets = self.offset.clone();
        options
    }
}

impl CameraFlags {
    pub fn to_options(&self) -> CameraOptions {
        let mut options = CameraOptions::default();
        options.sync = self.sync.to_options();
        options.rotations = self.rotation.rotate.clone();
        options
    }
}

impl FootageFlags {
    pub fn apply(&self, options: &mut CaptureOptions) {
        options.cameras = self.cameras.to_options();
        options.without = self.without.clone();
    }
}

fn camera_offset(text: &str) -> Result<CameraOffset, &'static str> {
    camera_and_number(text)
        .map(|(camera, frames)| CameraOffset { camera, frames })
        .ok_or("it must be a camera and a whole number, as in cam_03=-5")
}

fn camera_rotation(text: &str) -> Result<CameraRotation, &'static str> {
    let rotation = camera_and_number(text)
        .map(|(camera, degrees)| CameraRotation { camera, degrees })
        .filter(|rotation| rotation.degrees % 90 == 0);
    rotation.ok_or("it must be a camera and 90, 180 or 270, as in cam_03=90")
}

fn camera_and_number(text: &str) -> Option<(String, isize)> {
    let (camera, number) = text.rsplit_once('=')?;
    let number: isize = number.trim().parse().ok()?;
    (number.unsigned_abs() <= 1_000_000).then(|| (camera.to_owned(), number))
}
