//! Poses for the frames and the joints that points leave open.

use crate::scene::{Pose, Skeleton, blend};

/// A frame's pose, if it has one, and whether its points settle each joint.
pub struct Sighted(pub Option<Pose>, pub Vec<bool>);

/// The ascending `known` frames before and after a `frame`, and how far it lies from one to the other. Beyond the
/// ends, both are the nearest.
pub fn around(known: &[usize], frame: usize) -> Option<(usize, usize, f64)> {
    let next = known.partition_point(|&own| own < frame);
    let (before, after) = (*known.get(next.saturating_sub(1))?, known[next.min(known.len() - 1)]);
    Some((before, after, if before == after { 0.0 } else { (frame - before) as f64 / (after - before) as f64 }))
}

/// A pose for every frame. Through time, a joint that is not settled moves evenly between the
/// frames in which it is. An unrelated frame without a pose stands at rest.
pub fn bridge(skeleton: &Skeleton, frames: &[Sighted], through_time: bool) -> Vec<Pose> {
    let rest = skeleton.rest_pose();
    let mut poses: Vec<Pose> = frames.iter().map(|frame| frame.0.as_ref().unwrap_or(&rest).clone()).collect();
    for joint in (0..rest.rotations.len()).filter(|_| through_time) {
        let posed = || (0..frames.len()).filter(|&frame| frames[frame].0.is_some());
        let mut known: Vec<usize> = posed().filter(|&frame| frames[frame].1[joint]).collect();
        if known.is_empty() {
            known.extend(posed());
        }
        for frame in 0..frames.len() {
            let Some((before, after, share)) = around(&known, frame).filter(|own| own.1 != frame) else { continue };
            poses[frame].rotations[joint] =
                blend(&poses[before].rotations[joint], &poses[after].rotations[joint], share);
            if joint == 0 {
                poses[frame].root = poses[before].root.lerp(&poses[after].root, share);
            }
        }
    }
    poses
}
