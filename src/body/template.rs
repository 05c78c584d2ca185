//! The built-in body as solvers see it: a closed skin, rigid hands, and points that follow its shape.

use std::sync::LazyLock;

use nalgebra::Vector3;

use super::{ActorModel, Body, Branch, Influences, Skinning};
use crate::scene::{Mesh, Point};

/// The displacement of one point for one standard deviation of each shape component, in metres.
//=> ShapeBasis
pub type Moves = Vec<Vector3<f64>>;

/// A point that is attached to a body, and follows its shape and its pose.
#[derive(Debug, Clone)]
//=> BodyPoint
pub struct Site {
    /// The position in the rest pose, for the mean shape.
    pub rest: Point,
    pub influences: Influences,
    /// How the position depends on the shape; empty if the shape is fixed.
    //=> shape_basis
    pub moves: Moves,
}

/// Returns the position for a `shape` of a point with this `mean` position and shape `basis`.
//=> apply_shape
pub fn shaped(mean: &Point, basis: &[Vector3<f64>], shape: &[f64]) -> Point {
    basis.iter().zip(shape).fold(*mean, |position, (displacement, coefficient)| position + displacement * *coefficient)
}

/// A skinned mesh with a linear space of shapes.
#[derive(Clone)]
//=> BodyTemplate
pub struct Template {
    /// The model of the mean shape.
    pub mean: ActorModel,
    /// The shape basis of each vertex.
    //=> vertex_bases
    pub vertex_moves: Vec<Moves>,
    /// The shape basis of each joint.
    //=> joint_bases
    pub joint_moves: Vec<Moves>,
}

impl Template {
    /// Returns the skin of the built-in body, without the joints of its fingers.
    pub fn built_in() -> &'static Self {
        static TEMPLATE: LazyLock<Template> = LazyLock::new(|| Template::from_body(Body::built_in()));
        &TEMPLATE
    }

    fn from_body(body: &Body) -> Self {
        let fingerless = Branch::without_fingers(&body.figure(&[], &[]).skeleton);
        let vertex_count = 1 + body.skin.as_flattened().iter().copied().max().unwrap_or(0);
        let influences = body.influences[..vertex_count].iter().map(|influences| fingerless.influences(influences));
        let mean = ActorModel {
            skeleton: fingerless.skeleton.clone(),
            skinning: Skinning::Linear,
            mesh: Mesh { vertices: body.mean[..vertex_count].to_vec(), triangles: body.skin.clone() },
            influences: influences.collect(),
            points: Vec::new(),
            colours: Vec::new(),
        };

        let basis_of = |point: usize| body.shapes.iter().map(|component| component[point].cast()).collect();
        Self {
            mean,
            vertex_moves: (0..vertex_count).map(basis_of).collect(),
            joint_moves: fingerless.joints.iter().map(|&joint| basis_of(body.joint_point(joint))).collect(),
        }
    }

    /// Returns the number of shape components.
    pub fn shape_count(&self) -> usize {
        self.joint_moves[0].len()
    }

    /// Returns the model for a `shape` in standard deviations. Coefficients that it leaves out are zero.
    pub fn with_shape(&self, shape: &[f64]) -> ActorModel {
        let mut model = self.mean.clone();
        for (vertex, basis) in model.mesh.vertices.iter_mut().zip(&self.vertex_moves) {
            *vertex = shaped(vertex, basis, shape);
        }
        for (joint, basis) in model.skeleton.joints.iter_mut().zip(&self.joint_moves) {
            joint.rest = shaped(&joint.rest, basis, shape);
        }
        model
    }

    /// Returns the point at a vertex.
    //=> point_at_vertex
    pub fn vertex(&self, vertex: usize) -> Site {
        Site {
            rest: self.mean.mesh.vertices[vertex],
            influences: self.mean.influences[vertex],
            moves: self.vertex_moves[vertex].clone(),
        }
    }

    /// Returns the point at `barycentric` coordinates in a triangle.
    //=> point_in_triangle
    pub fn site_in(&self, triangle: usize, barycentric: [f64; 3]) -> Site {
        let bases = self.mean.mesh.triangles[triangle].map(|vertex| &self.vertex_moves[vertex]);
        let interpolate = |component: usize| (0..3).map(|corner| bases[corner][component] * barycentric[corner]).sum();
        Site {
            rest: self.mean.mesh.point_in(triangle, barycentric),
            influences: self.mean.influences_in(triangle, barycentric),
            moves: (0..self.shape_count()).map(interpolate).collect(),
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
        let model = Template::built_in().with_shape(&shape);
        let person = Body::built_in().figure(&shape, &[]);
        assert!(model.mesh.is_closed());
        assert_eq!(model.skeleton.joints.len(), 22);

        let wrist = |skeleton: &Skeleton| skeleton.joints[skeleton.find("RightHand").unwrap()].rest;
        assert!((wrist(&model.skeleton) - wrist(&person.skeleton)).norm() < 1e-9);
        assert!((model.mesh.vertices[5000] - person.points[5000]).norm() < 1e-9);
    }
}
