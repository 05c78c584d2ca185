//! Finds markers that an operator has put so far from their usual place that the network takes them for ghosts.

use super::examination::Explained;
use crate::body::{Bones, MarkerSet};
use crate::scene::{Point, Pose};
use crate::solve::markers::{Poser, Wearer};

/// Metres within which a point stays at one place on the body.
const STEADY: f64 = 0.03;

/// Gives a marker that is missing from most frames the point without a label that rides on the body near its place.
pub fn adopt_leftovers(set: &MarkerSet, poser: &Poser, frames: &mut [Explained], poses: &[Pose]) {
    let bones: Vec<Bones> = poses.iter().map(|pose| poser.bones(pose)).collect();
    for (marker, site) in poser.wearer.sites.iter().enumerate() {
        if 2 * frames.iter().filter(|frame| frame.measured[marker].is_some()).count() > frames.len() {
            continue;
        }
        let at_rest = |(frame, bones): (&Explained, &Bones)| {
            Vec::from_iter(frame.leftovers.iter().map(|point| bones.unskin(point, &site.influences)))
        };
        let places: Vec<Vec<Point>> = frames.iter().zip(&bones).map(at_rest).collect();
        let rider = |own: &[Point], place: &Point| own.iter().position(|other| (other - place).norm() < STEADY);
        let support = |place: &&Point| places.iter().filter(|own| rider(own, place).is_some()).count();
        let near = places
            .iter()
            .flatten()
            .filter(|place| (*place - site.rest).norm() < Wearer::MOST_SLIP * set.markers[marker].play);
        // In a few frames, a ghost may seem steady by chance.
        let Some(place) = near.max_by_key(support).filter(|place| 2 * support(place) > frames.len().max(8)) else {
            continue;
        };
        for (frame, own) in frames.iter_mut().zip(&places) {
            frame.measured[marker] = rider(own, place).map(|point| frame.leftovers.swap_remove(point));
        }
    }
}
