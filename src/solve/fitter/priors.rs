//! Terms that need no measurement: what poses are like, and how they follow each other.

use nalgebra::{Matrix3, Vector3};

use super::{Stance, Term, turn_parameter};
use crate::body::Moves;
use crate::scene::{Pose, Rotation};
use crate::solve::least_squares::{Loss, System, columns};

/// The derivative of a rotation vector by a small turn that is composed on its right.
fn by_own_turn(vector: &Vector3<f64>) -> Matrix3<f64> {
    let (angle, cross) = (vector.norm(), vector.cross_matrix());
    let bend = if angle < 1e-4 { 1.0 / 12.0 } else { (1.0 - 0.5 * angle / (0.5 * angle).tan()) / (angle * angle) };
    Matrix3::identity() + cross * 0.5 + cross * cross * bend
}

/// Draws each joint towards a pose, by the joint's usual range. In the rest pose the root is free.
pub struct PosePrior<'a> {
    /// The rest pose if `None`.
    pub towards: Option<&'a Pose>,
}

impl PosePrior<'_> {
    /// Metres and radians. With [`Smoothness`], the root coasts into a gap for about a tenth of a second.
    const ROOT_DEVIATIONS: [f64; 2] = [0.25, 0.75];
}

impl Term for PosePrior<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        if let Some(pose) = self.towards {
            let ([travel, turn], away) =
                (Self::ROOT_DEVIATIONS, (pose.rotations[0].inverse() * stance.pose.rotations[0]).scaled_axis());
            system.add(
                (stance.pose.root - pose.root) / travel,
                &columns(0, Matrix3::identity() / travel),
                Loss::Squared,
                1.0,
            );
            system.add(away / turn, &columns(turn_parameter(0), by_own_turn(&away) / turn), Loss::Squared, 1.0);
        }
        for (joint, (own, range)) in stance.pose.rotations.iter().zip(&stance.subject.ranges).enumerate().skip(1) {
            let away = self.towards.map_or(*own, |pose| pose.rotations[joint].inverse() * own).scaled_axis();
            let metric = Matrix3::from_diagonal(&range.usual.map(f64::recip)) * range.own_from_world;
            system.add(metric * away, &columns(turn_parameter(joint), metric * by_own_turn(&away)), Loss::Squared, 1.0);
        }
    }
}

/// Pushes back the joints that leave their ranges.
pub struct JointLimits;

impl JointLimits {
    /// Radians beyond a limit that cost as much as one poor measurement.
    pub const GIVE: f64 = 0.05;
}

impl Term for JointLimits {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        for (joint, (own, range)) in stance.pose.rotations.iter().zip(&stance.subject.ranges).enumerate().skip(1) {
            let excess = range.excess(&range.angles(own));
            if excess != Vector3::zeros() {
                let outside = Matrix3::from_diagonal(&excess.map(|angle| f64::from(angle != 0.0) / Self::GIVE));
                let block = outside * range.own_from_world * by_own_turn(&own.scaled_axis());
                system.add(excess / Self::GIVE, &columns(turn_parameter(joint), block), Loss::Huber, 1.0);
            }
        }
    }
}

/// The same for the limits of swing and twist, and more firmly.
pub struct SwingLimits;

impl Term for SwingLimits {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        /// Radians.
        const GIVE: f64 = 0.01;
        const STEP: f64 = 1e-6;
        for (joint, (own, range)) in stance.pose.rotations.iter().zip(&stance.subject.ranges).enumerate().skip(1) {
            let excess = |turn: Vector3<f64>| range.excess(&range.swing_and_twist(&(own * Rotation::new(turn)))) / GIVE;
            let now = excess(Vector3::zeros());
            if now != Vector3::zeros() {
                let block =
                    Matrix3::from_columns(&[0, 1, 2].map(|axis| (excess(Vector3::ith(axis, STEP)) - now) / STEP));
                system.add(now, &columns(turn_parameter(joint), block), Loss::Squared, 1.0);
            }
        }
    }
}

/// Keeps the rim of each part on the body (Joo et al. 2018, section 4.2). Each entry is how the components of
/// shape open a gap at one vertex.
pub struct Seams<'a>(pub &'a [Moves]);

impl Term for Seams<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        /// Metres.
        const USUAL_GAP: f64 = 0.003;
        for moves in self.0 {
            let columns = Vec::from_iter(
                (stance.subject.pose_parameters()..)
                    .zip(moves.iter().take(stance.shape.len()).map(|step| step / USUAL_GAP)),
            );
            system.add(
                columns.iter().zip(stance.shape).map(|(column, &amount)| column.1 * amount).sum(),
                &columns,
                Loss::Squared,
                1.0,
            );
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
    /// Of brisk movement, in m/s².
    const TRAVEL: f64 = 20.0;
    /// The same in rad/s².
    const TURN: f64 = 60.0;

    /// Each pose has `width` parameters.
    pub(super) fn add_to(&self, system: &mut System, poses: &[Pose], width: usize) {
        let [travel, turn] = [Self::TRAVEL, Self::TURN].map(|usual| self.rate * self.rate / usual);
        for (frame, [before, now, after]) in poses.array_windows().enumerate() {
            let mut add = |first: usize, change: Vector3<f64>, blocks: [Matrix3<f64>; 3], scale: f64| {
                let blocks = [0, 1, 2].map(|step| columns((frame + step) * width + first, blocks[step] * scale));
                system.add(change * scale, blocks.as_flattened(), Loss::Huber, 1.0);
            };
            add(
                0,
                (after.root - now.root) - (now.root - before.root),
                [1.0, -2.0, 1.0].map(Matrix3::from_diagonal_element),
                travel,
            );
            for joint in 0..now.rotations.len() {
                let [first, second] = [[before, now], [now, after]]
                    .map(|[from, to]| (from.rotations[joint].inverse() * to.rotations[joint]).scaled_axis());
                let [by_first, by_second] = [first, second].map(|step| by_own_turn(&step));
                let blocks = [by_first.transpose(), -by_first - by_second.transpose(), by_second];
                add(turn_parameter(joint), second - first, blocks, turn);
            }
        }
    }
}
