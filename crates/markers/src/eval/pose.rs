//! Scores `marker-pose`.

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::body::{BodyTemplate, MarkerSet};
use embercap_core::scene::cloud::AnnotatedCloud;
use embercap_core::scene::{POSE_JOINTS, Point};
use embercap_core::{Observer, Result, Stage};
use embercap_pipeline::eval::{PoseErrors, PoseMetrics};
use embercap_solve::rigid::fit_rigid_transform;

use super::test_data::Benchmark;
use super::{CHUNK_CLOUDS, Options, TestDataSummary};
use crate::nets::{MarkerPose, PoseEstimate};

/// The scores of `marker-pose`.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct MarkerPoseScores {
    /// What it was scored on.
    #[serde(flatten)]
    pub test_data: TestDataSummary,
    /// The errors of joints, markers and joint angles.
    #[serde(flatten)]
    pub metrics: PoseMetrics,
}

#[derive(Clone, Copy)]
enum Keypoint {
    /// An index into the marker set.
    Marker(usize),
    /// An index into [`POSE_JOINTS`].
    Joint(usize),
}

impl Keypoint {
    /// Returns its estimated position and its true one, if both are known.
    fn positions(self, estimate: &PoseEstimate, truth: &AnnotatedCloud) -> Option<(Point, Point)> {
        match self {
            Self::Marker(marker) => Some((*estimate.markers.get(marker)?, truth.markers[marker]?)),
            Self::Joint(joint) => Some((estimate.joints[joint], (*truth.joints.get(joint)?)?)),
        }
    }
}

/// Scores `marker-pose` frame by frame.
pub fn evaluate_pose(options: &Options, observer: &dyn Observer) -> Result<MarkerPoseScores> {
    let Benchmark {
        network,
        set,
        actions,
        summary,
    } = Benchmark::<MarkerPose>::load(options)?;
    let stage = Stage::start(observer, "scoring", Some(summary.clouds));
    let segments = segment_keypoints(&set);

    let mut errors_by_action = Vec::new();
    for action in actions {
        let mut errors = PoseErrors::default();
        for truths in action.clouds.chunks(CHUNK_CLOUDS) {
            let clouds: Vec<Vec<Point>> = truths.iter().map(AnnotatedCloud::positions).collect();
            for (estimate, truth) in network.estimate(&clouds).iter().zip(truths) {
                add_errors(&mut errors, estimate, truth, &segments);
            }
            stage.advance_by(truths.len())?;
        }
        errors_by_action.push((action.name, errors));
    }
    Ok(MarkerPoseScores {
        test_data: summary,
        metrics: PoseMetrics::from_actions(&errors_by_action),
    })
}

/// Returns the keypoints that give each of the [`POSE_JOINTS`] its orientation: the joint itself,
/// the markers on the bones that it moves, and the joints that follow it.
fn segment_keypoints(set: &MarkerSet) -> Vec<Vec<Keypoint>> {
    let skeleton = &BodyTemplate::built_in().mean.skeleton;
    let pose_joint = |bone: usize| {
        POSE_JOINTS
            .iter()
            .position(|name| *name == skeleton.joints[bone].name)
    };
    let segment_of = |bone: usize| skeleton.path_to_root(bone).find_map(pose_joint);

    let mut segments: Vec<Vec<Keypoint>> = (0..POSE_JOINTS.len())
        .map(|joint| vec![Keypoint::Joint(joint)])
        .collect();
    for (marker, placement) in set.placements().iter().enumerate() {
        if let Some(segment) = segment_of(placement.bone()) {
            segments[segment].push(Keypoint::Marker(marker));
        }
    }
    for (joint, name) in POSE_JOINTS.iter().enumerate() {
        let parent = skeleton
            .find(name)
            .and_then(|bone| skeleton.joints[bone].parent);
        if let Some(segment) = parent.and_then(segment_of) {
            segments[segment].push(Keypoint::Joint(joint));
        }
    }
    segments
}

/// Adds one frame's errors, in millimetres and degrees.
fn add_errors(
    errors: &mut PoseErrors,
    estimate: &PoseEstimate,
    truth: &AnnotatedCloud,
    segments: &[Vec<Keypoint>],
) {
    let positions = |keypoint: Keypoint| keypoint.positions(estimate, truth);
    for (estimated, actual) in (0..estimate.markers.len())
        .map(Keypoint::Marker)
        .filter_map(positions)
    {
        errors.markers.add(1000.0 * (estimated - actual).norm());
    }

    for (joint, segment) in segments.iter().enumerate() {
        let Some((estimated, actual)) = positions(Keypoint::Joint(joint)) else {
            continue;
        };
        errors.add_joint(joint, 1000.0 * (estimated - actual).norm());

        // Joints alone do not fix a bone's twist.
        if estimate.markers.is_empty() {
            continue;
        }
        let pairs: Vec<(Point, Point)> = segment.iter().copied().filter_map(positions).collect();
        if let Some(transform) = fit_rigid_transform(&pairs, f64::INFINITY) {
            errors.angles[joint].add(transform.rotation.angle().to_degrees());
        }
    }
}
