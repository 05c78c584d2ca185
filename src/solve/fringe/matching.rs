//! Correspondences between the points of a frame's scans and the posed template.

use nalgebra::Vector3;
use rayon::prelude::*;

use crate::base::statistics::spread;
use crate::body::{ActorModel, Bones};
use crate::scene::{Oriented, Point, Pose, SurfaceScan};
use crate::solve::nearest::Nearest;

/// A point of a scan, with the frames by which it is late.
pub type Sample = (Oriented, f64);

/// About so many of the points of some `scans`, evenly spread.
pub fn samples(scans: &[SurfaceScan], count: usize) -> Vec<Sample> {
    let total = scans.iter().map(|own| own.normals.len()).sum::<usize>().max(1);
    let of_scan = |own: &SurfaceScan| {
        let points = own.normals.len();
        Vec::from_iter(spread(points, (points * count).div_ceil(total)).map(|point| (own.at(point), own.delay)))
    };
    scans.iter().flat_map(of_scan).collect()
}

pub struct Puppet {
    pub model: ActorModel,
    /// At rest.
    pub normals: Vec<Vector3<f64>>,
}

impl Puppet {
    pub fn vertex(&self, bones: &Bones, vertex: usize) -> Oriented {
        let (matrix, shift) = bones.blend(&self.model.influences[vertex]);
        Oriented { place: matrix * self.model.mesh.vertices[vertex] + shift, normal: matrix * self.normals[vertex] }
    }

    pub fn posed(&self, pose: &Pose) -> Vec<Oriented> {
        let bones = self.model.bones(pose);
        (0..self.normals.len()).into_par_iter().with_min_len(512).map(|vertex| self.vertex(&bones, vertex)).collect()
    }
}

/// A sample on its vertex.
#[derive(Clone, Copy)]
pub struct Match {
    pub vertex: usize,
    /// The sample, where it would be at the frame's instant.
    pub target: Oriented,
    /// Metres from the vertex to the sample, in which a normal that is off counts too.
    pub distance: f64,
}

/// Some vertices of the posed template.
pub struct Matcher<'a> {
    posed: &'a [Oriented],
    /// Where the vertices were a frame ago; empty if that is not known.
    last: &'a [Point],
    nearest: Nearest,
}

impl<'a> Matcher<'a> {
    pub fn new(posed: &'a [Oriented], last: &'a [Point], vertices: impl IntoIterator<Item = usize>) -> Self {
        Self { posed, last, nearest: Nearest::new(vertices.into_iter().map(|own| (own, posed[own]))) }
    }

    /// The nearest vertex that faces alike. The stations take turns, so a sample is moved on as that vertex moves.
    pub fn nearest(&self, &(sample, delay): &Sample) -> Match {
        let (vertex, distance) = self.nearest.to(&sample);
        let travel = self.last.get(vertex).map_or(Vector3::zeros(), |last| self.posed[vertex].place - last);
        Match { vertex, target: Oriented { place: sample.place - travel * delay, ..sample }, distance }
    }

    /// The vertex that the line along a sample's normal meets, if it does so within `reach` (section 4).
    pub fn along_normal(&self, sample: &Sample, reach: f64) -> Option<Match> {
        /// Metres beside the line within which a vertex is on it.
        const TUBE: f64 = 0.025;
        let Match { vertex, target, .. } = self.nearest(sample);
        let foot = |vertex: usize| {
            target.place + target.normal * (self.posed[vertex].place - target.place).dot(&target.normal)
        };
        let vertex = self.nearest.to(&Oriented { place: foot(vertex), ..target }).0;
        let distance = (foot(vertex) - target.place).norm();
        (distance < reach && (foot(vertex) - self.posed[vertex].place).norm() < TUBE).then_some(Match {
            vertex,
            target,
            distance,
        })
    }
}
