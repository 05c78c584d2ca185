//! The built-in body, with its skeleton, shape and expressions; skinning; and models of one actor.

mod branch;
mod detail;
mod file;
mod landmarks;
mod marker_set;
mod model;
mod proportions;
mod ranges;
mod retarget;
mod skin;
mod skinning;
mod template;
mod whole;

use std::sync::LazyLock;

use nalgebra::Vector3;

pub use branch::Branch;
pub use detail::{linear_detail, principal_shapes};
pub use marker_set::{MARKER_COUNTS, Marker, MarkerSet, bare_label};
pub use model::{ActorModel, BodyFrame, MOST_JOINTS, Source};
pub use proportions::{STRETCHES, joint_sites, stretches};
pub use ranges::Range;
pub use retarget::retarget;
pub use skin::{REGIONS, Skin, Spot, nearest};
pub use skinning::{Bones, Influences, Share, Skinning, strongest};
pub use template::{Moves, Site, Template, shaped};
pub use whole::{Expression, WholeBody};

use crate::scene::{Point, Pose, Skeleton};

pub type Triangle = [usize; 3];

/// Stands with its hips at the origin and its arms half raised, facing −Y, its left towards +X.
pub struct Body {
    /// The vertices, then the keypoints, the joints, and the ends of their bones.
    mean: Vec<Point>,
    /// How each of those points moves for one standard deviation of each component.
    shapes: Vec<Vec<Vector3<f32>>>,
    expressions: Vec<Vec<(usize, Vector3<f32>)>>,
    expression_names: Vec<String>,
    /// The bones that move each vertex and keypoint, with weights that sum to one.
    pub influences: Vec<Influences>,
    skeleton: Skeleton,
    vertex_count: usize,
    pub keypoint_names: Vec<String>,
    /// A closed surface, on the first vertices.
    pub skin: Vec<Triangle>,
    pub eyes: Vec<Triangle>,
    /// A skin-tight garment from the neck to the wrists and toes.
    pub tights: Vec<Triangle>,
    /// Where the corners of each of its triangles lie on flat cloth, in metres: x right, y down.
    pub tights_pattern: Vec<[[f64; 2]; 3]>,
}

impl Body {
    pub fn built_in() -> &'static Self {
        static BODY: LazyLock<Body> = LazyLock::new(|| {
            file::parse(include_bytes!("../../datasets/body.safetensors")).expect("a test reads the built-in body")
        });
        &BODY
    }

    pub fn shape_count(&self) -> usize {
        self.shapes.len()
    }

    pub fn expression_count(&self) -> usize {
        self.expressions.len()
    }

    /// The points that an expression moves, each with its move.
    pub fn expression(&self, index: usize) -> impl Iterator<Item = (usize, Vector3<f64>)> {
        self.expressions[index].iter().map(|(point, step)| (*point, step.cast()))
    }

    /// From a bone's root to its end, on the mean body.
    pub fn bone(&self, bone: usize) -> Vector3<f64> {
        let root = self.influences.len() + bone;
        self.mean[root + self.skeleton.joints.len()] - self.mean[root]
    }

    /// One person. `shape` is in standard deviations and `expression` from 0 to 1; what they
    /// leave out is zero.
    pub fn figure(&self, shape: &[f64], expression: &[f64]) -> Figure<'_> {
        let mut points = self.mean.clone();
        for (moves, &amount) in self.shapes.iter().zip(shape) {
            points.iter_mut().zip(moves).for_each(|(point, step)| *point += step.cast() * amount);
        }
        for (moves, &amount) in self.expressions.iter().zip(expression) {
            moves.iter().for_each(|(point, step)| points[*point] += step.cast() * amount);
        }
        let mut skeleton = self.skeleton.clone();
        skeleton
            .joints
            .iter_mut()
            .zip(points.split_off(self.influences.len()))
            .for_each(|(joint, rest)| joint.rest = rest);
        Figure { body: self, skeleton, points }
    }
}

/// A body of one shape.
pub struct Figure<'a> {
    pub body: &'a Body,
    pub skeleton: Skeleton,
    points: Vec<Point>,
}

pub struct Posed {
    pub vertices: Vec<Point>,
    pub keypoints: Vec<Point>,
}

impl Figure<'_> {
    pub fn rest_vertices(&self) -> &[Point] {
        &self.points[..self.body.vertex_count]
    }

    /// By linear blend skinning.
    pub fn posed(&self, pose: &Pose) -> Posed {
        let bones = Bones::new(&self.skeleton, pose, Skinning::Linear);
        let mut vertices: Vec<Point> = self
            .points
            .iter()
            .zip(&self.body.influences)
            .map(|(point, influences)| bones.skin(point, influences))
            .collect();
        Posed { keypoints: vertices.split_off(self.body.vertex_count), vertices }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::Rotation;

    fn at_rest(shape: &[f64], expression: &[f64]) -> Posed {
        let figure = Body::built_in().figure(shape, expression);
        figure.posed(&figure.skeleton.rest_pose())
    }

    #[test]
    fn the_first_shape_component_is_height() {
        let height = |shape| {
            let vertices = at_rest(&[shape], &[]).vertices;
            let heights = || Body::built_in().skin.iter().flatten().map(|&vertex| vertices[vertex].z);
            heights().fold(0.0, f64::max) - heights().fold(0.0, f64::min)
        };
        assert!((height(0.0) - 1.68).abs() < 0.02 && (height(1.0) - 1.78).abs() < 0.02);
    }

    #[test]
    fn every_expression_moves_the_head_alone() {
        let (body, neutral) = (Body::built_in(), at_rest(&[], &[]).vertices);
        assert_eq!((body.expression_count(), body.keypoint_names.len()), (52, 23));
        let grimace = at_rest(&[], &[1.0; 52]).vertices;
        let moved: Vec<&Point> =
            neutral.iter().zip(&grimace).filter(|(a, b)| (*a - *b).norm() > 1e-3).map(|pair| pair.0).collect();
        assert!(moved.len() > 1000 && moved.iter().all(|vertex| vertex.z > 0.45));
    }

    #[test]
    fn a_finger_bends_alone_and_an_elbow_carries_its_wrist() {
        let figure = Body::built_in().figure(&[], &[]);
        let bent = |joint| {
            let mut pose = figure.skeleton.rest_pose();
            pose.rotations[figure.skeleton.find(joint).unwrap()] = Rotation::from_euler_angles(1.0, 0.0, 0.0);
            figure.posed(&pose)
        };
        let (rest, finger, elbow) = (at_rest(&[], &[]), bent("LeftHandIndex2"), bent("LeftForeArm"));
        let moved = rest.vertices.iter().zip(&finger.vertices).filter(|(a, b)| (*a - *b).norm() > 1e-3).count();
        assert!((50..400).contains(&moved), "{moved}");
        let travel = |name: &str| {
            let index = figure.body.keypoint_names.iter().position(|known| known == name).unwrap();
            (elbow.keypoints[index] - rest.keypoints[index]).norm()
        };
        assert!(travel("left_wrist") > 0.1 && travel("right_wrist") < 1e-6);
    }
}
