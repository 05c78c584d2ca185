//! One person's skinned mesh.

use nalgebra::Vector3;

use super::{Bones, Influences, Site, Skinning};
use crate::scene::{Colour, Mesh, Point, Pose, Skeleton};

/// The fitter keeps a set of joints in the bits of one number.
pub const MOST_JOINTS: usize = u128::BITS as usize;

#[derive(Debug, Clone)]
pub struct ActorModel {
    pub skeleton: Skeleton,
    pub skinning: Skinning,
    /// In the rest pose.
    pub mesh: Mesh,
    /// For each vertex, the strongest first.
    pub influences: Vec<Influences>,
    /// The labels of the first vertices, which are the points that a capture measures.
    pub points: Vec<String>,
    /// For each vertex, or empty.
    pub colours: Vec<Colour>,
}

/// An actor at one instant.
#[derive(Debug, Clone)]
pub struct BodyFrame {
    pub pose: Pose,
    /// What skinning lacks: each vertex's displacement in the rest pose (Chen et al. 2021, eq. 6).
    /// With markers, which say nothing of the surface, it ends after the points.
    pub detail: Vec<Vector3<f64>>,
    /// For each of the model's points.
    pub sources: Vec<Source>,
}

/// Where the place of a point on the mesh comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Measured,
    Filled,
    /// Filled, since its measurement lies off the body.
    Stray,
}

impl ActorModel {
    pub fn bones(&self, pose: &Pose) -> Bones {
        Bones::new(&self.skeleton, pose, self.skinning)
    }

    pub fn vertices(&self, frame: &BodyFrame) -> Vec<Point> {
        let (bones, detail) =
            (self.bones(&frame.pose), frame.detail.iter().copied().chain(std::iter::repeat(Vector3::zeros())));
        self.mesh
            .vertices
            .iter()
            .zip(detail)
            .zip(&self.influences)
            .map(|((rest, detail), influences)| bones.skin(&(rest + detail), influences))
            .collect()
    }

    /// The mesh without any detail.
    pub fn skinned(&self, bones: &Bones) -> Mesh {
        let places = self.mesh.vertices.iter().zip(&self.influences).map(|(rest, own)| bones.skin(rest, own));
        Mesh { vertices: places.collect(), triangles: self.mesh.triangles.clone() }
    }

    pub fn site(&self, vertex: usize) -> Site {
        Site { rest: self.mesh.vertices[vertex], influences: self.influences[vertex], moves: Vec::new() }
    }

    /// Those of the points that a capture measures.
    pub fn point_sites(&self) -> Vec<Site> {
        (0..self.mesh.vertices.len()).take(self.points.len()).map(|point| self.site(point)).collect()
    }

    /// Of the bone that moves a vertex most.
    pub fn bone_name(&self, vertex: usize) -> &str {
        &self.skeleton.joints[self.influences[vertex][0].0].name
    }

    /// Each measured point, with the metres by which skinning alone misses it.
    pub fn misses<'a>(&'a self, frame: &'a BodyFrame) -> impl Iterator<Item = (usize, f64)> + 'a {
        let (bones, measured) = (
            self.bones(&frame.pose),
            (0..frame.sources.len()).filter(|&point| frame.sources[point] == Source::Measured),
        );
        measured.map(move |point| (point, (bones.blend(&self.influences[point]).0 * frame.detail[point]).norm()))
    }

    /// Of the mesh at rest, in metres.
    pub fn height(&self) -> f64 {
        let heights = || self.mesh.vertices.iter().map(|vertex| vertex.z);
        heights().fold(f64::MIN, f64::max) - heights().fold(f64::MAX, f64::min)
    }

    /// The weights at a place in a triangle.
    pub fn influences_in(&self, triangle: usize, shares: [f64; 3]) -> Influences {
        let corners = self.mesh.triangles[triangle].into_iter().zip(shares);
        super::strongest(
            corners.flat_map(|(vertex, share)| self.influences[vertex].map(|(bone, weight)| (bone, weight * share))),
        )
    }
}
