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

    /// Slides the displaced vertices along their rays from the origin, until only a `share` is left of the depth that
    /// they have from their `displacements` and from the `offsets` that they were skinned with.
    pub fn shrink_depths(&self, displacements: &mut [Vector3<f64>], offsets: &[Vector3<f64>], share: f64) {
        for ((own, place), offset) in displacements.iter_mut().zip(&self.places).zip(self.warped(offsets)) {
            let ray = (place.coords + *own).try_normalize(1e-9).unwrap_or_default();
            *own -= ray * ((1.0 - share) * ray.dot(&(*own + offset)));
        }
    }

    /// Where the skinning collapses, its transpose stands in for its inverse.
    pub fn unwarped(&self, displacements: &[Vector3<f64>]) -> Vec<Vector3<f64>> {
        let inverse = |matrix: &Matrix3<f64>| {
            matrix.try_inverse().filter(|inverse| inverse.norm_squared() < 25.0).unwrap_or(matrix.transpose())
        };
        self.posed_from_rest.iter().zip(displacements).map(|(matrix, own)| inverse(matrix) * own).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shrinking_depths_moves_nothing_in_the_image() {
        let skinned = Skinned { places: vec![Point::new(-0.1, 0.0, 3.0)], posed_from_rest: vec![Matrix3::identity()] };
        let mut displacements = [Vector3::new(0.1, 0.0, 0.2)];
        skinned.shrink_depths(&mut displacements, &[Vector3::z() * 0.2], 0.25);
        assert!((skinned.displaced(&displacements)[0] - Point::new(0.0, 0.0, 2.9)).norm() < 1e-9);
    }
}
