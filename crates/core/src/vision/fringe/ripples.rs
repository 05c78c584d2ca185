//! Removes the ripples that remain after one gamma is compensated for a whole image.
//!
//! Defocus and a camera's tone curve differ across the image, and a lamp that flickers makes the
//! three images uneven. Each adds an error that is periodic in the phase itself.

use std::f32::consts::TAU;

use nalgebra::Vector2;

use super::{PhaseMap, wrap_phase};
use crate::statistics::median;
use crate::vision::{GrayImage, filter};

/// The numbers of ripples to a period. One to a period would be too like a shape.
const HARMONICS: [f32; 3] = [2.0, 3.0, 6.0];
/// The highest frequency of a ripple that can be measured, in cycles per pixel.
const MAX_RIPPLE_FREQUENCY: f32 = 0.3;
const MAX_PERIOD_PX: f32 = 200.0;
/// The blur of the local means, in blocks of half a period.
const BLUR_SIGMA: f32 = 1.6;

/// The means of `N` values for each pixel, over about a period.
struct LocalMeans<const N: usize> {
    /// These have one pixel for each block.
    means: [GrayImage; N],
    image_width: usize,
    block_side: usize,
}

impl<const N: usize> LocalMeans<N> {
    fn new(
        [width, height]: [usize; 2],
        period_px: f32,
        values_at: impl Fn(usize) -> Option<[f32; N]>,
    ) -> Self {
        let block_side = ((0.5 * period_px) as usize).max(2);
        let columns = width.div_ceil(block_side);
        let rows = height.div_ceil(block_side);
        let mut counts = GrayImage::filled(columns, rows, 0.01);
        let mut sums: [GrayImage; N] =
            std::array::from_fn(|_| GrayImage::filled(columns, rows, 0.0));
        for pixel in 0..width * height {
            let Some(values) = values_at(pixel) else {
                continue;
            };
            let block = pixel / width / block_side * columns + pixel % width / block_side;
            counts.pixels_mut()[block] += 1.0;
            for (sum, value) in sums.iter_mut().zip(values) {
                sum.pixels_mut()[block] += value;
            }
        }

        let counts = filter::gaussian_blur(&counts, BLUR_SIGMA);
        let means = sums.map(|sum| {
            let mut means = filter::gaussian_blur(&sum, BLUR_SIGMA);
            for (mean, count) in means.pixels_mut().iter_mut().zip(counts.pixels()) {
                *mean /= count;
            }
            means
        });
        Self {
            means,
            image_width: width,
            block_side,
        }
    }

    fn at(&self, pixel: usize) -> [f32; N] {
        let [x, y] = [pixel % self.image_width, pixel / self.image_width]
            .map(|coordinate| (coordinate as f32 + 0.5) / self.block_side as f32 - 0.5);
        self.means.each_ref().map(|means| means.sample(x, y))
    }
}

/// Returns the gradient of a wrapped phase in periods per pixel, by central differences.
fn phase_gradient(phase: &PhaseMap, pixel: usize) -> Option<Vector2<f32>> {
    let derivative = |axis: usize| {
        let [before, after] = phase
            .neighbours_along(pixel, axis, 1)
            .map(|neighbour| phase.values[neighbour?]);
        Some(0.5 * wrap_phase(after? - before?))
    };
    Some(Vector2::new(derivative(0)?, derivative(1)?))
}

/// Returns the sine and the cosine of each harmonic of a phase.
fn harmonic_basis(phase: f32) -> [[f32; 2]; 3] {
    HARMONICS.map(|harmonic| (TAU * harmonic * phase).sin_cos().into())
}

/// Estimates the local coefficients of the sine and the cosine of each harmonic, in that order.
///
/// A ripple makes the gradient alternately smaller and larger than its local mean, which reveals
/// the ripple.
fn estimate_ripples(
    phase: &PhaseMap,
    gradients: &[Option<Vector2<f32>>],
    period_px: f32,
) -> LocalMeans<6> {
    let mean_gradients = LocalMeans::<2>::new(phase.size, period_px, |pixel| {
        gradients[pixel].map(Into::into)
    });
    LocalMeans::new(phase.size, period_px, |pixel| {
        let gradient = gradients[pixel]?;
        let mean_gradient = Vector2::from(mean_gradients.at(pixel));
        let basis = harmonic_basis(phase.values[pixel]?);
        let shortfall = 1.0 - gradient.dot(&mean_gradient) / mean_gradient.norm_squared();

        let coefficient = |i: usize| {
            // A central difference sees only sin(step) / step of a ripple's gradient.
            let step = TAU * HARMONICS[i / 2] * mean_gradient.norm();
            if step < TAU * MAX_RIPPLE_FREQUENCY {
                basis[i / 2][i % 2] * shortfall * step / step.sin()
            } else {
                0.0
            }
        };
        (shortfall.abs() < 1.0).then(|| std::array::from_fn(coefficient))
    })
}

/// Removes the ripples from a wrapped phase.
pub fn remove_ripples(phase: &mut PhaseMap) {
    let gradients: Vec<_> = (0..phase.values.len())
        .map(|pixel| phase_gradient(phase, pixel))
        .collect();
    let frequencies = gradients
        .iter()
        .step_by(13)
        .flatten()
        .map(|gradient| gradient.norm().into())
        .collect();
    let Some(frequency) = median(frequencies) else {
        return;
    };
    let period_px = (frequency.recip() as f32).min(MAX_PERIOD_PX);
    let ripples = estimate_ripples(phase, &gradients, period_px);

    for (pixel, phase) in phase.values.iter_mut().enumerate() {
        let Some(phase) = phase else { continue };
        let coefficients = ripples.at(pixel);
        let basis = harmonic_basis(*phase);
        let correction = |i: usize| {
            let [sine, cosine] = basis[i];
            (coefficients[2 * i + 1] * sine - coefficients[2 * i] * cosine) / HARMONICS[i]
        };
        *phase = wrap_phase(*phase + (0..HARMONICS.len()).map(correction).sum::<f32>() * 2.0 / TAU);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PIXEL_COUNT: usize = 300 * 200;

    fn true_phase(pixel: usize) -> f32 {
        (pixel / 300) as f32 / 22.0 + 0.8 * ((pixel % 300) as f32 / 50.0).sin()
    }

    fn total_error(phase: &PhaseMap) -> f32 {
        (0..PIXEL_COUNT)
            .map(|pixel| wrap_phase(phase.values[pixel].unwrap() - true_phase(pixel)).abs())
            .sum()
    }

    #[test]
    fn ripples_that_change_sign_across_the_image_are_removed_and_the_shape_stays() {
        let rippled_phase = |pixel: usize| {
            let amplitude = 0.02 * ((pixel % 300) as f32 / 150.0 - 1.0);
            Some(wrap_phase(
                true_phase(pixel) + amplitude * (3.0 * TAU * true_phase(pixel) + 1.0).sin(),
            ))
        };
        let mut phase = PhaseMap {
            size: [300, 200],
            values: (0..PIXEL_COUNT).map(rippled_phase).collect(),
        };

        let error_before = total_error(&phase);
        remove_ripples(&mut phase);
        let error_after = total_error(&phase);
        assert!(
            error_after < 0.25 * error_before,
            "{error_after} {error_before}"
        );
    }
}
