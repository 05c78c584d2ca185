//! Where a calibrated rig's origin and axes lie.

use std::f64::consts::PI;

use nalgebra::{Isometry3, Vector3};

use embercap_core::scene::Rotation;
use embercap_core::statistics::median_vector;
use embercap_solve::calibration::CalibrationState;

/// Moves the world onto the board at the instant that it lies on the `floor`. Without one, gives a warning: the
/// cameras are then taken to stand upright, about the middle of the board's path. A single camera stays the origin.
pub fn settle(scene: &mut CalibrationState, floor: Option<usize>) -> Option<String> {
    let (old_from_new, warning) = match floor {
        // The board's Z points into it.
        Some(instant) => (scene.world_from_board[instant] * Isometry3::rotation(Vector3::x() * PI), None),
        None if scene.cameras.len() == 1 => return None,
        None => {
            let axes = |axis: Vector3<f64>| {
                scene.cameras.iter().map(move |own| own.camera_from_world.inverse_transform_vector(&axis))
            };
            let rough = axes(-Vector3::y()).sum::<Vector3<f64>>().try_normalize(1e-6).unwrap_or(Vector3::z());
            // Cameras tilt down more often than they roll, so up is first of all across their rows.
            let across =
                axes(Vector3::x()).fold(nalgebra::Matrix3::identity() * 0.02, |sum, own| sum + own * own.transpose());
            let rotation = Rotation::rotation_between(&Vector3::z(), &(across.try_inverse()? * rough))
                .unwrap_or(Rotation::new(Vector3::x() * PI));
            let middle =
                median_vector(&Vec::from_iter(scene.world_from_board.iter().map(|own| own.translation.vector)))?;
            let warning = "there is no board on the floor, so up is guessed from how the cameras are held, and the origin lies in mid-air; see `--floor`";
            (Isometry3::from_parts(middle.into(), rotation), Some(warning.to_owned()))
        }
    };
    scene.cameras.iter_mut().for_each(|camera| camera.camera_from_world *= old_from_new);
    scene.world_from_board.iter_mut().for_each(|pose| *pose = old_from_new.inverse() * *pose);
    warning
}
