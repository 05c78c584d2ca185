//! Where markers are while they are hidden: on the body, and as far off it as at the ends of their gap.

use nalgebra::Vector3;

use super::{Marked, Poser};
use crate::scene::Pose;

/// Seconds over which a marker forgets how it sat.
const MEMORY: f64 = 1.5;

/// For each frame and marker, the displacement in the rest pose that puts it in its place.
pub fn details(poser: &Poser, poses: &[Pose], frames: &[Marked], rate: Option<f64>) -> Vec<Vec<Vector3<f64>>> {
    let of_frame = |(pose, frame): (&Pose, &Marked)| {
        let (bones, sites) = (poser.bones(pose), poser.wearer.sites.iter().zip(frame));
        sites
            .map(|(site, place)| {
                place.map_or_else(Vector3::zeros, |place| bones.unskin(&place, &site.influences) - site.rest)
            })
            .collect()
    };
    let mut details: Vec<Vec<Vector3<f64>>> = poses.iter().zip(frames).map(of_frame).collect();
    let Some(rate) = rate else { return details };
    for marker in 0..poser.wearer.sites.len() {
        let seen: Vec<usize> = (0..frames.len()).filter(|&frame| frames[frame][marker].is_some()).collect();
        // The share of a displacement that lasts to the next frame. The rest is noise.
        let product = |[a, b]: [usize; 2]| details[a][marker].dot(&details[b][marker]);
        let lasting = seen.array_windows().copied().map(product).sum::<f64>()
            / seen.iter().map(|&own| product([own; 2])).fold(1e-12, |a, b| a + b);
        for frame in 0..frames.len() {
            let Err(next) = seen.binary_search(&frame) else { continue };
            let ends = || next.checked_sub(1).into_iter().chain([next]).filter_map(|end| seen.get(end).copied());
            let nearness = |end: usize| 1.0 / end.abs_diff(frame) as f64;
            let from_end =
                |end: usize| details[end][marker] * nearness(end) * (-1.0 / (nearness(end) * rate * MEMORY)).exp();
            let mean = ends().map(from_end).sum::<Vector3<f64>>() / ends().map(nearness).sum::<f64>().max(1e-12);
            details[frame][marker] = mean * lasting.max(0.0);
        }
    }
    details
}
