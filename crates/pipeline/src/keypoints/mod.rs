//! The keypoints of a capture folder, frame by frame.

mod frame_numbers;

use std::path::{Path, PathBuf};

use embercap_core::scene::Camera;
use embercap_core::scene::keypoints::{
    BODY_KEYPOINT_COUNT, DetectedKeypoint, Detection, KeypointLayout, mirror_keypoint,
};
use embercap_core::{Error, InFile, Result, files, names};
use embercap_io::camera_matching::match_cameras;
use embercap_io::keypoints::{is_keypoint_source, read_keypoints};
use embercap_solve::synchronisation::{FrameObservations, offsets_from_observations};

use self::frame_numbers::{SharedSpan, renumber_frames};
use crate::footage::{Footage, list_images};
use crate::offsets::FrameOffsets;

/// The cameras' offsets are estimated from no more than this many frames.
const MAX_SYNC_FRAMES: usize = 6000;

/// The people that were detected, by frame and then by camera.
pub type Detections = Vec<Vec<Vec<Detection>>>;

/// The keypoints of some cameras, cut to the frames that they share.
pub struct KeypointInputs {
    pub detections: Detections,
    /// `None` if the files name their keypoints.
    pub layout: Option<KeypointLayout>,
    /// The number that the files give to the first frame.
    pub first_frame_number: u64,
    /// The number of the videos' frames before that one.
    pub skipped_frames: usize,
    pub warnings: Vec<String>,
}

impl KeypointInputs {
    /// Reads each camera's keypoints from a `folder`, and puts them on the clock of the `footage`.
    pub fn read(
        folder: &Path,
        cameras: &[Camera],
        footage: Option<&Footage>,
        layout: Option<KeypointLayout>,
    ) -> Result<Self> {
        let sources: Vec<PathBuf> = files::list(folder)?
            .into_iter()
            .filter(|path| is_keypoint_source(path))
            .collect();
        if sources.is_empty() {
            return Err(Error::at(folder, "holds no keypoints").with_help(
                "each camera needs a folder of OpenPose's JSON files, a JSON file of results, or DeepLabCut's CSV",
            ));
        }
        let names: Vec<&str> = cameras.iter().map(|camera| camera.name.as_str()).collect();
        let paths = match_cameras(&names, &sources).in_file(folder)?;

        let mut clocks = Vec::new();
        for (index, camera) in cameras.iter().enumerate() {
            let resampled_frames = footage
                .and_then(|footage| footage.feeds[index].recording.resampled_frames.as_deref());
            clocks.push((resampled_frames, camera.frame_offset));
        }
        Self::read_files(&paths, &clocks, folder, layout)
    }

    /// Reads the keypoints at `paths`, which messages call `folder`.
    ///
    /// Each file has a clock: the frames that its video was resampled to, if it was, and its
    /// camera's offset.
    pub fn read_files(
        paths: &[PathBuf],
        clocks: &[(Option<&[u64]>, isize)],
        folder: &Path,
        layout: Option<KeypointLayout>,
    ) -> Result<Self> {
        let (mut files, layout) = read_keypoints(paths, layout)?;
        for (file, &(resampled_frames, offset)) in files.iter_mut().zip(clocks) {
            renumber_frames(file, resampled_frames, offset);
        }

        let SharedSpan {
            base,
            first,
            last,
            warning,
        } = SharedSpan::of(&files).in_file(folder)?;
        // Numbers that are this far apart do not count frames, and would fill the memory with empty
        // ones.
        let entry_count: usize = files.iter().map(|file| file.frames.len()).sum();
        if last - first > 10_000 + 100 * entry_count as u64 {
            return Err(Error::at(
                folder,
                format!("its {entry_count} frames are numbered from {first} to {last}"),
            )
            .with_help("number each camera's frames alike"));
        }

        let mut warnings: Vec<String> = warning.into_iter().collect();
        for file in files.iter().filter(|file| !file.is_sparse) {
            let missing_count =
                (last + 1 - first) as usize - file.frames.range(first..=last).count();
            if missing_count > 0 {
                warnings.push(format!(
                    "{} lacks {missing_count} frame(s)",
                    file.path.display()
                ));
            }
        }

        let detections = (first..=last)
            .map(|number| {
                files
                    .iter_mut()
                    .map(|file| file.frames.remove(&number).unwrap_or_default())
                    .collect()
            })
            .collect();
        Ok(Self {
            detections,
            layout,
            first_frame_number: first,
            skipped_frames: (first - base) as usize,
            warnings,
        })
    }

    /// Returns how many frames some `recordings` have before the first one with keypoints.
    pub fn frames_before(&self, recordings: &[PathBuf]) -> usize {
        let first_image_number =
            |folder: &PathBuf| names::last_number(&files::stem(list_images(folder).ok()?.first()?));
        match recordings.iter().filter_map(first_image_number).min() {
            // Images that were taken from the middle of a video have the numbers of their frames.
            Some(start) if (2..=self.first_frame_number).contains(&start) => {
                (self.first_frame_number - start) as usize
            }
            _ => self.skipped_frames,
        }
    }

    /// Estimates by how many frames, up to `max_offset`, each camera is out of step, from the
    /// largest people in it.
    pub fn estimate_offsets(
        &self,
        cameras: &[Camera],
        person_count: usize,
        max_offset: usize,
    ) -> FrameOffsets {
        let frames = self.detections.iter().take(MAX_SYNC_FRAMES);
        let observations: Vec<Vec<FrameObservations>> = frames
            .map(|by_camera| {
                by_camera
                    .iter()
                    .map(|people| observe_largest(people, person_count))
                    .collect()
            })
            .collect();
        FrameOffsets {
            frames: offsets_from_observations(cameras, &observations, max_offset),
        }
    }

    /// Returns whether any detection has one of the `keypoints`.
    pub fn has_any(&self, keypoints: &[usize]) -> bool {
        let mut detections = self.detections.iter().flatten().flatten();
        detections.any(|detection| {
            keypoints
                .iter()
                .any(|&keypoint| detection.get(keypoint).is_some())
        })
    }

    /// Removes the keypoints for whose index and confidence `is_dropped` is true.
    pub fn drop_keypoints(&mut self, is_dropped: impl Fn(usize, f64) -> bool) {
        for detection in self.detections.iter_mut().flatten().flatten() {
            let dropped: Vec<_> = detection
                .points()
                .filter(|(keypoint, detected)| is_dropped(*keypoint, detected.confidence))
                .collect();
            for (keypoint, _) in dropped {
                detection.set(keypoint, None);
            }
        }
    }
}

/// Returns the body keypoints of the `count` largest of some `people`. Left and right share a
/// label, since detectors confuse them.
fn observe_largest(people: &[Detection], count: usize) -> FrameObservations {
    let mut bodies: Vec<Vec<(usize, DetectedKeypoint)>> = people
        .iter()
        .map(|person| {
            person
                .points()
                .take_while(|(keypoint, _)| *keypoint < BODY_KEYPOINT_COUNT)
                .collect()
        })
        .collect();
    bodies.sort_by(|first, second| apparent_size(second).total_cmp(&apparent_size(first)));

    let keypoints = bodies.into_iter().take(count).flatten();
    keypoints
        .map(|(keypoint, detected)| (keypoint.min(mirror_keypoint(keypoint)), detected.pixel))
        .collect()
}

/// Returns the extent of a body in pixels, weighted by the sum of its confidences.
fn apparent_size(body: &[(usize, DetectedKeypoint)]) -> f64 {
    let distances = body.iter().map(|(_, detected)| {
        let (_, first) = &body[0];
        (detected.pixel - first.pixel).norm()
    });
    let confidence: f64 = body.iter().map(|(_, detected)| detected.confidence).sum();
    distances.fold(0.0, f64::max) * confidence
}
