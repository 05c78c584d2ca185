//! A model of people with fingers, expressions and keypoints: the built-in one, a learnt one, or a
//! user's.

use std::collections::HashMap;
use std::sync::LazyLock;

use nalgebra::Vector3;

use super::landmarks::Landmark;
use super::{
    ActorModel, Body, BodyTemplate, BoneWeight, Influences, ShapeBasis, Skinning, SubSkeleton,
    rigid_influences, stretch_basis,
};
use crate::scene::keypoints::{self, KEYPOINT_COUNT};
use crate::scene::{Mesh, Point, Skeleton};
use crate::{Error, Result};

/// The standard deviation of the relative size of the hands and of the feet, beyond what the shapes
/// give.
const EXTREMITY_SIZE_DEVIATION: f64 = 0.05;

/// How far an expression at full strength moves one vertex.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct VertexDisplacement {
    pub vertex: usize,
    /// In metres.
    pub displacement: Vector3<f64>,
}

/// The displacements of the vertices that an expression moves.
pub type Expression = Vec<VertexDisplacement>;

/// A parametric model of people with fingers, expressions and keypoints.
#[derive(Clone)]
pub struct WholeBody {
    /// The mesh and its shapes. Its first vertices stand for all the [`keypoints`], and are in no
    /// triangle.
    #[doc(hidden)]
    pub template: BodyTemplate,
    #[doc(hidden)]
    pub expressions: Vec<Expression>,
    /// For each vertex at the seam of an attached part: how each shape component separates it from
    /// the body.
    #[doc(hidden)]
    pub seams: Vec<ShapeBasis>,
}

impl WholeBody {
    /// Returns the model of the built-in body.
    ///
    /// Its shape components are the body's, then the [`stretch_basis`], then the sizes of the hands
    /// and of the feet.
    pub fn built_in() -> &'static Self {
        static BODY: LazyLock<WholeBody> = LazyLock::new(|| WholeBody::from_body(Body::built_in()));
        &BODY
    }

    /// Returns the built-in model's template without the joints of the fingers.
    #[doc(hidden)]
    pub fn with_rigid_hands() -> &'static BodyTemplate {
        static TEMPLATE: LazyLock<BodyTemplate> = LazyLock::new(|| {
            let mut template = WholeBody::built_in().template.clone();
            let fingerless = SubSkeleton::without_fingers(&template.mean.skeleton);
            for influences in &mut template.mean.influences {
                *influences = fingerless.remap_influences(influences);
            }
            template.joint_bases = fingerless
                .joints
                .iter()
                .map(|&joint| template.joint_bases[joint].clone())
                .collect();
            template.mean.skeleton = fingerless.skeleton;
            template
        });
        &TEMPLATE
    }

    fn from_body(body: &Body) -> Self {
        let skin = &BodyTemplate::built_in().mean.mesh;
        let keypoint_landmarks = (0..KEYPOINT_COUNT).map(|keypoint| body.landmark(keypoint));
        let skin_landmarks = (0..skin.vertices.len()).map(|vertex| body.landmark_at_point(vertex));
        let landmarks: Vec<Landmark> = keypoint_landmarks.chain(skin_landmarks).collect();

        let space = ShapeSpace::new(body);
        let vertex_bases = landmarks
            .iter()
            .map(|landmark| space.basis(&landmark.points, &landmark.influences))
            .collect();
        let joint_bases = (0..space.skeleton.joints.len())
            .map(|joint| space.joint_basis(joint))
            .collect();
        let expressions = body
            .expressions
            .iter()
            .map(|displacements| {
                convert_expression(
                    displacements,
                    &landmarks[..KEYPOINT_COUNT],
                    skin.vertices.len(),
                )
            })
            .collect();

        let mesh = Mesh {
            vertices: landmarks
                .iter()
                .map(|landmark| space.mean_position(&landmark.points))
                .collect(),
            triangles: skin
                .triangles
                .iter()
                .map(|triangle| triangle.map(|vertex| KEYPOINT_COUNT + vertex))
                .collect(),
        };
        let mean = ActorModel {
            skeleton: space.skeleton,
            skinning: Skinning::Linear,
            mesh,
            influences: landmarks
                .iter()
                .map(|landmark| landmark.influences)
                .collect(),
            point_labels: Self::keypoint_labels(),
            colours: Vec::new(),
        };
        let template = BodyTemplate {
            mean,
            vertex_bases,
            joint_bases,
        };
        Self {
            template,
            expressions,
            seams: Vec::new(),
        }
    }

    /// Returns the labels of all keypoints, which are those of the first vertices.
    pub fn keypoint_labels() -> Vec<String> {
        (0..KEYPOINT_COUNT).map(keypoints::label).collect()
    }

    /// Returns the names of the expressions.
    ///
    /// A model with as many as the built-in body has that body's, which are named as in ARKit.
    /// Others are numbered.
    pub fn expression_names(&self) -> Vec<String> {
        let built_in_names = &Body::built_in().expression_names;
        if built_in_names.len() == self.expressions.len() {
            built_in_names.clone()
        } else {
            (1..=self.expressions.len())
                .map(|number| format!("expression{number}"))
                .collect()
        }
    }

    /// Checks that a skeleton has every joint of the built-in body but the fingers', each under the
    /// same parent.
    #[doc(hidden)]
    pub fn check_skeleton(skeleton: &Skeleton) -> Result<()> {
        let required = &BodyTemplate::built_in().mean.skeleton;
        for (required_index, joint) in required.joints.iter().enumerate() {
            let required_parent = parent_name(required, required_index);
            let found_parent = skeleton
                .find(&joint.name)
                .map(|index| parent_name(skeleton, index));
            if found_parent != Some(required_parent) {
                return Err(Error::new(format!(
                    "its skeleton lacks the joint {}, or has it elsewhere",
                    joint.name
                )));
            }
        }
        Ok(())
    }

    /// Returns each vertex's displacement in the rest pose for some `coefficients` of the
    /// expressions.
    #[doc(hidden)]
    pub fn expression_displacements(&self, coefficients: &[f64]) -> Vec<Vector3<f64>> {
        let mut displacements = vec![Vector3::zeros(); self.template.mean.mesh.vertices.len()];
        for (expression, &coefficient) in self.expressions.iter().zip(coefficients) {
            if coefficient == 0.0 {
                continue;
            }
            for VertexDisplacement {
                vertex,
                displacement,
            } in expression
            {
                displacements[*vertex] += displacement * coefficient;
            }
        }
        displacements
    }
}

fn parent_name(skeleton: &Skeleton, joint: usize) -> Option<&str> {
    skeleton.joints[joint]
        .parent
        .map(|parent| skeleton.joints[parent].name.as_str())
}

/// Renumbers an expression of the built-in body for a mesh that has the keypoints first, and then
/// the skin.
fn convert_expression(
    displacements: &[(usize, Vector3<f32>)],
    keypoint_landmarks: &[Landmark],
    skin_vertex_count: usize,
) -> Expression {
    let displacement_of: HashMap<usize, Vector3<f32>> = displacements.iter().copied().collect();

    let mut expression = Expression::new();
    for (keypoint, landmark) in keypoint_landmarks.iter().enumerate() {
        let (point, _) = landmark.points[0];
        if let Some(displacement) = displacement_of.get(&point) {
            expression.push(VertexDisplacement {
                vertex: keypoint,
                displacement: displacement.cast(),
            });
        }
    }
    for &(point, displacement) in displacements {
        if point < skin_vertex_count {
            expression.push(VertexDisplacement {
                vertex: KEYPOINT_COUNT + point,
                displacement: displacement.cast(),
            });
        }
    }
    expression
}

/// The shape components of [`WholeBody::built_in`], at any weighted mean of the built-in body's
/// points.
struct ShapeSpace<'a> {
    body: &'a Body,
    /// The skeleton of the mean shape.
    skeleton: Skeleton,
    fingerless: SubSkeleton,
}

impl<'a> ShapeSpace<'a> {
    fn new(body: &'a Body) -> Self {
        let skeleton = body.with_shape(&[], &[]).skeleton;
        let fingerless = SubSkeleton::without_fingers(&skeleton);
        Self {
            body,
            skeleton,
            fingerless,
        }
    }

    fn mean_position(&self, points: &[(usize, f64)]) -> Point {
        let sum: Vector3<f64> = points
            .iter()
            .map(|&(point, weight)| self.body.mean[point].coords * weight)
            .sum();
        sum.into()
    }

    fn basis(&self, points: &[(usize, f64)], influences: &Influences) -> ShapeBasis {
        let position = self.mean_position(points);
        let mut basis = ShapeBasis::new();
        for component in &self.body.shapes {
            basis.push(
                points
                    .iter()
                    .map(|&(point, weight)| component[point].cast() * weight)
                    .sum(),
            );
        }
        basis.extend(stretch_basis(
            &position,
            &self.fingerless.remap_influences(influences),
        ));
        basis.extend(
            ["Hand", "Foot"].map(|part| self.size_displacement(part, &position, influences)),
        );
        basis
    }

    fn joint_basis(&self, joint: usize) -> ShapeBasis {
        self.basis(
            &[(self.body.joint_point(joint), 1.0)],
            &rigid_influences(joint),
        )
    }

    /// Returns the displacement of a point as the `Hand`s or `Foot`s grow about their root joints.
    fn size_displacement(
        &self,
        part: &str,
        position: &Point,
        influences: &Influences,
    ) -> Vector3<f64> {
        let displacements = influences
            .iter()
            .filter_map(|&BoneWeight { bone, weight }| {
                let mut ancestors = self
                    .skeleton
                    .path_to_root(bone)
                    .map(|ancestor| &self.skeleton.joints[ancestor]);
                let root = ancestors.find(|joint| joint.name.ends_with(part))?;
                Some((position - root.rest) * weight * EXTREMITY_SIZE_DEVIATION)
            });
        displacements.sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::keypoints::{FACE, find_keypoint, mirror_keypoint};

    #[test]
    fn keypoints_are_symmetric_and_fingertips_lie_beyond_the_knuckles() {
        let positions = &WholeBody::built_in().template.mean.mesh.vertices;
        for keypoint in 0..FACE.start {
            let position = positions[keypoint];
            let opposite = positions[mirror_keypoint(keypoint)];
            let mirrored = Point::new(-position.x, position.y, position.z);
            assert!(
                (mirrored - opposite).norm() < 0.012,
                "{position} {opposite}"
            );
        }

        let [tip, knuckle, wrist] =
            ["LMiddle4", "LMiddle1", "LPalm"].map(|name| positions[find_keypoint(name).unwrap()]);
        assert!((tip - wrist).norm() > 1.7 * (knuckle - wrist).norm());
    }

    #[test]
    fn the_jaw_takes_the_lower_lip_and_leaves_the_upper() {
        const JAW_OPEN: usize = 24;
        let mut coefficients = [0.0; 52];
        coefficients[JAW_OPEN] = 1.0;

        let displacements = WholeBody::built_in().expression_displacements(&coefficients);

        assert!(displacements[FACE.start + 66].z < -0.02);
        assert!(displacements[FACE.start + 62].norm() < 0.005);
    }

    #[test]
    fn the_built_in_skeleton_is_accepted() {
        assert!(WholeBody::check_skeleton(&WholeBody::built_in().template.mean.skeleton).is_ok());
    }
}
