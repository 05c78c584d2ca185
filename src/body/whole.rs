//! A model of people with fingers, expressions and keypoints: the built-in one, a learnt one, or a user's.

use std::collections::HashMap;
use std::sync::LazyLock;

use nalgebra::Vector3;

use super::{ActorModel, Body, Branch, Influences, Moves, Skinning, Template, stretches, strongest};
use crate::base::{Error, Result};
use crate::scene::keypoints::{self, COUNT};
use crate::scene::{Mesh, Point, Skeleton};

/// The vertices that an expression moves, each with its move at full strength.
pub type Expression = Vec<(usize, Vector3<f64>)>;

#[derive(Clone)]
pub struct WholeBody {
    /// Its first vertices are the targets of all [`keypoints`], and are in no triangle.
    pub template: Template,
    pub expressions: Vec<Expression>,
    /// For each vertex at the seam of a part: how each component of shape parts it from the body.
    pub seams: Vec<Moves>,
}

impl WholeBody {
    /// It has the body's shapes, its [`stretches`], and the sizes of the hands and of the feet.
    pub fn built_in() -> &'static Self {
        static BODY: LazyLock<WholeBody> = LazyLock::new(|| WholeBody::of(Body::built_in()));
        &BODY
    }

    /// The built-in one's template without the joints of the fingers.
    pub fn with_rigid_hands() -> &'static Template {
        static TEMPLATE: LazyLock<Template> = LazyLock::new(|| {
            let mut template = WholeBody::built_in().template.clone();
            let trunk = Branch::without_fingers(&template.mean.skeleton);
            template.mean.influences.iter_mut().for_each(|own| *own = trunk.influences(own));
            template.joint_moves = trunk.joints.iter().map(|&joint| template.joint_moves[joint].clone()).collect();
            template.mean.skeleton = trunk.skeleton;
            template
        });
        &TEMPLATE
    }

    fn of(body: &Body) -> Self {
        /// The standard deviation of the size of hands and of feet, beyond what the shapes give.
        const SIZE_PLAY: f64 = 0.05;
        let (skeleton, skin) = (body.figure(&[], &[]).skeleton, &Template::built_in().mean.mesh);
        let trunk = Branch::without_fingers(&skeleton);
        let moves = |points: &[(usize, f64)], influences: &Influences| {
            let rest =
                Point::from(points.iter().map(|&(point, share)| body.mean[point].coords * share).sum::<Vector3<f64>>());
            let shapes =
                body.shapes.iter().map(|moves| points.iter().map(|&(point, share)| moves[point].cast() * share).sum());
            let growth = |part: &str| {
                let root = |bone: usize| {
                    skeleton.lineage(bone).map(|above| &skeleton.joints[above]).find(|joint| joint.name.ends_with(part))
                };
                influences
                    .iter()
                    .filter_map(|&(bone, weight)| Some((rest - root(bone)?.rest) * weight * SIZE_PLAY))
                    .sum()
            };
            (
                rest,
                shapes
                    .chain(stretches(&rest, &trunk.influences(influences)))
                    .chain(["Hand", "Foot"].map(growth))
                    .collect::<Moves>(),
            )
        };
        let landmarks = (0..COUNT).map(|keypoint| body.landmark(keypoint)).map(|own| (own.points, own.influences));
        let vertices = (0..skin.vertices.len()).map(|vertex| ([(vertex, 1.0), (vertex, 0.0)], body.influences[vertex]));
        let (points, influences): (Vec<_>, Vec<Influences>) = landmarks.chain(vertices).unzip();
        let (vertices, vertex_moves) = points.iter().zip(&influences).map(|(points, own)| moves(points, own)).unzip();
        let joint_moves = (0..skeleton.joints.len())
            .map(|joint| moves(&[(body.influences.len() + joint, 1.0)], &strongest([(joint, 1.0)])).1);
        let expression = |moved: &Vec<(usize, Vector3<f32>)>| {
            let steps: HashMap<usize, Vector3<f32>> = moved.iter().copied().collect();
            let targets = (0..COUNT).filter_map(|keypoint| Some((keypoint, *steps.get(&points[keypoint][0].0)?)));
            let of_skin = moved.iter().filter(|own| own.0 < skin.vertices.len()).map(|own| (COUNT + own.0, own.1));
            targets.chain(of_skin).map(|(vertex, step)| (vertex, step.cast())).collect()
        };
        let (expressions, joint_moves) = (body.expressions.iter().map(expression).collect(), joint_moves.collect());
        let mesh =
            Mesh { vertices, triangles: skin.triangles.iter().map(|own| own.map(|vertex| COUNT + vertex)).collect() };
        let mean = ActorModel {
            skeleton,
            skinning: Skinning::Linear,
            mesh,
            influences,
            points: Self::labels(),
            colours: Vec::new(),
        };
        Self { template: Template { mean, vertex_moves, joint_moves }, expressions, seams: Vec::new() }
    }

    pub fn labels() -> Vec<String> {
        (0..COUNT).map(keypoints::label).collect()
    }

    /// ARKit's, if it has as many as the built-in body, since they are then that body's.
    pub fn expression_names(&self) -> Vec<String> {
        let usual = &Body::built_in().expression_names;
        if usual.len() == self.expressions.len() {
            usual.clone()
        } else {
            (1..=self.expressions.len()).map(|number| format!("expression{number}")).collect()
        }
    }

    /// A model needs every joint of the built-in body's but its fingers, in the same order of descent.
    pub fn check_skeleton(skeleton: &Skeleton) -> Result<()> {
        let usual = &Template::built_in().mean.skeleton;
        let parent = |skeleton: &Skeleton, joint: usize| {
            skeleton.joints[joint].parent.map(|parent| skeleton.joints[parent].name.clone())
        };
        let is_there = |joint: usize| {
            skeleton.find(&usual.joints[joint].name).is_some_and(|own| parent(skeleton, own) == parent(usual, joint))
        };
        match (0..usual.joints.len()).find(|&joint| !is_there(joint)) {
            Some(joint) => Err(Error::new(format!(
                "its skeleton lacks the joint {}, or has it elsewhere",
                usual.joints[joint].name
            ))),
            None => Ok(()),
        }
    }

    /// How some `amounts` of the expressions move each vertex at rest.
    pub fn expressed(&self, amounts: &[f64]) -> Vec<Vector3<f64>> {
        let mut moves = vec![Vector3::zeros(); self.template.mean.mesh.vertices.len()];
        for (expression, &amount) in self.expressions.iter().zip(amounts).filter(|own| *own.1 != 0.0) {
            expression.iter().for_each(|(vertex, step)| moves[*vertex] += step * amount);
        }
        moves
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::keypoints::{FACE, named, twin};

    #[test]
    fn keypoints_mirror_their_twins_and_the_jaw_takes_the_lower_lip() {
        let body = WholeBody::built_in();
        let places = &body.template.mean.mesh.vertices;
        for (own, other) in (0..FACE.start).map(|keypoint| (places[keypoint], places[twin(keypoint)])) {
            assert!((Point::new(-own.x, own.y, own.z) - other).norm() < 0.012, "{own} {other}");
        }
        let [tip, knuckle, wrist] = ["LMiddle4", "LMiddle1", "LPalm"].map(|name| places[named(name).unwrap()]);
        assert!((tip - wrist).norm() > 1.7 * (knuckle - wrist).norm());
        let open = body.expressed(&Vec::from_iter((0..52).map(|expression| f64::from(expression == 24))));
        assert!(open[FACE.start + 66].z < -0.02 && open[FACE.start + 62].norm() < 0.005);
        assert!(WholeBody::check_skeleton(&body.template.mean.skeleton).is_ok());
    }
}
