//! The projective map from a plane to its image.

use nalgebra::{Matrix3, SMatrix, SVector, Vector2};

use crate::scene::Pixel;

/// The damping of the two perspective terms, which keeps them at zero where the points do not
/// determine them.
const PERSPECTIVE_DAMPING: f64 = 1e-4;
/// The determinant of the normalised points' scatter matrix below which they are collinear.
const MIN_SCATTER_DETERMINANT: f64 = 1e-6;

/// A projective map between two planes, as a matrix that acts on homogeneous coordinates.
#[derive(Clone, Copy)]
pub struct Homography {
    pub matrix: Matrix3<f64>,
}

/// The similarity that centres some points and scales their mean distance from the centre to one
/// (Hartley 1997).
struct Normalisation {
    forward: Matrix3<f64>,
    inverse: Matrix3<f64>,
}

impl Normalisation {
    fn new(points: impl Iterator<Item = Pixel> + Clone) -> Self {
        let count = points.clone().count() as f64;
        let centroid = points
            .clone()
            .map(|point| point.coords)
            .sum::<Vector2<f64>>()
            / count;
        let mean_distance = points
            .map(|point| (point.coords - centroid).norm())
            .sum::<f64>()
            / count;

        let similarity = |scale: f64, shift: Vector2<f64>| {
            Matrix3::new(scale, 0.0, shift.x, 0.0, scale, shift.y, 0.0, 0.0, 1.0)
        };
        Self {
            forward: similarity(1.0 / mean_distance, -centroid / mean_distance),
            inverse: similarity(mean_distance, centroid),
        }
    }

    fn apply(&self, point: Pixel) -> Pixel {
        Homography {
            matrix: self.forward,
        }
        .transform_point(point)
    }
}

impl Homography {
    /// Fits the map that takes the first point of each pair to the second, by linear least squares.
    ///
    /// Pairs that do not determine the perspective give an affine map. Collinear pairs give `None`.
    pub fn fit(pairs: &[(Pixel, Pixel)]) -> Option<Self> {
        let source_normalisation = Normalisation::new(pairs.iter().map(|&(source, _)| source));
        let target_normalisation = Normalisation::new(pairs.iter().map(|&(_, target)| target));

        let mut normal_matrix = SMatrix::<f64, 8, 8>::zeros();
        let mut right_side = SVector::<f64, 8>::zeros();
        for &(source, target) in pairs {
            let source = source_normalisation.apply(source);
            let target = target_normalisation.apply(target);
            let rows = [
                [
                    source.x,
                    source.y,
                    1.0,
                    0.0,
                    0.0,
                    0.0,
                    -target.x * source.x,
                    -target.x * source.y,
                ],
                [
                    0.0,
                    0.0,
                    0.0,
                    source.x,
                    source.y,
                    1.0,
                    -target.y * source.x,
                    -target.y * source.y,
                ],
            ];
            for (row, coordinate) in rows.map(SVector::from).iter().zip([target.x, target.y]) {
                normal_matrix += row * row.transpose();
                right_side += row * coordinate;
            }
        }
        normal_matrix[(6, 6)] += PERSPECTIVE_DAMPING;
        normal_matrix[(7, 7)] += PERSPECTIVE_DAMPING;

        let spans_plane =
            normal_matrix.fixed_view::<2, 2>(0, 0).determinant() > MIN_SCATTER_DETERMINANT;
        if !spans_plane {
            return None;
        }
        let h = normal_matrix.cholesky()?.solve(&right_side);
        let normalised = Matrix3::new(h[0], h[1], h[2], h[3], h[4], h[5], h[6], h[7], 1.0);
        let matrix = target_normalisation.inverse * normalised * source_normalisation.forward;
        matrix
            .iter()
            .all(|entry| entry.is_finite())
            .then_some(Self { matrix })
    }

    /// Applies the map to a point.
    #[inline]
    pub fn transform_point(&self, point: Pixel) -> Pixel {
        let mapped = self.matrix * point.coords.push(1.0);
        (mapped.xy() / mapped.z).into()
    }
}
