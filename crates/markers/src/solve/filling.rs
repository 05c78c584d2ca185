//! Estimates a hidden marker's offset from its site on the body, from the offsets before and after
//! the gap. The estimate decays to zero with the time from them.

use nalgebra::Vector3;

use embercap_core::body::BodyPoint;
use embercap_core::scene::{Point, Pose};

use super::{MarkerPoseSolver, MarkerPositions};

/// The seconds over which a hidden marker's offset from the body decays.
const DECAY_TIME: f64 = 1.5;
/// Avoids a division by zero for a marker that is never visible, or never off its site.
const MIN_DIVISOR: f64 = 1e-12;

/// Returns, for each frame and marker, the measured position, unskinned to the rest pose, minus the
/// site. A hidden marker's offset is estimated, or is zero if the frames have no `rate`.
pub fn gap_filled_rest_offsets(
    solver: &MarkerPoseSolver,
    poses: &[Pose],
    positions_by_frame: &[MarkerPositions],
    rate: Option<f64>,
) -> Vec<Vec<Vector3<f64>>> {
    let mut offsets: Vec<_> = poses
        .iter()
        .zip(positions_by_frame)
        .map(|(pose, markers)| measure_rest_offsets(solver, pose, markers))
        .collect();
    if let Some(rate) = rate {
        for marker in 0..solver.actor.sites.len() {
            let visible: Vec<usize> = (0..positions_by_frame.len())
                .filter(|&frame| positions_by_frame[frame][marker].is_some())
                .collect();
            fill_gaps_with_decaying_offsets(&mut offsets, marker, &visible, rate);
        }
    }
    offsets
}

/// Returns each marker's rest-pose offset from its site in one frame, or zero for a hidden one.
fn measure_rest_offsets(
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

/// Sets a `marker`'s offsets in the frames in which it is not `visible`: the weighted mean of the
/// decayed offsets at the ends of the gap, shrunk by the offsets' autocorrelation.
fn fill_gaps_with_decaying_offsets(
    offsets: &mut [Vec<Vector3<f64>>],
    marker: usize,
    visible: &[usize],
    rate: f64,
) {
    let autocorrelation = offset_autocorrelation(offsets, marker, visible);

    for frame in 0..offsets.len() {
        let Some(ends) = gap_ends(visible, frame) else {
            continue;
        };
        let weight = |&end: &usize| 1.0 / end.abs_diff(frame) as f64;
        let weighted_offset = |end: &usize| {
            // exp(-seconds / DECAY_TIME), as `weight * rate` is one over the seconds to the end.
            let decay = (-1.0 / (weight(end) * rate * DECAY_TIME)).exp();
            offsets[*end][marker] * weight(end) * decay
        };
        let weighted_sum: Vector3<f64> = ends.iter().map(weighted_offset).sum();
        let total_weight = ends.iter().map(weight).sum::<f64>().max(MIN_DIVISOR);
        offsets[frame][marker] = weighted_sum / total_weight * autocorrelation;
    }
}

/// Returns the fraction of a `marker`'s offset that lasts from one `visible` frame to the next,
/// across gaps too. The rest is noise.
fn offset_autocorrelation(offsets: &[Vec<Vector3<f64>>], marker: usize, visible: &[usize]) -> f64 {
    let product =
        |first: usize, second: usize| offsets[first][marker].dot(&offsets[second][marker]);
    let covariance: f64 = visible
        .array_windows()
        .map(|&[frame, next]| product(frame, next))
        .sum();
    let variance = visible
        .iter()
        .fold(MIN_DIVISOR, |sum, &frame| sum + product(frame, frame));
    (covariance / variance).max(0.0)
}

/// Returns the nearest `visible` frames before and after a hidden `frame`, as far as they exist, or
/// `None` if the frame is visible.
fn gap_ends(visible: &[usize], frame: usize) -> Option<&[usize]> {
    let next = visible.binary_search(&frame).err()?;
    Some(&visible[next.saturating_sub(1)..visible.len().min(next + 1)])
}
