//! The stretch of a motion that an actor performs in a shoot, kept to the stage.

use std::path::Path;

use super::motions::Exercise;
use super::poses::pronate;
use crate::base::random::Random;
use crate::base::{InFile, Result};
use crate::body::retarget;
use crate::formats::motion::read_motion;
use crate::scene::{Motion, Pose, Skeleton};

/// Metres from the middle of the studio that a travelling motion is kept within.
const STAGE_RADIUS: f64 = 0.5;

pub struct Performance {
    motion: Motion,
    /// Seconds into the motion at the first frame.
    start: f64,
}

impl Performance {
    /// `motion` is a BVH or AMC file, or the name of an exercise; without one, the seed picks an exercise.
    pub fn new(motion: Option<&Path>, skeleton: &Skeleton, seconds: f64, seed: u64) -> Result<Self> {
        let random = |purpose| Random::new(purpose, &[seed]);
        let named = |path: &Path| <Exercise as clap::ValueEnum>::from_str(&path.to_string_lossy(), true).ok();
        let motion = match motion {
            Some(path) if named(path).is_none() => retarget(&read_motion(path)?, skeleton).in_file(path)?,
            name => name.and_then(named).unwrap_or(*random("exercise").pick(&Exercise::SHORT)).motion(skeleton),
        };
        let start = (motion.seconds() - seconds).max(0.0) * f64::from(random("start").uniform(0.0..1.0));
        Ok(Self { motion, start })
    }

    /// With the forearms taking the twist of the hands.
    pub fn pronated(mut self, skeleton: &Skeleton) -> Self {
        self.motion.poses.iter_mut().for_each(|pose| pronate(skeleton, pose));
        self
    }

    pub fn poses(&self, frames: usize, rate: f64) -> Vec<Pose> {
        (0..frames).map(|frame| self.pose(frame as f64 / rate)).collect()
    }

    /// A motion that is too short plays to and fro.
    pub fn pose(&self, seconds: f64) -> Pose {
        let length = self.motion.seconds().max(1e-9);
        let seconds = length - ((self.start + seconds).rem_euclid(2.0 * length) - length).abs();
        let mut pose = self.motion.pose_at(seconds);
        let travel = (pose.root - self.motion.pose_at(self.start).root)
            .xy()
            .map(|metres| STAGE_RADIUS * (metres / STAGE_RADIUS).tanh());
        pose.root = travel.push(pose.root.z).into();
        pose
    }
}
