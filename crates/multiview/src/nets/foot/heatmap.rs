//! The Gaussians that the heatmaps are trained towards, and how a heatmap is decoded.

use nalgebra::Vector2;

/// The point that a heatmap shows.
#[derive(Clone, Copy)]
pub struct Peak {
    /// In the crop, from 0 to 1.
    pub position: Vector2<f64>,
    /// How closely the heatmap matches a Gaussian about that position, from 0 to 1.
    pub confidence: f64,
}

/// Returns the centre of each cell of a heatmap, row by row, in cells.
fn cell_centres(side: usize) -> impl Iterator<Item = Vector2<f64>> {
    (0..side * side)
        .map(move |cell| Vector2::new((cell % side) as f64 + 0.5, (cell / side) as f64 + 0.5))
}

/// Evaluates a Gaussian whose maximum is 1.
fn gaussian(cell: &Vector2<f64>, centre: &Vector2<f64>, sigma: f64) -> f64 {
    // The floor keeps clear of the slow denormal range.
    (-0.5 * (cell - centre).norm_squared() / sigma.powi(2))
        .max(-25.0)
        .exp()
}

/// Returns a heatmap of `side` cells with a Gaussian whose maximum is 1. `centre` and `sigma` are
/// in cells.
pub fn gaussian_heatmap(side: usize, centre: &Vector2<f64>, sigma: f64) -> Vec<f64> {
    cell_centres(side)
        .map(|cell| gaussian(&cell, centre, sigma))
        .collect()
}

/// Returns the centre of mass around the maximum of a square heatmap. `sigma` is in cells.
pub fn decode(log_probabilities: &[f32], sigma: f64) -> Peak {
    let side = log_probabilities.len().isqrt();
    let cells = || {
        cell_centres(side).zip(
            log_probabilities
                .iter()
                .map(|logarithm| f64::from(logarithm.exp())),
        )
    };
    let (maximum, _) = cells()
        .max_by(|(_, first), (_, second)| first.total_cmp(second))
        .unwrap_or_default();

    let mut weighted_sum = Vector2::zeros();
    let mut mass = 1e-12;
    for (cell, probability) in cells() {
        if (cell - maximum).amax() <= 3.0 * sigma + 0.5 {
            weighted_sum += cell * probability;
            mass += probability;
        }
    }
    let centre = weighted_sum / mass;

    // The overlap with the Gaussian of a perfect answer is a half.
    let overlap: f64 = cells()
        .map(|(cell, probability)| probability * gaussian(&cell, &centre, sigma))
        .sum();
    Peak {
        position: centre / side as f64,
        confidence: (2.0 * overlap).clamp(1e-6, 1.0),
    }
}
