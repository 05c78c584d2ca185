//! Stage one: the skeleton's pose in one frame (Habermann et al. 2019, section 3.3).

use nalgebra::{Matrix3, Vector3};

use super::likeness::Marks;
use super::settings::PoseSettings;
use super::silhouette::Target;
use super::terms::{Expected, FreePoints, Lines};
use crate::base::statistics::median;
use crate::body::{Bones, Site};
use crate::scene::keypoints::{BODY, Detected, Detection, FACE, HEAD_TOP, HIPS, MID_HIP, NECK, SHOULDERS, UPPER_NECK};
use crate::scene::{Camera, Lifted, POSE_JOINTS, Point, Pose};
use crate::solve::fitter::{JointLimits, LIMBS, Pixels, PosePrior, Spread, Subject, Term, Terms, Weighted};
use crate::solve::least_squares::Loss;
use crate::solve::multiview::is_rigid;
use crate::solve::rigid::motion_between;

/// The deviations at which a robust loss bends.
const BEND: f64 = 2.0;
/// A lifted joint's deviation along each axis: metres, and a share of the error that the network expects.
const LIFTED_FLOOR: f64 = 0.012;
const LIFTED_SHARE: f64 = 0.4;

/// A person in one frame.
#[derive(Clone)]
pub struct Sighting {
    pub keypoints: Detection,
    pub lifted: Lifted,
}

pub struct Poser<'a> {
    pub camera: &'a Camera,
    pub subject: &'a Subject<'a>,
    pub marks: &'a Marks,
    pub settings: &'a PoseSettings,
}

fn is_of_face(keypoint: usize) -> bool {
    keypoint < SHOULDERS[0] || FACE.contains(&keypoint)
}

/// Metres by which a sure keypoint usually misses the body's.
fn usual_miss(keypoint: usize) -> f64 {
    match keypoint {
        NECK | MID_HIP => 0.04,
        UPPER_NECK | HEAD_TOP => 0.025,
        _ if HIPS.contains(&keypoint) => 0.022,
        _ if is_of_face(keypoint) => 0.01,
        _ => 0.013,
    }
}

fn joint_named(name: &str) -> usize {
    POSE_JOINTS.iter().position(|own| *own == name).unwrap_or(0)
}

impl<'a> Poser<'a> {
    fn pixels_per_metre(&self, pose: &Pose) -> f64 {
        self.camera.matrix.m22 / pose.root.z.max(0.3)
    }

    fn rigid(sighting: &Sighting) -> impl Iterator<Item = (usize, Detected)> {
        sighting.keypoints.points().filter(|own| is_rigid(own.0))
    }

    /// The priors, and what a `sighting` says, for a body near some `pose` (eq. 3 and 4).
    pub fn terms(&self, sighting: Option<&Sighting>, pose: &Pose, loss: Loss) -> Terms<'a> {
        let mut terms: Terms = vec![
            Box::new(PosePrior { towards: None }),
            Box::new(Weighted(vec![Box::new(JointLimits)], self.settings.limits)),
        ];
        let Some(sighting @ Sighting { lifted, .. }) = sighting else { return terms };
        for (of_face, weight) in [(false, self.settings.keypoints), (true, self.settings.face)] {
            let pair = |(keypoint, own): (usize, Detected)| {
                (&self.marks.keypoints[keypoint], (own.pixel, usual_miss(keypoint) / own.confidence.sqrt()))
            };
            let pairs = Self::rigid(sighting).filter(|own| is_of_face(own.0) == of_face).map(pair).collect();
            let spread = Spread { deviation: BEND * self.pixels_per_metre(pose), loss, weight: BEND * BEND * weight };
            terms.push(Box::new(Pixels(self.camera, pairs, spread)));
        }
        let joint = |(joint, site)| {
            (site, lifted.joints[joint] * self.marks.size, LIFTED_FLOOR + LIFTED_SHARE * lifted.errors[joint])
        };
        terms.push(Box::new(FreePoints(
            self.marks.joints.iter().enumerate().map(joint).collect(),
            self.settings.lifted,
        )));
        terms
    }

    /// Of the [`POSE_JOINTS`].
    fn joints(&self, pose: &Pose) -> Vec<Point> {
        let all = self.subject.skeleton.positions(pose);
        self.marks.joints.iter().map(|site| all[site.influences[0].0]).collect()
    }

    /// Holds the joints near a pose that is `expected` so many `seconds` after the last; in depth most, where the
    /// image says least (eq. 6).
    pub fn temporal(&self, expected: &Pose, seconds: f64) -> Box<dyn Term + Send + 'a> {
        let [across, along] =
            [(0.01, 30.0), (0.008, 12.0)].map(|(noise, acceleration)| noise + acceleration * seconds * seconds);
        let ray = expected.root.coords.try_normalize(1e-9).unwrap_or(Vector3::z());
        let metric = Matrix3::identity() / across + ray * ray.transpose() * (along.recip() - across.recip());
        let firmness = |name: &str| match name.trim_start_matches("Left").trim_start_matches("Right") {
            "Arm" => 2.0f64,
            "ForeArm" | "Leg" => 1.5,
            "Hand" | "Foot" | "ToeBase" => 1.0,
            _ => 2.5,
        };
        let places = self.joints(expected).into_iter().zip(POSE_JOINTS.map(|name| (firmness(name) / 2.5).sqrt()));
        Box::new(Expected(self.marks.joints.iter().zip(places).collect(), metric, 0.3 * self.settings.temporal))
    }

    /// Holds some `sites` to their `targets` on the silhouette (eq. 5).
    pub fn silhouette<'b>(&self, sites: &'b [Site], targets: &[Target], pose: &Pose) -> Box<Lines<'b>>
    where
        'a: 'b,
    {
        /// Metres of a usual miss, and the independent measurements that a whole outline counts for.
        const USUAL: f64 = 0.01;
        const WORTH: f64 = 35.0;
        let weight = BEND * BEND * self.settings.silhouette * (WORTH / sites.len() as f64).min(1.0);
        let spread = Spread { deviation: BEND * USUAL * self.pixels_per_metre(pose), loss: Loss::Cauchy, weight };
        Box::new(Lines(self.camera, sites.iter().zip(targets.iter().copied()).collect(), spread))
    }

    /// Where a `pose` has some keypoints.
    fn keypoints(&self, pose: &Pose) -> impl Fn(usize) -> Point {
        let (bones, marks) = (Bones::new(self.subject.skeleton, pose, self.subject.skinning), self.marks);
        move |keypoint| bones.place(&marks.keypoints[keypoint])
    }

    /// The median metres by which a `pose` misses the keypoints.
    pub fn miss(&self, pose: &Pose, sighting: &Sighting) -> f64 {
        let place = self.keypoints(pose);
        let miss = |(keypoint, own): (usize, Detected)| {
            self.camera.project(&place(keypoint)).map_or(f64::MAX, |pixel| (pixel - own.pixel).norm())
        };
        median(Self::rigid(sighting).filter(|own| own.0 < BODY).map(miss).collect()).unwrap_or(f64::MAX)
            / self.pixels_per_metre(pose)
    }

    /// The lifted joints, with the hips at the origin, as a pose.
    fn like_lifted(&self, lifted: &Lifted) -> Option<Pose> {
        let (rest, seen) = (
            |joint: usize| self.marks.joints[joint].rest,
            |joint: usize| Point::from(lifted.joints[joint] * self.marks.size),
        );
        let trunk = ["Hips", "Spine1", "LeftUpLeg", "RightUpLeg", "LeftArm", "RightArm"].map(joint_named);
        let mut pose = Pose { root: Point::origin(), ..self.subject.skeleton.rest_pose() };
        pose.rotations[0] = motion_between(&trunk.map(|joint| (rest(joint), seen(joint))), 1.0)?.rotation;
        for (side, limb) in [("Left", 0), ("Right", 0), ("Left", 1), ("Right", 1)] {
            let joints = LIMBS[limb].map(|name| joint_named(&format!("{side}{name}")));
            self.subject.aim_limb(&mut pose, (side, limb), joints.map(rest), joints.map(|own| Some(seen(own))))?;
        }
        Some(pose)
    }

    /// Needs no start. With its cost; `None` if no body before the camera has such keypoints.
    pub fn find(&self, sighting: &Sighting) -> Option<(Pose, f64)> {
        let mut pose = self.like_lifted(&sighting.lifted)?;
        // The shift that lays the keypoints on their rays is linear in them.
        let (place, mut normal, mut pull) = (self.keypoints(&pose), Matrix3::zeros(), Vector3::zeros());
        for (keypoint, own) in Self::rigid(sighting).filter(|own| own.0 < BODY) {
            let Some(ray) = self.camera.ray(&own.pixel) else { continue };
            let across = nalgebra::Matrix2x3::new(1.0, 0.0, -ray.x, 0.0, 1.0, -ray.y);
            normal += across.transpose() * across;
            pull -= across.transpose() * across * place(keypoint).coords;
        }
        let root = Point::from(normal.try_inverse()? * pull);
        drop(place);
        pose.root = Some(root).filter(|root| (0.3..300.0).contains(&root.z))?;
        let terms = self.terms(Some(sighting), &pose, Loss::Huber);
        Some(self.subject.improve(pose, terms, 12))
    }
}
