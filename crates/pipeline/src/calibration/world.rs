//! Sets a calibrated rig's origin and axes.

use std::f64::consts::PI;

use nalgebra::{Isometry3, Matrix3, Vector3};

use embercap_core::scene::Rotation;
use embercap_core::statistics::median_vector;
use embercap_solve::calibration::{BoardView, CalibrationState};

const NO_FLOOR_WARNING: &str = "there is no board on the floor, so up is guessed from how the cameras are held, \
                                and the origin lies in mid-air; see `--floor`";

/// Moves the world onto the board at the instant when it lies on the floor.
///
/// Without such an instant, it guesses a world and returns a warning. A single camera then stays
/// the origin.
pub fn place_origin(state: &mut CalibrationState, floor_instant: Option<usize>) -> Option<String> {
    if let Some(instant) = floor_instant {
        // The board's Z points into it.
        let old_from_new = state.world_from_board[instant] * Isometry3::rotation(Vector3::x() * PI);
        change_world(state, old_from_new);
        return None;
    }
    if state.cameras.len() == 1 {
        return None;
    }

    let old_from_new = guess_world(state)?;
    change_world(state, old_from_new);
    Some(NO_FLOOR_WARNING.to_owned())
}

/// Puts every camera at the origin, and moves the board with it. No two `views` may share an
/// instant.
pub fn move_cameras_to_origin(state: &mut CalibrationState, views: &[BoardView]) {
    for view in views {
        let board_pose = &mut state.world_from_board[view.instant];
        *board_pose = state.cameras[view.camera].camera_from_world * *board_pose;
    }
    for camera in &mut state.cameras {
        camera.camera_from_world = Isometry3::identity();
    }
}

/// Returns the pose of a world in which the cameras stand upright, about the middle of the board's
/// path.
fn guess_world(state: &CalibrationState) -> Option<Isometry3<f64>> {
    let in_world = |axis: Vector3<f64>| {
        state
            .cameras
            .iter()
            .map(move |camera| camera.camera_from_world.inverse_transform_vector(&axis))
    };
    let mean_up = in_world(-Vector3::y())
        .sum::<Vector3<f64>>()
        .try_normalize(1e-6)
        .unwrap_or(Vector3::z());

    // Cameras tilt down more often than they roll, so up is first of all at right angles to their
    // rows.
    let row_scatter = in_world(Vector3::x()).fold(Matrix3::identity() * 0.02, |sum, row| {
        sum + row * row.transpose()
    });
    let up = row_scatter.try_inverse()? * mean_up;
    let rotation =
        Rotation::rotation_between(&Vector3::z(), &up).unwrap_or(Rotation::new(Vector3::x() * PI));

    let board_path: Vec<Vector3<f64>> = state
        .world_from_board
        .iter()
        .map(|pose| pose.translation.vector)
        .collect();
    Some(Isometry3::from_parts(
        median_vector(&board_path)?.into(),
        rotation,
    ))
}

fn change_world(state: &mut CalibrationState, old_from_new: Isometry3<f64>) {
    for camera in &mut state.cameras {
        camera.camera_from_world *= old_from_new;
    }
    for board_pose in &mut state.world_from_board {
        *board_pose = old_from_new.inverse() * *board_pose;
    }
}
