//! Windows of 2D keypoints for training `lift`, made without images.
//!
//! Each window has a random body shape, a random viewpoint and a pose detector of random quality.

use nalgebra::{Isometry3, Vector2, Vector3};

use embercap_core::body::{BodyTemplate, PosedBones, Skinning, WholeBody, apply_shape};
use embercap_core::random::Random;
use embercap_core::scene::keypoints::{
    ANKLES, ELBOWS, FEET, HIPS, KNEES, SHOULDERS, WRISTS, mirror_keypoint,
};
use embercap_core::scene::{LiftedPose, POSE_JOINTS, Point, Pose};

/// The number of keypoints on the head. They come first: the nose, the eyes and then the ears.
const HEAD_KEYPOINTS: usize = 5;
/// Keypoints that are nearer to the camera than this, in metres, are not detected.
const MIN_DEPTH: f64 = 0.3;

/// The keypoints of one frame, in normalised image coordinates. `None` is one that was not
/// detected.
type FrameKeypoints<const N: usize> = [Option<Vector2<f64>>; N];

/// Simulates the first `N` keypoints in each of the `poses`, and returns them with the true joints
/// of the first pose.
///
/// Each pose comes with its age in seconds. `noise` scales the detector's errors; 0 also turns off
/// its faults.
pub fn simulate_keypoint_window<const N: usize, const AGES: usize>(
    poses: [(Pose, f64); AGES],
    noise: f64,
    random: &mut Random,
) -> ([FrameKeypoints<N>; AGES], LiftedPose) {
    let template = WholeBody::with_rigid_hands();
    let shape: Vec<f64> = (0..template.shape_count())
        .map(|_| f64::from(random.normal(0.9)))
        .collect();
    let mut skeleton = template.mean.skeleton.clone();
    for (joint, shape_basis) in skeleton.joints.iter_mut().zip(&template.joint_bases) {
        joint.rest = apply_shape(&joint.rest, shape_basis, &shape);
    }
    let rest_keypoints = biased_rest_keypoints(template, &shape, N, random);

    let (newest_pose, _) = &poses[0];
    let camera_from_world = random_viewpoint(newest_pose.root, random);
    let speed = random.uniform(-0.5..1.2).max(0.0);
    let error_scale = random.uniform(0.3..1.4);
    let zoom = f64::from(random.normal(0.1).exp());
    let velocity = Vector3::new(random.normal(speed), random.normal(speed), 0.0).cast::<f64>();
    let errors = DetectorErrors::<N>::new(error_scale, noise, random);

    let bones = poses
        .each_ref()
        .map(|(pose, _)| PosedBones::new(&skeleton, pose, Skinning::Linear));
    let mut window = std::array::from_fn(|frame| {
        let (_, age_seconds) = poses[frame];
        let in_camera = std::array::from_fn(|keypoint| {
            let posed = bones[frame].skin(
                &rest_keypoints[keypoint],
                &template.mean.influences[keypoint],
            );
            camera_from_world * (posed - velocity * age_seconds)
        });
        errors.detect(&in_camera, zoom, random)
    });
    if noise > 0.0 {
        add_faults(&mut window, random);
    }

    let relative_size = skeleton.total_bone_length() / template.mean.skeleton.total_bone_length();
    let newest_joints = &bones[0].joints;
    let joints = POSE_JOINTS.map(|name| {
        let from_hips = newest_joints[skeleton.find(name).unwrap_or(0)] - newest_joints[0];
        camera_from_world * from_hips / relative_size
    });
    (
        window,
        LiftedPose {
            joints,
            expected_errors: Default::default(),
            up: camera_from_world * Vector3::z(),
        },
    )
}

/// How one simulated detector errs on `N` keypoints.
struct DetectorErrors<const N: usize> {
    /// The factor of all errors.
    noise: f64,
    /// The standard deviation of each keypoint's jitter, in metres.
    deviations: [f32; N],
    /// The part of each keypoint's error that lasts through the window, in metres.
    biases: [Vector3<f64>; N],
    /// Some detectors guess the hidden keypoints of a head, and others leave them out.
    guesses_hidden: bool,
}

impl<const N: usize> DetectorErrors<N> {
    fn new(scale: f32, noise: f64, random: &mut Random) -> Self {
        let deviations: [f32; N] = std::array::from_fn(|keypoint| {
            let usual_deviation = if keypoint < HEAD_KEYPOINTS {
                0.005
            } else {
                0.009
            };
            let difficulty = if random.chance(0.08) { 3.0 } else { 1.0 };
            scale * usual_deviation * difficulty
        });
        let biases = deviations.map(|deviation| random.normal_vector(deviation) * noise);
        let guesses_hidden = noise == 0.0 || random.chance(0.5);
        Self {
            noise,
            deviations,
            biases,
            guesses_hidden,
        }
    }

    /// Projects one frame's keypoints, whose `positions` are in the camera's frame, with errors.
    fn detect(&self, positions: &[Point; N], zoom: f64, random: &mut Random) -> FrameKeypoints<N> {
        let between_ears = positions[HEAD_KEYPOINTS - 2].lerp(&positions[HEAD_KEYPOINTS - 1], 0.5);
        std::array::from_fn(|keypoint| {
            let is_outlier = random.chance(0.01);
            let deviation = if is_outlier {
                0.12
            } else {
                self.deviations[keypoint]
            };
            let jitter = random.normal_vector(deviation) * self.noise;
            let observed = positions[keypoint] + self.biases[keypoint] + jitter;

            let is_hidden =
                keypoint < HEAD_KEYPOINTS && positions[keypoint].z > between_ears.z + 0.04;
            let is_detected = observed.z > MIN_DEPTH && (self.guesses_hidden || !is_hidden);
            is_detected.then(|| observed.xy().coords / observed.z * zoom)
        })
    }
}

/// Returns where a detector takes the first `count` keypoints of a person at rest to be.
///
/// Detectors differ most about the hips and the shoulders.
fn biased_rest_keypoints(
    template: &BodyTemplate,
    shape: &[f64],
    count: usize,
    random: &mut Random,
) -> Vec<Point> {
    let hip_bias = random.normal_vector(0.018);
    let shoulder_bias = random.normal_vector(0.01);

    let position_of = |keypoint: usize| {
        let mut position = apply_shape(
            &template.mean.mesh.vertices[keypoint],
            &template.vertex_bases[keypoint],
            shape,
        );
        for (pair, bias) in [(HIPS, hip_bias), (SHOULDERS, shoulder_bias)] {
            if pair.contains(&keypoint) {
                position += Vector3::new(0.7 * bias.x * position.x.signum(), bias.y, bias.z);
            }
        }
        position + random.normal_vector(0.006)
    };
    (0..count).map(position_of).collect()
}

/// Returns `camera_from_world` of a camera that looks at a `target`. Most are upright, and level or
/// a little above it.
fn random_viewpoint(target: Point, random: &mut Random) -> Isometry3<f64> {
    let elevation = if random.chance(0.15) {
        random.uniform(-0.3..1.1)
    } else {
        random.uniform(-0.15..0.55)
    };
    let roll = if random.chance(0.04) {
        random.angle()
    } else {
        random.normal(0.4) * random.uniform(0.0..1.0)
    };
    let bearing = f64::from(random.angle());
    let distance = f64::from(random.log_uniform(2.0..9.0));

    let direction =
        Vector3::new(bearing.cos(), bearing.sin(), f64::from(elevation).tan()).normalize();
    let eye = target + direction * distance;
    let world_from_upright = Isometry3::face_towards(&eye, &target, &-Vector3::z());
    Isometry3::rotation(Vector3::z() * f64::from(roll)) * world_from_upright.inverse()
}

/// Returns the keypoints of the left arm and of the left leg, from the trunk outwards.
fn left_limbs() -> [Vec<usize>; 2] {
    let arm = vec![SHOULDERS[0], ELBOWS[0], WRISTS[0]];
    let mut leg = vec![HIPS[0], KNEES[0], ANKLES[0]];
    leg.extend(&FEET[0][..3]);
    [arm, leg]
}

/// Drops keypoints and swaps left with right, in single frames or throughout the `window`.
fn add_faults<const N: usize>(window: &mut [FrameKeypoints<N>], random: &mut Random) {
    let frame_count = window.len();
    // It is negative for the detectors that drop no single keypoints.
    let dropout_rate = random.uniform(-0.06..0.14);

    let mut always_missing: Vec<usize> = (0..N)
        .filter(|_| random.chance(0.5 * dropout_rate))
        .collect();
    let lacks_feet = random.chance(0.3);
    if lacks_feet {
        always_missing.extend(ANKLES[1] + 1..N);
    }
    let is_cropped = random.chance(0.04);
    if is_cropped {
        let first_missing = *random.choose(&[HIPS[0], KNEES[0], ANKLES[0]]);
        always_missing.extend(first_missing..N);
    }

    for limb in left_limbs() {
        let on_chosen_side = if random.chance(0.5) {
            mirror_keypoint
        } else {
            std::convert::identity
        };
        if random.chance(0.06) {
            let visible_count = 1 + random.index(2);
            always_missing.extend(
                limb.iter()
                    .skip(visible_count)
                    .map(|&keypoint| on_chosen_side(keypoint)),
            );
        }
        if random.chance(0.05) {
            let first_swapped = random.index(2);
            let end = 1 + random.index(frame_count);
            for frame in &mut window[first_swapped..end] {
                for &keypoint in &limb {
                    frame.swap(keypoint, mirror_keypoint(keypoint));
                }
            }
        }
    }

    // At the start of a take, the older frames do not exist.
    let known_frames = if random.chance(0.15) {
        1 + random.index(frame_count)
    } else {
        frame_count
    };
    for (age, frame) in window.iter_mut().enumerate() {
        for (keypoint, detection) in frame.iter_mut().enumerate() {
            let is_absent =
                detection.is_none() || age >= known_frames || always_missing.contains(&keypoint);
            if is_absent || random.chance(0.5 * dropout_rate) {
                *detection = None;
            }
        }
    }
}
