//! The skinned template, and the warping of displacements between its rest pose and its current
//! pose.

use nalgebra::{Matrix3, Vector3};

use embercap_core::body::BlendedTransform;
use embercap_core::scene::{Point, Pose};

use super::ActorTemplate;
use super::surface::Displacements;

/// The template's vertices in one pose.
pub struct SkinnedVertices {
    pub positions: Vec<Point>,
    /// The linear part of each vertex's blended bone transform.
    posed_from_rest: Vec<Matrix3<f64>>,
}

impl SkinnedVertices {
    /// Skins the template, after moving each vertex by its offset in the rest pose.
    pub fn new(template: &ActorTemplate, pose: &Pose, offsets: &[Vector3<f64>]) -> Self {
        let model = &template.model;
        let bones = model.bones(pose);
        let rest_positions = model
            .mesh
            .vertices
            .iter()
            .zip(offsets)
            .map(|(vertex, offset)| vertex + offset);
        let skinned = rest_positions
            .zip(&model.influences)
            .map(|(rest, influences)| {
                let BlendedTransform {
                    matrix,
                    translation,
                } = bones.blended_transform(influences);
                (matrix * rest + translation, matrix)
            });
        let (positions, posed_from_rest) = skinned.unzip();
        Self {
            positions,
            posed_from_rest,
        }
    }

    /// Converts offsets in the rest pose to displacements in this pose.
    pub fn warp(&self, offsets: &[Vector3<f64>]) -> Displacements {
        self.posed_from_rest
            .iter()
            .zip(offsets)
            .map(|(matrix, offset)| matrix * offset)
            .collect()
    }

    /// Converts displacements in this pose to offsets in the rest pose. Where the skinning
    /// collapses, its transpose stands in for its inverse.
    pub fn unwarp(&self, displacements: &[Vector3<f64>]) -> Vec<Vector3<f64>> {
        let invert = |matrix: &Matrix3<f64>| {
            matrix
                .try_inverse()
                .filter(|inverse| inverse.norm_squared() < 25.0)
                .unwrap_or(matrix.transpose())
        };
        let pairs = self.posed_from_rest.iter().zip(displacements);
        pairs
            .map(|(matrix, displacement)| invert(matrix) * displacement)
            .collect()
    }

    pub fn displaced_positions(&self, displacements: &[Vector3<f64>]) -> Vec<Point> {
        self.positions
            .iter()
            .zip(displacements)
            .map(|(position, displacement)| position + displacement)
            .collect()
    }

    /// Slides the displaced vertices along their rays from the origin, until only a `fraction` is
    /// left of the depth that they have from their `displacements` and from the `offsets` that they
    /// were skinned with.
    pub fn shrink_depths(
        &self,
        displacements: &mut [Vector3<f64>],
        offsets: &[Vector3<f64>],
        fraction: f64,
    ) {
        for ((displacement, position), offset) in displacements
            .iter_mut()
            .zip(&self.positions)
            .zip(self.warp(offsets))
        {
            let ray = (position.coords + *displacement)
                .try_normalize(1e-9)
                .unwrap_or_default();
            let depth = ray.dot(&(*displacement + offset));
            *displacement -= ray * ((1.0 - fraction) * depth);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shrinking_depths_moves_nothing_in_the_image() {
        let skinned = SkinnedVertices {
            positions: vec![Point::new(-0.1, 0.0, 3.0)],
            posed_from_rest: vec![Matrix3::identity()],
        };
        let mut displacements = [Vector3::new(0.1, 0.0, 0.2)];

        skinned.shrink_depths(&mut displacements, &[Vector3::z() * 0.2], 0.25);

        assert!(
            (skinned.displaced_positions(&displacements)[0] - Point::new(0.0, 0.0, 2.9)).norm()
                < 1e-9
        );
    }
}
