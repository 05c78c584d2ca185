//! Interpolates poses over the frames and the joints that the measurements do not determine.

use embercap_core::scene::{Pose, Skeleton, slerp};

/// A frame's pose, if it has one, and for each joint whether the frame's measurements determine it.
pub struct PartialPose {
    pub pose: Option<Pose>,
    pub are_determined: Vec<bool>,
}

impl PartialPose {
    pub fn pose(&self) -> Option<&Pose> {
        self.pose.as_ref()
    }

    fn is_determined(&self, joint: usize) -> bool {
        self.are_determined[joint]
    }
}

/// The known frames on either side of a frame.
pub struct FrameBracket {
    pub before: usize,
    pub after: usize,
    /// How far the frame lies from the one to the other, from 0 to 1.
    pub fraction: f64,
}

/// Returns the ascending `known` frames before and after a `frame`.
/// Beyond the ends, both are the nearest.
#[inline]
pub fn bracketing_frames(known: &[usize], frame: usize) -> Option<FrameBracket> {
    let next = known.partition_point(|&known_frame| known_frame < frame);
    let before = *known.get(next.saturating_sub(1))?;
    let after = known[next.min(known.len() - 1)];
    let fraction = if before == after {
        0.0
    } else {
        (frame - before) as f64 / (after - before) as f64
    };
    Some(FrameBracket {
        before,
        after,
        fraction,
    })
}

/// Returns a pose for every frame. If the frames are a sequence, a joint moves evenly between the
/// frames that determine it. Otherwise a frame without a pose gets the rest pose.
pub fn interpolate_poses(
    skeleton: &Skeleton,
    frames: &[PartialPose],
    is_sequence: bool,
) -> Vec<Pose> {
    let rest = skeleton.rest_pose();
    let mut poses: Vec<Pose> = frames
        .iter()
        .map(|frame| frame.pose().unwrap_or(&rest).clone())
        .collect();
    if !is_sequence {
        return poses;
    }

    let posed_frames = || (0..frames.len()).filter(|&frame| frames[frame].pose().is_some());
    for joint in 0..rest.rotations.len() {
        let mut known: Vec<usize> = posed_frames()
            .filter(|&frame| frames[frame].is_determined(joint))
            .collect();
        if known.is_empty() {
            known.extend(posed_frames());
        }
        for frame in 0..frames.len() {
            let Some(FrameBracket {
                before,
                after,
                fraction,
            }) = bracketing_frames(&known, frame)
            else {
                continue;
            };
            if after == frame {
                continue;
            }
            poses[frame].rotations[joint] = slerp(
                &poses[before].rotations[joint],
                &poses[after].rotations[joint],
                fraction,
            );
            if joint == 0 {
                poses[frame].root = poses[before].root.lerp(&poses[after].root, fraction);
            }
        }
    }
    poses
}
