//! A subset of a skeleton's joints, which is quicker to fit than all of them.

use super::{Influences, Site, strongest};
use crate::scene::{Joint, Skeleton};

/// A connected subset of the joints of a full skeleton.
//=> SubSkeleton
pub struct Branch {
    pub skeleton: Skeleton,
    /// The index in the full skeleton of each joint that is kept.
    pub joints: Vec<usize>,
    /// For each joint of the full skeleton, the index in the subset of the nearest kept joint at or above it.
    nearest_kept: Vec<usize>,
}

impl Branch {
    /// Selects the joints of a `full` skeleton for which `is_kept` holds. They must be connected.
    //=> new
    pub fn of(full: &Skeleton, is_kept: impl Fn(usize) -> bool) -> Self {
        let joints: Vec<usize> = (0..full.joints.len()).filter(|&joint| is_kept(joint)).collect();
        let find_kept = |joint: usize| full.lineage(joint).find_map(|ancestor| joints.binary_search(&ancestor).ok());

        let kept_joints = joints.iter().map(|&index| {
            let joint = &full.joints[index];
            Joint { parent: joint.parent.and_then(find_kept), ..joint.clone() }
        });
        let skeleton = Skeleton { joints: kept_joints.collect() };
        let nearest_kept = (0..full.joints.len()).map(|joint| find_kept(joint).unwrap_or(0)).collect();
        Self { skeleton, joints, nearest_kept }
    }

    /// Selects all joints but the fingers', which makes the hands rigid.
    pub fn without_fingers(full: &Skeleton) -> Self {
        Self::of(full, |joint| full.hand_above(joint).is_none())
    }

    /// Moves the weights of the full skeleton's bones to the nearest bones that are kept.
    //=> remap_influences
    pub fn influences(&self, influences: &Influences) -> Influences {
        strongest(influences.map(|(bone, weight)| (self.nearest_kept[bone], weight)))
    }

    /// Binds a point of the full skeleton to the bones that are kept.
    //=> remap_point
    pub fn site(&self, point: Site) -> Site {
        Site { influences: self.influences(&point.influences), ..point }
    }
}
