//! The skinned template, and displacements carried between its rest pose and its present one.

use nalgebra::{Matrix3, Vector3};

use super::Likeness;
use super::surface::Displacements;
use crate::scene::{Point, Pose};

/// The template in one pose.
pub struct Skinned {
    pub places: Vec<Point>,
    posed_from_rest: Vec<Matrix3<f64>>,
}

impl Skinned {
    /// Each vertex is moved by its `offset` at rest.
    pub fn new(likeness: &Likeness, pose: &Pose, offsets: &[Vector3<f64>]) -> Self {
        let (model, bones) = (&likeness.model, likeness.model.bones(pose));
        let blends = model
            .mesh
            .vertices
            .iter()
            .zip(offsets)
            .zip(&model.influences)
            .map(|((rest, offset), own)| (rest + offset, bones.blend(own)));
        let (places, posed_from_rest) = blends.map(|(rest, (matrix, shift))| (matrix * rest + shift, matrix)).unzip();
        Self { places, posed_from_rest }
    }

    pub fn warped(&self, detail: &[Vector3<f64>]) -> Displacements {
        self.posed_from_rest.iter().zip(detail).map(|(matrix, own)| matrix * own).collect()
    }

    pub fn displaced(&self, displacements: &[Vector3<f64>]) -> Vec<Point> {
        self.places.iter().zip(displacements).map(|(place, own)| place + own).collect()
    }

    /// Where the skinning collapses, its transpose stands in for its inverse.
    pub fn unwarped(&self, displacements: &[Vector3<f64>]) -> Vec<Vector3<f64>> {
        let inverse = |matrix: &Matrix3<f64>| {
            matrix.try_inverse().filter(|inverse| inverse.norm_squared() < 25.0).unwrap_or(matrix.transpose())
        };
        self.posed_from_rest.iter().zip(displacements).map(|(matrix, own)| inverse(matrix) * own).collect()
    }
}
