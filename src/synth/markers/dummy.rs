//! A person reduced to markers, joints and capsules, quick enough to draw anew for each training sample.

use nalgebra::Vector3;

use crate::base::random::Random;
use crate::body::{Bones, STRETCHES, Site, Skinning, Spot, Template, joint_sites, shaped};
use crate::scene::{POSE_JOINTS, Point, Pose};

/// What hides markers: the two joints of each capsule, and its radius in metres.
const CAPSULES: [(&str, &str, f64); 8] = [
    ("Hips", "Spine2", 0.1),
    ("UpLeg", "Arm", 0.07),
    ("Spine2", "Shoulder", 0.09),
    ("Neck", "Head", 0.06),
    ("Arm", "ForeArm", 0.04),
    ("ForeArm", "Hand", 0.03),
    ("UpLeg", "Leg", 0.06),
    ("Leg", "Foot", 0.04),
];
/// Metres by which flesh and cloth move a marker, along each axis.
const WOBBLE: f32 = 0.007;

pub struct Dummy {
    /// Each with the normal of the skin.
    pub markers: Vec<(Point, Vector3<f64>)>,
    pub joints: Vec<Point>,
    capsules: Vec<([Point; 2], f64)>,
}

impl Dummy {
    pub fn random(spots: &[Spot], pose: &Pose, random: &mut Random) -> Self {
        let template = Template::built_in();
        let mut shape: Vec<f64> = (0..template.shape_count() + STRETCHES).map(|_| random.normal(1.0).into()).collect();
        shape[0] = random.uniform(-1.8..2.4).into();
        let (mut skeleton, at_rest) =
            (template.mean.skeleton.clone(), |site: &Site| shaped(&site.rest, &site.moves, &shape));
        skeleton.joints.iter_mut().zip(joint_sites()).for_each(|(joint, site)| joint.rest = at_rest(site));
        let (bones, wobble) = (Bones::new(&skeleton, pose, Skinning::Linear), f64::from(random.uniform(0.0..WOBBLE)));
        let marker = |spot: &Spot| {
            let place = bones.skin(&at_rest(&spot.site()), &spot.influences);
            (place + random.normal_vector(1.0) * wobble, bones.axes[spot.bone()] * spot.normal)
        };
        let joint = |side: &str, name: &str| {
            let is_it = |own: &str| own == name || own.strip_prefix(side) == Some(name);
            skeleton.joints.iter().position(|joint| is_it(&joint.name)).map_or(pose.root, |joint| bones.joints[joint])
        };
        let capsules = |side| CAPSULES.map(|(from, to, radius)| ([joint(side, from), joint(side, to)], radius));
        Self {
            markers: spots.iter().map(marker).collect(),
            joints: POSE_JOINTS.map(|name| joint("", name)).into(),
            capsules: ["Left", "Right"].into_iter().flat_map(capsules).collect(),
        }
    }

    pub fn shows(&self, marker: usize, eye: &Point) -> bool {
        // A ball on the skin is seen from a little behind it.
        const LEAST_FACING: f64 = -0.3;
        let (place, normal) = self.markers[marker];
        let ray = (eye - place).normalize();
        let hides = |&([from, to], radius): &([Point; 2], f64)| {
            let across = |vector: Vector3<f64>| vector - ray * vector.dot(&ray);
            let (start, axis) = (across(from - place), across(to - from));
            let share = (-start.dot(&axis) / axis.norm_squared().max(1e-12)).clamp(0.0, 1.0);
            (start + axis * share).norm() < radius && (from.lerp(&to, share) - place).dot(&ray) > 0.0
        };
        ray.dot(&normal) > LEAST_FACING && !self.capsules.iter().any(hides)
    }
}
