//! The options that say how recordings differ from their rig: in time, and by quarter turns.

use serde_json::Value;

use crate::base::{Error, Result};
use crate::formats::matching::camera_named;
use crate::scene::{Rig, Take};

#[derive(clap::Args, Default, Clone, PartialEq)]
pub struct SyncOptions {
    /// Shift the cameras that are found to be out of step; `calibrate` also allows for parts of a frame
    #[arg(long)]
    pub sync: bool,
    /// The largest offset that is looked for [default: 10; for suit 2]
    #[arg(long, value_name = "SECONDS", value_parser = super::positive)]
    sync_reach: Option<f64>,
    /// This camera's frame n + N shows the take's frame n; may be repeated
    #[arg(long, value_name = "CAMERA=N", value_parser = offset)]
    offset: Vec<(String, isize)>,
}

#[derive(clap::Args, Default, Clone, PartialEq)]
pub struct CameraOptions {
    #[command(flatten)]
    pub sync: SyncOptions,
    /// This camera's pictures are turned clockwise against its calibration; may be repeated
    #[arg(long, value_name = "CAMERA=DEGREES", value_parser = rotation)]
    rotate: Vec<(String, isize)>,
}

fn offset(text: &str) -> Result<(String, isize), String> {
    let parsed =
        text.rsplit_once('=').and_then(|(camera, number)| Some((camera.to_owned(), number.trim().parse().ok()?)));
    parsed
        .filter(|own| (-1_000_000..=1_000_000).contains(&own.1))
        .ok_or_else(|| "it must be a camera and a whole number, as in cam_03=-5".into())
}

fn rotation(text: &str) -> Result<(String, isize), String> {
    offset(text)
        .ok()
        .filter(|own| own.1 % 90 == 0)
        .ok_or_else(|| "it must be a camera and 90, 180 or 270, as in cam_03=90".into())
}

/// The number for each of some `cameras`, which is 0 unless it is `given`.
fn by_camera(given: &[(String, isize)], cameras: &[&str]) -> Result<Vec<isize>> {
    let mut numbers = vec![0; cameras.len()];
    for (name, number) in given {
        let unknown = || Error::new(format!("there is no camera \"{name}\" among {}", cameras.join(", ")));
        numbers[camera_named(name, cameras).ok_or_else(unknown)?] = *number;
    }
    Ok(numbers)
}

impl SyncOptions {
    pub const USUAL_REACH: f64 = 10.0;

    /// In seconds.
    pub fn reach_or(&self, usual: f64) -> f64 {
        self.sync_reach.unwrap_or(usual).min(3600.0)
    }

    pub fn offsets(&self, cameras: &[&str]) -> Result<Vec<isize>> {
        by_camera(&self.offset, cameras)
    }
}

impl CameraOptions {
    /// Those that a take was captured with.
    pub fn of_take(take: &Take) -> Self {
        let list = |key: &str| {
            let entries = take.settings[key].as_object().into_iter().flatten();
            entries.filter_map(|(camera, own)| Some((camera.clone(), own.as_i64()? as isize))).collect()
        };
        Self { sync: SyncOptions { offset: list("offsets"), ..SyncOptions::default() }, rotate: list("rotations") }
    }

    pub fn record(&self, take: &mut Take) {
        take.settings["rotations"] = Value::from_iter(self.rotate.clone());
    }

    pub fn apply(&self, rig: &mut Rig) -> Result<()> {
        let names = Vec::from_iter(rig.cameras.iter().map(|camera| camera.name.as_str()));
        let (offsets, rotations) = (self.sync.offsets(&names)?, by_camera(&self.rotate, &names)?);
        for ((camera, offset), degrees) in rig.cameras.iter_mut().zip(offsets).zip(rotations) {
            camera.offset = offset;
            if degrees != 0 {
                let size = camera
                    .size
                    .ok_or_else(|| Error::new(format!("camera \"{}\" needs a `size` to be turned", camera.name)))?;
                *camera = camera.turned((degrees / 90).rem_euclid(4) as u8, size);
                camera.turns_to_upright = 0;
            }
        }
        Ok(())
    }
}
