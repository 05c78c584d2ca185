//! The priors on poses and on their change over time, which need no measurement.

use nalgebra::{Matrix3, Vector3};

use embercap_core::body::{JointRange, ShapeBasis};
use embercap_core::scene::{Pose, Rotation};

use super::{CostTerm, PosedBody, rotation_parameter};
use crate::least_squares::{JacobianColumn, Loss, NormalEquations, block_columns};

/// Returns the derivative of a rotation vector by a small rotation that is composed on its right.
fn inverse_right_jacobian(rotation_vector: &Vector3<f64>) -> Matrix3<f64> {
    let angle = rotation_vector.norm();
    let cross = rotation_vector.cross_matrix();
    let second_order = if angle < 1e-4 {
        1.0 / 12.0
    } else {
        (1.0 - 0.5 * angle / (0.5 * angle).tan()) / (angle * angle)
    };
    Matrix3::identity() + cross * 0.5 + cross * cross * second_order
}

/// Returns the index, the rotation and the range of every joint but the root.
fn joints_below_root<'a>(
    posed: &PosedBody<'a>,
) -> impl Iterator<Item = (usize, &'a Rotation, &'a JointRange)> {
    let joints = posed
        .pose
        .rotations
        .iter()
        .zip(&posed.body.ranges)
        .enumerate();
    joints
        .skip(1)
        .map(|(joint, (rotation, range))| (joint, rotation, range))
}

/// Draws each joint towards a pose, by the joint's usual range.
pub struct PosePrior<'a> {
    /// `None` stands for the rest pose, and leaves the root free.
    pub towards: Option<&'a Pose>,
}

impl PosePrior<'_> {
    /// In metres. With [`Smoothness`], the root coasts into a gap for about a tenth of a second.
    const ROOT_POSITION_DEVIATION: f64 = 0.25;
    /// The same in radians.
    const ROOT_ROTATION_DEVIATION: f64 = 0.75;

    fn add_root(system: &mut NormalEquations, pose: &Pose, target: &Pose) {
        let offset = (pose.root - target.root) / Self::ROOT_POSITION_DEVIATION;
        system.add_residual(
            offset,
            &block_columns(0, Matrix3::identity() / Self::ROOT_POSITION_DEVIATION),
            Loss::Squared,
            1.0,
        );

        let difference = (target.rotations[0].inverse() * pose.rotations[0]).scaled_axis();
        let jacobian = block_columns(
            rotation_parameter(0),
            inverse_right_jacobian(&difference) / Self::ROOT_ROTATION_DEVIATION,
        );
        system.add_residual(
            difference / Self::ROOT_ROTATION_DEVIATION,
            &jacobian,
            Loss::Squared,
            1.0,
        );
    }
}

impl CostTerm for PosePrior<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        if let Some(target) = self.towards {
            Self::add_root(system, posed.pose, target);
        }
        for (joint, rotation, range) in joints_below_root(posed) {
            let difference = self
                .towards
                .map_or(*rotation, |target| {
                    target.rotations[joint].inverse() * rotation
                })
                .scaled_axis();
            let whitening = Matrix3::from_diagonal(&range.typical.map(f64::recip))
                * range.anatomical_from_world;
            let jacobian = block_columns(
                rotation_parameter(joint),
                whitening * inverse_right_jacobian(&difference),
            );
            system.add_residual(whitening * difference, &jacobian, Loss::Squared, 1.0);
        }
    }
}

/// Pushes back the joints that leave their ranges.
pub struct JointLimits;

impl JointLimits {
    /// The radians beyond a limit that cost as much as one poor measurement.
    pub const TOLERANCE: f64 = 0.05;
}

impl CostTerm for JointLimits {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        for (joint, rotation, range) in joints_below_root(posed) {
            let excess = range.excess(&range.angles(rotation));
            if excess != Vector3::zeros() {
                let violated_axes = Matrix3::from_diagonal(
                    &excess.map(|angle| f64::from(angle != 0.0) / Self::TOLERANCE),
                );
                let jacobian = violated_axes
                    * range.anatomical_from_world
                    * inverse_right_jacobian(&rotation.scaled_axis());
                system.add_residual(
                    excess / Self::TOLERANCE,
                    &block_columns(rotation_parameter(joint), jacobian),
                    Loss::Huber,
                    1.0,
                );
            }
        }
    }
}

/// Pushes back the joints that leave their limits of swing and twist, more firmly than
/// [`JointLimits`] does.
pub struct SwingLimits;

impl CostTerm for SwingLimits {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        /// The radians beyond a limit that cost as much as one poor measurement.
        const TOLERANCE: f64 = 0.01;
        /// The radians of a finite difference.
        const STEP: f64 = 1e-6;

        for (joint, rotation, range) in joints_below_root(posed) {
            let residual_after = |step: Vector3<f64>| {
                range.excess(&range.swing_and_twist(&(rotation * Rotation::new(step)))) / TOLERANCE
            };
            let residual = residual_after(Vector3::zeros());
            if residual != Vector3::zeros() {
                let derivatives = [0, 1, 2]
                    .map(|axis| (residual_after(Vector3::ith(axis, STEP)) - residual) / STEP);
                let jacobian = block_columns(
                    rotation_parameter(joint),
                    Matrix3::from_columns(&derivatives),
                );
                system.add_residual(residual, &jacobian, Loss::Squared, 1.0);
            }
        }
    }
}

/// Keeps the rim of each part on the body (Joo et al. 2018, section 4.2). Each entry is how the
/// components of shape open a gap at one vertex.
pub struct SeamTerm<'a> {
    pub seams: &'a [ShapeBasis],
}

impl CostTerm for SeamTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        /// In metres.
        const USUAL_GAP: f64 = 0.003;

        for basis in self.seams {
            let derivatives = basis
                .iter()
                .take(posed.shape.len())
                .map(|displacement| displacement / USUAL_GAP);
            let jacobian: Vec<_> = (posed.body.pose_parameter_count()..)
                .zip(derivatives)
                .map(|(parameter, derivative)| JacobianColumn::new(parameter, derivative))
                .collect();
            let gap = jacobian
                .iter()
                .zip(posed.shape)
                .map(|(column, &coefficient)| column.derivative * coefficient)
                .sum();
            system.add_residual(gap, &jacobian, Loss::Squared, 1.0);
        }
    }
}

/// Damps the accelerations of the root and of the joints.
#[derive(Debug, Clone, Copy)]
pub struct Smoothness {
    /// Frames a second.
    pub rate: f64,
}

impl Smoothness {
    /// The acceleration of brisk movement, in m/s².
    const LINEAR_ACCELERATION: f64 = 20.0;
    /// The same in rad/s².
    const ANGULAR_ACCELERATION: f64 = 60.0;

    /// Adds the accelerations of consecutive `poses`, each of which has `pose_size` parameters.
    pub(super) fn add_to(&self, system: &mut NormalEquations, poses: &[Pose], pose_size: usize) {
        let linear_scale = self.rate * self.rate / Self::LINEAR_ACCELERATION;
        let angular_scale = self.rate * self.rate / Self::ANGULAR_ACCELERATION;
        for (first_frame, [before, now, after]) in poses.array_windows().enumerate() {
            let mut add = |parameter: usize,
                           acceleration: Vector3<f64>,
                           by_frame: [Matrix3<f64>; 3],
                           scale: f64| {
                let jacobian = [0, 1, 2].map(|i| {
                    block_columns(
                        (first_frame + i) * pose_size + parameter,
                        by_frame[i] * scale,
                    )
                });
                system.add_residual(
                    acceleration * scale,
                    jacobian.as_flattened(),
                    Loss::Huber,
                    1.0,
                );
            };

            let root_acceleration = (after.root - now.root) - (now.root - before.root);
            add(
                0,
                root_acceleration,
                [1.0, -2.0, 1.0].map(Matrix3::from_diagonal_element),
                linear_scale,
            );

            for joint in 0..now.rotations.len() {
                let velocity = |from: &Pose, to: &Pose| {
                    (from.rotations[joint].inverse() * to.rotations[joint]).scaled_axis()
                };
                let incoming = velocity(before, now);
                let outgoing = velocity(now, after);
                let by_incoming = inverse_right_jacobian(&incoming);
                let by_outgoing = inverse_right_jacobian(&outgoing);
                let by_frame = [
                    by_incoming.transpose(),
                    -by_incoming - by_outgoing.transpose(),
                    by_outgoing,
                ];
                add(
                    rotation_parameter(joint),
                    outgoing - incoming,
                    by_frame,
                    angular_scale,
                );
            }
        }
    }
}
