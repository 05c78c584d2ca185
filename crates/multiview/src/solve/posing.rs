//! The pose of a body in one frame: the torso first, then every keypoint (Joo et al. 2018, section
//! 4.3).

use embercap_core::body::{ActorModel, BodyPoint, PosedBones, Skinning, SubSkeleton};
use embercap_core::scene::keypoints::{
    ANKLES, BODY_KEYPOINT_COUNT, ELBOWS, HIPS, KEYPOINT_COUNT, KNEES, MID_HIP, NECK, SHOULDERS,
    WRISTS, is_rigid_keypoint,
};
use embercap_core::scene::{Point, Pose};
use embercap_solve::fitter::{ArticulatedBody, CostTerms, JointLimits, PosePrior, RayTerm};
use embercap_solve::pose_interpolation::PartialPose;
use embercap_solve::rigid::fit_rigid_transform;

use super::KeypointObservations;

const TORSO: [usize; 4] = [SHOULDERS[0], SHOULDERS[1], HIPS[0], HIPS[1]];
/// Fewer triangulated keypoints give no pose.
const MIN_POINTS: usize = 5;
/// The metres from a joint beyond which a keypoint shows the joint's rotation.
const MIN_LEVER_ARM: f64 = 0.045;

/// Returns the term that holds the `sites` of some `keypoints` to their rays. `deviation_scale`
/// multiplies the error that the model itself may have.
pub fn keypoint_term<'a>(
    observations: &KeypointObservations,
    frame: usize,
    sites: &'a [BodyPoint],
    keypoints: &[usize],
    deviation_scale: f64,
    weight: f64,
) -> Box<RayTerm<'a>> {
    let site_with_rays = |&keypoint: &usize| {
        // In metres. Some detectors only put the neck and the middle of the hips between their
        // neighbours.
        let model_deviation = match keypoint {
            NECK | MID_HIP => 0.02,
            ..BODY_KEYPOINT_COUNT => 0.006,
            _ => 0.002,
        };
        let mut rays = observations.rays(frame, keypoint);
        for ray in &mut rays {
            ray.deviation = ray.deviation.hypot(model_deviation * deviation_scale);
        }
        (!rays.is_empty()).then(|| (&sites[keypoint], rays))
    };
    Box::new(RayTerm {
        pairs: keypoints.iter().filter_map(site_with_rays).collect(),
        weight,
    })
}

/// Poses one person's body, with rigid hands, from their keypoints.
pub struct MultiviewPoseSolver {
    /// The skeleton without its fingers.
    pub branch: SubSkeleton,
    /// The site of each vertex of the model, of which the keypoints are the first.
    pub sites: Vec<BodyPoint>,
    /// The keypoints that are fitted.
    keypoints: Vec<usize>,
}

impl MultiviewPoseSolver {
    pub fn new(model: &ActorModel, observations: &KeypointObservations) -> Self {
        let branch = SubSkeleton::without_fingers(&model.skeleton);
        let sites = (0..model.mesh.vertices.len())
            .map(|vertex| branch.remap_point(model.body_point(vertex)))
            .collect();
        let keypoints = observations
            .keypoints
            .iter()
            .copied()
            .filter(|&keypoint| is_rigid_keypoint(keypoint))
            .collect();
        Self {
            branch,
            sites,
            keypoints,
        }
    }

    pub fn articulated_body(&self) -> ArticulatedBody<'_> {
        ArticulatedBody::new(&self.branch.skeleton, Skinning::Linear, &[])
    }

    pub fn bones(&self, pose: &Pose) -> PosedBones {
        PosedBones::new(&self.branch.skeleton, pose, Skinning::Linear)
    }

    /// Returns the positions of the first `count` vertices in a `pose`.
    pub fn positions(&self, pose: &Pose, count: usize) -> Vec<Point> {
        let bones = self.bones(pose);
        self.sites
            .iter()
            .take(count)
            .map(|site| bones.position_of(site))
            .collect()
    }

    /// Returns a frame's keypoint term, the joint limits, and the pose prior, centred on `prior` if
    /// there is one.
    pub fn terms<'a>(
        &'a self,
        observations: &KeypointObservations,
        frame: usize,
        deviation_scale: f64,
        prior: Option<&'a Pose>,
    ) -> CostTerms<'a> {
        vec![
            keypoint_term(
                observations,
                frame,
                &self.sites,
                &self.keypoints,
                deviation_scale,
                1.0,
            ),
            Box::new(PosePrior { towards: prior }),
            Box::new(JointLimits),
        ]
    }

    /// Minimises some `terms`, from a `pose`.
    pub fn refine(&self, pose: Pose, terms: CostTerms, max_iterations: usize) -> Pose {
        self.articulated_body()
            .refine_pose(pose, terms, max_iterations)
            .state
    }

    /// Finds a pose without an initial guess. Returns `None` if the frame has too few points.
    pub fn find_pose(
        &self,
        observations: &KeypointObservations,
        frame: usize,
        deviation_scale: f64,
    ) -> Option<Pose> {
        let mut pose = self.fit_torso(observations, frame)?;

        let body = self.articulated_body();
        for (limb, keypoint_pairs) in [[SHOULDERS, ELBOWS, WRISTS], [HIPS, KNEES, ANKLES]]
            .into_iter()
            .enumerate()
        {
            for (side_index, side) in ["Left", "Right"].into_iter().enumerate() {
                let keypoints = keypoint_pairs.map(|pair| pair[side_index]);
                let rest = keypoints.map(|keypoint| self.sites[keypoint].rest);
                let observed = keypoints.map(|keypoint| observations.point(frame, keypoint));
                body.aim_limb(&mut pose, side, limb, rest, observed)?;
            }
        }

        for scale in [10.0, deviation_scale] {
            pose = self.refine(pose, self.terms(observations, frame, scale, None), 5);
        }
        Some(pose)
    }

    /// Aligns the rest pose rigidly with the torso's points, or else with all points, and then lets
    /// the torso bend.
    fn fit_torso(&self, observations: &KeypointObservations, frame: usize) -> Option<Pose> {
        let correspondence = |keypoint: usize| {
            Some((
                self.sites[keypoint].rest,
                observations.point(frame, keypoint)?,
            ))
        };
        let body_pairs: Vec<_> = (0..BODY_KEYPOINT_COUNT)
            .filter_map(correspondence)
            .collect();
        if body_pairs.len() < MIN_POINTS {
            return None;
        }
        let torso_pairs: Vec<_> = TORSO.into_iter().filter_map(correspondence).collect();
        let alignment = fit_rigid_transform(&torso_pairs, 0.1)
            .or_else(|| fit_rigid_transform(&body_pairs, 0.1))?;

        let skeleton = &self.branch.skeleton;
        let mut pose = skeleton
            .rest_pose()
            .with_root(alignment * skeleton.joints[0].rest);
        pose.rotations[0] = alignment.rotation;
        // With little weight on the keypoints, the priors keep the torso in one piece.
        let terms: CostTerms = vec![
            keypoint_term(observations, frame, &self.sites, &TORSO, 8.0, 0.5),
            Box::new(PosePrior { towards: None }),
        ];
        Some(self.refine(pose, terms, 2))
    }

    /// Pairs a `pose` with the joints that the frame determines: those with a triangulated keypoint
    /// well below them.
    pub fn mark_observed_joints(
        &self,
        pose: Option<Pose>,
        observations: &KeypointObservations,
        frame: usize,
    ) -> PartialPose {
        let skeleton = &self.branch.skeleton;
        let mut is_observed = vec![false; skeleton.joints.len()];
        for keypoint in
            (0..KEYPOINT_COUNT).filter(|&keypoint| observations.point(frame, keypoint).is_some())
        {
            let site = &self.sites[keypoint];
            let bone = site.influences[0].bone;
            for joint in skeleton.path_to_root(bone) {
                is_observed[joint] |=
                    (skeleton.joints[joint].rest - site.rest).norm() > MIN_LEVER_ARM;
            }
        }
        PartialPose {
            pose,
            are_determined: is_observed,
        }
    }
}
