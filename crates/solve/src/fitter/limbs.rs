//! A first pose of an arm or a leg, from where its joints are observed.

use nalgebra::{Matrix3, Vector3};

use embercap_core::scene::{Point, Pose};

use super::ArticulatedBody;
use crate::rigid::nearest_rotation;

/// For an arm and for a leg: the two joints that rotate it, and the one at its end.
pub const LIMB_JOINTS: [[&str; 3]; 2] = [["Arm", "ForeArm", "Hand"], ["UpLeg", "Leg", "Foot"]];
const ARM: usize = 0;

impl ArticulatedBody<'_> {
    /// Rotates a limb so that its root, middle and end go from `rest` to where they are `observed`.
    /// `side` is "Left" or "Right", and `limb` is 0 for the arm and 1 for the leg. Returns `None`
    /// if the skeleton lacks that limb, or no rotation is found.
    pub fn aim_limb(
        &self,
        pose: &mut Pose,
        side: &str,
        limb: usize,
        rest: [Point; 3],
        observed: [Option<Point>; 3],
    ) -> Option<()> {
        /// Chooses the smallest rotation where the observations leave it open.
        const REGULARISATION: f64 = 1e-3;

        let [upper, lower, _] =
            LIMB_JOINTS[limb].map(|name| self.skeleton.find(&format!("{side}{name}")));
        let upper = upper?;
        let lower = lower?;
        let [root, middle, end] = rest;
        let posed_from_rest = self.skeleton.posed_from_rest(pose)[upper];
        let [root_target, middle_target, end_target] =
            observed.map(|point| Some(posed_from_rest.inverse_transform_point(&point?)));
        let root_target = root_target.unwrap_or(root);

        if let (Some(middle_target), Some(end_target)) = (middle_target, end_target) {
            let observed_bend = (middle_target - root_target).angle(&(end_target - middle_target));
            let bend = observed_bend - (middle - root).angle(&(end - middle));
            // Elbows and knees bend opposite ways.
            let angle = if limb == ARM { -bend } else { bend };
            pose.rotations[lower] = self.ranges[lower].rotation(Vector3::x() * angle);
        }

        let bent_end = middle + pose.rotations[lower] * (end - middle);
        let mut covariance = Matrix3::identity() * REGULARISATION;
        for (source, target) in [(middle, middle_target), (bent_end, end_target)] {
            if let Some(target) = target {
                covariance += (target - root_target) * (source - root).transpose();
            }
        }
        pose.rotations[upper] =
            self.ranges[upper].clamp_rotation_vector(&nearest_rotation(covariance)?);
        Some(())
    }
}
