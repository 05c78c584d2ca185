//! Lifts every frame of one camera's keypoints, without a video or a calibration.

use std::path::Path;

use nalgebra::{Isometry3, Matrix3};
use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::keypoints::{Detection, KeypointLayout};
use embercap_core::scene::{ASSUMED_RATE, Camera, FRAME_RATES, LiftedPose, POSE_JOINTS};
use embercap_core::statistics::median;
use embercap_core::{Error, Result};
use embercap_nn::Model;
use embercap_pipeline::keypoints::KeypointInputs;

use super::{KeypointHistory, Lift, lift_window};
use crate::solve::{PersonSelector, pixels_per_metre};

/// The metres at which the person is taken to stand from the camera.
const ASSUMED_DISTANCE: f64 = 4.0;

/// One person's joints in each frame of a file of keypoints.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LiftedSequence {
    /// The names of the joints.
    pub joints: Vec<String>,
    /// The frames; `None` is one without the person.
    pub frames: Vec<Option<LiftedFrame>>,
}

/// The joints of one frame, in metres to four decimals.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LiftedFrame {
    /// Each joint's position relative to the hips, in the camera's axes.
    pub joints: Vec<[f64; 3]>,
    /// The error that the network expects of each joint.
    pub errors: Vec<f64>,
}

impl LiftedFrame {
    fn new(pose: &LiftedPose) -> Self {
        let round = |metres: f64| (metres * 1e4).round() / 1e4;
        Self {
            joints: pose
                .joints
                .iter()
                .map(|joint| [joint.x, joint.y, joint.z].map(round))
                .collect(),
            errors: pose.expected_errors.map(round).to_vec(),
        }
    }
}

/// Lifts the most prominent person in a file or folder of one camera's keypoints.
///
/// By default the `layout` is as the data shows, and the `rate` is 30 frames a second.
pub fn lift_file(
    model: &Model<Lift>,
    path: impl AsRef<Path>,
    layout: Option<KeypointLayout>,
    rate: Option<f64>,
) -> Result<LiftedSequence> {
    let path = path.as_ref();
    let rate = rate.unwrap_or(ASSUMED_RATE);
    if !FRAME_RATES.contains(&rate) {
        return Err(Error::new(format!("{rate} is no frame rate")));
    }

    let inputs = KeypointInputs::read_files(&[path.to_owned()], &[(None, 0)], path, layout)?;
    let detections = PersonSelector::select_in_frames(&inputs.detections.concat(), rate);
    let camera = guess_camera(&detections)
        .ok_or_else(|| Error::at(path, "the keypoints have no one in them"))?;

    let mut history = KeypointHistory::new(rate);
    let mut frames = Vec::new();
    for detection in &detections {
        let window = history.push(&camera, detection.as_ref());
        frames.push(lift_window(model, &window).map(|pose| LiftedFrame::new(&pose)));
    }
    Ok(LiftedSequence {
        joints: POSE_JOINTS.map(String::from).to_vec(),
        frames,
    })
}

/// Returns a camera that looks at where the person mostly is, since keypoints tell nothing of their
/// camera.
fn guess_camera(detections: &[Option<Detection>]) -> Option<Camera> {
    let focal = ASSUMED_DISTANCE
        * median(
            detections
                .iter()
                .flatten()
                .filter_map(pixels_per_metre)
                .collect(),
        )?;
    let centre = |axis: usize| {
        let keypoints = detections.iter().flatten().flat_map(Detection::points);
        median(
            keypoints
                .map(|(_, detected)| detected.pixel[axis])
                .collect(),
        )
    };
    let matrix = Matrix3::new(
        focal,
        0.0,
        centre(0)?,
        0.0,
        focal,
        centre(1)?,
        0.0,
        0.0,
        1.0,
    );
    Some(Camera::new("", matrix, Isometry3::identity()))
}
