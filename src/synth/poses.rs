//! Poses to train on: those of some motions, the rare ones favoured, then mirrored, mixed and shaken.

use nalgebra::{Quaternion, Vector3};
use rayon::prelude::*;

use crate::base::random::Random;
use crate::body::{Range, Template};
use crate::scene::{Motion, Point, Pose, Rotation, Skeleton};
use crate::synth::motions::Exercise;

/// Poses a second that are kept.
pub const RATE: f64 = 12.0;
/// The poses against which another is rare or common.
const YARDSTICKS: usize = 200;
/// What is swapped whole: the joints below and with each of these, and none below another of them.
const PARTS: [&str; 6] = ["LeftShoulder", "RightShoulder", "LeftUpLeg", "RightUpLeg", "Spine", "Neck"];

/// Motion files twist the hand alone, where a person twists the forearm, and with it the wrist's markers.
pub fn pronate(skeleton: &Skeleton, pose: &mut Pose) {
    for hand in ["LeftHand", "RightHand"].into_iter().filter_map(|name| skeleton.find(name)) {
        let Some(forearm) = skeleton.joints[hand].parent else { continue };
        let (axis, own) =
            ((skeleton.joints[hand].rest - skeleton.joints[forearm].rest).normalize(), pose.rotations[hand]);
        let twist = Rotation::try_new(Quaternion::from_parts(own.w, axis * own.imag().dot(&axis)), 1e-6);
        pose.rotations[forearm] *= twist.unwrap_or_default();
        pose.rotations[hand] = twist.unwrap_or_default().inverse() * own;
    }
}

/// Of the template's skeleton.
pub struct Repertoire {
    poses: Vec<Pose>,
    /// For each, the first of its motion.
    firsts: Vec<usize>,
    /// The running sum of their weights.
    sums: Vec<f32>,
    ranges: Vec<Range>,
    /// For each joint: its mirror image, and its place in [`PARTS`].
    joints: Vec<(usize, Option<usize>)>,
    /// The chance that a part takes any pose within its limits.
    wildness: f32,
}

impl Repertoire {
    /// The few poses of a motion that stand for it.
    pub fn thinned(motion: &Motion) -> Vec<Pose> {
        let mut poses: Vec<Pose> = motion.poses.iter().step_by((motion.rate / RATE).ceil() as usize).cloned().collect();
        poses.iter_mut().for_each(|pose| pronate(&motion.skeleton, pose));
        poses
    }

    /// Without `poses`, the built-in exercises are used, and more poses are made up.
    pub fn new(poses: Vec<Pose>) -> Self {
        Self::of_clips(Vec::from_iter((!poses.is_empty()).then_some(poses)))
    }

    /// The same from the poses of each motion, which keeps what comes [`Self::before`] a pose within its motion.
    pub fn of_clips(mut clips: Vec<Vec<Pose>>) -> Self {
        let (skeleton, wildness) = (&Template::built_in().mean.skeleton, if clips.is_empty() { 0.2 } else { 0.04 });
        if clips.is_empty() {
            let exercises = Exercise::SHORT.into_iter().chain([Exercise::Range]);
            clips.extend(exercises.map(|exercise| Self::thinned(&exercise.motion(skeleton))));
        }
        let (mut poses, mut firsts) = (Vec::new(), Vec::new());
        for clip in clips {
            firsts.resize(poses.len() + clip.len(), poses.len());
            poses.extend(clip);
        }
        let in_own_axes = |pose: &Pose| -> Vec<Vector3<f64>> {
            skeleton.positions(pose).iter().map(|joint| pose.rotations[0].inverse() * (joint - pose.root)).collect()
        };
        let yardsticks: Vec<_> = poses.iter().step_by(poses.len().div_ceil(YARDSTICKS)).map(in_own_axes).collect();
        let rarity = |pose: &Pose| {
            let own = in_own_axes(pose);
            let squares =
                yardsticks.iter().map(|other| own.iter().zip(other).map(|(a, b)| (a - b).norm_squared()).sum());
            let mut squares: Vec<f64> = squares.collect();
            squares.sort_by(f64::total_cmp);
            // The cap keeps a glitch from being drawn all the time.
            squares[squares.len() / 50].clamp(0.04, 0.6) as f32
        };
        let mut sums: Vec<f32> = poses.par_iter().map(rarity).collect();
        (1..sums.len()).for_each(|index| sums[index] += sums[index - 1]);
        let joint = |joint: usize| {
            let name = &skeleton.joints[joint].name;
            let twin =
                if name.starts_with("Left") { name.replace("Left", "Right") } else { name.replace("Right", "Left") };
            let part = |above: usize| PARTS.iter().position(|part| *part == skeleton.joints[above].name);
            (skeleton.find(&twin).unwrap_or(joint), skeleton.lineage(joint).find_map(part))
        };
        let joints = (0..skeleton.joints.len()).map(joint).collect();
        Self { poses, firsts, sums, ranges: Range::of_joints(skeleton), joints, wildness }
    }

    /// One of the poses as it is, over the origin.
    pub fn plain(&self, random: &mut Random) -> Pose {
        self.before(0, None, random)
    }

    fn earlier(&self, index: usize, lag: usize) -> &Pose {
        &self.poses[index.saturating_sub(lag).max(self.firsts[index])]
    }

    fn rare(&self, lag: usize, random: &mut Random) -> Pose {
        let drawn = random.uniform(0.0..self.sums[self.sums.len() - 1]);
        let pose = self.earlier(self.sums.partition_point(|sum| *sum < drawn).min(self.poses.len() - 1), lag);
        let mirrored = |&(twin, _): &(usize, _)| {
            let turn = pose.rotations[twin];
            Rotation::new_unchecked(Quaternion::new(turn.w, turn.i, -turn.j, -turn.k))
        };
        let rotations =
            if random.chance(0.5) { self.joints.iter().map(mirrored).collect() } else { pose.rotations.clone() };
        Pose { root: Point::new(0.0, 0.0, pose.root.z), rotations }
    }

    /// A pose that no motion has, over the origin.
    pub fn varied(&self, random: &mut Random) -> Pose {
        self.before(0, Some(1.0), random)
    }

    /// The pose that comes `lag` poses before the one that the same random numbers give with none. `liberty` is how
    /// far it departs from the motions: `None` is [`Self::plain`], and 1 is [`Self::varied`].
    pub fn before(&self, lag: usize, liberty: Option<f32>, random: &mut Random) -> Pose {
        let Some(liberty) = liberty else {
            let pose = self.earlier(random.below(self.poses.len()), lag);
            return Pose { root: Point::new(0.0, 0.0, pose.root.z), rotations: pose.rotations.clone() };
        };
        let (mut pose, mixing) = (self.rare(lag, random), if random.chance(0.4 * liberty.sqrt()) { 0.4 } else { 0.0 });
        for part in 0..PARTS.len() {
            let (is_wild, other) =
                (random.chance(self.wildness * liberty), random.chance(mixing).then(|| self.rare(lag, random)));
            for joint in (0..self.joints.len()).filter(|&joint| self.joints[joint].1 == Some(part)) {
                let Range { least, most, usual, .. } = &self.ranges[joint];
                if is_wild {
                    let [least, most] = [least.sup(&(usual * -2.5)), most.inf(&(usual * 2.5))];
                    let angles = least.zip_map(&most, |least, most| random.uniform(least as f32..most as f32).into());
                    pose.rotations[joint] = self.ranges[joint].rotation(angles);
                } else if let Some(other) = &other {
                    pose.rotations[joint] = other.rotations[joint];
                }
            }
        }
        let unrest = random.uniform(0.0..1.0) * liberty.sqrt();
        for (own, range) in pose.rotations.iter_mut().zip(&self.ranges).skip(1) {
            // Retargeting loses the small turns of wrists, necks and collarbones, so these get most for their size.
            let shake = range.usual.map(|usual| f64::from(random.normal(unrest)) * (1.2 * usual).min(0.25));
            let angles = range.angles(own);
            *own *= range.rotation(shake - range.excess(&(angles + shake)) + range.excess(&angles));
        }
        pose
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pronation_moves_the_twist_up_and_leaves_the_hand_as_it_was() {
        let skeleton = &Template::built_in().mean.skeleton;
        let [forearm, hand] = ["LeftForeArm", "LeftHand"].map(|name| skeleton.find(name).unwrap());
        let mut pose = skeleton.rest_pose();
        pose.rotations[hand] = Rotation::new((skeleton.joints[hand].rest - skeleton.joints[forearm].rest).normalize());
        let before = skeleton.posed_from_rest(&pose)[hand];
        pronate(skeleton, &mut pose);
        assert!(pose.rotations[hand].angle() < 1e-6 && (pose.rotations[forearm].angle() - 1.0).abs() < 1e-6);
        assert!((skeleton.posed_from_rest(&pose)[hand].to_matrix() - before.to_matrix()).norm() < 1e-9);
    }
}
