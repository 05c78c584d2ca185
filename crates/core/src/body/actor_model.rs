//! One person's skinned mesh.

use std::iter::repeat;

use nalgebra::Vector3;

use super::{BodyPoint, BoneWeight, Influences, PosedBones, Skinning, strongest_influences};
use crate::scene::{Colour, Mesh, Point, Pose, Skeleton};

/// The largest number of joints that an actor model may have. The fitter keeps a set of joints in
/// the bits of a `u128`.
pub const MAX_JOINTS: usize = u128::BITS as usize;

/// One person's mesh, with the skeleton and the weights that pose it.
#[derive(Debug, Clone)]
pub struct ActorModel {
    pub skeleton: Skeleton,
    pub skinning: Skinning,
    /// The mesh in the rest pose.
    pub mesh: Mesh,
    /// The skinning weights of each vertex, the strongest first.
    pub influences: Vec<Influences>,
    /// The labels of the first vertices, which are the points that a capture measures.
    pub point_labels: Vec<String>,
    /// The colour of each vertex, or empty.
    pub colours: Vec<Colour>,
}

/// An actor at one instant.
#[derive(Debug, Clone)]
pub struct BodyFrame {
    pub pose: Pose,
    /// The detail that skinning lacks: each vertex's displacement in the rest pose (Chen et al.
    /// 2021, eq. 6).
    ///
    /// Markers say nothing of the surface, so with them it ends after the measured points.
    pub detail: Vec<Vector3<f64>>,
    /// The source of each of the model's measured points.
    pub sources: Vec<PointSource>,
}

/// Where the position of a point on the mesh comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PointSource {
    Measured,
    /// The point was not measured, and is filled in from the body.
    Filled,
    /// The point is filled in, since its measurement lies off the body.
    Outlier,
}

impl ActorModel {
    /// Returns the transforms of the bones in a pose.
    pub fn bones(&self, pose: &Pose) -> PosedBones {
        PosedBones::new(&self.skeleton, pose, self.skinning)
    }

    /// Returns the vertices in a frame's pose, with its detail.
    pub fn posed_vertices(&self, frame: &BodyFrame) -> Vec<Point> {
        let bones = self.bones(&frame.pose);
        let displacements = frame.detail.iter().copied().chain(repeat(Vector3::zeros()));
        let displaced = self
            .mesh
            .vertices
            .iter()
            .zip(displacements)
            .map(|(rest, displacement)| rest + displacement);
        displaced
            .zip(&self.influences)
            .map(|(rest, influences)| bones.skin(&rest, influences))
            .collect()
    }

    /// Returns the posed mesh, without any detail.
    pub fn skinned_mesh(&self, bones: &PosedBones) -> Mesh {
        let vertices = self.mesh.vertices.iter().zip(&self.influences);
        Mesh {
            vertices: vertices
                .map(|(rest, influences)| bones.skin(rest, influences))
                .collect(),
            triangles: self.mesh.triangles.clone(),
        }
    }

    /// Returns a vertex as a point of fixed shape.
    pub fn body_point(&self, vertex: usize) -> BodyPoint {
        BodyPoint {
            rest: self.mesh.vertices[vertex],
            influences: self.influences[vertex],
            shape_basis: Vec::new(),
        }
    }

    /// Returns the points that a capture measures.
    pub fn labelled_body_points(&self) -> Vec<BodyPoint> {
        let count = self.point_labels.len().min(self.mesh.vertices.len());
        (0..count).map(|point| self.body_point(point)).collect()
    }

    /// Returns the name of the bone that moves a vertex most.
    pub fn main_bone_name(&self, vertex: usize) -> &str {
        let bone = self.influences[vertex][0].bone;
        &self.skeleton.joints[bone].name
    }

    /// Returns each point that a frame measured, with the metres by which skinning alone misses it.
    pub fn skinning_errors<'a>(
        &'a self,
        frame: &'a BodyFrame,
    ) -> impl Iterator<Item = (usize, f64)> + 'a {
        let bones = self.bones(&frame.pose);
        let measured =
            (0..frame.sources.len()).filter(|&point| frame.sources[point] == PointSource::Measured);
        measured.map(move |point| {
            let matrix = bones.blended_transform(&self.influences[point]).matrix;
            (point, (matrix * frame.detail[point]).norm())
        })
    }

    /// Returns the height of the mesh at rest, in metres.
    pub fn height(&self) -> f64 {
        let heights = self.mesh.vertices.iter().map(|vertex| vertex.z);
        let top = heights.clone().fold(f64::MIN, f64::max);
        let bottom = heights.fold(f64::MAX, f64::min);
        top - bottom
    }

    /// Interpolates the skinning weights at `barycentric` coordinates in a triangle.
    pub fn influences_in_triangle(&self, triangle: usize, barycentric: [f64; 3]) -> Influences {
        let corners = self.mesh.triangles[triangle].into_iter().zip(barycentric);
        let weights = corners.flat_map(|(vertex, fraction)| {
            self.influences[vertex]
                .map(|BoneWeight { bone, weight }| BoneWeight::new(bone, weight * fraction))
        });
        strongest_influences(weights)
    }
}
