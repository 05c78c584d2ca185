//! Poses the fingers of a body whose wrists are already posed.

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BodyPoint, Skinning, SubSkeleton, strongest_influences};
use embercap_core::scene::keypoints::HANDS;
use embercap_core::scene::{Point, Pose, Rotation};
use embercap_solve::fitter::{
    ArticulatedBody, CostTerms, JointLimits, MeasurementNoise, PointTerm, PosePrior, Smoothness,
};
use embercap_solve::least_squares::Loss;
use embercap_solve::pose_interpolation::{PartialPose, interpolate_poses};
use embercap_solve::windows::smooth_poses;

use super::KeypointObservations;
use super::posing::keypoint_term;

/// How tightly the palm is held where the body's pose has it.
const PALM_SPREAD: MeasurementNoise = MeasurementNoise {
    deviation: 2e-4,
    loss: Loss::Squared,
    weight: 1.0,
};

/// Sets the fingers in `poses`, which are of the whole skeleton. A finger without keypoints stays
/// as it is.
pub fn pose_fingers(
    model: &ActorModel,
    observations: &KeypointObservations,
    poses: &mut [Pose],
    rate: Option<f64>,
) {
    for (name, hand) in ["LeftHand", "RightHand"].into_iter().zip(HANDS) {
        // A hand's first keypoint is its wrist, which together with the knuckles has already placed
        // the hand.
        let is_on_finger = |keypoint: &usize| hand.contains(keypoint) && *keypoint != hand.start;
        let keypoints: Vec<usize> = observations
            .keypoints
            .iter()
            .copied()
            .filter(is_on_finger)
            .collect();
        let Some(wrist) = model.skeleton.find(name) else {
            continue;
        };
        if keypoints.is_empty() {
            continue;
        }

        let branch = SubSkeleton::new(&model.skeleton, |joint| {
            joint == wrist || model.skeleton.wrist_above(joint) == Some(wrist)
        });
        let wrist_rest = model.skeleton.joints[wrist].rest;
        let solver = HandSolver {
            observations,
            body: ArticulatedBody::new(&branch.skeleton, Skinning::Linear, &[]),
            keypoints,
            sites: (0..hand.end)
                .map(|keypoint| branch.remap_point(model.body_point(keypoint)))
                .collect(),
            wrist_rest,
            palm_sites: [0, 1, 2].map(|axis| BodyPoint {
                rest: wrist_rest + Vector3::ith(axis, 0.1),
                influences: strongest_influences([]),
                shape_basis: Vec::new(),
            }),
            palms: poses
                .iter()
                .map(|pose| model.skeleton.posed_from_rest(pose)[wrist])
                .collect(),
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
    observations: &'a KeypointObservations,
    body: ArticulatedBody<'a>,
    /// The observed keypoints of the fingers.
    keypoints: Vec<usize>,
    /// The site of each keypoint, up to this hand's last.
    sites: Vec<BodyPoint>,
    wrist_rest: Point,
    /// Three sites that are fixed to the palm, and so hold it in place.
    palm_sites: [BodyPoint; 3],
    /// The transform of the palm from its rest pose, by frame.
    palms: Vec<Isometry3<f64>>,
}

impl HandSolver<'_> {
    /// Returns the hand's pose in each frame, smoothed if the frames have a `rate`.
    fn solve(&self, rate: Option<f64>) -> Vec<Pose> {
        let fitted: Vec<PartialPose> = (0..self.palms.len())
            .into_par_iter()
            .map(|frame| self.fit_frame(frame))
            .collect();
        let rough = interpolate_poses(self.body.skeleton, &fitted, rate.is_some());
        let Some(rate) = rate else { return rough };
        smooth_poses(&self.body, &rough, Smoothness { rate }, |frame| {
            self.terms(frame, 1.0, Some(&rough[frame]))
        })
    }

    /// Fits the fingers in one frame, from straight ones, and marks the joints that its keypoints
    /// determine.
    fn fit_frame(&self, frame: usize) -> PartialPose {
        let skeleton = self.body.skeleton;
        let palm = self.palms[frame];
        let mut pose = Pose::new(
            palm * self.wrist_rest,
            vec![Rotation::identity(); skeleton.joints.len()],
        );
        pose.rotations[0] = palm.rotation;
        for deviation_scale in [15.0, 1.0] {
            pose = self
                .body
                .refine_pose(pose, self.terms(frame, deviation_scale, None), 4)
                .state;
        }

        let mut is_observed = vec![false; skeleton.joints.len()];
        is_observed[0] = true;
        for &keypoint in &self.keypoints {
            if self.observations.point(frame, keypoint).is_some() {
                let bone = self.sites[keypoint].influences[0].bone;
                for joint in skeleton.path_to_root(bone) {
                    is_observed[joint] = true;
                }
            }
        }
        PartialPose {
            pose: Some(pose),
            are_determined: is_observed,
        }
    }

    fn terms<'b>(
        &'b self,
        frame: usize,
        deviation_scale: f64,
        prior: Option<&'b Pose>,
    ) -> CostTerms<'b> {
        let palm_targets = self
            .palm_sites
            .iter()
            .map(|site| (site, self.palms[frame] * site.rest));
        vec![
            keypoint_term(
                self.observations,
                frame,
                &self.sites,
                &self.keypoints,
                deviation_scale,
                1.0,
            ),
            Box::new(PointTerm {
                pairs: palm_targets.collect(),
                noise: PALM_SPREAD,
            }),
            Box::new(PosePrior { towards: prior }),
            Box::new(JointLimits),
        ]
    }
}
