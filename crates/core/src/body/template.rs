//! The built-in body as solvers see it: a closed skin, rigid hands, and points that follow its
//! shape.

use std::sync::LazyLock;

use nalgebra::Vector3;

use super::{ActorModel, Body, Influences, Skinning, SubSkeleton};
use crate::scene::{Mesh, Point};

/// The displacement of one point for one standard deviation of each shape component, in metres.
pub type ShapeBasis = Vec<Vector3<f64>>;

/// A point that is attached to a body, and follows its shape and its pose.
#[derive(Debug, Clone)]
pub struct BodyPoint {
    /// The position in the rest pose, for the mean shape.
    pub rest: Point,
    pub influences: Influences,
    /// How the position depends on the shape; empty if the shape is fixed.
    pub shape_basis: ShapeBasis,
}

/// Returns the position for a `shape` of a point with this `mean` position and shape `basis`.
pub fn apply_shape(mean: &Point, basis: &[Vector3<f64>], shape: &[f64]) -> Point {
    basis
        .iter()
        .zip(shape)
        .fold(*mean, |position, (displacement, coefficient)| {
            position + displacement * *coefficient
        })
}

/// A skinned mesh with a linear space of shapes.
#[derive(Clone)]
pub struct BodyTemplate {
    /// The model of the mean shape.
    pub mean: ActorModel,
    /// The shape basis of each vertex.
    pub vertex_bases: Vec<ShapeBasis>,
    /// The shape basis of each joint.
    pub joint_bases: Vec<ShapeBasis>,
}

impl BodyTemplate {
    /// Returns the skin of the built-in body, without the joints of its fingers.
    pub fn built_in() -> &'static Self {
        static TEMPLATE: LazyLock<BodyTemplate> =
            LazyLock::new(|| BodyTemplate::from_body(Body::built_in()));
        &TEMPLATE
    }

    fn from_body(body: &Body) -> Self {
        let fingerless = SubSkeleton::without_fingers(&body.with_shape(&[], &[]).skeleton);
        let vertex_count = 1 + body.skin.as_flattened().iter().copied().max().unwrap_or(0);
        let influences = body.influences[..vertex_count]
            .iter()
            .map(|influences| fingerless.remap_influences(influences));
        let mean = ActorModel {
            skeleton: fingerless.skeleton.clone(),
            skinning: Skinning::Linear,
            mesh: Mesh {
                vertices: body.mean[..vertex_count].to_vec(),
                triangles: body.skin.clone(),
            },
            influences: influences.collect(),
            point_labels: Vec::new(),
            colours: Vec::new(),
        };

        let basis_of = |point: usize| {
            body.shapes
                .iter()
                .map(|component| component[point].cast())
                .collect()
        };
        Self {
            mean,
            vertex_bases: (0..vertex_count).map(basis_of).collect(),
            joint_bases: fingerless
                .joints
                .iter()
                .map(|&joint| basis_of(body.joint_point(joint)))
                .collect(),
        }
    }

    /// Returns the number of shape components.
    pub fn shape_count(&self) -> usize {
        self.joint_bases[0].len()
    }

    /// Returns the model for a `shape` in standard deviations. Coefficients that it leaves out are
    /// zero.
    pub fn with_shape(&self, shape: &[f64]) -> ActorModel {
        let mut model = self.mean.clone();
        for (vertex, basis) in model.mesh.vertices.iter_mut().zip(&self.vertex_bases) {
            *vertex = apply_shape(vertex, basis, shape);
        }
        for (joint, basis) in model.skeleton.joints.iter_mut().zip(&self.joint_bases) {
            joint.rest = apply_shape(&joint.rest, basis, shape);
        }
        model
    }

    /// Returns the point at a vertex.
    pub fn point_at_vertex(&self, vertex: usize) -> BodyPoint {
        BodyPoint {
            rest: self.mean.mesh.vertices[vertex],
            influences: self.mean.influences[vertex],
            shape_basis: self.vertex_bases[vertex].clone(),
        }
    }

    /// Returns the point at `barycentric` coordinates in a triangle.
    pub fn point_in_triangle(&self, triangle: usize, barycentric: [f64; 3]) -> BodyPoint {
        let bases = self.mean.mesh.triangles[triangle].map(|vertex| &self.vertex_bases[vertex]);
        let interpolate = |component: usize| {
            (0..3)
                .map(|corner| bases[corner][component] * barycentric[corner])
                .sum()
        };
        BodyPoint {
            rest: self.mean.mesh.point_in_triangle(triangle, barycentric),
            influences: self.mean.influences_in_triangle(triangle, barycentric),
            shape_basis: (0..self.shape_count()).map(interpolate).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::Skeleton;

    #[test]
    fn the_template_is_closed_and_takes_the_shapes_of_the_body() {
        let shape = [1.0, -2.0];
        let model = BodyTemplate::built_in().with_shape(&shape);
        let person = Body::built_in().with_shape(&shape, &[]);
        assert!(model.mesh.is_closed());
        assert_eq!(model.skeleton.joints.len(), 22);

        let wrist = |skeleton: &Skeleton| skeleton.joints[skeleton.find("RightHand").unwrap()].rest;
        assert!((wrist(&model.skeleton) - wrist(&person.skeleton)).norm() < 1e-9);
        assert!((model.mesh.vertices[5000] - person.points[5000]).norm() < 1e-9);
    }
}
