//! Detects the board in all that each camera recorded.

use std::path::{Path, PathBuf};

use embercap_core::vision::board::CharucoVariant;
use embercap_core::{Error, Result, Stage, files};

use super::detections::{BoardDetections, FrameSampling};
use super::sources::{self, FLOOR_FOLDERS, LENS_FOLDERS, NamedRecording};
use super::{Floor, Options};
use crate::recording::Recording;
use crate::timeline;

/// A board on the floor lies still, so a few frames are enough.
const FLOOR_SAMPLING: FrameSampling = FrameSampling {
    step: 1,
    max_count: 5,
};

/// What was detected in the recordings of all cameras.
pub struct RigDetections {
    pub cameras: Vec<CameraDetections>,
    /// Frames a second, if the recordings state it.
    pub rate: Option<f64>,
    pub warnings: Vec<String>,
}

/// What was detected in the recordings of one camera.
pub struct CameraDetections {
    pub name: String,
    /// The offset that the options give it.
    pub frame_offset: isize,
    /// In the recording that the cameras made together.
    pub simultaneous: BoardDetections,
    /// In a recording that it made alone, for its lens.
    pub lens: BoardDetections,
    /// In a recording of the board on the floor.
    pub floor: BoardDetections,
}

/// How many frames of a camera were looked at.
pub struct FrameCounts {
    pub total: usize,
    pub with_board: usize,
}

impl CameraDetections {
    pub fn all(&self) -> [&BoardDetections; 3] {
        [&self.simultaneous, &self.lens, &self.floor]
    }

    pub fn count_frames(&self, variant: Option<CharucoVariant>) -> FrameCounts {
        let frames = || {
            self.all()
                .into_iter()
                .flat_map(|recording| recording.corners_by_frame(variant))
        };
        FrameCounts {
            total: frames().count(),
            with_board: frames().flatten().count(),
        }
    }
}

/// Opens the recordings of the `inputs`, and looks for the board in them.
pub fn detect_in_recordings(
    inputs: &[PathBuf],
    options: &Options,
    stage: &Stage,
) -> Result<RigDetections> {
    let lens_folder = find_subfolder(inputs, &LENS_FOLDERS);
    let floor_folder = match &options.floor {
        Some(Floor::Folder(folder)) => Some(folder.clone()),
        None if !options.lenses_only => find_subfolder(inputs, &FLOOR_FOLDERS),
        _ => None,
    };

    let cameras = open_cameras(inputs, lens_folder.as_deref())?;
    let (names, mut recordings): (Vec<String>, Vec<Recording>) = cameras
        .into_iter()
        .map(|camera| (camera.name, camera.recording))
        .unzip();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();

    let mut detections = RigDetections {
        cameras: Vec::new(),
        rate: None,
        warnings: Vec::new(),
    };
    if !options.lenses_only {
        detections.warnings = Recording::align(&mut recordings)?;
        // Views of a board need not follow each other.
        detections
            .warnings
            .retain(|warning| !warning.contains(timeline::SKIPPED_FRAMES_NOTE));
        detections.rate = Recording::shared_rate(recordings.iter())?;
    }

    let offsets = options.sync.offsets_of(&names)?;
    let mut lens_recordings = open_if_given(lens_folder.as_deref(), &names)?;
    let mut floor_recordings = open_if_given(floor_folder.as_deref(), &names)?;

    let sampling = FrameSampling {
        step: options.frame_step,
        max_count: usize::MAX,
    };
    let detect = |recording: Option<Recording>, sampling: FrameSampling| match recording {
        Some(recording) => BoardDetections::detect(recording, &options.board, sampling, stage),
        None => Ok(BoardDetections::default()),
    };
    for (camera, mut recording) in recordings.into_iter().enumerate() {
        recording.offset = offsets[camera];
        detections.cameras.push(CameraDetections {
            name: names[camera].to_owned(),
            frame_offset: offsets[camera],
            simultaneous: detect(Some(recording), sampling)?,
            lens: detect(lens_recordings[camera].take(), sampling)?,
            floor: detect(floor_recordings[camera].take(), FLOOR_SAMPLING)?,
        });
    }
    Ok(detections)
}

/// Returns the subfolder that has one of the `names`, if the `inputs` are a single folder.
fn find_subfolder(inputs: &[PathBuf], names: &[&str]) -> Option<PathBuf> {
    let [folder] = inputs else { return None };
    files::find(folder, names).filter(|path| path.is_dir())
}

/// Opens each camera's simultaneous recording. If there are none, each camera of the `lens_folder`
/// gets an empty one.
fn open_cameras(inputs: &[PathBuf], lens_folder: Option<&Path>) -> Result<Vec<NamedRecording>> {
    let mut cameras = sources::open_simultaneous(inputs)?;
    if cameras.is_empty()
        && let Some(folder) = lens_folder
    {
        cameras = sources::open_folder(folder)?;
        for camera in &mut cameras {
            camera.recording = Recording::from_images(&camera.recording.path, Vec::new());
        }
    }

    if cameras.is_empty() {
        return Err(Error::at(&inputs[0], "holds no videos or images")
            .with_help("give it a video or a folder of images for each camera"));
    }
    Ok(cameras)
}

/// Opens each camera's recording in a `folder`, if there is a folder and the camera has one in it.
fn open_if_given(folder: Option<&Path>, cameras: &[&str]) -> Result<Vec<Option<Recording>>> {
    match folder {
        Some(folder) => sources::open_for_cameras(folder, cameras),
        None => Ok(cameras.iter().map(|_| None).collect()),
    }
}
