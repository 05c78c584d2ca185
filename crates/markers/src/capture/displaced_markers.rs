//! Finds markers that an operator has put so far from their usual position that the network takes
//! them for ghosts.

use embercap_core::body::{MarkerSet, PosedBones};
use embercap_core::scene::{Point, Pose};

use super::clusters::LabelledFrame;
use crate::solve::{CalibratedActor, MarkerPoseSolver};

/// Metres within which a point stays at one position on the body.
const MAX_DRIFT: f64 = 0.03;
/// Fewer frames are counted as this many, since in a few a ghost may stay put by chance.
const MIN_FRAMES: usize = 8;

/// Gives each marker that is missing from most frames an unlabelled point that moves with the body
/// near it.
pub fn match_displaced_markers(
    set: &MarkerSet,
    solver: &MarkerPoseSolver,
    frames: &mut [LabelledFrame],
    poses: &[Pose],
) {
    let bones: Vec<PosedBones> = poses.iter().map(|pose| solver.bones(pose)).collect();
    for (marker, site) in solver.actor.sites.iter().enumerate() {
        let measured_count = frames
            .iter()
            .filter(|frame| frame.measured[marker].is_some())
            .count();
        if 2 * measured_count > frames.len() {
            continue;
        }

        let mut at_rest: Vec<Vec<Point>> = Vec::new();
        for (frame, bones) in frames.iter().zip(&bones) {
            at_rest.push(
                frame
                    .unlabelled
                    .iter()
                    .map(|point| bones.unskin(point, &site.influences))
                    .collect(),
            );
        }
        let max_distance = CalibratedActor::MAX_PLACEMENT_ERROR * set.markers[marker].tolerance;
        let Some(position) = find_fixed_position(&at_rest, &site.rest, max_distance) else {
            continue;
        };

        for (frame, points) in frames.iter_mut().zip(&at_rest) {
            frame.measured[marker] =
                find_point_at(points, position).map(|point| frame.unlabelled.swap_remove(point));
        }
    }
}

/// Returns the position near `expected` at which the most frames have a point, if most frames do.
fn find_fixed_position<'a>(
    frames: &'a [Vec<Point>],
    expected: &Point,
    max_distance: f64,
) -> Option<&'a Point> {
    let support = |position: &Point| {
        frames
            .iter()
            .filter(|points| find_point_at(points, position).is_some())
            .count()
    };
    let candidates = frames
        .iter()
        .flatten()
        .filter(|position| (*position - expected).norm() < max_distance);
    let best = candidates.max_by_key(|position| support(position))?;
    (2 * support(best) > frames.len().max(MIN_FRAMES)).then_some(best)
}

fn find_point_at(points: &[Point], position: &Point) -> Option<usize> {
    points
        .iter()
        .position(|point| (point - position).norm() < MAX_DRIFT)
}
