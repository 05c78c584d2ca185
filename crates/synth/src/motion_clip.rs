//! The part of a motion that an actor performs in a scene, kept within the stage.

use std::path::Path;

use embercap_core::body::retarget;
use embercap_core::random::Random;
use embercap_core::scene::{Motion, Pose, Skeleton};
use embercap_core::{InFile, Result};
use embercap_io::motion::read_motion;

use crate::exercises::Exercise;
use crate::poses::pronate;

/// Metres from the middle of the studio within which a travelling motion is kept.
const STAGE_RADIUS: f64 = 0.5;

/// A motion that is played from a random start.
pub struct MotionClip {
    motion: Motion,
    /// Seconds into the motion at the first frame.
    start: f64,
}

impl MotionClip {
    /// Picks a clip that lasts `seconds`. The `source` is a BVH or AMC file, or the name of an
    /// exercise. Without one, the seed picks an exercise.
    pub fn new(
        source: Option<&Path>,
        skeleton: &Skeleton,
        seconds: f64,
        seed: u64,
    ) -> Result<Self> {
        let stream = |purpose| Random::new(purpose, &[seed]);
        let motion = match source {
            None => stream("exercise").choose(&Exercise::SHORT).motion(skeleton),
            Some(path) => match Exercise::named(&path.to_string_lossy()) {
                Some(exercise) => exercise.motion(skeleton),
                None => retarget(&read_motion(path)?, skeleton).in_file(path)?,
            },
        };
        let latest_start = (motion.duration() - seconds).max(0.0);
        let start = latest_start * f64::from(stream("start").uniform(0.0..1.0));
        Ok(Self { motion, start })
    }

    /// Moves the twist of the hands to the forearms. See [`pronate`].
    pub fn with_pronation(mut self, skeleton: &Skeleton) -> Self {
        for pose in &mut self.motion.poses {
            pronate(skeleton, pose);
        }
        self
    }

    /// Returns the pose in each frame, at `rate` frames a second.
    pub fn poses(&self, frames: usize, rate: f64) -> Vec<Pose> {
        (0..frames)
            .map(|frame| self.pose_at(frame as f64 / rate))
            .collect()
    }

    /// Returns the pose `seconds` into the clip. A motion that is too short plays back and forth.
    pub fn pose_at(&self, seconds: f64) -> Pose {
        let duration = self.motion.duration().max(1e-9);
        let motion_seconds =
            duration - ((self.start + seconds).rem_euclid(2.0 * duration) - duration).abs();
        let mut pose = self.motion.pose_at(motion_seconds);

        let travel = (pose.root - self.motion.pose_at(self.start).root).xy();
        let limited_travel = travel.map(|metres| STAGE_RADIUS * (metres / STAGE_RADIUS).tanh());
        pose.root = limited_travel.push(pose.root.z).into();
        pose
    }
}
