//! The built-in body, with its skeleton, shape and expressions; skinning; and models of one actor.

mod actor_model;
mod detail;
mod file;
mod joint_range;
mod landmarks;
mod marker_placement;
mod marker_set;
mod proportions;
pub mod retarget;
mod skinning;
mod sub_skeleton;
mod template;
mod whole_body;

use std::sync::LazyLock;

use nalgebra::Vector3;

use crate::scene::{Point, Pose, Skeleton};

pub use actor_model::{ActorModel, BodyFrame, MAX_JOINTS, PointSource};
pub use detail::{linear_detail, principal_shapes};
pub use joint_range::JointRange;
pub use marker_placement::{MarkerPlacement, REGION_COUNT, SampledSkin, nearest_index};
pub use marker_set::{MARKER_COUNTS, Marker, MarkerSet, strip_subject_prefix};
pub use proportions::{STRETCH_COUNT, joint_body_points, stretch_basis};
pub use retarget::retarget;
pub use skinning::{
    BlendedTransform, BoneContribution, BoneWeight, Influences, PosedBones, Skinning,
    rigid_influences, strongest_influences,
};
pub use sub_skeleton::SubSkeleton;
pub use template::{BodyPoint, BodyTemplate, ShapeBasis, apply_shape};
pub use whole_body::{Expression, VertexDisplacement, WholeBody};

/// The indices of three vertices, anticlockwise when seen from outside.
pub type Triangle = [usize; 3];

/// The indices of some points, each with its displacement.
type SparseDisplacements = Vec<(usize, Vector3<f32>)>;

/// The built-in parametric human body.
///
/// At rest it stands with its hips at the origin and its arms half raised, facing −Y, with its left
/// towards +X.
pub struct Body {
    /// The points of the mean shape: the vertices, then the keypoints, the joints, and the ends of
    /// their bones.
    mean: Vec<Point>,
    /// For each shape component, the displacement of each of those points for one standard
    /// deviation.
    shapes: Vec<Vec<Vector3<f32>>>,
    /// For each expression, the points that it moves, each with its displacement at full strength.
    expressions: Vec<SparseDisplacements>,
    expression_names: Vec<String>,
    /// The skinning weights of each vertex and keypoint.
    pub influences: Vec<Influences>,
    skeleton: Skeleton,
    vertex_count: usize,
    pub keypoint_names: Vec<String>,
    /// The triangles of the skin, which is a closed surface on the first vertices.
    pub skin: Vec<Triangle>,
    /// The triangles of the eyeballs.
    pub eyes: Vec<Triangle>,
    /// The triangles of a skin-tight garment from the neck to the wrists and toes.
    pub tights: Vec<Triangle>,
    /// Where the corners of each of the garment's triangles lie on flat cloth, in metres: x right,
    /// y down.
    pub tights_pattern: Vec<[[f64; 2]; 3]>,
}

impl Body {
    /// Returns the body that is compiled into the library. It is parsed on first use.
    pub fn built_in() -> &'static Self {
        static BODY: LazyLock<Body> = LazyLock::new(|| {
            file::parse(embercap_datasets::BODY).expect("a test reads the built-in body")
        });
        &BODY
    }

    /// Returns the number of shape components.
    pub fn shape_count(&self) -> usize {
        self.shapes.len()
    }

    pub fn expression_count(&self) -> usize {
        self.expressions.len()
    }

    /// Returns the points that an expression moves, each with its displacement at full strength.
    pub fn expression(&self, index: usize) -> impl Iterator<Item = (usize, Vector3<f64>)> {
        self.expressions[index]
            .iter()
            .map(|(point, displacement)| (*point, displacement.cast()))
    }

    /// Returns the vector from a bone's root to its end, on the mean body.
    pub fn bone_vector(&self, bone: usize) -> Vector3<f64> {
        self.mean[self.bone_end_point(bone)] - self.mean[self.joint_point(bone)]
    }

    /// Returns the index of a joint among the body's points.
    fn joint_point(&self, joint: usize) -> usize {
        self.influences.len() + joint
    }

    /// Returns the index of a bone's end among the body's points.
    fn bone_end_point(&self, bone: usize) -> usize {
        self.joint_point(bone) + self.skeleton.joints.len()
    }

    /// Returns the body of one person, at rest.
    ///
    /// `shape` is in standard deviations, and `expression` is from 0 to 1. Coefficients that they
    /// leave out are zero.
    pub fn with_shape(&self, shape: &[f64], expression: &[f64]) -> ShapedBody<'_> {
        let mut points = self.mean.clone();
        for (displacements, &coefficient) in self.shapes.iter().zip(shape) {
            for (point, displacement) in points.iter_mut().zip(displacements) {
                *point += displacement.cast() * coefficient;
            }
        }
        for (displacements, &coefficient) in self.expressions.iter().zip(expression) {
            for (point, displacement) in displacements {
                points[*point] += displacement.cast() * coefficient;
            }
        }

        let joint_positions = points.split_off(self.joint_point(0));
        let mut skeleton = self.skeleton.clone();
        for (joint, position) in skeleton.joints.iter_mut().zip(joint_positions) {
            joint.rest = position;
        }
        ShapedBody {
            body: self,
            skeleton,
            points,
        }
    }
}

/// The built-in body with one shape and one expression.
pub struct ShapedBody<'a> {
    pub body: &'a Body,
    pub skeleton: Skeleton,
    /// The vertices and then the keypoints, at rest.
    points: Vec<Point>,
}

/// The vertices and keypoints of a [`ShapedBody`] in one pose.
pub struct PosedPoints {
    pub vertices: Vec<Point>,
    pub keypoints: Vec<Point>,
}

impl ShapedBody<'_> {
    pub fn rest_vertices(&self) -> &[Point] {
        &self.points[..self.body.vertex_count]
    }

    /// Returns the vertices and keypoints in a pose, by linear blend skinning.
    pub fn posed(&self, pose: &Pose) -> PosedPoints {
        let bones = PosedBones::new(&self.skeleton, pose, Skinning::Linear);
        let points = self.points.iter().zip(&self.body.influences);
        let mut vertices: Vec<Point> = points
            .map(|(point, influences)| bones.skin(point, influences))
            .collect();
        let keypoints = vertices.split_off(self.body.vertex_count);
        PosedPoints {
            vertices,
            keypoints,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::Rotation;

    fn at_rest(shape: &[f64], expression: &[f64]) -> PosedPoints {
        let person = Body::built_in().with_shape(shape, expression);
        person.posed(&person.skeleton.rest_pose())
    }

    /// Returns the rest positions of the vertices that moved by more than a millimetre.
    fn moved_vertices(rest: &PosedPoints, changed: &PosedPoints) -> Vec<Point> {
        let pairs = rest.vertices.iter().zip(&changed.vertices);
        pairs
            .filter(|&(before, after)| (before - after).norm() > 1e-3)
            .map(|(&before, _)| before)
            .collect()
    }

    #[test]
    fn the_first_shape_component_is_height() {
        let height = |coefficient| {
            let vertices = at_rest(&[coefficient], &[]).vertices;
            let heights = Body::built_in()
                .skin
                .iter()
                .flatten()
                .map(|&vertex| vertices[vertex].z);
            heights.clone().fold(0.0, f64::max) - heights.fold(0.0, f64::min)
        };

        assert!((height(0.0) - 1.68).abs() < 0.02);
        assert!((height(1.0) - 1.78).abs() < 0.02);
    }

    #[test]
    fn every_expression_moves_the_head_alone() {
        let body = Body::built_in();
        assert_eq!(body.expression_count(), 52);
        assert_eq!(body.keypoint_names.len(), 23);

        let moved = moved_vertices(&at_rest(&[], &[]), &at_rest(&[], &[1.0; 52]));
        assert!(moved.len() > 1000);
        assert!(moved.iter().all(|vertex| vertex.z > 0.45));
    }

    #[test]
    fn a_finger_bends_alone_and_an_elbow_carries_its_wrist() {
        let person = Body::built_in().with_shape(&[], &[]);
        let bend = |joint| {
            let mut pose = person.skeleton.rest_pose();
            pose.rotations[person.skeleton.find(joint).unwrap()] =
                Rotation::from_euler_angles(1.0, 0.0, 0.0);
            person.posed(&pose)
        };
        let rest = at_rest(&[], &[]);

        let moved_count = moved_vertices(&rest, &bend("LeftHandIndex2")).len();
        assert!((50..400).contains(&moved_count), "{moved_count}");

        let bent_elbow = bend("LeftForeArm");
        let distance_moved = |name: &str| {
            let keypoint = person
                .body
                .keypoint_names
                .iter()
                .position(|known| known == name)
                .unwrap();
            (bent_elbow.keypoints[keypoint] - rest.keypoints[keypoint]).norm()
        };
        assert!(distance_moved("left_wrist") > 0.1);
        assert!(distance_moved("right_wrist") < 1e-6);
    }
}
