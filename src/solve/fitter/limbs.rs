//! A first pose of an arm or a leg, from where its joints are seen.

use nalgebra::{Matrix3, Vector3};

use super::Subject;
use crate::scene::{Point, Pose};
use crate::solve::rigid::rotation_of;

/// The two joints that turn each kind of limb, and the one at its end.
pub const LIMBS: [[&str; 3]; 2] = [["Arm", "ForeArm", "Hand"], ["UpLeg", "Leg", "Foot"]];

impl Subject<'_> {
    /// Turns one of the [`LIMBS`] of a `side`, so that its root, middle and end go from `rest` to where they are `seen`.
    pub fn aim_limb(
        &self,
        pose: &mut Pose,
        (side, limb): (&str, usize),
        rest: [Point; 3],
        seen: [Option<Point>; 3],
    ) -> Option<()> {
        let [upper, lower, _] = LIMBS[limb].map(|name| self.skeleton.find(&format!("{side}{name}")));
        let (upper, lower, [root, middle, end]) = (upper?, lower?, rest);
        let bone = self.skeleton.posed_from_rest(pose)[upper];
        let [root_seen, middle_seen, end_seen] = seen.map(|own| Some(bone.inverse_transform_point(&own?)));
        let root_seen = root_seen.unwrap_or(root);
        if let Some((middle_seen, end_seen)) = middle_seen.zip(end_seen) {
            let bend =
                (middle_seen - root_seen).angle(&(end_seen - middle_seen)) - (middle - root).angle(&(end - middle));
            pose.rotations[lower] = self.ranges[lower].rotation(Vector3::x() * if limb == 0 { -bend } else { bend });
        }
        let bent = middle + pose.rotations[lower] * (end - middle);
        let pulls = [(middle, middle_seen), (bent, end_seen)]
            .into_iter()
            .filter_map(|(from, to)| Some((to? - root_seen) * (from - root).transpose()));
        let turn = rotation_of(pulls.fold(Matrix3::identity() * 1e-3, |sum, own| sum + own))?;
        pose.rotations[upper] = self.ranges[upper].clamped(&turn);
        Some(())
    }
}
