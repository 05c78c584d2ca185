//! Estimates where hidden markers are: on the body, and as far off it as at the ends of their gap.

use nalgebra::Vector3;

use embercap_core::body::BodyPoint;
use embercap_core::scene::{Point, Pose};

use super::{MarkerPoseSolver, MarkerPositions};

/// The seconds over which a hidden marker's offset from the body decays.
const DECAY_TIME: f64 = 1.5;

/// Returns, for each frame and marker, the offset in the rest pose that puts the marker in its
/// position. A hidden marker's offset is interpolated, or is zero if the frames have no `rate`.
pub fn marker_offsets(
    solver: &MarkerPoseSolver,
    poses: &[Pose],
    frames: &[MarkerPositions],
    rate: Option<f64>,
) -> Vec<Vec<Vector3<f64>>> {
    let mut offsets: Vec<_> = poses
        .iter()
        .zip(frames)
        .map(|(pose, markers)| measure_offsets(solver, pose, markers))
        .collect();
    if let Some(rate) = rate {
        for marker in 0..solver.actor.sites.len() {
            let visible: Vec<usize> = (0..frames.len())
                .filter(|&frame| frames[frame][marker].is_some())
                .collect();
            interpolate_gaps(&mut offsets, marker, &visible, rate);
        }
    }
    offsets
}

/// Returns each marker's offset from its site in one frame, or zero for a hidden one.
fn measure_offsets(
    solver: &MarkerPoseSolver,
    pose: &Pose,
    markers: &MarkerPositions,
) -> Vec<Vector3<f64>> {
    let bones = solver.bones(pose);
    let offset = |(site, position): (&BodyPoint, &Option<Point>)| match position {
        Some(position) => bones.unskin(position, &site.influences) - site.rest,
        None => Vector3::zeros(),
    };
    solver.actor.sites.iter().zip(markers).map(offset).collect()
}

/// Sets a `marker`'s offsets between the frames in which it is `visible`, from those at the two
/// ends of each gap.
fn interpolate_gaps(
    offsets: &mut [Vec<Vector3<f64>>],
    marker: usize,
    visible: &[usize],
    rate: f64,
) {
    // The fraction of an offset that lasts to the next frame. The rest is noise.
    let product =
        |first: usize, second: usize| offsets[first][marker].dot(&offsets[second][marker]);
    let covariance: f64 = visible
        .array_windows()
        .map(|&[frame, next]| product(frame, next))
        .sum();
    let variance = visible
        .iter()
        .fold(1e-12, |sum, &frame| sum + product(frame, frame));
    let autocorrelation = (covariance / variance).max(0.0);

    for frame in 0..offsets.len() {
        let Err(next) = visible.binary_search(&frame) else {
            continue;
        };
        let ends = &visible[next.saturating_sub(1)..visible.len().min(next + 1)];
        let weight = |&end: &usize| 1.0 / end.abs_diff(frame) as f64;
        let weighted_offset = |end: &usize| {
            let decay = (-1.0 / (weight(end) * rate * DECAY_TIME)).exp();
            offsets[*end][marker] * weight(end) * decay
        };
        let weighted_sum: Vector3<f64> = ends.iter().map(weighted_offset).sum();
        let total_weight = ends.iter().map(weight).sum::<f64>().max(1e-12);
        offsets[frame][marker] = weighted_sum / total_weight * autocorrelation;
    }
}
