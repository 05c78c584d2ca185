//! The rotation, and the shift, that lay points on others (Kabsch's method).

use nalgebra::{Isometry3, Matrix3, Rotation3, Vector3};

use super::least_squares::Loss;
use crate::scene::{Point, Rotation};

/// For the sum of the products of each target with its transposed source.
pub fn rotation_of(scatter: Matrix3<f64>) -> Option<Rotation> {
    let parts = scatter.try_svd(true, true, 1e-14, 200)?;
    let (left, right) = (parts.u?, parts.v_t?);
    let matrix = left * Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, (left * right).determinant().signum())) * right;
    Some(Rotation::from_rotation_matrix(&Rotation3::from_matrix_unchecked(matrix)))
}

/// Lays the first of each of three or more pairs on the second, and again with less regard for those
/// that it misses by more than `tolerance`.
pub fn motion_between(pairs: &[(Point, Point)], tolerance: f64) -> Option<Isometry3<f64>> {
    let (mut weights, mut motion) = (vec![1.0; pairs.len()], None);
    for _ in (0..3).filter(|_| pairs.len() >= 3) {
        let weighted = || pairs.iter().zip(weights.iter().copied());
        let [from, to] = [0, 1].map(|side| {
            weighted().map(|(pair, weight)| [pair.0, pair.1][side].coords * weight).sum::<Vector3<f64>>()
                / weights.iter().sum::<f64>()
        });
        let scatter =
            weighted().map(|(pair, weight)| (pair.1.coords - to) * (pair.0.coords - from).transpose() * weight);
        let rotation = rotation_of(scatter.sum())?;
        let found = motion.insert(Isometry3::from_parts((to - rotation * from).into(), rotation));
        weights = pairs
            .iter()
            .map(|pair| Loss::Cauchy.of(((*found * pair.0 - pair.1) / tolerance).norm_squared()).1)
            .collect();
    }
    motion
}
