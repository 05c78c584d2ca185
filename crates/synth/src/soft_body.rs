//! Deformations that a fitted model cannot express: breathing, muscles, soft tissue that lags and
//! sags, and skin that twists along the limbs. Without these, a good score would show only that the
//! code can invert itself.

use std::f64::consts::TAU;

use nalgebra::Vector3;

use embercap_core::body::{
    Body, BoneWeight, Influences, JointRange, PosedBones, PosedPoints, ShapedBody, Skinning,
    strongest_influences,
};
use embercap_core::random::Random;
use embercap_core::scene::{Mesh, Point, Pose, Rotation, Skeleton};

/// Metres by which a body leaves the model's shape space: the root mean square along each axis.
const SHAPE_DEVIATION: f64 = 0.006;
/// Metres by which a joint leaves its position in the model: the root mean square along each axis.
const JOINT_DEVIATION: f32 = 0.006;
/// Metres by which the chest rises.
const BREATH_AMPLITUDE: f64 = 0.007;
/// A limb's bone, the joint whose flexion makes it bulge, and the bulge in metres a radian.
const MUSCLES: [(&str, &str, f64); 3] = [
    ("Arm", "ForeArm", -0.005),
    ("UpLeg", "Leg", 0.005),
    ("Leg", "Foot", 0.007),
];
/// A limb's bone, the next joint, and the fraction of the bone's twist that the skin at its root
/// does not follow.
const TWIST_LAGS: [(&str, &str, f64); 3] = [
    ("Arm", "ForeArm", 0.6),
    ("ForeArm", "Hand", 0.8),
    ("UpLeg", "Leg", 0.5),
];
/// How freely the soft tissue on a bone swings, where 1 is 10 mm for each g.
const SOFTNESS: [(&str, f64); 7] = [
    ("Hips", 0.8),
    ("Spine", 0.9),
    ("Spine1", 0.6),
    ("Spine2", 0.5),
    ("Arm", 0.5),
    ("UpLeg", 0.8),
    ("Leg", 0.35),
];
/// The natural frequency of soft tissue, in hertz.
const TISSUE_FREQUENCY: f64 = 5.0;
/// The damping of soft tissue, as a fraction of critical damping.
const TISSUE_DAMPING: f64 = 0.22;
/// Metres that soft tissue can swing at most.
const MAX_SWING: f64 = 0.02;
/// In metres a second squared.
const GRAVITY: f64 = 9.81;

struct PlaneWave {
    /// In radians a metre.
    wave_vector: Vector3<f64>,
    phase: f64,
}

/// A smooth random function of position, with unit variance and wavelengths of 25 to 70 cm.
struct RandomField {
    waves: [PlaneWave; 6],
}

impl RandomField {
    fn random(random: &mut Random) -> Self {
        let waves = std::array::from_fn(|_| {
            let direction = random.normal_vector(1.0).normalize();
            let wavelength = f64::from(random.uniform(0.25..0.7));
            PlaneWave {
                wave_vector: direction * TAU / wavelength,
                phase: random.angle().into(),
            }
        });
        Self { waves }
    }

    fn at(&self, position: &Point) -> f64 {
        let sum: f64 = self
            .waves
            .iter()
            .map(|wave| (wave.wave_vector.dot(&position.coords) + wave.phase).sin())
            .sum();
        sum / 3f64.sqrt()
    }
}

struct SoftVertex {
    rest: Point,
    normal: Vector3<f64>,
    influences: Influences,
    /// The fraction of the breath's amplitude by which it moves.
    breath_weight: f64,
    /// The relative amount of soft tissue here, about one.
    tissue_weight: f64,
}

#[derive(Clone, Copy)]
struct Muscle {
    /// The joint whose flexion makes it bulge.
    joint: usize,
    /// In metres.
    bulge_per_radian: f64,
}

/// The soft tissue on one bone.
#[derive(Clone, Default)]
struct BoneTissue {
    /// The vector to the next joint at rest. It is zero except on the upper and lower bones of
    /// limbs.
    axis: Vector3<f64>,
    /// See [`TWIST_LAGS`].
    twist_lag: f64,
    muscle: Option<Muscle>,
    /// See [`SOFTNESS`].
    softness: f64,
}

/// How a pose deforms the tissue on one bone.
struct TissueDeformation {
    /// The rotation vector that turns the skin at the bone's root back against the bone's twist.
    counter_twist: Vector3<f64>,
    /// In metres.
    bulge: f64,
}

/// A body that deforms in ways that the body model cannot represent.
pub struct SoftBody {
    pub skeleton: Skeleton,
    joint_ranges: Vec<JointRange>,
    /// One for each bone.
    tissues: Vec<BoneTissue>,
    /// The body's vertices, then its keypoints.
    vertices: Vec<SoftVertex>,
    keypoint_count: usize,
    /// The weight of dual quaternion skinning. The rest is linear blend skinning.
    dual_quaternion_weight: f64,
    /// Breaths a second.
    breath_frequency: f64,
    /// Radians at time zero.
    breath_phase: f64,
}

/// Draws the shape coefficients of a person, without the extremes.
pub fn random_shape(random: &mut Random) -> Vec<f64> {
    (0..Body::built_in().shape_count())
        .map(|_| random.normal(0.9).clamp(-2.0, 2.0).into())
        .collect()
}

fn bone_tissues(skeleton: &Skeleton) -> Vec<BoneTissue> {
    let mut tissues = vec![BoneTissue::default(); skeleton.joints.len()];
    let axis = |bone: usize, next: usize| skeleton.joints[next].rest - skeleton.joints[bone].rest;
    for side in ["", "Left", "Right"] {
        let find = |name: &str| skeleton.find(&format!("{side}{name}"));
        for (name, softness) in SOFTNESS {
            if let Some(bone) = find(name) {
                tissues[bone].softness = softness;
            }
        }
        for (name, next_name, bulge_per_radian) in MUSCLES {
            if let (Some(bone), Some(next)) = (find(name), find(next_name)) {
                tissues[bone].axis = axis(bone, next);
                tissues[bone].muscle = Some(Muscle {
                    joint: next,
                    bulge_per_radian,
                });
            }
        }
        for (name, next_name, twist_lag) in TWIST_LAGS {
            if let (Some(bone), Some(next)) = (find(name), find(next_name)) {
                tissues[bone].axis = axis(bone, next);
                tissues[bone].twist_lag = twist_lag;
            }
        }
    }
    tissues
}

impl SoftBody {
    /// Draws a body near `figure`, with a perturbed shape, joints and skinning weights.
    pub fn random(shaped_body: &ShapedBody, random: &mut Random) -> Self {
        let model = shaped_body.body;
        let mut skeleton = shaped_body.skeleton.clone();
        let PosedPoints {
            vertices,
            keypoints,
        } = shaped_body.posed(&skeleton.rest_pose());
        let mesh = Mesh {
            vertices: [vertices, keypoints].concat(),
            triangles: [&model.skin[..], &model.tights].concat(),
        };

        let warp_fields: [RandomField; 3] = std::array::from_fn(|_| RandomField::random(random));
        let tissue_field = RandomField::random(random);
        let weight_fields: Vec<RandomField> = skeleton
            .joints
            .iter()
            .map(|_| RandomField::random(random))
            .collect();
        // An exponent below one spreads the skinning weights.
        let weight_exponent = f64::from(random.uniform(0.65..0.9));
        let warp = |position: &Point| {
            position
                + Vector3::from(warp_fields.each_ref().map(|field| field.at(position)))
                    * SHAPE_DEVIATION
        };

        let chest_height = skeleton
            .find("Spine2")
            .map_or(0.0, |joint| skeleton.joints[joint].rest.z);
        let is_spine = |bone: usize| skeleton.joints[bone].name.starts_with("Spine");
        let mut vertices = Vec::with_capacity(mesh.vertices.len());
        for ((position, normal), influences) in mesh
            .vertices
            .iter()
            .zip(mesh.vertex_normals())
            .zip(&model.influences)
        {
            let perturbed_influences = influences.map(|BoneWeight { bone, weight }| {
                BoneWeight::new(
                    bone,
                    weight.powf(weight_exponent) * (0.3 * weight_fields[bone].at(position)).exp(),
                )
            });
            let trunk_weight: f64 = influences
                .iter()
                .filter(|influence| is_spine(influence.bone))
                .map(|influence| influence.weight)
                .sum();
            let chest_falloff = (-((position.z - chest_height) / 0.2).powi(2)).exp();
            vertices.push(SoftVertex {
                rest: warp(position),
                normal,
                influences: strongest_influences(perturbed_influences),
                breath_weight: trunk_weight * (0.6 - 0.4 * normal.y) * chest_falloff,
                tissue_weight: (1.0 + 0.35 * tissue_field.at(position)).max(0.1),
            });
        }

        for (index, joint) in skeleton.joints.iter_mut().enumerate() {
            // A finger is hardly wider than the deviation of other joints.
            let is_finger = shaped_body.skeleton.wrist_above(index).is_some();
            let deviation = if is_finger {
                0.25 * JOINT_DEVIATION
            } else {
                JOINT_DEVIATION
            };
            joint.rest = warp(&joint.rest) + random.normal_vector(deviation);
        }

        Self {
            joint_ranges: JointRange::for_skeleton(&skeleton),
            tissues: bone_tissues(&skeleton),
            keypoint_count: model.keypoint_names.len(),
            dual_quaternion_weight: random.uniform(0.4..0.7).into(),
            breath_frequency: random.uniform(0.25..0.45).into(),
            breath_phase: random.angle().into(),
            skeleton,
            vertices,
        }
    }

    /// Returns the body `seconds` into the motion that `pose_at` describes.
    pub fn deform(&self, pose_at: impl Fn(f64) -> Pose, seconds: f64) -> PosedPoints {
        let pose = pose_at(seconds);
        let linear = PosedBones::new(&self.skeleton, &pose, Skinning::Linear);
        let dual_quaternion = PosedBones::new(&self.skeleton, &pose, Skinning::DualQuaternion);
        let swings = self.tissue_swings(&linear, pose_at, seconds);
        let breath =
            BREATH_AMPLITUDE * (TAU * self.breath_frequency * seconds + self.breath_phase).sin();
        let deformations: Vec<TissueDeformation> = (0..self.tissues.len())
            .map(|bone| self.tissue_deformation(bone, &pose))
            .collect();

        let deform_vertex = |vertex: &SoftVertex| {
            let mut rest = vertex.rest + vertex.normal * vertex.breath_weight * breath;
            let mut swing = Vector3::zeros();
            for &BoneWeight { bone, weight } in &vertex.influences {
                swing += swings[bone] * weight * vertex.tissue_weight;
                if self.tissues[bone].axis != Vector3::zeros() {
                    rest += self.limb_displacement(vertex, bone, &deformations[bone]) * weight;
                }
            }
            let linear_position = linear.skin(&rest, &vertex.influences);
            let dual_quaternion_position = dual_quaternion.skin(&rest, &vertex.influences);
            linear_position.lerp(&dual_quaternion_position, self.dual_quaternion_weight) + swing
        };
        let mut vertices: Vec<Point> = self.vertices.iter().map(deform_vertex).collect();
        let keypoints = vertices.split_off(vertices.len() - self.keypoint_count);
        PosedPoints {
            vertices,
            keypoints,
        }
    }

    /// Returns the displacement of each bone's tissue: a damped spring's response to gravity and
    /// past accelerations.
    fn tissue_swings(
        &self,
        bones: &PosedBones,
        pose_at: impl Fn(f64) -> Pose,
        seconds: f64,
    ) -> Vec<Vector3<f64>> {
        const STEP_SECONDS: f64 = 1.0 / 60.0;
        const HISTORY_STEPS: u8 = 40;

        // The history runs backwards from one step in the future, which the central difference
        // needs.
        let midpoints_at = |step: u8| -> Vec<Point> {
            let pose = pose_at(seconds - STEP_SECONDS * (f64::from(step) - 1.0));
            let bones = PosedBones::new(&self.skeleton, &pose, Skinning::Linear);
            let midpoint = |bone: usize| {
                bones.joints[bone] + bones.rotations[bone] * self.tissues[bone].axis * 0.5
            };
            (0..self.tissues.len()).map(midpoint).collect()
        };
        let history: Vec<Vec<Point>> = (0..HISTORY_STEPS).map(midpoints_at).collect();

        let angular_frequency = TAU * TISSUE_FREQUENCY;
        let swing_of = |bone: usize| {
            let mut swing = (bones.rotations[bone] * Vector3::z() - Vector3::z()) * GRAVITY
                / angular_frequency.powi(2);
            for (step, [after, now, before]) in history.array_windows().enumerate() {
                let phase = angular_frequency * STEP_SECONDS * step as f64;
                let impulse_response =
                    (-TISSUE_DAMPING * phase).exp() * phase.sin() / angular_frequency;
                let velocity_change =
                    ((after[bone] - now[bone]) - (now[bone] - before[bone])) / STEP_SECONDS;
                swing -= velocity_change * impulse_response;
            }
            swing * self.tissues[bone].softness / (1.0 + (swing.norm() / MAX_SWING).powi(2)).sqrt()
        };
        (0..self.tissues.len()).map(swing_of).collect()
    }

    fn tissue_deformation(&self, bone: usize, pose: &Pose) -> TissueDeformation {
        let tissue = &self.tissues[bone];
        let bulge = tissue.muscle.map_or(
            0.0,
            |Muscle {
                 joint,
                 bulge_per_radian,
             }| {
                bulge_per_radian * self.joint_ranges[joint].angles(&pose.rotations[joint]).x
            },
        );

        // This is about the sine of the twist, which, unlike the angle, does not jump at half a
        // turn.
        let rotation = pose.rotations[bone];
        let axis = tissue.axis.try_normalize(0.0).unwrap_or_default();
        let counter_twist =
            axis * -tissue.twist_lag * 2.0 * rotation.w * rotation.imag().dot(&axis);
        TissueDeformation {
            counter_twist,
            bulge,
        }
    }

    /// Returns how far the twist and the muscle of a limb's `bone` move a vertex, in the rest pose.
    #[inline]
    fn limb_displacement(
        &self,
        vertex: &SoftVertex,
        bone: usize,
        deformation: &TissueDeformation,
    ) -> Vector3<f64> {
        let axis = self.tissues[bone].axis;
        let offset = vertex.rest - self.skeleton.joints[bone].rest;
        let along = (offset.dot(&axis) / axis.norm_squared()).clamp(0.0, 1.0);
        let twisted_offset = Rotation::new(deformation.counter_twist * (1.0 - along)) * offset;
        let muscle_profile = (0.5 * TAU * along).sin().powi(2) * (0.4 + vertex.normal.y.powi(2));
        twisted_offset - offset + vertex.normal * deformation.bulge * muscle_profile
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the furthest that a vertex moves relative to the root, while the root moves up and
    /// down.
    fn max_displacement(body: &SoftBody, height_at: fn(f64) -> f64) -> f64 {
        let pose_at = |seconds| {
            body.skeleton
                .rest_pose()
                .with_root(Point::new(0.0, 0.0, height_at(seconds)))
        };
        let shape_at = |seconds: f64| -> Vec<Vector3<f64>> {
            let root = pose_at(seconds).root;
            body.deform(pose_at, seconds)
                .vertices
                .iter()
                .map(|vertex| vertex - root)
                .collect()
        };

        let initial_shape = shape_at(0.0);
        let mut max = 0.0;
        for seconds in [0.9, 1.4, 2.1] {
            for (vertex, initial) in shape_at(seconds).iter().zip(&initial_shape) {
                max = f64::max(max, (vertex - initial).norm());
            }
        }
        max
    }

    #[test]
    fn a_still_body_breathes_and_a_shaken_one_wobbles() {
        let body = SoftBody::random(
            &Body::built_in().with_shape(&[], &[]),
            &mut Random::new("flesh", &[]),
        );
        let still = max_displacement(&body, |_| 0.0);
        let shaken = max_displacement(&body, |seconds| 0.03 * (TAU * 3.0 * seconds).sin());
        assert!((0.003..0.015).contains(&still), "{still}");
        assert!(shaken > still + 0.004, "{still} {shaken}");
    }
}
