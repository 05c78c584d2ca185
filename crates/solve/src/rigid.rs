//! The rotation and the translation that align points with others (Kabsch's method).

use nalgebra::{Isometry3, Matrix3, Rotation3, Vector3};

use embercap_core::scene::{Point, Rotation};

use crate::least_squares::Loss;

/// Returns the rotation nearest to a matrix. For the sum of the products of each target with its
/// transposed source, that is the rotation which best aligns the sources with the targets.
pub fn nearest_rotation(matrix: Matrix3<f64>) -> Option<Rotation> {
    let svd = matrix.try_svd(true, true, 1e-14, 200)?;
    let left = svd.u?;
    let right = svd.v_t?;
    let undo_reflection = Matrix3::from_diagonal(&Vector3::new(
        1.0,
        1.0,
        (left * right).determinant().signum(),
    ));
    Some(Rotation::from_rotation_matrix(
        &Rotation3::from_matrix_unchecked(left * undo_reflection * right),
    ))
}

/// Returns the transform that takes the sources to the targets with the least weighted squared
/// error.
fn fit_weighted(pairs: &[(Point, Point)], weights: &[f64]) -> Option<Isometry3<f64>> {
    let weighted = || pairs.iter().zip(weights.iter().copied());
    let total_weight: f64 = weights.iter().sum();
    let source_mean = weighted()
        .map(|((source, _), weight)| source.coords * weight)
        .sum::<Vector3<f64>>()
        / total_weight;
    let target_mean = weighted()
        .map(|((_, target), weight)| target.coords * weight)
        .sum::<Vector3<f64>>()
        / total_weight;
    let covariance = weighted()
        .map(|((source, target), weight)| {
            (target.coords - target_mean) * (source.coords - source_mean).transpose() * weight
        })
        .sum();
    let rotation = nearest_rotation(covariance)?;
    Some(Isometry3::from_parts(
        (target_mean - rotation * source_mean).into(),
        rotation,
    ))
}

/// Returns the transform that takes the first point of each of three or more `pairs` to the second.
/// Pairs that it misses by more than `tolerance` count for less.
pub fn fit_rigid_transform(pairs: &[(Point, Point)], tolerance: f64) -> Option<Isometry3<f64>> {
    const REWEIGHTINGS: usize = 2;

    if pairs.len() < 3 {
        return None;
    }
    let mut weights = vec![1.0; pairs.len()];
    let mut transform = fit_weighted(pairs, &weights)?;
    for _ in 0..REWEIGHTINGS {
        for (weight, (source, target)) in weights.iter_mut().zip(pairs) {
            *weight =
                Loss::Cauchy.weight(((transform * source - target) / tolerance).norm_squared());
        }
        transform = fit_weighted(pairs, &weights)?;
    }
    Some(transform)
}
