//! Poses to train on: drawn from some motions with rare poses favoured, then mirrored, mixed and
//! perturbed.

use std::path::PathBuf;

use nalgebra::{Quaternion, Vector3};
use rayon::prelude::*;

use embercap_core::body::{BodyTemplate, JointRange, retarget};
use embercap_core::random::Random;
use embercap_core::scene::{Motion, Point, Pose, Rotation, Skeleton};
use embercap_core::{InFile, Result};
use embercap_io::motion::read_motion;

use crate::exercises::Exercise;

/// The poses that are kept from each second of a motion.
pub const POSES_PER_SECOND: f64 = 12.0;
/// The number of poses that each pose is compared with, to judge how rare it is.
const REFERENCE_POSE_COUNT: usize = 200;
/// The roots of the body parts that are swapped whole. A joint belongs to the nearest of them at or
/// above it.
const PART_ROOTS: [&str; 6] = [
    "LeftShoulder",
    "RightShoulder",
    "LeftUpLeg",
    "RightUpLeg",
    "Spine",
    "Neck",
];

/// Moves the twist of each hand to its forearm.
///
/// Motion files twist the hand alone, whereas a person twists the forearm, and with it the wrist's
/// markers.
pub fn pronate(skeleton: &Skeleton, pose: &mut Pose) {
    for hand in ["LeftHand", "RightHand"]
        .into_iter()
        .filter_map(|name| skeleton.find(name))
    {
        let Some(forearm) = skeleton.joints[hand].parent else {
            continue;
        };
        let axis = (skeleton.joints[hand].rest - skeleton.joints[forearm].rest).normalize();
        let rotation = pose.rotations[hand];
        let about_axis = Quaternion::from_parts(rotation.w, axis * rotation.imag().dot(&axis));
        let twist = Rotation::try_new(about_axis, 1e-6).unwrap_or_default();
        pose.rotations[forearm] *= twist;
        pose.rotations[hand] = twist.inverse() * rotation;
    }
}

/// What the sampler needs to know of a joint.
struct SampledJoint {
    range: JointRange,
    /// The same joint on the other side, or itself on the trunk.
    mirror_joint: usize,
    /// An index into [`PART_ROOTS`].
    part: Option<usize>,
}

/// Draws poses of the template's skeleton, with the root above the origin.
pub struct PoseSampler {
    poses: Vec<Pose>,
    /// For each pose, the index of the first pose of its clip.
    clip_starts: Vec<usize>,
    /// The running sum of the poses' rarities.
    cumulative_weights: Vec<f32>,
    joints: Vec<SampledJoint>,
    /// The probability that a part takes any pose within its limits.
    random_part_probability: f32,
}

impl PoseSampler {
    /// Returns the poses of a motion at about [`POSES_PER_SECOND`], with the forearms pronated.
    pub fn subsample(motion: &Motion) -> Vec<Pose> {
        let step = (motion.rate / POSES_PER_SECOND).ceil() as usize;
        let mut poses: Vec<Pose> = motion.poses.iter().step_by(step).cloned().collect();
        for pose in &mut poses {
            pronate(&motion.skeleton, pose);
        }
        poses
    }

    /// Makes a sampler of some `poses`. Without any, it uses the built-in exercises, and makes up
    /// more poses.
    pub fn new(poses: Vec<Pose>) -> Self {
        Self::from_clips(if poses.is_empty() {
            Vec::new()
        } else {
            vec![poses]
        })
    }

    /// Like [`Self::new`], from the poses of each motion. [`Self::sample_lagged`] then stays within
    /// one motion.
    pub fn from_clips(mut clips: Vec<Vec<Pose>>) -> Self {
        let skeleton = &BodyTemplate::built_in().mean.skeleton;
        let random_part_probability = if clips.is_empty() { 0.2 } else { 0.04 };
        if clips.is_empty() {
            let exercises = Exercise::SHORT.into_iter().chain([Exercise::Range]);
            clips.extend(exercises.map(|exercise| Self::subsample(&exercise.motion(skeleton))));
        }

        let mut poses = Vec::new();
        let mut clip_starts = Vec::new();
        for clip in clips {
            clip_starts.resize(poses.len() + clip.len(), poses.len());
            poses.extend(clip);
        }

        let mut cumulative_weights = rarities(skeleton, &poses);
        for i in 1..cumulative_weights.len() {
            cumulative_weights[i] += cumulative_weights[i - 1];
        }
        Self {
            poses,
            clip_starts,
            cumulative_weights,
            joints: sampled_joints(skeleton),
            random_part_probability,
        }
    }

    /// Draws one of the poses as it is.
    pub fn sample_recorded(&self, random: &mut Random) -> Pose {
        self.sample_lagged(0, None, random)
    }

    /// Draws a pose that no motion has.
    pub fn sample_augmented(&self, random: &mut Random) -> Pose {
        self.sample_lagged(0, Some(1.0), random)
    }

    /// Draws the pose that comes `lag` poses before the one that the same random numbers give
    /// without a lag.
    ///
    /// `augmentation` is how far it departs from the motions: `None` is [`Self::sample_recorded`],
    /// and 1 is [`Self::sample_augmented`].
    pub fn sample_lagged(
        &self,
        lag: usize,
        augmentation: Option<f32>,
        random: &mut Random,
    ) -> Pose {
        let Some(strength) = augmentation else {
            return above_origin(self.lagged(random.index(self.poses.len()), lag));
        };
        let mut pose = self.sample_by_rarity(lag, random);
        self.replace_parts(&mut pose, lag, strength, random);
        self.perturb(&mut pose, strength, random);
        pose
    }

    /// Returns the pose `lag` poses before an index, or the first of its clip.
    fn lagged(&self, index: usize, lag: usize) -> &Pose {
        &self.poses[index.saturating_sub(lag).max(self.clip_starts[index])]
    }

    /// Draws a pose in proportion to its rarity, and mirrors it half of the time.
    fn sample_by_rarity(&self, lag: usize, random: &mut Random) -> Pose {
        let last = self.poses.len() - 1;
        let drawn = random.uniform(0.0..self.cumulative_weights[last]);
        let index = self
            .cumulative_weights
            .partition_point(|&sum| sum < drawn)
            .min(last);
        let source = self.lagged(index, lag);

        let mut pose = above_origin(source);
        if random.chance(0.5) {
            for (rotation, joint) in pose.rotations.iter_mut().zip(&self.joints) {
                let opposite = source.rotations[joint.mirror_joint];
                *rotation = Rotation::new_unchecked(Quaternion::new(
                    opposite.w,
                    opposite.i,
                    -opposite.j,
                    -opposite.k,
                ));
            }
        }
        pose
    }

    /// Replaces some parts of the body with random angles, or with the same part of another pose.
    fn replace_parts(&self, pose: &mut Pose, lag: usize, strength: f32, random: &mut Random) {
        let swap_probability = if random.chance(0.4 * strength.sqrt()) {
            0.4
        } else {
            0.0
        };
        for part in 0..PART_ROOTS.len() {
            let is_random = random.chance(self.random_part_probability * strength);
            let donor = if random.chance(swap_probability) {
                Some(self.sample_by_rarity(lag, random))
            } else {
                None
            };
            for (index, joint) in self
                .joints
                .iter()
                .enumerate()
                .filter(|(_, joint)| joint.part == Some(part))
            {
                if is_random {
                    pose.rotations[index] = random_rotation(&joint.range, random);
                } else if let Some(donor) = &donor {
                    pose.rotations[index] = donor.rotations[index];
                }
            }
        }
    }

    /// Adds noise to every joint except the root, without taking it further beyond its limits.
    fn perturb(&self, pose: &mut Pose, strength: f32, random: &mut Random) {
        let deviation = random.uniform(0.0..1.0) * strength.sqrt();
        for (rotation, SampledJoint { range, .. }) in
            pose.rotations.iter_mut().zip(&self.joints).skip(1)
        {
            // Retargeting loses the small rotations of wrists, necks and collarbones, so these get
            // the most noise for their range.
            let noise = range
                .typical
                .map(|usual| f64::from(random.normal(deviation)) * (1.2 * usual).min(0.25));
            let angles = range.angles(rotation);
            *rotation *=
                range.rotation(noise - range.excess(&(angles + noise)) + range.excess(&angles));
        }
    }
}

fn above_origin(pose: &Pose) -> Pose {
    Pose::new(Point::new(0.0, 0.0, pose.root.z), pose.rotations.clone())
}

/// Draws a rotation uniformly within a joint's limits, and within 2.5 times its usual angles.
fn random_rotation(range: &JointRange, random: &mut Random) -> Rotation {
    let min_angles = range.min.sup(&(range.typical * -2.5));
    let max_angles = range.max.inf(&(range.typical * 2.5));
    range.rotation(min_angles.zip_map(&max_angles, |min, max| {
        random.uniform(min as f32..max as f32).into()
    }))
}

/// Returns how rare each pose is: the second percentile of its squared distances to the reference
/// poses.
fn rarities(skeleton: &Skeleton, poses: &[Pose]) -> Vec<f32> {
    let joints_in_root_frame = |pose: &Pose| -> Vec<Vector3<f64>> {
        skeleton
            .joint_positions(pose)
            .iter()
            .map(|joint| pose.rotations[0].inverse() * (joint - pose.root))
            .collect()
    };
    let step = poses.len().div_ceil(REFERENCE_POSE_COUNT);
    let references: Vec<_> = poses
        .iter()
        .step_by(step)
        .map(joints_in_root_frame)
        .collect();

    let rarity = |pose: &Pose| {
        let joints = joints_in_root_frame(pose);
        let squared_distance_to = |reference: &Vec<Vector3<f64>>| -> f64 {
            joints
                .iter()
                .zip(reference)
                .map(|(joint, reference_joint)| (joint - reference_joint).norm_squared())
                .sum()
        };
        let mut squared_distances: Vec<f64> = references.iter().map(squared_distance_to).collect();
        squared_distances.sort_by(f64::total_cmp);
        // The cap keeps a glitch from being drawn all the time.
        squared_distances[squared_distances.len() / 50].clamp(0.04, 0.6) as f32
    };
    poses.par_iter().map(rarity).collect()
}

fn sampled_joints(skeleton: &Skeleton) -> Vec<SampledJoint> {
    let part_rooted_at = |joint: usize| {
        PART_ROOTS
            .iter()
            .position(|&root| root == skeleton.joints[joint].name)
    };
    let describe = |(joint, range): (usize, JointRange)| {
        let name = &skeleton.joints[joint].name;
        let mirror_name = if name.starts_with("Left") {
            name.replace("Left", "Right")
        } else {
            name.replace("Right", "Left")
        };
        SampledJoint {
            range,
            mirror_joint: skeleton.find(&mirror_name).unwrap_or(joint),
            part: skeleton.path_to_root(joint).find_map(part_rooted_at),
        }
    };
    JointRange::for_skeleton(skeleton)
        .into_iter()
        .enumerate()
        .map(describe)
        .collect()
}

/// Reads the poses of some motion files, on the template's skeleton.
pub fn read_poses(motions: &[PathBuf]) -> Result<Vec<Pose>> {
    Ok(read_clips(motions)?.concat())
}

/// Like [`read_poses`], with a clip for each file.
pub fn read_clips(motions: &[PathBuf]) -> Result<Vec<Vec<Pose>>> {
    let skeleton = &BodyTemplate::built_in().mean.skeleton;
    let read_clip = |path: &PathBuf| {
        let motion = retarget(&read_motion(path)?, skeleton).in_file(path)?;
        Ok(PoseSampler::subsample(&motion))
    };
    motions.par_iter().map(read_clip).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pronation_moves_the_twist_up_and_leaves_the_hand_as_it_was() {
        let skeleton = &BodyTemplate::built_in().mean.skeleton;
        let [forearm, hand] = ["LeftForeArm", "LeftHand"].map(|name| skeleton.find(name).unwrap());
        let mut pose = skeleton.rest_pose();
        pose.rotations[hand] =
            Rotation::new((skeleton.joints[hand].rest - skeleton.joints[forearm].rest).normalize());
        let before = skeleton.posed_from_rest(&pose)[hand];

        pronate(skeleton, &mut pose);

        assert!(pose.rotations[hand].angle() < 1e-6);
        assert!((pose.rotations[forearm].angle() - 1.0).abs() < 1e-6);
        assert!(
            (skeleton.posed_from_rest(&pose)[hand].to_matrix() - before.to_matrix()).norm() < 1e-9
        );
    }
}
