//! What a take says of its cameras' synchronisation.

use serde_json::Value;

use embercap_core::scene::{Camera, TakeManifest};
use embercap_core::text::format_list;

/// For each camera, the frames by which it is still out of step; `None` where too little moves to tell.
#[derive(Clone, Default)]
pub struct Offsets(pub Vec<Option<isize>>);

impl Offsets {
    pub fn are_zero(&self) -> bool {
        self.0.iter().flatten().all(|offset| *offset == 0)
    }

    /// Brings the `cameras` into step, for recordings that are opened from now on.
    pub fn apply<'a>(&self, measured: &[Camera], cameras: impl IntoIterator<Item = &'a mut Camera>) {
        for camera in cameras {
            let own = measured.iter().zip(&self.0).find(|own| own.0.name == camera.name);
            camera.frame_offset += own.and_then(|own| *own.1).unwrap_or(0);
        }
    }

    pub fn warnings(&self, cameras: &[Camera]) -> Vec<String> {
        let warning = |(camera, offset): (&Camera, &Option<isize>)| {
            let (offset, name) = (offset.filter(|offset| *offset != 0)?, &camera.name);
            Some(format!(
                "camera \"{name}\" is out of step: it shows each instant {} frame(s) {} than the others; pass `--sync`, or `--offset {name}={}`",
                offset.abs(),
                if offset > 0 { "later" } else { "earlier" },
                camera.frame_offset + offset
            ))
        };
        cameras.iter().zip(&self.0).filter_map(warning).collect()
    }

    /// For a user who asked for the offsets to be applied.
    pub fn unknown(&self, cameras: &[Camera]) -> Option<String> {
        let names = Vec::from_iter(cameras.iter().zip(&self.0).filter(|own| own.1.is_none()).map(|own| &own.0.name));
        let help = "too little moves, or they are further apart than `--sync-reach`";
        (!names.is_empty() && cameras.len() > 1)
            .then(|| format!("no offset is found for {}: {help}", format_list(&names)))
    }

    /// Each camera's whole offset, applied or not.
    pub fn figures(&self, cameras: &[Camera]) -> Value {
        cameras
            .iter()
            .zip(&self.0)
            .map(|(camera, own)| (camera.name.clone(), own.map(|own| own + camera.frame_offset)))
            .collect()
    }

    /// Adds the estimates to a take's quality, and what was applied to its settings.
    pub fn record(&self, cameras: &[Camera], take: &mut TakeManifest) {
        let applied = cameras
            .iter()
            .filter(|camera| camera.frame_offset != 0)
            .map(|camera| (camera.name.clone(), camera.frame_offset));
        (take.quality["frame_offsets"], take.settings["offsets"]) = (self.figures(cameras), applied.collect());
    }
}
