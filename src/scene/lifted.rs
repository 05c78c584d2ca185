//! A person's joints in space, as guessed from one view.

use nalgebra::Vector3;

use super::POSE_JOINTS;

/// In the camera's axes, for a person of the mean size.
#[derive(Debug, Clone)]
pub struct Lifted {
    /// Metres from the hips to each of the [`POSE_JOINTS`].
    pub joints: [Vector3<f64>; POSE_JOINTS.len()],
    /// The metres by which each is expected to be off.
    pub errors: [f64; POSE_JOINTS.len()],
    /// Away from the floor, of unit length.
    pub up: Vector3<f64>,
}
