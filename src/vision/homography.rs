//! The projective map from a plane to its picture.

use nalgebra::{Matrix3, SMatrix, SVector, Vector2};

use crate::scene::Pixel;

#[derive(Clone, Copy)]
pub struct Homography(pub Matrix3<f64>);

/// Moves points to their middle and to a size of one (Hartley 1997), and back.
fn normaliser(points: impl Iterator<Item = Pixel> + Clone) -> [Matrix3<f64>; 2] {
    let count = points.clone().count() as f64;
    let middle = points.clone().map(|own| own.coords).sum::<Vector2<f64>>() / count;
    let size = points.map(|own| (own.coords - middle).norm()).sum::<f64>() / count;
    [(1.0 / size, -middle / size), (size, middle)]
        .map(|(scale, shift)| Matrix3::new(scale, 0.0, shift.x, 0.0, scale, shift.y, 0.0, 0.0, 1.0))
}

impl Homography {
    /// Takes the first of each pair to the second. Pairs that leave the perspective open give an affine map, and
    /// pairs on one line none.
    pub fn fit(pairs: &[(Pixel, Pixel)]) -> Option<Self> {
        let ([from, _], [to, back]) =
            (normaliser(pairs.iter().map(|own| own.0)), normaliser(pairs.iter().map(|own| own.1)));
        let (mut normal, mut pull) = (SMatrix::<f64, 8, 8>::zeros(), SVector::<f64, 8>::zeros());
        for (source, target) in pairs {
            let (s, t) = (Self(from).map(*source), Self(to).map(*target));
            let rows = [
                [s.x, s.y, 1.0, 0.0, 0.0, 0.0, -t.x * s.x, -t.x * s.y],
                [0.0, 0.0, 0.0, s.x, s.y, 1.0, -t.y * s.x, -t.y * s.y],
            ];
            for (row, value) in rows.map(SVector::from).iter().zip([t.x, t.y]) {
                (normal, pull) = (normal + row * row.transpose(), pull + row * value);
            }
        }
        (normal[(6, 6)], normal[(7, 7)]) = (normal[(6, 6)] + 1e-4, normal[(7, 7)] + 1e-4);
        let is_flat = normal.fixed_view::<2, 2>(0, 0).determinant() > 1e-6;
        let h = normal.cholesky().filter(|_| is_flat)?.solve(&pull);
        let matrix = back * Matrix3::new(h[0], h[1], h[2], h[3], h[4], h[5], h[6], h[7], 1.0) * from;
        matrix.iter().all(|entry| entry.is_finite()).then_some(Self(matrix))
    }

    pub fn map(&self, point: Pixel) -> Pixel {
        let mapped = self.0 * point.coords.push(1.0);
        (mapped.xy() / mapped.z).into()
    }
}
