//! A person reduced to markers, joints and capsules, quick enough to draw anew for each training
//! sample.

use nalgebra::Vector3;

use embercap_core::body::{
    BodyPoint, BodyTemplate, MarkerPlacement, PosedBones, STRETCH_COUNT, Skinning, apply_shape,
    joint_body_points,
};
use embercap_core::random::Random;
use embercap_core::scene::{OrientedPoint, POSE_JOINTS, Point, Pose};

/// The capsules that occlude markers: the two joints of each, and its radius in metres.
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
/// The largest standard deviation, in metres along each axis, by which soft tissue and cloth move a
/// marker.
const MAX_WOBBLE: f32 = 0.007;

struct Capsule {
    from: Point,
    to: Point,
    radius: f64,
}

impl Capsule {
    /// Returns whether the ray from an `origin` along a unit `direction` passes through the
    /// capsule.
    fn blocks(&self, origin: Point, direction: Vector3<f64>) -> bool {
        let across_ray = |vector: Vector3<f64>| vector - direction * vector.dot(&direction);
        let start = across_ray(self.from - origin);
        let axis = across_ray(self.to - self.from);
        let nearest_fraction = (-start.dot(&axis) / axis.norm_squared().max(1e-12)).clamp(0.0, 1.0);
        (start + axis * nearest_fraction).norm() < self.radius
            && (self.from.lerp(&self.to, nearest_fraction) - origin).dot(&direction) > 0.0
    }
}

/// The markers and joints of a posed person, with capsules for a body.
pub struct CapsuleBody {
    /// Each marker's position, and the normal of the skin beneath it.
    pub markers: Vec<OrientedPoint>,
    /// In the order of [`POSE_JOINTS`].
    pub joints: Vec<Point>,
    capsules: Vec<Capsule>,
}

impl CapsuleBody {
    /// Draws a person of any shape in a `pose`, with markers on some `spots`.
    pub fn random(spots: &[MarkerPlacement], pose: &Pose, random: &mut Random) -> Self {
        let template = BodyTemplate::built_in();
        let mut shape: Vec<f64> = (0..template.shape_count() + STRETCH_COUNT)
            .map(|_| random.normal(1.0).into())
            .collect();
        shape[0] = random.uniform(-1.8..2.4).into();
        let rest_position = |site: &BodyPoint| apply_shape(&site.rest, &site.shape_basis, &shape);

        let mut skeleton = template.mean.skeleton.clone();
        for (joint, site) in skeleton.joints.iter_mut().zip(joint_body_points()) {
            joint.rest = rest_position(site);
        }
        let bones = PosedBones::new(&skeleton, pose, Skinning::Linear);

        let wobble = f64::from(random.uniform(0.0..MAX_WOBBLE));
        let pose_marker = |spot: &MarkerPlacement| {
            let position = bones.skin(&rest_position(&spot.body_point()), &spot.influences);
            OrientedPoint {
                position: position + random.normal_vector(1.0) * wobble,
                normal: bones.rotations[spot.bone()] * spot.normal,
            }
        };
        let markers = spots.iter().map(pose_marker).collect();

        let joint_position = |side: &str, name: &str| {
            let index = skeleton.joints.iter().position(|joint| {
                joint.name == name || joint.name.strip_prefix(side) == Some(name)
            });
            index.map_or(pose.root, |index| bones.joints[index])
        };
        let capsules_of = |side| {
            CAPSULES.map(|(from, to, radius)| Capsule {
                from: joint_position(side, from),
                to: joint_position(side, to),
                radius,
            })
        };
        Self {
            markers,
            joints: POSE_JOINTS.map(|name| joint_position("", name)).into(),
            capsules: ["Left", "Right"]
                .into_iter()
                .flat_map(capsules_of)
                .collect(),
        }
    }

    /// Returns whether a marker can be seen from an `eye`.
    pub fn is_visible(&self, marker: usize, eye: &Point) -> bool {
        // A ball on the skin is seen from a little behind it.
        const MIN_FACING_COSINE: f64 = -0.3;
        let OrientedPoint { position, normal } = self.markers[marker];
        let to_eye = (eye - position).normalize();
        to_eye.dot(&normal) > MIN_FACING_COSINE
            && !self
                .capsules
                .iter()
                .any(|capsule| capsule.blocks(position, to_eye))
    }
}
