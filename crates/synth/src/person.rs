//! One dressed person who moves their body, their fingers and their face.

use std::collections::HashSet;
use std::f64::consts::{PI, TAU};
use std::path::Path;

use nalgebra::{Matrix3, Vector3};

use embercap_core::Result;
use embercap_core::body::{Body, BoneWeight, JointRange, PosedBones, Skinning};
use embercap_core::random::Random;
use embercap_core::scene::keypoints::{BODY_KEYPOINT_COUNT, KEYPOINT_COUNT, labels};
use embercap_core::scene::{Garment, Mesh, Point, Pose, Rotation, TakeManifest, TrackHeader};
use embercap_io::c3d::write_c3d;
use embercap_io::take;

use crate::motion_clip::MotionClip;
use crate::options::SceneOptions;
use crate::outfit::{TexturedGarment, random_outfit};
use crate::soft_body::{SoftBody, random_shape};
use crate::texture::{LayeredMesh, ProceduralTexture};
use crate::truth::finish_truth;

/// Metres between people as they pass each other.
const LANE_SPACING: f64 = 0.55;
/// Metres from the middle at which people start, at most.
const MAX_START_DISTANCE: f64 = 1.1;
const FINGER_COUNT: usize = 10;
const JOINTS_PER_FINGER: usize = 3;
/// The blend shapes of the expressions that come and go: brows, blinks, the jaw, a pout and a
/// smile.
const EXPRESSIONS: [&[usize]; 5] = [&[2, 3, 4], &[8, 9], &[24], &[37], &[43, 44]];

/// A straight path across the stage.
struct WalkingPath {
    start: Vector3<f64>,
    /// In metres a second.
    velocity: Vector3<f64>,
    heading: Rotation,
}

impl WalkingPath {
    /// Returns the path of one of several `people`, who walk past each other. A single person stays
    /// in the middle.
    fn new(index: usize, people: usize, seconds: f64) -> Self {
        let heading = Rotation::new(Vector3::z() * PI * (index % 2) as f64);
        let start_distance = if people > 1 {
            MAX_START_DISTANCE.min(0.7 * seconds)
        } else {
            0.0
        };
        let half_way = heading * -Vector3::y() * start_distance;
        let lane = Vector3::x() * LANE_SPACING * (index as f64 - 0.5 * (people - 1) as f64);
        Self {
            start: lane - half_way,
            velocity: half_way * 2.0 / seconds,
            heading,
        }
    }
}

/// A sine wave between −1 and 1.
struct Oscillation {
    /// In hertz.
    frequency: f64,
    phase: f64,
}

impl Oscillation {
    fn random(random: &mut Random) -> Self {
        Self {
            frequency: random.uniform(0.3..0.9).into(),
            phase: random.angle().into(),
        }
    }

    fn at(&self, seconds: f64) -> f64 {
        (TAU * self.frequency * seconds + self.phase).sin()
    }
}

/// The skin and the eyes that no garment hides.
struct BareSkin {
    rest: Mesh,
    /// For each vertex, its index in the body.
    body_vertices: Vec<usize>,
    texture: ProceduralTexture,
}

impl BareSkin {
    fn new(
        rest_vertices: &[Point],
        outfit: &[TexturedGarment],
        texture: ProceduralTexture,
    ) -> Self {
        let model = Body::built_in();
        let hidden: HashSet<usize> = outfit
            .iter()
            .flat_map(|worn| worn.garment.hidden_vertices.iter().copied())
            .collect();
        let is_visible =
            |triangle: &[usize; 3]| !triangle.iter().all(|vertex| hidden.contains(vertex));
        let triangles = model
            .skin
            .iter()
            .chain(&model.eyes)
            .copied()
            .filter(is_visible)
            .collect();
        let (rest, body_vertices) = Mesh {
            vertices: rest_vertices.to_vec(),
            triangles,
        }
        .without_unused_vertices();
        Self {
            rest,
            body_vertices,
            texture,
        }
    }
}

struct FittedGarment {
    garment: Garment,
    /// Its vertices on this person at rest.
    rest_positions: Vec<Point>,
    texture: ProceduralTexture,
}

/// A random dressed person with a motion.
pub struct SyntheticPerson {
    pub body: SoftBody,
    clip: MotionClip,
    path: WalkingPath,
    joint_ranges: Vec<JointRange>,
    finger_waves: [Oscillation; FINGER_COUNT],
    expression_waves: [Oscillation; EXPRESSIONS.len()],
    rest_vertices: Vec<Point>,
    bare_skin: BareSkin,
    garments: Vec<FittedGarment>,
    /// For each keypoint, the offset at rest from its true position to where a detector sees it on
    /// this person.
    detector_biases: Vec<Vector3<f64>>,
}

/// The truth about a person at one instant.
pub struct PersonFrame {
    pub pose: Pose,
    pub keypoints: Vec<Point>,
    /// The keypoints with the detector's biases.
    pub biased_keypoints: Vec<Point>,
}

impl SyntheticPerson {
    /// Draws the person with this `index` among so many `people`. If there are several, they walk
    /// past each other.
    pub fn new(
        options: &SceneOptions,
        [index, people]: [usize; 2],
        wardrobe: &[Garment],
    ) -> Result<Self> {
        let random = &mut Random::new("player", &[options.seed, index as u64]);
        let shaped_body = Body::built_in().with_shape(&random_shape(random), &[]);
        let body = SoftBody::random(&shaped_body, random);

        let seconds = options.frames as f64 / options.rate;
        let default_motion = (people > 1).then_some(Path::new("walk"));
        let motion = options.motion.as_deref().or(default_motion);
        let clip = MotionClip::new(
            motion,
            &body.skeleton,
            seconds,
            options.seed + 1000 * index as u64,
        )?
        .with_pronation(&body.skeleton);

        let outfit = random_outfit(wardrobe, random);
        let finger_waves = std::array::from_fn(|_| Oscillation::random(random));
        let expression_waves = std::array::from_fn(|_| Oscillation::random(random));
        let detector_biases = (0..KEYPOINT_COUNT)
            .map(|keypoint| {
                random.normal_vector(if keypoint < BODY_KEYPOINT_COUNT {
                    0.006
                } else {
                    0.0015
                })
            })
            .collect();

        let rest_vertices = shaped_body.rest_vertices().to_vec();
        let bare_skin = BareSkin::new(&rest_vertices, &outfit, ProceduralTexture::skin(random));
        let fit = |TexturedGarment { garment, texture }| {
            let rest_positions = garment
                .fit_to_body(&rest_vertices, &rest_vertices, |_| Matrix3::identity())
                .vertices;
            FittedGarment {
                garment,
                rest_positions,
                texture,
            }
        };
        Ok(Self {
            path: WalkingPath::new(index, people, seconds),
            joint_ranges: JointRange::for_skeleton(&body.skeleton),
            garments: outfit.into_iter().map(fit).collect(),
            body,
            clip,
            finger_waves,
            expression_waves,
            rest_vertices,
            bare_skin,
            detector_biases,
        })
    }

    /// Returns the pose of the motion, moved along the person's path and with moving fingers.
    pub fn pose_at(&self, seconds: f64) -> Pose {
        let WalkingPath {
            start,
            velocity,
            heading,
        } = self.path;
        let mut pose = self.clip.pose_at(seconds);
        pose.root = heading * pose.root + start + velocity * seconds;
        pose.rotations[0] = heading * pose.rotations[0];

        let skeleton = &self.body.skeleton;
        let finger_joints =
            (0..skeleton.joints.len()).filter(|&joint| skeleton.wrist_above(joint).is_some());
        for (order, joint) in finger_joints.enumerate() {
            let finger = order / JOINTS_PER_FINGER;
            let curl = self.finger_waves[finger].at(seconds);
            let spread = self.finger_waves[(finger + 1) % FINGER_COUNT].at(seconds);
            let range = &self.joint_ranges[joint];
            let angles = Vector3::new(
                range.typical.x * (0.7 + curl),
                0.6 * range.typical.y * spread,
                0.0,
            );
            pose.rotations[joint] = range.rotation(angles);
        }
        pose
    }

    /// Draws a pose near the rest pose, such as a person holds to be scanned.
    pub fn scan_pose(&self, random: &mut Random) -> Pose {
        let skeleton = &self.body.skeleton;
        let mut pose = skeleton.rest_pose();
        for (index, joint) in skeleton.joints.iter().enumerate().skip(1) {
            let is_finger = skeleton.wrist_above(index).is_some();
            if !is_finger {
                let deviation = if joint.name.ends_with("Arm") {
                    0.18
                } else {
                    0.03
                };
                pose.rotations[index] = Rotation::new(random.normal_vector(deviation));
            }
        }
        pose
    }

    /// Adds the person's skin and garments at one instant to some `layers`, and returns the truth
    /// about them.
    pub fn animate(&self, seconds: f64, layers: &mut LayeredMesh) -> PersonFrame {
        self.animate_with(|seconds| self.pose_at(seconds), seconds, layers)
    }

    /// Like [`Self::animate`], in the motion that `pose_at` describes.
    pub fn animate_with(
        &self,
        pose_at: impl Fn(f64) -> Pose,
        seconds: f64,
        layers: &mut LayeredMesh,
    ) -> PersonFrame {
        let pose = pose_at(seconds);
        let posed = self.body.deform(&pose_at, seconds);
        let bones = PosedBones::new(&self.body.skeleton, &pose, Skinning::Linear);

        let mut points = [posed.vertices, posed.keypoints].concat();
        self.apply_expressions(&mut points, &bones, seconds);
        self.add_layers(layers, &points, &bones);
        let (keypoints, biased_keypoints) = self.true_and_biased_keypoints(points, &bones);
        PersonFrame {
            pose,
            keypoints,
            biased_keypoints,
        }
    }

    fn apply_expressions(&self, points: &mut [Point], bones: &PosedBones, seconds: f64) {
        let model = Body::built_in();
        for (wave, blend_shapes) in self.expression_waves.iter().zip(EXPRESSIONS) {
            let weight = 0.7 * wave.at(seconds).max(0.0).powi(2);
            for (point, displacement) in blend_shapes
                .iter()
                .flat_map(|&shape| model.expression(shape))
            {
                points[point] +=
                    blended_rotation(bones, &model.influences[point]) * displacement * weight;
            }
        }
    }

    fn add_layers(&self, layers: &mut LayeredMesh, points: &[Point], bones: &PosedBones) {
        let BareSkin {
            rest,
            body_vertices,
            texture,
        } = &self.bare_skin;
        let vertices = body_vertices.iter().map(|&vertex| points[vertex]).collect();
        layers.add(
            &Mesh {
                vertices,
                triangles: rest.triangles.clone(),
            },
            &rest.vertices,
            *texture,
        );

        let influences = &Body::built_in().influences;
        let rotation_at = |vertex: usize| blended_rotation(bones, &influences[vertex]);
        for FittedGarment {
            garment,
            rest_positions,
            texture,
        } in &self.garments
        {
            layers.add(
                &garment.fit_to_body(&self.rest_vertices, points, rotation_at),
                rest_positions,
                *texture,
            );
        }
    }

    /// Returns all the keypoints, without and with the detector's biases. `points` holds the body's
    /// vertices, then its keypoints.
    fn true_and_biased_keypoints(
        &self,
        mut points: Vec<Point>,
        bones: &PosedBones,
    ) -> (Vec<Point>, Vec<Point>) {
        // Landmarks can also refer to the joints and to the ends of the bones.
        let model = Body::built_in();
        points.extend(&bones.joints);
        points.extend(
            (0..bones.joints.len())
                .map(|bone| bones.joints[bone] + bones.rotations[bone] * model.bone_vector(bone)),
        );

        let locate = |keypoint: usize| {
            let landmark = model.landmark(keypoint);
            let weighted_points = landmark
                .points
                .iter()
                .map(|&(point, weight)| points[point].coords * weight);
            let position = Point::from(weighted_points.sum::<Vector3<f64>>());
            let bias =
                blended_rotation(bones, &landmark.influences) * self.detector_biases[keypoint];
            (position, position + bias)
        };
        (0..KEYPOINT_COUNT).map(locate).unzip()
    }

    /// Writes the true take of some `frames` into the folder `truth`, with these `keypoints` as its
    /// points.
    pub fn write_truth(
        &self,
        truth: &Path,
        frames: &[&PersonFrame],
        keypoints: &[usize],
        manifest: &TakeManifest,
    ) -> Result<()> {
        let points_of = |frame: &&PersonFrame| {
            keypoints
                .iter()
                .map(|&keypoint| Some(frame.keypoints[keypoint]))
                .collect()
        };
        let points: Vec<Vec<Option<Point>>> = frames.iter().map(points_of).collect();
        let header = TrackHeader::new(labels(keypoints), manifest.rate, manifest.frames);
        write_c3d(&truth.join(take::POINTS), header, &points)?;

        let poses = frames.iter().map(|frame| frame.pose.clone()).collect();
        finish_truth(truth, &self.body.skeleton, poses, manifest)
    }
}

/// Returns the linear part of the skinning transform for some `influences`.
fn blended_rotation(bones: &PosedBones, influences: &[BoneWeight]) -> Matrix3<f64> {
    bones.blended_transform(influences).matrix
}
