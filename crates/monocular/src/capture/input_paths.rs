//! Finds one camera's video, keypoints and other inputs, in folders that may hold those of several
//! cameras.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::{Error, Result, files, names};
use embercap_io::camera_matching::{find_camera_by_name, list_recordings, recording_name};
use embercap_io::images::is_image;
use embercap_io::keypoints::is_keypoint_source;
use embercap_io::rig::find_rig;
use embercap_io::scan::SCAN_EXTENSIONS;
use embercap_io::take::RIG;
use embercap_pipeline::OutputFolder;
use embercap_pipeline::footage::list_images;
use embercap_pipeline::input::inputs_by_role;
use embercap_pipeline::take_writer::ensure_input_not_overwritten;

use crate::Options;

// The names of the footage that a capture folder may hold beside the video.
const BACKGROUND: &str = "background";
const MASKS: &str = "masks";
const LABELS: &str = "labels";

/// A folder with more numbered images than this is itself a video.
const MAX_LOOSE_IMAGES: usize = 4;

/// The files that a capture reads: those that the options name, or else those of the capture
/// folder.
pub struct InputPaths {
    /// The input as it was given.
    pub input: PathBuf,
    is_capture_folder: bool,
    pub camera_name: String,
    pub video: PathBuf,
    pub keypoints: PathBuf,
    pub rig: Option<PathBuf>,
    pub masks: Option<PathBuf>,
    pub scan: Option<PathBuf>,
    pub background: Option<PathBuf>,
    pub labels: Option<PathBuf>,
    pub texture: Option<PathBuf>,
}

impl InputPaths {
    /// Finds the inputs of a capture folder, a video or a folder of images.
    pub fn find(input: &Path, options: &Options) -> Result<Self> {
        let video_in_folder = find_video(input, options.camera.as_deref().unwrap_or_default())?;
        let is_capture_folder = video_in_folder.is_some();
        let video = video_in_folder.unwrap_or_else(|| input.to_owned());
        let camera_name = options
            .camera
            .clone()
            .unwrap_or_else(|| recording_name(&video));

        let entries = if is_capture_folder {
            files::list(input)?
        } else {
            Vec::new()
        };
        let given_or_found = |given: &Option<PathBuf>, name: &str, is_usable: fn(&Path) -> bool| {
            let is_match = |path: &&PathBuf| {
                recording_name(path).eq_ignore_ascii_case(name) && is_usable(path)
            };
            given
                .as_ref()
                .or_else(|| entries.iter().find(is_match))
                .cloned()
        };
        let footage = |given: &Option<PathBuf>, name: &str| {
            given_or_found(given, name, |_| true)
                .map(|path| find_footage(path, &camera_name))
                .transpose()
        };

        let Some(keypoints) = given_or_found(&options.keypoints, "pose", |_| true) else {
            return Err(Error::at(input, "comes without keypoints")
                .with_help("pass those of a pose detector with `--pose`"));
        };
        let mut rig = options.capture.rig.clone();
        if rig.is_none() && is_capture_folder && options.field_of_view_degrees.is_none() {
            rig = find_rig(input);
        }

        Ok(Self {
            input: input.to_owned(),
            is_capture_folder,
            video,
            keypoints: find_keypoints(keypoints, &camera_name)?,
            rig,
            masks: footage(&options.masks, MASKS)?,
            scan: given_or_found(&options.scan, "scan", is_scan),
            background: footage(&options.background, BACKGROUND)?,
            labels: given_or_found(&options.labels, LABELS, Path::is_dir),
            texture: options.texture.clone(),
            camera_name,
        })
    }

    /// Fails if a take in `out` would replace the scan, or a calibration.
    pub fn ensure_not_overwritten(&self, out: &OutputFolder) -> Result<()> {
        for path in [&self.scan, &self.rig].into_iter().flatten() {
            ensure_input_not_overwritten(path, out.path(), &[RIG])?;
        }

        let take_rig = out.path().join(RIG);
        if take_rig.exists() && !out.holds_same_method() {
            return Err(
                Error::at(&take_rig, "would be overwritten by the take's own camera")
                    .with_help("choose another `--out`"),
            );
        }
        Ok(())
    }

    /// Lists the inputs for a take's manifest.
    pub fn by_role(&self) -> BTreeMap<String, String> {
        inputs_by_role(&[
            (
                "folder",
                self.is_capture_folder.then_some(self.input.as_path()),
            ),
            ("video", Some(&self.video)),
            ("pose", Some(&self.keypoints)),
            ("rig", self.rig.as_deref()),
            ("masks", self.masks.as_deref()),
            ("scan", self.scan.as_deref()),
            ("background", self.background.as_deref()),
            ("labels", self.labels.as_deref()),
            ("texture", self.texture.as_deref()),
        ])
    }
}

fn is_scan(path: &Path) -> bool {
    SCAN_EXTENSIONS.contains(&files::extension(path).as_str())
}

/// Returns a camera's video in the folder `path`, or `None` if that is no folder of videos.
fn find_video(path: &Path, camera: &str) -> Result<Option<PathBuf>> {
    if !path.is_dir() || is_image_sequence(path)? {
        return Ok(None);
    }

    let mut videos = list_recordings(path)?;
    videos.retain(|recording| {
        let name = recording_name(recording).to_lowercase();
        !is_image(recording) && ![BACKGROUND, MASKS, LABELS].contains(&name.as_str())
    });
    if videos.is_empty() {
        return Ok(None);
    }
    select_by_camera(path, "videos", &videos, camera).map(Some)
}

/// Returns whether a folder is itself a sequence of images, whatever else it holds.
fn is_image_sequence(folder: &Path) -> Result<bool> {
    let images = list_images(folder)?;
    let numbered = images
        .iter()
        .filter(|image| names::last_number(&files::stem(image)).is_some());
    Ok(numbered.count() > MAX_LOOSE_IMAGES && files::find(folder, &["videos"]).is_none())
}

/// Returns a camera's video or images at `path`.
fn find_footage(path: PathBuf, camera: &str) -> Result<PathBuf> {
    let footage = find_video(&path, camera)?.unwrap_or(path);
    if footage.is_dir() && list_images(&footage)?.is_empty() {
        return Err(Error::at(&footage, "holds no images"));
    }
    Ok(footage)
}

/// Returns a camera's keypoints at `path`.
fn find_keypoints(path: PathBuf, camera: &str) -> Result<PathBuf> {
    if !path.is_dir() {
        return Ok(path);
    }
    let mut sources = files::list(&path)?;
    sources.retain(|source| is_keypoint_source(source));

    // Each of OpenPose's files is one frame, and has the key "people". Any other source is a whole
    // recording.
    let is_folder_or_table =
        |source: &PathBuf| source.is_dir() || files::extension(source) == "csv";
    let is_list_of_frames =
        |source: &PathBuf| files::read_text(source).is_ok_and(|text| !text.contains("\"people\""));
    if sources.iter().any(is_folder_or_table) || sources.first().is_some_and(is_list_of_frames) {
        select_by_camera(&path, "cameras' keypoints", &sources, camera)
    } else {
        Ok(path)
    }
}

/// Returns the one of a folder's `candidates` that is named like a camera. A lone one matches any
/// name.
fn select_by_camera(
    folder: &Path,
    kind: &str,
    candidates: &[PathBuf],
    camera: &str,
) -> Result<PathBuf> {
    let names: Vec<String> = candidates.iter().map(|path| recording_name(path)).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    if let Some(index) = find_camera_by_name(camera, &names) {
        return Ok(candidates[index].clone());
    }

    let file_names: Vec<String> = candidates.iter().map(|path| files::name(path)).collect();
    Err(Error::at(
        folder,
        format!("has several {kind}: {}", file_names.join(", ")),
    )
    .with_help("name one with `--camera`"))
}
