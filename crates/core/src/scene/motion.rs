//! Skeletons, their poses, and sequences of poses.

use std::iter::successors;

use nalgebra::{Isometry3, UnitQuaternion};

use super::Point;

/// A rotation in space.
pub type Rotation = UnitQuaternion<f64>;

/// A joint of a skeleton, which is the root of the bone with the same index.
#[derive(Debug, Clone, PartialEq)]
pub struct Joint {
    /// The joint's name, as exported files spell it.
    pub name: String,
    /// The index of the parent, which comes earlier in the skeleton. The root has none.
    pub parent: Option<usize>,
    /// The position in the rest pose.
    pub rest: Point,
}

/// A tree of joints.
#[derive(Debug, Clone, PartialEq)]
pub struct Skeleton {
    /// The joints, with the root first and each parent before its children.
    pub joints: Vec<Joint>,
}

impl Skeleton {
    /// Returns the index of the joint with this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.joints.iter().position(|joint| joint.name == name)
    }

    /// Returns the joints' names, in the joints' order.
    pub fn joint_names(&self) -> Vec<String> {
        self.joints.iter().map(|joint| joint.name.clone()).collect()
    }

    /// Returns the sum of the bones' lengths, in metres.
    #[doc(hidden)]
    pub fn total_bone_length(&self) -> f64 {
        let distance_to_parent =
            |joint: &Joint| Some((joint.rest - self.joints[joint.parent?].rest).norm());
        self.joints.iter().filter_map(distance_to_parent).sum()
    }

    /// Returns the pose that leaves every joint at its rest position.
    pub fn rest_pose(&self) -> Pose {
        Pose {
            root: self.joints[0].rest,
            rotations: vec![Rotation::identity(); self.joints.len()],
        }
    }

    /// Copies the `pose` of a `source` skeleton with the same rest pose, by the joints' names.
    ///
    /// Joints that the source lacks stay at rest.
    #[doc(hidden)]
    pub fn copy_pose_from(&self, source: &Self, pose: &Pose) -> Pose {
        let rotation_of = |joint: &Joint| match source.find(&joint.name) {
            Some(source_joint) => pose.rotations[source_joint],
            None => Rotation::identity(),
        };
        Pose {
            root: pose.root,
            rotations: self.joints.iter().map(rotation_of).collect(),
        }
    }

    /// Returns the wrist above a finger's joint, or `None` for any other joint.
    #[doc(hidden)]
    pub fn wrist_above(&self, joint: usize) -> Option<usize> {
        self.path_to_root(joint)
            .skip(1)
            .find(|&ancestor| self.joints[ancestor].name.ends_with("Hand"))
    }

    /// Returns a joint, its parent, and so on up to the root.
    #[doc(hidden)]
    pub fn path_to_root(&self, joint: usize) -> impl Iterator<Item = usize> {
        successors(Some(joint), |&joint| self.joints[joint].parent)
    }

    /// Returns the transform that takes each bone from the rest pose into `pose`, by forward
    /// kinematics.
    #[doc(hidden)]
    pub fn posed_from_rest(&self, pose: &Pose) -> Vec<Isometry3<f64>> {
        let mut transforms: Vec<Isometry3<f64>> = Vec::with_capacity(self.joints.len());
        for (joint, &rotation) in self.joints.iter().zip(&pose.rotations) {
            let parent_transform = match joint.parent {
                Some(parent) => transforms[parent],
                None => (pose.root - joint.rest).into(),
            };
            transforms.push(parent_transform * Isometry3::rotation_wrt_point(rotation, joint.rest));
        }
        transforms
    }

    /// Returns the metres by which a pose hovers above the floor; negative if it sinks in.
    #[doc(hidden)]
    pub fn floor_clearance(&self, pose: &Pose) -> f64 {
        /// Metres from the floor to the lowest joint of a foot that stands on it.
        const SOLE_THICKNESS: f64 = 0.015;

        let lowest = self
            .joint_positions(pose)
            .iter()
            .map(|joint| joint.z)
            .fold(f64::MAX, f64::min);
        lowest - SOLE_THICKNESS
    }

    /// Returns the world position of each joint in a pose.
    pub fn joint_positions(&self, pose: &Pose) -> Vec<Point> {
        self.posed_from_rest(pose)
            .iter()
            .zip(&self.joints)
            .map(|(transform, joint)| transform * joint.rest)
            .collect()
    }
}

/// The position of a skeleton's root and the rotations of its joints.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Pose {
    /// The position of the first joint.
    pub root: Point,
    /// Each joint's rotation relative to its parent. In the rest pose every joint has the world's
    /// axes.
    pub rotations: Vec<Rotation>,
}

impl Pose {
    /// Creates a pose with a rotation for each joint.
    pub fn new(root: Point, rotations: Vec<Rotation>) -> Self {
        Self { root, rotations }
    }

    /// Returns the pose with its first joint at another position.
    pub fn with_root(self, root: Point) -> Self {
        Self { root, ..self }
    }

    /// Returns the pose in another coordinate frame.
    pub fn transformed(&self, new_from_old: &Isometry3<f64>) -> Self {
        let mut rotations = self.rotations.clone();
        rotations[0] = new_from_old.rotation * rotations[0];
        Self {
            root: new_from_old * self.root,
            rotations,
        }
    }

    /// Returns the pose a `fraction` of the way from this one to `target`.
    pub fn interpolate(&self, target: &Self, fraction: f64) -> Self {
        let rotations = self
            .rotations
            .iter()
            .zip(&target.rotations)
            .map(|(from, to)| slerp(from, to, fraction));
        Self {
            root: self.root.lerp(&target.root, fraction),
            rotations: rotations.collect(),
        }
    }
}

/// A skeleton with at least one pose.
#[derive(Debug, Clone, PartialEq)]
pub struct Motion {
    /// The skeleton that the poses move.
    pub skeleton: Skeleton,
    /// One pose for each frame.
    pub poses: Vec<Pose>,
    /// The frame rate, in poses a second.
    pub rate: f64,
}

impl Motion {
    /// Returns the seconds from the first pose to the last.
    pub fn duration(&self) -> f64 {
        (self.poses.len() - 1) as f64 / self.rate
    }

    /// Interpolates the pose at a time. The first and the last pose hold outside the motion.
    pub fn pose_at(&self, seconds: f64) -> Pose {
        let frame = seconds.clamp(0.0, self.duration()) * self.rate;
        let last = self.poses.len() - 1;
        let before = &self.poses[(frame.floor() as usize).min(last)];
        let after = &self.poses[(frame.ceil() as usize).min(last)];
        before.interpolate(after, frame.fract())
    }
}

/// Returns the rotation a `fraction` of the shortest way from one to another.
pub fn slerp(from: &Rotation, to: &Rotation, fraction: f64) -> Rotation {
    from * (from.inverse() * to).powf(fraction)
}
