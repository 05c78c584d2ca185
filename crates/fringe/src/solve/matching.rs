//! Correspondences between the points of a frame's scans and the posed template.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BlendedTransform, PosedBones};
use embercap_core::scene::{OrientedPoint, Point, Pose, SurfaceScan};
use embercap_core::statistics::evenly_spaced;
use embercap_solve::nearest::{NearestPoint, OrientedKdTree};

/// A point of a scan.
#[derive(Clone, Copy)]
pub struct ScanSample {
    pub point: OrientedPoint,
    /// How long after the frame's instant it was measured, in frames.
    pub delay: f64,
}

/// Returns about `count` of the points of some `scans`, evenly spread.
pub fn sample_scans(scans: &[SurfaceScan], count: usize) -> Vec<ScanSample> {
    let total_points = scans
        .iter()
        .map(|scan| scan.normals.len())
        .sum::<usize>()
        .max(1);
    let mut samples = Vec::new();
    for scan in scans {
        let point_count = scan.normals.len();
        let indices = evenly_spaced(point_count, (point_count * count).div_ceil(total_points));
        samples.extend(indices.map(|index| ScanSample {
            point: scan.oriented_point(index),
            delay: scan.delay,
        }));
    }
    samples
}

/// Returns the unit mean of two points' normals, which allows for the surface's curvature between
/// them. Returns `None` unless they face alike, so that their sum is longer than `min_sum`.
#[inline]
pub fn mean_normal(
    first: &OrientedPoint,
    second: &OrientedPoint,
    min_sum: f64,
) -> Option<Vector3<f64>> {
    let sum = first.normal + second.normal;
    (sum.norm() > min_sum).then(|| sum.normalize())
}

/// An actor's model with the normals of its vertices.
pub struct SkinnedTemplate {
    pub model: ActorModel,
    pub rest_normals: Vec<Vector3<f64>>,
}

impl SkinnedTemplate {
    pub fn new(model: ActorModel) -> Self {
        Self {
            rest_normals: model.mesh.vertex_normals(),
            model,
        }
    }

    /// Returns a vertex's position and normal, skinned with `bones`.
    pub fn posed_vertex(&self, bones: &PosedBones, vertex: usize) -> OrientedPoint {
        let BlendedTransform {
            matrix,
            translation,
        } = bones.blended_transform(&self.model.influences[vertex]);
        OrientedPoint {
            position: matrix * self.model.mesh.vertices[vertex] + translation,
            normal: matrix * self.rest_normals[vertex],
        }
    }

    /// Returns the position and the normal of every vertex in a `pose`.
    pub fn posed_vertices(&self, pose: &Pose) -> Vec<OrientedPoint> {
        let bones = self.model.bones(pose);
        let vertices = (0..self.rest_normals.len())
            .into_par_iter()
            .with_min_len(512);
        vertices
            .map(|vertex| self.posed_vertex(&bones, vertex))
            .collect()
    }
}

/// A correspondence between a sample and a vertex.
#[derive(Clone, Copy)]
pub struct VertexMatch {
    pub vertex: usize,
    /// The sample, where it would be at the frame's instant.
    pub target: OrientedPoint,
    /// The metres from the vertex to the sample, in which a difference of the normals counts too.
    pub distance: f64,
}

/// Finds correspondences among some vertices of the posed template.
pub struct VertexMatcher<'a> {
    posed: &'a [OrientedPoint],
    /// Where the vertices were a frame ago; empty if that is not known.
    previous_vertices: &'a [Point],
    nearest: OrientedKdTree,
}

impl<'a> VertexMatcher<'a> {
    /// Indexes the `candidates` among the `posed` vertices.
    pub fn new(
        posed: &'a [OrientedPoint],
        previous_vertices: &'a [Point],
        candidates: impl IntoIterator<Item = usize>,
    ) -> Self {
        let nearest =
            OrientedKdTree::new(candidates.into_iter().map(|vertex| (vertex, posed[vertex])));
        Self {
            posed,
            previous_vertices,
            nearest,
        }
    }

    /// Matches a sample to the nearest vertex that faces alike. The stations take turns, so the
    /// sample is moved to the frame's instant with that vertex's velocity.
    pub fn nearest(&self, &ScanSample { point, delay }: &ScanSample) -> VertexMatch {
        let NearestPoint {
            index: vertex,
            distance,
        } = self.nearest.nearest(&point);
        let velocity = self
            .previous_vertices
            .get(vertex)
            .map_or(Vector3::zeros(), |previous| {
                self.posed[vertex].position - previous
            });
        VertexMatch {
            vertex,
            target: OrientedPoint {
                position: point.position - velocity * delay,
                ..point
            },
            distance,
        }
    }

    /// Matches a sample to the vertex that the line along its normal meets, if that is within
    /// `max_distance` metres (Garcia and Zakhor 2015, section 4).
    pub fn along_normal(&self, sample: &ScanSample, max_distance: f64) -> Option<VertexMatch> {
        /// The metres beside the line within which a vertex is on it.
        const LINE_RADIUS: f64 = 0.025;

        let VertexMatch {
            vertex: nearest_vertex,
            target,
            ..
        } = self.nearest(sample);
        let project_onto_line = |vertex: usize| {
            target.position
                + target.normal
                    * (self.posed[vertex].position - target.position).dot(&target.normal)
        };
        let vertex = self.nearest.nearest_index(&OrientedPoint {
            position: project_onto_line(nearest_vertex),
            ..target
        });

        let on_line = project_onto_line(vertex);
        let distance = (on_line - target.position).norm();
        let is_on_line = (on_line - self.posed[vertex].position).norm() < LINE_RADIUS;
        (distance < max_distance && is_on_line).then_some(VertexMatch {
            vertex,
            target,
            distance,
        })
    }
}
