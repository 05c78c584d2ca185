//! Some joints of a skeleton, which are quicker to fit than all.

use super::{Influences, Site, strongest};
use crate::scene::{Joint, Skeleton};

pub struct Branch {
    pub skeleton: Skeleton,
    /// The whole skeleton's number of each of its joints.
    pub joints: Vec<usize>,
    /// For each joint of the whole skeleton, the nearest of the branch's at or above it.
    heirs: Vec<usize>,
}

impl Branch {
    /// The joints that are `kept` hang together.
    pub fn of(whole: &Skeleton, kept: impl Fn(usize) -> bool) -> Self {
        let joints: Vec<usize> = (0..whole.joints.len()).filter(|&joint| kept(joint)).collect();
        let heir = |joint: usize| whole.lineage(joint).find_map(|above| joints.binary_search(&above).ok());
        let joint =
            |&joint: &usize| Joint { parent: whole.joints[joint].parent.and_then(heir), ..whole.joints[joint].clone() };
        Self {
            skeleton: Skeleton { joints: joints.iter().map(joint).collect() },
            heirs: (0..whole.joints.len()).map(|joint| heir(joint).unwrap_or(0)).collect(),
            joints,
        }
    }

    /// With rigid hands.
    pub fn without_fingers(whole: &Skeleton) -> Self {
        Self::of(whole, |joint| whole.hand_above(joint).is_none())
    }

    pub fn influences(&self, whole: &Influences) -> Influences {
        strongest(whole.map(|(bone, weight)| (self.heirs[bone], weight)))
    }

    pub fn site(&self, whole: Site) -> Site {
        Site { influences: self.influences(&whole.influences), ..whole }
    }
}
