//! Reports the cameras' time offsets in a take.

use serde_json::json;

use embercap_core::scene::{Camera, TakeManifest};
use embercap_core::text::format_list;

use crate::OrderedMap;

/// For each camera, the frames by which it is still out of step; `None` where too little moves to
/// tell.
#[derive(Clone, Default)]
pub struct FrameOffsets {
    pub frames: Vec<Option<isize>>,
}

impl FrameOffsets {
    /// Returns whether no camera is known to be out of step.
    pub fn are_zero(&self) -> bool {
        self.frames.iter().flatten().all(|&offset| offset == 0)
    }

    /// Brings the `cameras` into step, for recordings that are opened from now on. They are matched
    /// by name with the `measured` ones, which these offsets belong to.
    pub fn apply<'a>(
        &self,
        measured: &[Camera],
        cameras: impl IntoIterator<Item = &'a mut Camera>,
    ) {
        for camera in cameras {
            let entry = self
                .by_camera(measured)
                .find(|(candidate, _)| candidate.name == camera.name);
            if let Some((_, Some(offset))) = entry {
                camera.frame_offset += offset;
            }
        }
    }

    /// Returns a warning for each camera that is out of step.
    pub fn warnings(&self, cameras: &[Camera]) -> Vec<String> {
        let mut warnings = Vec::new();
        for (camera, offset) in self.by_camera(cameras) {
            let Some(offset) = offset.filter(|&offset| offset != 0) else {
                continue;
            };
            let name = &camera.name;
            let frames = offset.abs();
            let direction = if offset > 0 { "later" } else { "earlier" };
            let total = camera.frame_offset + offset;
            warnings.push(format!(
                "camera \"{name}\" is out of step: it shows each instant {frames} frame(s) {direction} than the \
                 others; pass `--sync`, or `--offset {name}={total}`"
            ));
        }
        warnings
    }

    /// Returns a warning of the cameras whose offsets are unknown, for a user who asked for them to
    /// be applied.
    pub fn unknown_offset_warning(&self, cameras: &[Camera]) -> Option<String> {
        let unknown = self
            .by_camera(cameras)
            .filter(|(_, offset)| offset.is_none());
        let names: Vec<&String> = unknown.map(|(camera, _)| &camera.name).collect();
        if names.is_empty() || cameras.len() <= 1 {
            return None;
        }
        let causes = "too little moves, or they are further apart than `--sync-reach`";
        Some(format!(
            "no offset is found for {}: {causes}",
            format_list(&names)
        ))
    }

    /// Returns each camera's whole offset, applied or not: the `frame_offsets` of a take's quality.
    pub fn totals(&self, cameras: &[Camera]) -> OrderedMap<Option<isize>> {
        self.by_camera(cameras)
            .map(|(camera, offset)| {
                (
                    &camera.name,
                    offset.map(|offset| offset + camera.frame_offset),
                )
            })
            .collect()
    }

    /// Sets `frame_offsets` in a take's quality to the [`Self::totals`], and `offsets` in its
    /// settings to those that were applied.
    pub fn record(&self, cameras: &[Camera], manifest: &mut TakeManifest) {
        let shifted = cameras.iter().filter(|camera| camera.frame_offset != 0);
        manifest.quality["frame_offsets"] = json!(self.totals(cameras));
        manifest.settings["offsets"] = shifted
            .map(|camera| (camera.name.clone(), camera.frame_offset))
            .collect();
    }

    fn by_camera<'a>(
        &'a self,
        cameras: &'a [Camera],
    ) -> impl Iterator<Item = (&'a Camera, Option<isize>)> {
        cameras.iter().zip(self.frames.iter().copied())
    }
}
