//! A person's 3D joints, as estimated from one view.

use nalgebra::Vector3;

use super::POSE_JOINTS;

/// The 3D joints that were lifted from one view's keypoints: in the camera's axes, for a person of
/// the mean size.
#[derive(Debug, Clone)]
pub struct LiftedPose {
    /// The offset from the hips to each of the [`POSE_JOINTS`], in metres.
    pub joints: [Vector3<f64>; POSE_JOINTS.len()],
    /// The expected error of each joint, in metres.
    pub expected_errors: [f64; POSE_JOINTS.len()],
    /// The unit vector that points away from the floor.
    pub up: Vector3<f64>,
}
