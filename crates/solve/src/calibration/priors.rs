//! The priors of a bundle adjustment, which constrain the parameters that the views do not
//! determine.

use nalgebra::Vector1;

use embercap_core::scene::{Board, Camera};

use super::LensModel;
use super::bundle::{CalibrationState, DELAY_INDEX, POSE_SIZE, ParameterLayout, READOUT_INDEX};
use crate::least_squares::{JacobianColumn, Loss, NormalEquations};

/// In frames.
const USUAL_JITTER: f64 = 0.05;

/// Keeps what the views leave open as lenses usually have it: square pixels, a centre near the
/// middle, and little distortion of a high order. `start` is the parameter of fx.
pub(super) fn add_lens_prior(
    system: &mut NormalEquations,
    start: usize,
    camera: &Camera,
    model: LensModel,
) {
    let matrix = &camera.matrix;
    let size = camera.size.unwrap_or([1; 2]).map(|side| side as f64);
    let longer_side = size[0].max(size[1]);

    let precision = Vector1::new(1.0 / (0.002 * longer_side));
    system.add_residual(
        precision * (matrix.m11 - matrix.m22),
        &[
            JacobianColumn::new(start, precision),
            JacobianColumn::new(start + 1, -precision),
        ],
        Loss::Cauchy,
        1.0,
    );

    let mut hold_near_zero = |parameter: usize, value: f64, usual: f64| {
        system.add_residual(
            Vector1::new(value / usual),
            &[JacobianColumn::new(parameter, Vector1::new(1.0 / usual))],
            Loss::Squared,
            1.0,
        );
    };
    let usual_shift = if model == LensModel::Projector {
        0.4
    } else {
        0.03
    };
    for (axis, side) in size.into_iter().enumerate() {
        hold_near_zero(
            start + 2 + axis,
            matrix[(axis, 2)] - 0.5 * (side - 1.0),
            usual_shift * longer_side,
        );
    }
    for (index, (&value, &usual)) in camera
        .lens
        .coefficients()
        .iter()
        .zip(model.usual_coefficients())
        .enumerate()
    {
        hold_near_zero(start + 4 + index, value, usual);
    }
}

/// Keeps each delay and readout under a frame, and each jitter small.
pub(super) fn add_timing_priors(
    system: &mut NormalEquations,
    layout: &ParameterLayout,
    scene: &CalibrationState,
) {
    for (camera, timing) in scene.timings.iter().enumerate() {
        for (index, frames) in [(DELAY_INDEX, timing.delay), (READOUT_INDEX, timing.readout)] {
            let parameter = layout.camera_start(camera) + index;
            system.add_residual(
                Vector1::new(2.0 * frames),
                &[JacobianColumn::new(parameter, Vector1::new(2.0))],
                Loss::Squared,
                1.0,
            );
        }
    }

    let precision = Vector1::new(1.0 / USUAL_JITTER);
    for (jitters, start) in scene.jitters.iter().zip(&layout.instant_starts) {
        for (parameter, jitter) in (start + POSE_SIZE..).zip(jitters) {
            system.add_residual(
                precision * jitter.delay,
                &[JacobianColumn::new(parameter, precision)],
                Loss::Huber,
                1.0,
            );
        }
    }
}

/// Keeps the corners near those of a perfect board. This also holds the board's scale.
pub(super) fn add_board_prior(
    system: &mut NormalEquations,
    layout: &ParameterLayout,
    scene: &CalibrationState,
    board: &Board,
) {
    /// Fractions of the board's radius: a printer's error along X and Y, and the paper's bending
    /// along Z.
    const USUAL_OFFSETS: [f64; 3] = [0.001, 0.001, 0.005];

    let usual = USUAL_OFFSETS.map(|fraction| fraction * board.radius());
    for (index, &offset) in scene.corner_offsets.iter().flatten().enumerate() {
        let precision = Vector1::new(1.0 / usual[index % 3]);
        system.add_residual(
            precision * offset,
            &[JacobianColumn::new(layout.offsets_start + index, precision)],
            Loss::Squared,
            1.0,
        );
    }
}
