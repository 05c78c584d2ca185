//! Poses the fingers of a body whose wrists are settled.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::Evidence;
use super::posing::keypoint_term;
use crate::body::{ActorModel, Branch, Site, Skinning, strongest};
use crate::scene::keypoints::HANDS;
use crate::scene::{Pose, Rotation};
use crate::solve::bridging::{Sighted, bridge};
use crate::solve::fitter::{JointLimits, Points, PosePrior, Smoothness, Spread, Subject, Terms};
use crate::solve::least_squares::Loss;
use crate::solve::windows::smooth_poses;

/// Sets the fingers in `poses`, which are of the whole skeleton. A finger without keypoints stays as it is.
pub fn pose_fingers(model: &ActorModel, evidence: &Evidence, poses: &mut [Pose], rate: Option<f64>) {
    let whole = &model.skeleton;
    for (name, hand) in ["LeftHand", "RightHand"].into_iter().zip(HANDS) {
        // The wrist and the knuckles have placed the hand.
        let keypoints =
            Vec::from_iter(evidence.keypoints.iter().copied().filter(|own| hand.contains(own) && *own != hand.start));
        let Some(wrist) = whole.find(name).filter(|_| !keypoints.is_empty()) else { continue };
        let branch = Branch::of(whole, |joint| joint == wrist || whole.hand_above(joint) == Some(wrist));
        let site = |vertex: usize| branch.site(model.site(vertex));
        let (sites, subject) =
            (Vec::from_iter((0..hand.end).map(site)), Subject::new(&branch.skeleton, Skinning::Linear, &[]));
        let grips = [0, 1, 2].map(|axis| Site {
            rest: whole.joints[wrist].rest + Vector3::ith(axis, 0.1),
            influences: strongest([]),
            moves: Vec::new(),
        });
        let palms = Vec::from_iter(poses.iter().map(|pose| whole.posed_from_rest(pose)[wrist]));
        let terms = |frame: usize, looseness: f64, towards| -> Terms {
            let held = Points(
                grips.iter().map(|grip| (grip, palms[frame] * grip.rest)).collect(),
                Spread { deviation: 2e-4, loss: Loss::Squared, weight: 1.0 },
            );
            vec![
                keypoint_term(evidence, frame, &sites, &keypoints, [looseness, 1.0]),
                Box::new(held),
                Box::new(PosePrior { towards }),
                Box::new(JointLimits),
            ]
        };
        let find = |frame: usize| {
            let mut pose = Pose {
                root: palms[frame] * whole.joints[wrist].rest,
                rotations: vec![Rotation::identity(); branch.joints.len()],
            };
            pose.rotations[0] = palms[frame].rotation;
            for looseness in [15.0, 1.0] {
                pose = subject.improve(pose, terms(frame, looseness, None), 4).0;
            }
            let mut are_settled = Vec::from_iter((0..branch.joints.len()).map(|joint| joint == 0));
            let seen = keypoints.iter().filter(|&&own| evidence.point(frame, own).is_some());
            seen.flat_map(|&own| branch.skeleton.lineage(sites[own].influences[0].0))
                .for_each(|joint| are_settled[joint] = true);
            Sighted(Some(pose), are_settled)
        };
        let rough =
            bridge(&branch.skeleton, &(0..poses.len()).into_par_iter().map(find).collect::<Vec<_>>(), rate.is_some());
        let smooth = rate.map(|rate| {
            smooth_poses(&subject, &rough, Smoothness { rate }, |frame| terms(frame, 1.0, Some(&rough[frame])))
        });
        for (pose, own) in poses.iter_mut().zip(smooth.as_ref().unwrap_or(&rough)) {
            branch.joints.iter().zip(&own.rotations).skip(1).for_each(|(&joint, &turn)| pose.rotations[joint] = turn);
        }
    }
}
