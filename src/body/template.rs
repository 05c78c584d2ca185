//! The built-in body as solvers see it: closed skin, rigid hands, and places that follow its shape.

use std::sync::LazyLock;

use nalgebra::Vector3;

use super::{ActorModel, Body, Branch, Influences, Skinning};
use crate::scene::{Mesh, Point};

/// How a point moves for one standard deviation of each component of shape.
pub type Moves = Vec<Vector3<f64>>;

/// A place that a body carries.
#[derive(Debug, Clone)]
pub struct Site {
    pub rest: Point,
    pub influences: Influences,
    /// Empty if the shape is settled.
    pub moves: Moves,
}

pub fn shaped(rest: &Point, moves: &[Vector3<f64>], shape: &[f64]) -> Point {
    moves.iter().zip(shape).fold(*rest, |place, (step, amount)| place + step * *amount)
}

#[derive(Clone)]
pub struct Template {
    pub mean: ActorModel,
    pub vertex_moves: Vec<Moves>,
    pub joint_moves: Vec<Moves>,
}

impl Template {
    pub fn built_in() -> &'static Self {
        static TEMPLATE: LazyLock<Template> = LazyLock::new(|| Template::of(Body::built_in()));
        &TEMPLATE
    }

    fn of(body: &Body) -> Self {
        let skeleton = body.figure(&[], &[]).skeleton;
        let trunk = Branch::without_fingers(&skeleton);
        let moves = |point: usize| body.shapes.iter().map(|component| component[point].cast()).collect();
        let vertices = 0..=body.skin.as_flattened().iter().copied().max().unwrap_or(0);
        let influences = |vertex: usize| trunk.influences(&body.influences[vertex]);
        Self {
            mean: ActorModel {
                skeleton: trunk.skeleton.clone(),
                skinning: Skinning::Linear,
                mesh: Mesh { vertices: body.mean[vertices.clone()].to_vec(), triangles: body.skin.clone() },
                influences: vertices.clone().map(influences).collect(),
                points: Vec::new(),
                colours: Vec::new(),
            },
            vertex_moves: vertices.map(moves).collect(),
            joint_moves: trunk.joints.iter().map(|joint| moves(body.influences.len() + joint)).collect(),
        }
    }

    pub fn shape_count(&self) -> usize {
        self.joint_moves[0].len()
    }

    pub fn with_shape(&self, shape: &[f64]) -> ActorModel {
        let mut model = self.mean.clone();
        let joints = model.skeleton.joints.iter_mut().map(|joint| &mut joint.rest).zip(&self.joint_moves);
        let places = model.mesh.vertices.iter_mut().zip(&self.vertex_moves).chain(joints);
        places.for_each(|(place, moves)| *place = shaped(place, moves, shape));
        model
    }

    pub fn vertex(&self, vertex: usize) -> Site {
        Site {
            rest: self.mean.mesh.vertices[vertex],
            influences: self.mean.influences[vertex],
            moves: self.vertex_moves[vertex].clone(),
        }
    }

    pub fn site_in(&self, triangle: usize, shares: [f64; 3]) -> Site {
        let corners = self.mean.mesh.triangles[triangle].map(|vertex| &self.vertex_moves[vertex]);
        let step = |component: usize| (0..3).map(|corner| corners[corner][component] * shares[corner]).sum();
        Site {
            rest: self.mean.mesh.point_in(triangle, shares),
            influences: self.mean.influences_in(triangle, shares),
            moves: (0..self.shape_count()).map(step).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::Skeleton;

    #[test]
    fn the_template_is_closed_and_takes_the_shapes_of_the_body() {
        let (model, figure) =
            (Template::built_in().with_shape(&[1.0, -2.0]), Body::built_in().figure(&[1.0, -2.0], &[]));
        assert!(model.mesh.is_closed() && model.skeleton.joints.len() == 22);
        let hand = |skeleton: &Skeleton| skeleton.joints[skeleton.find("RightHand").unwrap()].rest;
        assert!((hand(&model.skeleton) - hand(&figure.skeleton)).norm() < 1e-9);
        assert!((model.mesh.vertices[5000] - figure.points[5000]).norm() < 1e-9);
    }
}
