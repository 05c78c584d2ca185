//! Finds markers that an operator has put so far from their usual place that the network takes them for ghosts.

use embercap_core::body::{MarkerSet, PosedBones};
use embercap_core::scene::{Point, Pose};

use super::examination::Explained;
use crate::solve::{CalibratedActor, MarkerPoseSolver};

/// Metres within which a point stays at one place on the body.
const STEADY: f64 = 0.03;

/// Gives a marker that is missing from most frames the point without a label that rides on the body near its place.
pub fn adopt_leftovers(set: &MarkerSet, poser: &MarkerPoseSolver, frames: &mut [Explained], poses: &[Pose]) {
    let bones: Vec<PosedBones> = poses.iter().map(|pose| poser.bones(pose)).collect();
    for (marker, site) in poser.actor.sites.iter().enumerate() {
        if 2 * frames.iter().filter(|frame| frame.measured[marker].is_some()).count() > frames.len() {
            continue;
        }
        let at_rest = |(frame, bones): (&Explained, &PosedBones)| {
            Vec::from_iter(frame.leftovers.iter().map(|point| bones.unskin(point, &site.influences)))
        };
        let places: Vec<Vec<Point>> = frames.iter().zip(&bones).map(at_rest).collect();
        let rider = |own: &[Point], place: &Point| own.iter().position(|other| (other - place).norm() < STEADY);
        let support = |place: &&Point| places.iter().filter(|own| rider(own, place).is_some()).count();
        let near = places.iter().flatten().filter(|place| {
            (*place - site.rest).norm() < CalibratedActor::MAX_PLACEMENT_ERROR * set.markers[marker].tolerance
        });
        // In a few frames, a ghost may seem steady by chance.
        let Some(place) = near.max_by_key(support).filter(|place| 2 * support(place) > frames.len().max(8)) else {
            continue;
        };
        for (frame, own) in frames.iter_mut().zip(&places) {
            frame.measured[marker] = rider(own, place).map(|point| frame.leftovers.swap_remove(point));
        }
    }
}
