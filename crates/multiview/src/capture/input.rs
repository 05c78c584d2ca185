//! Opens a capture folder: its rig, its keypoints and its videos.

use std::path::{Path, PathBuf};

use embercap_core::body::WholeBody;
use embercap_core::scene::Camera;
use embercap_core::scene::keypoints::{BODY_KEYPOINT_COUNT, FEET, KeypointLayout};
use embercap_core::settings::Settings;
use embercap_core::{Error, InFile, Observer, Result, files};
use embercap_pipeline::footage::{Footage, cameras_in_use};
use embercap_pipeline::keypoints::KeypointInputs;
use embercap_pipeline::offsets::FrameOffsets;
use embercap_pipeline::{RigFile, SyncOptions};

use super::scene_fit::{KeypointSequence, SceneFit};
use super::videos::{VideoSet, has_videos};
use crate::{FootSource, Options};

/// What a capture folder holds.
pub struct MultiviewInput {
    pub folder: PathBuf,
    pub rig_path: PathBuf,
    pub keypoint_folder: PathBuf,
    /// The cameras in use, with Z up.
    pub cameras: Vec<Camera>,
    /// The detections, with the warnings about all inputs.
    pub keypoints: KeypointInputs,
    pub videos: Option<VideoSet>,
    pub feet: FootSource,
    /// How far the cameras are still out of step.
    pub offsets: FrameOffsets,
    /// Frames a second.
    pub rate: f64,
}

impl MultiviewInput {
    pub fn open(folder: &Path, options: &Options, observer: &dyn Observer) -> Result<Self> {
        let _span = tracing::info_span!("reading keypoints");
        if !std::fs::metadata(folder).in_file(folder)?.is_dir() {
            return Err(Error::at(folder, "is no capture folder"));
        }
        if options.keypoints.people == 0 {
            return Err(Error::usage("a capture needs at least one person"));
        }
        options.settings.check()?;

        let common = &options.capture;
        let mut rig_file = common.open_rig(folder)?;
        let mut cameras = upright_cameras(&rig_file, options)?;
        let keypoint_folder = find_keypoint_folder(folder, options)?;
        let footage = if has_videos(folder)? {
            Some(Footage::open(
                folder,
                &rig_file.rig,
                &rig_file.path,
                &common.without,
            )?)
        } else {
            None
        };
        let rate = common.frame_rate(rig_file.rig.rate, || {
            footage.as_ref().map_or(Ok(None), Footage::rate)
        })?;

        let mut keypoints = read_keypoints(&keypoint_folder, &cameras, footage.as_ref(), options)?;
        let mut offsets = estimate_offsets(&keypoints, &cameras, rate.hertz, options);
        let synchronises = common.cameras.sync.estimate;
        if synchronises && !offsets.are_zero() {
            offsets.apply(
                &cameras.clone(),
                rig_file.rig.cameras.iter_mut().chain(&mut cameras),
            );
            keypoints = read_keypoints(&keypoint_folder, &cameras, footage.as_ref(), options)?;
            offsets = estimate_offsets(&keypoints, &cameras, rate.hertz, options);
        }
        keypoints.warnings.extend(offsets.warnings(&cameras));
        if synchronises {
            keypoints
                .warnings
                .extend(offsets.unknown_offset_warning(&cameras));
        }
        if options.keypoints.layout.is_none()
            && let Some(layout @ (KeypointLayout::Body25 | KeypointLayout::Body25b)) =
                keypoints.layout
        {
            observer.note(format!(
                "the 25 keypoints lie as those of {} do",
                layout.name()
            ));
        }

        let videos = VideoSet::find(folder, &rig_file, &common.without, &keypoints)?;
        keypoints.warnings.extend(rate.warning);
        if let Some(footage) = footage {
            keypoints.warnings.extend(footage.warnings);
        }

        let body_keypoints: Vec<usize> = (0..BODY_KEYPOINT_COUNT).collect();
        if !keypoints.has_any(&body_keypoints) {
            return Err(Error::at(
                &keypoint_folder,
                "the keypoints have no one in them",
            ));
        }
        let feet = choose_foot_source(options.feet, &mut keypoints, videos.is_some(), folder)?;

        Ok(Self {
            folder: folder.to_owned(),
            rig_path: rig_file.path,
            keypoint_folder,
            cameras,
            keypoints,
            videos,
            feet,
            offsets,
            rate: rate.hertz,
        })
    }

    /// Finds the people, and fits each frame to their keypoints. The detections move into the
    /// result.
    pub fn fit_keypoints<'a>(
        &mut self,
        body: &'a WholeBody,
        options: &'a Options,
        observer: &'a dyn Observer,
    ) -> Result<SceneFit<'a>> {
        let keypoints = KeypointSequence {
            cameras: &self.cameras,
            detections: std::mem::take(&mut self.keypoints.detections),
            rate: self.rate,
            max_frames: options.capture.frame_limit(),
        };
        SceneFit::from_keypoints(
            keypoints,
            options.keypoints.people,
            body,
            &options.settings,
            observer,
        )
        .map_err(|error| self.blame_rig(error))
    }

    /// Names the rig in an error of the fit, and any cameras that are out of step.
    fn blame_rig(&self, error: Error) -> Error {
        if error.is_cancelled() {
            return error;
        }
        self.offsets
            .warnings(&self.cameras)
            .iter()
            .fold(error, Error::with_note)
            .in_file(&self.rig_path)
    }
}

/// Reads each camera's keypoints, without those of too little confidence.
pub fn read_keypoints(
    folder: &Path,
    cameras: &[Camera],
    footage: Option<&Footage>,
    options: &Options,
) -> Result<KeypointInputs> {
    let mut keypoints = KeypointInputs::read(folder, cameras, footage, options.keypoints.layout)?;
    keypoints.drop_keypoints(|_, confidence| confidence < options.settings.min_confidence);
    Ok(keypoints)
}

/// Returns the cameras that are in use, with Z up.
fn upright_cameras(rig_file: &RigFile, options: &Options) -> Result<Vec<Camera>> {
    let in_use = cameras_in_use(&rig_file.rig, &rig_file.path, &options.capture.without)?;
    let mut cameras: Vec<Camera> = in_use.into_iter().cloned().collect();
    for camera in &mut cameras {
        options.capture.up.unwrap_or_default().import_camera(camera);
    }
    Ok(cameras)
}

fn find_keypoint_folder(capture_folder: &Path, options: &Options) -> Result<PathBuf> {
    let folder = options
        .keypoints
        .folder
        .clone()
        .or_else(|| files::find(capture_folder, &["pose"]));
    folder.ok_or_else(|| {
        Error::at(capture_folder, "has no pose/ with each camera's keypoints")
            .with_help("put it there, or pass `--pose DIR`")
    })
}

fn estimate_offsets(
    keypoints: &KeypointInputs,
    cameras: &[Camera],
    rate: f64,
    options: &Options,
) -> FrameOffsets {
    let max_offset = if options.settings.independent_frames {
        0
    } else {
        options
            .capture
            .cameras
            .sync
            .max_offset_frames(SyncOptions::DEFAULT_MAX_OFFSET_SECONDS, rate)
    };
    keypoints.estimate_offsets(cameras, options.keypoints.people, max_offset)
}

/// Decides where the feet come from. If it is the network, the files' feet are dropped from the
/// `keypoints`.
fn choose_foot_source(
    requested: Option<FootSource>,
    keypoints: &mut KeypointInputs,
    has_videos: bool,
    folder: &Path,
) -> Result<FootSource> {
    let foot_keypoints = FEET.as_flattened();
    let files_have_feet = keypoints.has_any(foot_keypoints);
    let default = if files_have_feet || !has_videos {
        FootSource::Files
    } else {
        FootSource::Network
    };

    let source = requested.unwrap_or(default);
    match source {
        FootSource::Network if !has_videos => {
            return Err(Error::at(folder, "has no videos for the foot network")
                .with_help("put one for each camera under videos/"));
        }
        FootSource::Files if !files_have_feet => {
            let warning = "the keypoints have no feet, so these follow the shins; with videos, the foot network finds them";
            keypoints.warnings.push(warning.into());
        }
        _ => {}
    }
    keypoints.drop_keypoints(|keypoint, _| {
        source == FootSource::Network && foot_keypoints.contains(&keypoint)
    });
    Ok(source)
}
