//! Options for recordings that differ from their rig by time offsets or quarter turns.

use serde_json::Value;

use embercap_core::scene::{Rig, TakeManifest};
use embercap_core::{Error, Result};
use embercap_io::camera_matching::find_camera_by_name;

/// By how much one camera is out of step.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CameraOffset {
    /// The camera's name.
    pub camera: String,
    /// The camera's frame n + `frames` shows the take's frame n.
    pub frames: isize,
}

/// How one camera's pictures are turned against its calibration.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CameraRotation {
    /// The camera's name.
    pub camera: String,
    /// Clockwise, and a multiple of 90.
    pub degrees: isize,
}

/// How cameras that share no trigger are brought into step.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct SyncOptions {
    /// Shifts the cameras that are found to be out of step.
    pub estimate: bool,
    /// The largest offset that is looked for; by default the method's.
    pub max_offset_seconds: Option<f64>,
    /// The offsets that are known beforehand.
    pub offsets: Vec<CameraOffset>,
}

/// How recordings differ from their rig.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct CameraOptions {
    /// How the cameras are synchronised.
    pub sync: SyncOptions,
    /// The cameras whose pictures are turned.
    pub rotations: Vec<CameraRotation>,
}

impl SyncOptions {
    /// The largest offset that most methods look for.
    pub const DEFAULT_MAX_OFFSET_SECONDS: f64 = 10.0;

    /// Returns the largest offset to look for, in seconds.
    #[doc(hidden)]
    pub fn max_offset_or(&self, default_seconds: f64) -> f64 {
        self.max_offset_seconds
            .unwrap_or(default_seconds)
            .min(3600.0)
    }

    /// Returns the largest offset to look for, in frames at a `rate`.
    #[doc(hidden)]
    pub fn max_offset_frames(&self, default_seconds: f64, rate: f64) -> usize {
        (self.max_offset_or(default_seconds) * rate).clamp(1.0, 1e5) as usize
    }

    /// Returns the given offset of each named camera, in frames.
    #[doc(hidden)]
    pub fn offsets_of(&self, cameras: &[&str]) -> Result<Vec<isize>> {
        let given = self
            .offsets
            .iter()
            .map(|offset| (offset.camera.as_str(), offset.frames));
        by_camera(given, cameras)
    }
}

impl CameraOptions {
    /// Returns the offsets and rotations that a take was captured with.
    #[doc(hidden)]
    pub fn of_take(manifest: &TakeManifest) -> Self {
        let recorded = |key: &str| {
            let entries = manifest.settings[key].as_object().into_iter().flatten();
            entries.filter_map(|(camera, number)| Some((camera.clone(), number.as_i64()? as isize)))
        };
        let sync = SyncOptions {
            offsets: recorded("offsets")
                .map(|(camera, frames)| CameraOffset { camera, frames })
                .collect(),
            ..SyncOptions::default()
        };
        Self {
            sync,
            rotations: recorded("rotations")
                .map(|(camera, degrees)| CameraRotation { camera, degrees })
                .collect(),
        }
    }

    /// Adds the rotations to a take's settings.
    #[doc(hidden)]
    pub fn record(&self, manifest: &mut TakeManifest) {
        manifest.settings["rotations"] = self.degrees_by_name().collect::<Value>();
    }

    fn degrees_by_name(&self) -> impl Iterator<Item = (&str, isize)> {
        self.rotations
            .iter()
            .map(|rotation| (rotation.camera.as_str(), rotation.degrees))
    }

    /// Gives a rig's cameras their offsets, and turns them as their pictures are turned.
    #[doc(hidden)]
    pub fn apply(&self, rig: &mut Rig) -> Result<()> {
        let names: Vec<&str> = rig
            .cameras
            .iter()
            .map(|camera| camera.name.as_str())
            .collect();
        let offsets = self.sync.offsets_of(&names)?;
        let rotations = by_camera(self.degrees_by_name(), &names)?;

        for ((camera, offset), degrees) in rig.cameras.iter_mut().zip(offsets).zip(rotations) {
            camera.frame_offset = offset;
            if degrees == 0 {
                continue;
            }
            if degrees % 90 != 0 {
                return Err(Error::usage(format!(
                    "camera \"{}\" can only be turned by quarter turns",
                    camera.name
                )));
            }
            let Some(size) = camera.size else {
                return Err(Error::new(format!(
                    "camera \"{}\" needs a `size` to be turned",
                    camera.name
                )));
            };
            *camera = camera.rotated((degrees / 90).rem_euclid(4) as u8, size);
            camera.quarter_turns_to_upright = 0;
        }
        Ok(())
    }
}

/// Returns the number that is `given` for each of the `cameras`, or 0.
fn by_camera<'a>(
    given: impl Iterator<Item = (&'a str, isize)>,
    cameras: &[&str],
) -> Result<Vec<isize>> {
    let mut numbers = vec![0; cameras.len()];
    for (name, number) in given {
        let Some(index) = find_camera_by_name(name, cameras) else {
            return Err(Error::new(format!(
                "there is no camera \"{name}\" among {}",
                cameras.join(", ")
            )));
        };
        numbers[index] = number;
    }
    Ok(numbers)
}
