//! Poses the fingers of a body whose wrists are already posed.

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use super::Evidence;
use super::posing::keypoint_term;
use crate::body::{ActorModel, Branch, Site, Skinning, strongest};
use crate::scene::keypoints::HANDS;
use crate::scene::{Point, Pose, Rotation};
use crate::solve::bridging::{Sighted, bridge};
use crate::solve::fitter::{JointLimits, Points, PosePrior, Smoothness, Spread, Subject, Terms};
use crate::solve::least_squares::Loss;
use crate::solve::windows::smooth_poses;

/// How tightly the palm is held where the body's pose has it.
const PALM_SPREAD: Spread = Spread { deviation: 2e-4, loss: Loss::Squared, weight: 1.0 };

/// Sets the fingers in `poses`, which are of the whole skeleton. A finger without keypoints stays as it is.
pub fn pose_fingers(model: &ActorModel, observations: &Evidence, poses: &mut [Pose], rate: Option<f64>) {
    for (name, hand) in ["LeftHand", "RightHand"].into_iter().zip(HANDS) {
        // A hand's first keypoint is its wrist, which together with the knuckles has already placed the hand.
        let is_on_finger = |keypoint: &usize| hand.contains(keypoint) && *keypoint != hand.start;
        let keypoints: Vec<usize> = observations.keypoints.iter().copied().filter(is_on_finger).collect();
        let Some(wrist) = model.skeleton.find(name) else { continue };
        if keypoints.is_empty() {
            continue;
        }

        let branch =
            Branch::of(&model.skeleton, |joint| joint == wrist || model.skeleton.hand_above(joint) == Some(wrist));
        let wrist_rest = model.skeleton.joints[wrist].rest;
        let solver = HandSolver {
            observations,
            subject: Subject::new(&branch.skeleton, Skinning::Linear, &[]),
            keypoints,
            sites: (0..hand.end).map(|keypoint| branch.site(model.site(keypoint))).collect(),
            wrist_rest,
            palm_sites: [0, 1, 2].map(|axis| Site {
                rest: wrist_rest + Vector3::ith(axis, 0.1),
                influences: strongest([]),
                moves: Vec::new(),
            }),
            palms: poses.iter().map(|pose| model.skeleton.posed_from_rest(pose)[wrist]).collect(),
        };
        for (pose, hand_pose) in poses.iter_mut().zip(solver.solve(rate)) {
            for (&joint, &rotation) in branch.joints.iter().zip(&hand_pose.rotations).skip(1) {
                pose.rotations[joint] = rotation;
            }
        }
    }
}

/// Poses one hand, as a skeleton whose root is the wrist.
struct HandSolver<'a> {
    observations: &'a Evidence,
    subject: Subject<'a>,
    /// The observed keypoints of the fingers.
    keypoints: Vec<usize>,
    /// The site of each keypoint, up to this hand's last.
    sites: Vec<Site>,
    wrist_rest: Point,
    /// Three sites that are fixed to the palm, and so hold it in place.
    palm_sites: [Site; 3],
    /// The transform of the palm from its rest pose, by frame.
    palms: Vec<Isometry3<f64>>,
}

impl HandSolver<'_> {
    /// Returns the hand's pose in each frame, smoothed if the frames have a `rate`.
    fn solve(&self, rate: Option<f64>) -> Vec<Pose> {
        let fitted: Vec<Sighted> = (0..self.palms.len()).into_par_iter().map(|frame| self.fit_frame(frame)).collect();
        let rough = bridge(self.subject.skeleton, &fitted, rate.is_some());
        let Some(rate) = rate else { return rough };
        smooth_poses(&self.subject, &rough, Smoothness { rate }, |frame| self.terms(frame, 1.0, Some(&rough[frame])))
    }

    /// Fits the fingers in one frame, from straight ones, and marks the joints that its keypoints determine.
    fn fit_frame(&self, frame: usize) -> Sighted {
        let skeleton = self.subject.skeleton;
        let palm = self.palms[frame];
        let mut pose =
            Pose { root: palm * self.wrist_rest, rotations: vec![Rotation::identity(); skeleton.joints.len()] };
        pose.rotations[0] = palm.rotation;
        for deviation_scale in [15.0, 1.0] {
            (pose, _) = self.subject.improve(pose, self.terms(frame, deviation_scale, None), 4);
        }

        let mut is_observed = vec![false; skeleton.joints.len()];
        is_observed[0] = true;
        for &keypoint in &self.keypoints {
            if self.observations.point(frame, keypoint).is_some() {
                let (bone, _) = self.sites[keypoint].influences[0];
                for joint in skeleton.lineage(bone) {
                    is_observed[joint] = true;
                }
            }
        }
        Sighted(Some(pose), is_observed)
    }

    fn terms<'b>(&'b self, frame: usize, deviation_scale: f64, prior: Option<&'b Pose>) -> Terms<'b> {
        let palm_targets = self.palm_sites.iter().map(|site| (site, self.palms[frame] * site.rest));
        vec![
            keypoint_term(self.observations, frame, &self.sites, &self.keypoints, deviation_scale, 1.0),
            Box::new(Points(palm_targets.collect(), PALM_SPREAD)),
            Box::new(PosePrior { towards: prior }),
            Box::new(JointLimits),
        ]
    }
}
