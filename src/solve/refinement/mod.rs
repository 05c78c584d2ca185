//! Fits a model's rest shape, joints and weights to one actor (Chen et al. 2021, section 5.1).

mod rest;
mod weights;

use nalgebra::Vector3;
use rayon::prelude::*;

use self::rest::RestShape;
use self::weights::Weigher;
use super::laplacian::{Interpolator, Stiffness};
use super::least_squares::minimise;
use super::tracking::Tracker;
use crate::body::{ActorModel, Bones, Influences, strongest};
use crate::scene::{Point, Pose};

/// Errors repeat from frame to frame, so any number of frames counts for at most this many.
const MOST_EVIDENCE: f64 = 25.0;
/// Metres over which a change of the rest shape fades where nothing is measured.
const SHAPE_REACH: f64 = 0.5;
/// The same for a change of weights.
const WEIGHT_REACH: f64 = 0.04;

/// Measured points, each frame with its pose.
pub struct Examples<'a> {
    pub frames: &'a [Vec<Option<Point>>],
    pub poses: Vec<Pose>,
}

impl Examples<'_> {
    fn weight(&self) -> f64 {
        (MOST_EVIDENCE / self.frames.len() as f64).min(1.0)
    }

    /// The frames' bones with the measurements of one point.
    fn sightings<'a>(&'a self, bones: &'a [Bones], point: usize) -> impl Iterator<Item = (&'a Bones, Point)> {
        bones.iter().zip(self.frames).filter_map(move |(bones, frame)| Some((bones, frame[point]?)))
    }

    fn is_seen(&self, vertex: usize) -> bool {
        self.frames.iter().any(|frame| matches!(frame.get(vertex), Some(Some(_))))
    }
}

/// Alternates over the rest shape with the joints, the weights, and the poses.
pub fn refine(initial: &ActorModel, examples: &mut Examples, rounds: usize) -> ActorModel {
    let (mut model, weigher) = (initial.clone(), Weigher::new(initial));
    for _ in 0..rounds {
        model = minimise(&RestShape { initial, examples }, model, 1).0;
        weigher.reweigh(&mut model, examples);
        let tracker = Tracker::new(&model);
        let frames = examples.poses.par_chunks(1).zip(examples.frames.par_chunks(1));
        examples.poses = frames.flat_map_iter(|(pose, frame)| tracker.improve(pose, frame, None)).collect();
    }
    carry_to_unseen(
        initial,
        &mut model,
        &(0..initial.influences.len()).map(|vertex| examples.is_seen(vertex)).collect::<Vec<_>>(),
    );
    model
}

fn weight_of(bone: usize, influences: &Influences) -> f64 {
    influences.iter().filter(|influence| influence.0 == bone).map(|influence| influence.1).sum()
}

/// Vertices that were never measured change as their surroundings did.
fn carry_to_unseen(initial: &ActorModel, model: &mut ActorModel, is_seen: &[bool]) {
    let between = |reach| Interpolator::new(&Stiffness::new(&initial.mesh, 1.0, 0.0, reach), |vertex| is_seen[vertex]);
    let mut shifts: Vec<Vector3<f64>> =
        model.mesh.vertices.iter().zip(&initial.mesh.vertices).map(|(now, then)| now - then).collect();
    between(SHAPE_REACH).fill(&mut shifts);
    model.mesh.vertices = initial.mesh.vertices.iter().zip(shifts).map(|(place, shift)| place + shift).collect();
    let interpolator = between(WEIGHT_REACH);
    let change = |bone: usize| {
        let pairs = model.influences.iter().zip(&initial.influences);
        let mut changes: Vec<f64> = pairs.map(|(now, then)| weight_of(bone, now) - weight_of(bone, then)).collect();
        interpolator.fill(&mut changes);
        changes
    };
    let changes: Vec<Vec<f64>> = (0..model.skeleton.joints.len()).map(change).collect();
    for vertex in (0..is_seen.len()).filter(|&vertex| !is_seen[vertex]) {
        let changed = changes.iter().enumerate().map(|(bone, changes)| (bone, changes[vertex]));
        model.influences[vertex] = strongest(changed.chain(initial.influences[vertex]));
    }
}
