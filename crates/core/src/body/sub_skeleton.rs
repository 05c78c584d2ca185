//! A subset of a skeleton's joints, which is quicker to fit than all of them.

use super::{BodyPoint, BoneWeight, Influences, strongest_influences};
use crate::scene::{Joint, Skeleton};

/// A connected subset of the joints of a full skeleton.
pub struct SubSkeleton {
    pub skeleton: Skeleton,
    /// The index in the full skeleton of each joint that is kept.
    pub joints: Vec<usize>,
    /// For each joint of the full skeleton, the index in the subset of the nearest kept joint at or
    /// above it.
    nearest_kept: Vec<usize>,
}

impl SubSkeleton {
    /// Selects the joints of a `full` skeleton for which `is_kept` holds. They must be connected.
    pub fn new(full: &Skeleton, is_kept: impl Fn(usize) -> bool) -> Self {
        let joints: Vec<usize> = (0..full.joints.len())
            .filter(|&joint| is_kept(joint))
            .collect();
        let find_kept = |joint: usize| {
            full.path_to_root(joint)
                .find_map(|ancestor| joints.binary_search(&ancestor).ok())
        };

        let kept_joints = joints.iter().map(|&index| {
            let joint = &full.joints[index];
            Joint {
                parent: joint.parent.and_then(find_kept),
                ..joint.clone()
            }
        });
        let skeleton = Skeleton {
            joints: kept_joints.collect(),
        };
        let nearest_kept = (0..full.joints.len())
            .map(|joint| find_kept(joint).unwrap_or(0))
            .collect();
        Self {
            skeleton,
            joints,
            nearest_kept,
        }
    }

    /// Selects all joints but the fingers', which makes the hands rigid.
    pub fn without_fingers(full: &Skeleton) -> Self {
        Self::new(full, |joint| full.wrist_above(joint).is_none())
    }

    /// Moves the weights of the full skeleton's bones to the nearest bones that are kept.
    pub fn remap_influences(&self, influences: &Influences) -> Influences {
        strongest_influences(
            influences.map(|BoneWeight { bone, weight }| {
                BoneWeight::new(self.nearest_kept[bone], weight)
            }),
        )
    }

    /// Binds a point of the full skeleton to the bones that are kept.
    pub fn remap_point(&self, point: BodyPoint) -> BodyPoint {
        BodyPoint {
            influences: self.remap_influences(&point.influences),
            ..point
        }
    }
}
