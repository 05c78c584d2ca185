//! Completes an actor's surface from some of its points: unpose, interpolate, and leave the skinning
//! forward to the model (Chen et al. 2021, section 5.2).

use std::ops::Range;

use nalgebra::Vector3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::inpainting::inpaint;
use super::laplacian::{Interpolator, Stiffness};
use super::windows::in_windows;
use crate::base::Result;
use crate::base::statistics::median_vector;
use crate::body::{ActorModel, BodyFrame, Source};
use crate::scene::{Mesh, Point, Pose};

/// Metres over which a displacement fades, far from any measurement.
const REACH: f64 = 0.15;
/// The rate at which the temporal weight is stated.
const USUAL_RATE: f64 = 30.0;
/// Metres by which a point may differ from its neighbours in displacement: if the method vouches
/// for it, and if not.
const STRAY_FROM: [f64; 2] = [0.045, 0.025];
/// Metres from the skinned model beyond which nothing is the body.
const FARTHEST: f64 = 0.15;

/// What hole filling keeps smooth.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FillSettings {
    /// The weight of the cotangent Laplacian; 0 fills each point from its own path alone.
    pub spatial_weight: f64,
    /// The metres over which slopes carry on into a hole; 0 leaves a plain membrane.
    pub bending_length: f64,
    /// The weight of accelerations at 30 frames a second; 0 leaves only space.
    pub temporal_weight: f64,
}

impl Default for FillSettings {
    fn default() -> Self {
        Self { spatial_weight: 1.0, bending_length: 0.1, temporal_weight: 300.0 }
    }
}

/// One frame's measurements.
pub struct Measured {
    pub points: Vec<Option<Point>>,
    /// Those that the method's own checks vouch for.
    pub trusted: Vec<Option<Point>>,
}

pub struct Filler<'a> {
    model: &'a ActorModel,
    temporal_weight: f64,
    /// Of the mesh about the points. The rest follows it, frame by frame.
    stiffness: Stiffness,
    beyond: Interpolator,
    /// For each point, the points within two sides of it.
    surroundings: Vec<Vec<usize>>,
}

impl<'a> Filler<'a> {
    /// `rate` is `None` if the frames are unrelated.
    pub fn new(model: &'a ActorModel, settings: &FillSettings, rate: Option<f64>) -> Self {
        let (count, neighbours) = (model.points.len(), model.mesh.neighbours());
        let is_near: Vec<bool> = (0..neighbours.len())
            .map(|vertex| vertex < count || neighbours[vertex].iter().any(|&other| other < count))
            .collect();
        let triangles = model.mesh.triangles.iter().filter(|corners| corners.iter().all(|&vertex| is_near[vertex]));
        let near = Mesh { vertices: model.mesh.vertices.clone(), triangles: triangles.copied().collect() };
        let surroundings = |point: usize| {
            let mut around: Vec<usize> =
                neighbours[point].iter().flat_map(|&next| &neighbours[next]).copied().collect();
            around.retain(|&other| other < count && other != point);
            around.sort_unstable();
            around.dedup();
            around
        };
        let bending = settings.bending_length * settings.spatial_weight.sqrt();
        Self {
            // Beyond this the preconditioner runs out of digits.
            temporal_weight: rate.map_or(0.0, |rate| settings.temporal_weight * (rate / USUAL_RATE).powi(4)).min(1e7),
            stiffness: Stiffness::new(&near, settings.spatial_weight, bending, REACH),
            beyond: Interpolator::new(&Stiffness::new(&model.mesh, 1.0, 0.0, REACH), |vertex| is_near[vertex]),
            surroundings: (0..count).map(surroundings).collect(),
            model,
        }
    }

    /// The displacements in the rest pose, of the points that lie on the body.
    fn unpose(&self, pose: &Pose, measured: &Measured) -> Vec<Option<Vector3<f64>>> {
        let (bones, rest) = (self.model.bones(pose), &self.model.mesh.vertices);
        let unposed = |(point, place): (usize, &Option<Point>)| {
            Some(bones.unskin(place.as_ref()?, &self.model.influences[point]) - rest[point])
                .filter(|shift| shift.norm() < FARTHEST)
        };
        let shifts: Vec<_> = measured.points.iter().enumerate().map(unposed).collect();
        let is_on_the_body = |point: usize, shift: &Vector3<f64>| {
            let is_trusted = |point: usize| measured.trusted[point].is_some();
            let tolerance = STRAY_FROM[usize::from(!is_trusted(point))];
            let around =
                self.surroundings[point].iter().filter(|&&other| is_trusted(other)).filter_map(|&other| shifts[other]);
            shift.norm() < 0.5 * tolerance
                || (shift - median_vector(&Vec::from_iter(around)).unwrap_or_default()).norm() < tolerance
        };
        shifts.iter().enumerate().map(|(point, shift)| shift.filter(|shift| is_on_the_body(point, shift))).collect()
    }

    /// Gives `emit` each frame of a take in order. `read` gives the measurements of some frames.
    pub fn fill_take(
        &self,
        poses: &[Pose],
        mut read: impl FnMut(Range<usize>) -> Result<Vec<Measured>>,
        emit: impl FnMut(BodyFrame) -> Result<()>,
    ) -> Result<()> {
        let mix = |earlier: &BodyFrame, later: &BodyFrame, share: f64| {
            let detail = earlier.detail.iter().zip(&later.detail).map(|(from, to)| from.lerp(to, share));
            BodyFrame { detail: detail.collect(), pose: later.pose.clone(), sources: later.sources.clone() }
        };
        in_windows(poses.len(), |window| Ok(self.fill(&poses[window.clone()], &read(window)?)), mix, emit)
    }

    /// Solves all the frames at once.
    pub fn fill(&self, poses: &[Pose], frames: &[Measured]) -> Vec<BodyFrame> {
        let known: Vec<_> = poses.par_iter().zip(frames).map(|(pose, frame)| self.unpose(pose, frame)).collect();
        let complete = |(frame, mut detail): (usize, Vec<Vector3<f64>>)| {
            self.beyond.fill(&mut detail);
            let source = |(point, shift): (&Option<Point>, &Option<Vector3<f64>>)| match (point, shift) {
                (_, Some(_)) => Source::Measured,
                (Some(_), None) => Source::Stray,
                (None, None) => Source::Filled,
            };
            let sources = frames[frame].points.iter().zip(&known[frame]).map(source).collect();
            BodyFrame { pose: poses[frame].clone(), detail, sources }
        };
        inpaint(&self.stiffness, self.temporal_weight, &known).into_par_iter().enumerate().map(complete).collect()
    }
}
