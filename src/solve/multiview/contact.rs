//! When a point of a foot is planted, and where.

use std::ops::Range;

use crate::base::statistics::{median_vector, quantile};
use crate::scene::Point;

/// Metres a second below which a point is still, as judged over twice `SPAN` seconds.
const STILL: f64 = 0.25;
const SPAN: f64 = 0.05;
/// Seconds that a foot stays at least.
const BRIEFEST: f64 = 0.1;
/// Metres over its lowest place, or over the other foot's, within which it may be on the ground.
const LOW: f64 = 0.05;
/// Metres from its usual place beyond which it really moves.
const SLIDE: f64 = 0.02;

/// Cuts a stretch of a `path` until each part stays in one place.
fn stays(path: &[Point], frames: Range<usize>, least: usize, found: &mut Vec<(Range<usize>, Point)>) {
    let Some(middle) = median_vector(&Vec::from_iter(path[frames.clone()].iter().map(|own| own.coords)))
        .filter(|_| frames.len() >= least)
    else {
        return;
    };
    let is_near = |frame: &usize| (path[*frame].coords - middle).norm() < SLIDE;
    let (Some(first), Some(last)) = (frames.clone().find(is_near), frames.clone().rfind(is_near)) else { return };
    // What is left at either end may be another stay, after a shuffle.
    if last + 1 - first >= least.max(frames.len() / 2)
        && 10 * (first..=last).filter(is_near).count() >= 8 * (last + 1 - first)
    {
        found.push((first..last + 1, middle.into()));
        [frames.start..first.saturating_sub(least).max(frames.start), (last + 1 + least).min(frames.end)..frames.end]
            .into_iter()
            .for_each(|rest| stays(path, rest, 3 * least, found));
    }
}

/// For each frame of a point's `path`: where it is planted, and how firmly, from 0 to 1. `other` is its twin's path.
pub fn anchors(path: &[Point], other: &[Point], rate: f64) -> Vec<Option<(Point, f64)>> {
    let (span, mut heights) = (((SPAN * rate).round() as usize).max(1), Vec::from_iter(path.iter().map(|own| own.z)));
    heights.sort_by(f64::total_cmp);
    let is_planted = |frame: usize| {
        let [before, after] = [frame.saturating_sub(span), (frame + span).min(path.len() - 1)];
        let is_low = path[frame].z < quantile(&heights, 0.05).max(other[frame].z) + LOW;
        is_low && (path[after] - path[before]).norm() * rate < STILL * (after - before) as f64
    };
    let (flags, mut found, mut start) = (Vec::from_iter((0..path.len()).map(is_planted)), Vec::new(), 0);
    for run in flags.chunk_by(|a, b| a == b) {
        if run[0] {
            stays(path, start..start + run.len(), ((BRIEFEST * rate).round() as usize).max(2), &mut found);
        }
        start += run.len();
    }
    let mut anchors = vec![None; path.len()];
    for (frames, place) in found {
        for frame in frames.clone() {
            // A foot lands and leaves gently, but not at the ends of the take.
            let ends = [
                (frames.start > 0).then(|| frame + 1 - frames.start),
                (frames.end < path.len()).then(|| frames.end - frame),
            ];
            let ease = ends.into_iter().flatten().map(|frames| frames as f64 / (span + 1) as f64).fold(1.0, f64::min);
            anchors[frame] = Some((place, ease * ease));
        }
    }
    anchors
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stance_is_anchored_and_neither_a_swing_nor_a_treadmill_nor_a_raised_foot_is() {
        let path = |place: &dyn Fn(f64) -> [f64; 2]| {
            Vec::from_iter((0..120).map(|frame| place(f64::from(frame) / 60.0)).map(|[x, z]| Point::new(x, 0.0, z)))
        };
        let floor = path(&|_| [0.0; 2]);
        let step = anchors(
            &path(&|time| [2.0 * (time - 0.8).clamp(0.0, 0.4) + 0.004 * (40.0 * time).sin(), 0.0]),
            &floor,
            60.0,
        );
        assert!([(20, 0.0), (100, 0.8)].iter().all(|&(frame, x)| {
            step[frame].is_some_and(|(place, firmness)| (place.x - x).abs() < 0.002 && firmness == 1.0)
        }));
        assert!(step[50..70].iter().all(Option::is_none));
        assert!(
            [0.1, 1.0]
                .iter()
                .all(|speed| anchors(&path(&|time| [speed * time, 0.0]), &floor, 60.0).iter().all(Option::is_none))
        );
        assert!(
            anchors(&path(&|time| [0.0, 0.3 * (4.0 * time - 1.0).clamp(0.0, 1.0)]), &floor, 60.0)[40..]
                .iter()
                .all(Option::is_none)
        );
    }
}
