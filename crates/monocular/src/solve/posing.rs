//! Stage one: the skeleton's pose in one frame (Habermann et al. 2019, section 3.3).

use nalgebra::{Matrix2x3, Matrix3, Vector3};

use embercap_core::body::{BodyPoint, PosedBones};
use embercap_core::scene::keypoints::{
    BODY_KEYPOINT_COUNT, DetectedKeypoint, Detection, FACE, HEAD_TOP, HIPS, MID_HIP, NECK,
    SHOULDERS, UPPER_NECK, is_rigid_keypoint,
};
use embercap_core::scene::{Camera, LiftedPose, POSE_JOINTS, Point, Pose};
use embercap_core::statistics::median;
use embercap_solve::fitter::{
    ArticulatedBody, CostTerm, CostTerms, JointLimits, LIMB_JOINTS, MeasurementNoise, PosePrior,
    ReprojectionTerm, WeightedTerms,
};
use embercap_solve::least_squares::{Loss, Solution};
use embercap_solve::rigid::fit_rigid_transform;

use super::settings::PoseSettings;
use super::silhouette::ContourTarget;
use super::terms::{ContourTerm, LiftedJoint, LiftedJointsTerm, PredictedJoint, TemporalTerm};
use crate::solve::template::BodyLandmarks;

/// The residual, in standard deviations, at which a robust loss stops being quadratic.
const LOSS_SCALE: f64 = 2.0;
/// A lifted joint's standard deviation along each axis is this many metres, plus a fraction of the
/// predicted error.
const MIN_LIFTED_DEVIATION: f64 = 0.012;
const LIFTED_ERROR_FRACTION: f64 = 0.4;
/// The usual distance of a contour vertex from the silhouette, in metres.
const CONTOUR_DEVIATION: f64 = 0.01;
/// The number of independent measurements that a whole contour counts for.
const INDEPENDENT_CONTOUR_POINTS: f64 = 35.0;

/// The 2D keypoints and lifted 3D joints of a person in one frame.
#[derive(Clone)]
pub struct PersonObservation {
    pub keypoints: Detection,
    pub lifted: LiftedPose,
}

impl PersonObservation {
    /// Returns the detected keypoints that move with the body's joints alone.
    fn rigid_keypoints(&self) -> impl Iterator<Item = (usize, DetectedKeypoint)> {
        self.keypoints
            .points()
            .filter(|&(keypoint, _)| is_rigid_keypoint(keypoint))
    }

    fn body_keypoints(&self) -> impl Iterator<Item = (usize, DetectedKeypoint)> {
        self.rigid_keypoints()
            .filter(|&(keypoint, _)| keypoint < BODY_KEYPOINT_COUNT)
    }
}

/// Builds the terms of the pose's energy, and finds a pose without an initial guess.
pub struct MonocularPoseSolver<'a> {
    pub camera: &'a Camera,
    pub body: &'a ArticulatedBody<'a>,
    pub landmarks: &'a BodyLandmarks,
    pub settings: &'a PoseSettings,
}

impl<'a> MonocularPoseSolver<'a> {
    /// Returns the priors, and the terms of any observed `person`, for a body near `pose` (eq. 3
    /// and 4).
    pub fn terms(
        &self,
        person: Option<&PersonObservation>,
        pose: &Pose,
        loss: Loss,
    ) -> CostTerms<'a> {
        let mut terms: CostTerms = vec![
            Box::new(PosePrior { towards: None }),
            Box::new(WeightedTerms {
                terms: vec![Box::new(JointLimits)],
                weight: self.settings.limits,
            }),
        ];
        let Some(person) = person else { return terms };

        let deviation = LOSS_SCALE * self.pixels_per_metre(pose);
        for (is_face_term, weight) in [(false, self.settings.keypoints), (true, self.settings.face)]
        {
            let keypoints = person
                .rigid_keypoints()
                .filter(|&(keypoint, _)| is_on_face(keypoint) == is_face_term);
            let pairs = keypoints.map(|(keypoint, detected)| {
                let metres = keypoint_deviation(keypoint) / detected.confidence.sqrt();
                (
                    &self.landmarks.keypoints[keypoint],
                    (detected.pixel, metres),
                )
            });
            let spread = MeasurementNoise {
                deviation,
                loss,
                weight: LOSS_SCALE * LOSS_SCALE * weight,
            };
            terms.push(Box::new(ReprojectionTerm {
                camera: self.camera,
                pairs: pairs.collect(),
                noise: spread,
            }));
        }

        let joints = self
            .landmarks
            .joints
            .iter()
            .enumerate()
            .map(|(joint, site)| LiftedJoint {
                site,
                position: person.lifted.joints[joint] * self.landmarks.scale,
                deviation: MIN_LIFTED_DEVIATION
                    + LIFTED_ERROR_FRACTION * person.lifted.expected_errors[joint],
            });
        terms.push(Box::new(LiftedJointsTerm {
            joints: joints.collect(),
            weight: self.settings.lifted,
        }));
        terms
    }

    /// Returns the term that holds the joints near the pose that is `predicted` for `seconds` after
    /// the last (eq. 6). It is stiffest in depth, where the image says least.
    pub fn temporal_term(&self, predicted: &Pose, seconds: f64) -> Box<dyn CostTerm + Send + 'a> {
        // Metres of noise, and what an acceleration in m/s² adds.
        let lateral_deviation = 0.01 + 30.0 * seconds * seconds;
        let depth_deviation = 0.008 + 12.0 * seconds * seconds;
        let ray = predicted
            .root
            .coords
            .try_normalize(1e-9)
            .unwrap_or(Vector3::z());
        let whitening = Matrix3::identity() / lateral_deviation
            + ray * ray.transpose() * (depth_deviation.recip() - lateral_deviation.recip());

        let positions = self.body.skeleton.joint_positions(predicted);
        let joints = self
            .landmarks
            .joints
            .iter()
            .zip(POSE_JOINTS)
            .map(|(site, name)| {
                let joint = site.influences[0].bone;
                (
                    site,
                    PredictedJoint {
                        position: positions[joint],
                        stiffness: temporal_stiffness(name),
                    },
                )
            });
        Box::new(TemporalTerm {
            joints: joints.collect(),
            whitening,
            weight: 0.3 * self.settings.temporal,
        })
    }

    /// Returns the term that holds `sites` to their `targets` on the silhouette (eq. 5).
    pub fn silhouette_term<'b>(
        &self,
        sites: &'b [BodyPoint],
        targets: &[ContourTarget],
        pose: &Pose,
    ) -> Box<ContourTerm<'b>>
    where
        'a: 'b,
    {
        let independent_fraction = (INDEPENDENT_CONTOUR_POINTS / sites.len() as f64).min(1.0);
        let spread = MeasurementNoise {
            deviation: LOSS_SCALE * CONTOUR_DEVIATION * self.pixels_per_metre(pose),
            loss: Loss::Cauchy,
            weight: LOSS_SCALE * LOSS_SCALE * self.settings.silhouette * independent_fraction,
        };
        Box::new(ContourTerm {
            camera: self.camera,
            pairs: sites.iter().zip(targets.iter().copied()).collect(),
            spread,
        })
    }

    /// Returns the median reprojection error of the body's keypoints in a `pose`, in metres at the
    /// body's depth.
    pub fn median_error(&self, pose: &Pose, person: &PersonObservation) -> f64 {
        let bones = self.bones(pose);
        let errors = person.body_keypoints().map(|(keypoint, detected)| {
            let position = bones.position_of(&self.landmarks.keypoints[keypoint]);
            self.camera
                .project(&position)
                .map_or(f64::MAX, |pixel| (pixel - detected.pixel).norm())
        });
        median(errors.collect()).unwrap_or(f64::MAX) / self.pixels_per_metre(pose)
    }

    /// Finds a pose without an initial guess, and returns it with its cost. Returns `None` if no
    /// body in front of the camera has such keypoints.
    pub fn find_pose(&self, person: &PersonObservation) -> Option<Solution<Pose>> {
        let mut pose = self.pose_from_lifted(&person.lifted)?;
        pose.root = self.locate_root(&pose, person)?;
        let terms = self.terms(Some(person), &pose, Loss::Huber);
        Some(self.body.refine_pose(pose, terms, 12))
    }

    /// Returns the pose that has the lifted joints, with the hips at the origin.
    fn pose_from_lifted(&self, lifted: &LiftedPose) -> Option<Pose> {
        let rest = |joint: usize| self.landmarks.joints[joint].rest;
        let observed = |joint: usize| Point::from(lifted.joints[joint] * self.landmarks.scale);

        let trunk = [
            "Hips",
            "Spine1",
            "LeftUpLeg",
            "RightUpLeg",
            "LeftArm",
            "RightArm",
        ]
        .map(pose_joint_index);
        let mut pose = self.body.skeleton.rest_pose().with_root(Point::origin());
        pose.rotations[0] =
            fit_rigid_transform(&trunk.map(|joint| (rest(joint), observed(joint))), 1.0)?.rotation;

        for (side, limb) in [("Left", 0), ("Right", 0), ("Left", 1), ("Right", 1)] {
            let joints = LIMB_JOINTS[limb].map(|name| pose_joint_index(&format!("{side}{name}")));
            let targets = joints.map(|joint| Some(observed(joint)));
            self.body
                .aim_limb(&mut pose, side, limb, joints.map(rest), targets)?;
        }
        Some(pose)
    }

    /// Returns the translation that puts the keypoints of a pose at the origin on their rays, by
    /// linear least squares.
    fn locate_root(&self, pose: &Pose, person: &PersonObservation) -> Option<Point> {
        let bones = self.bones(pose);
        let mut normal_matrix = Matrix3::zeros();
        let mut right_side = Vector3::zeros();
        for (keypoint, detected) in person.body_keypoints() {
            let Some(ray) = self.camera.unproject(&detected.pixel) else {
                continue;
            };
            let across_ray = Matrix2x3::new(1.0, 0.0, -ray.x, 0.0, 1.0, -ray.y);
            let position = bones.position_of(&self.landmarks.keypoints[keypoint]);
            normal_matrix += across_ray.transpose() * across_ray;
            right_side -= across_ray.transpose() * across_ray * position.coords;
        }
        let root = Point::from(normal_matrix.try_inverse()? * right_side);
        (0.3..300.0).contains(&root.z).then_some(root)
    }

    fn bones(&self, pose: &Pose) -> PosedBones {
        PosedBones::new(self.body.skeleton, pose, self.body.skinning)
    }

    fn pixels_per_metre(&self, pose: &Pose) -> f64 {
        self.camera.matrix.m22 / pose.root.z.max(0.3)
    }
}

fn is_on_face(keypoint: usize) -> bool {
    keypoint < SHOULDERS[0] || FACE.contains(&keypoint)
}

/// Returns the metres by which a fully confident keypoint usually misses the body's.
fn keypoint_deviation(keypoint: usize) -> f64 {
    match keypoint {
        NECK | MID_HIP => 0.04,
        UPPER_NECK | HEAD_TOP => 0.025,
        _ if HIPS.contains(&keypoint) => 0.022,
        _ if is_on_face(keypoint) => 0.01,
        _ => 0.013,
    }
}

/// Returns the factor on a joint's temporal residual: 1 for the trunk, and less towards the ends of
/// the limbs.
fn temporal_stiffness(joint_name: &str) -> f64 {
    const TRUNK_WEIGHT: f64 = 2.5;

    let weight = match joint_name
        .trim_start_matches("Left")
        .trim_start_matches("Right")
    {
        "Arm" => 2.0,
        "ForeArm" | "Leg" => 1.5,
        "Hand" | "Foot" | "ToeBase" => 1.0,
        _ => TRUNK_WEIGHT,
    };
    (weight / TRUNK_WEIGHT).sqrt()
}

fn pose_joint_index(name: &str) -> usize {
    POSE_JOINTS
        .iter()
        .position(|&joint| joint == name)
        .unwrap_or(0)
}
