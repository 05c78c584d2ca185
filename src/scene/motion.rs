use nalgebra::{Isometry3, UnitQuaternion};

use super::Point;

pub type Rotation = UnitQuaternion<f64>;

/// The root of a bone.
#[derive(Debug, Clone, PartialEq)]
pub struct Joint {
    pub name: String,
    /// An earlier joint.
    pub parent: Option<usize>,
    /// Where it lies in the rest pose.
    pub rest: Point,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Skeleton {
    pub joints: Vec<Joint>,
}

/// How a skeleton stands.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Pose {
    /// Where the first joint lies.
    pub root: Point,
    /// Each joint's turn against its parent. In the rest pose every joint has the world's axes.
    pub rotations: Vec<Rotation>,
}

impl Skeleton {
    pub fn find(&self, name: &str) -> Option<usize> {
        self.joints.iter().position(|joint| joint.name == name)
    }

    pub fn names(&self) -> Vec<String> {
        self.joints.iter().map(|joint| joint.name.clone()).collect()
    }

    /// Of all bones together, in metres.
    pub fn length(&self) -> f64 {
        self.joints.iter().filter_map(|joint| Some((joint.rest - self.joints[joint.parent?].rest).norm())).sum()
    }

    pub fn rest_pose(&self) -> Pose {
        Pose { root: self.joints[0].rest, rotations: vec![Rotation::identity(); self.joints.len()] }
    }

    /// The pose of an `other` skeleton with the same rest pose. Joints that it lacks stay at rest.
    pub fn pose_like(&self, other: &Self, pose: &Pose) -> Pose {
        let turn = |joint: &Joint| other.find(&joint.name).map_or_else(Rotation::identity, |own| pose.rotations[own]);
        Pose { root: pose.root, rotations: self.joints.iter().map(turn).collect() }
    }

    /// The wrist of a finger's joint.
    pub fn hand_above(&self, joint: usize) -> Option<usize> {
        self.lineage(joint).skip(1).find(|&above| self.joints[above].name.ends_with("Hand"))
    }

    /// A joint, its parent, and so on to the root.
    pub fn lineage(&self, joint: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(joint), |&joint| self.joints[joint].parent)
    }

    /// What carries each bone from the rest pose into `pose`.
    pub fn posed_from_rest(&self, pose: &Pose) -> Vec<Isometry3<f64>> {
        let mut transforms: Vec<Isometry3<f64>> = Vec::with_capacity(self.joints.len());
        for (joint, &rotation) in self.joints.iter().zip(&pose.rotations) {
            let above = joint.parent.map_or_else(|| (pose.root - joint.rest).into(), |parent| transforms[parent]);
            transforms.push(above * Isometry3::rotation_wrt_point(rotation, joint.rest));
        }
        transforms
    }

    /// Metres by which a pose hovers above the floor, negative if it sinks in.
    pub fn clearance(&self, pose: &Pose) -> f64 {
        // From the floor to the lowest joint of a foot that stands on it.
        const SOLE: f64 = 0.015;
        self.positions(pose).iter().map(|joint| joint.z).fold(f64::MAX, f64::min) - SOLE
    }

    pub fn positions(&self, pose: &Pose) -> Vec<Point> {
        self.posed_from_rest(pose).iter().zip(&self.joints).map(|(transform, joint)| transform * joint.rest).collect()
    }
}

/// A skeleton with at least one pose.
#[derive(Debug, Clone, PartialEq)]
pub struct Motion {
    pub skeleton: Skeleton,
    pub poses: Vec<Pose>,
    /// Poses a second.
    pub rate: f64,
}

impl Motion {
    pub fn seconds(&self) -> f64 {
        (self.poses.len() - 1) as f64 / self.rate
    }

    /// Interpolates between poses; the first and the last hold outside the motion.
    pub fn pose_at(&self, seconds: f64) -> Pose {
        let place = seconds.clamp(0.0, self.seconds()) * self.rate;
        let [before, after] =
            [place.floor(), place.ceil()].map(|index| &self.poses[(index as usize).min(self.poses.len() - 1)]);
        before.towards(after, place.fract())
    }
}

impl Pose {
    /// The same in other axes.
    pub(crate) fn moved(&self, new_from_old: &Isometry3<f64>) -> Self {
        let mut pose = Self { root: new_from_old * self.root, rotations: self.rotations.clone() };
        pose.rotations[0] = new_from_old.rotation * pose.rotations[0];
        pose
    }

    /// The pose a `share` of the way to another.
    pub(crate) fn towards(&self, other: &Self, share: f64) -> Self {
        let rotations = self.rotations.iter().zip(&other.rotations).map(|(from, to)| blend(from, to, share));
        Self { root: self.root.lerp(&other.root, share), rotations: rotations.collect() }
    }
}

/// The rotation a `share` of the shortest way from one to another.
pub fn blend(from: &Rotation, to: &Rotation, share: f64) -> Rotation {
    from * (from.inverse() * to).powf(share)
}
