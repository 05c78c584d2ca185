//! The classical corner detectors that CornerdetNet is compared with: Harris and Stephens 1988, and
//! Shi and Tomasi 1994, refined after Förstner and Gülch 1987.

use nalgebra::{Matrix2, Vector2};
use rayon::prelude::*;
use serde::Deserialize;

use super::{GrayImage, PixelIndex, filter};
use crate::Result;
use crate::scene::Pixel;
use crate::settings::{Settings, require};

/// The usual weight of the squared trace in Harris's response.
const HARRIS_K: f32 = 0.04;
/// Refined corners this close are duplicates: several peaks about one corner converge to the same
/// position.
const DUPLICATE_DISTANCE_PX: f64 = 1.0;
const MAX_REFINEMENT_ITERATIONS: usize = 40;

/// A classical corner detector.
#[derive(Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum ClassicalDetector {
    /// The detector of Harris and Stephens (1988).
    Harris,
    /// The detector of Shi and Tomasi (1994).
    ShiTomasi,
}

/// The settings of the classical detectors. The defaults are those of OpenCV's tutorials. Lengths
/// are in pixels.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FeatureSettings {
    /// The minimum response, as a fraction of the image's largest.
    quality: f32,
    /// The distance within which the weaker of two corners is dropped.
    spacing: f64,
    /// The side of the square over which gradients are summed.
    block: usize,
    /// How far the refinement looks each way.
    #[serde(rename = "reach", alias = "refinement_radius")]
    refinement_radius: i32,
}

impl Default for FeatureSettings {
    fn default() -> Self {
        Self {
            quality: 0.01,
            spacing: 10.0,
            block: 3,
            refinement_radius: 5,
        }
    }
}

impl Settings for FeatureSettings {
    fn check(&self) -> Result<()> {
        require(
            (1e-6..=1.0).contains(&self.quality),
            "quality",
            "from 0.000001 to 1",
        )?;
        require(
            (1.0..=100.0).contains(&self.spacing),
            "spacing",
            "from 1 to 100",
        )?;
        require(
            (3..=31).contains(&self.block) && self.block % 2 == 1,
            "block",
            "odd, and from 3 to 31",
        )?;
        require(
            (1..=20).contains(&self.refinement_radius),
            "reach",
            "from 1 to 20",
        )
    }
}

impl ClassicalDetector {
    /// Returns the corners of an image, strongest first.
    #[doc(hidden)]
    pub fn detect(self, image: &GrayImage, settings: &FeatureSettings) -> Vec<Pixel> {
        let responses = self.responses(image, settings.block);
        let threshold = settings.quality * responses.pixels().iter().copied().fold(0.0, f32::max);
        let peaks = non_max_suppression(find_peaks(&responses, threshold), settings.spacing);
        let corners = peaks
            .par_iter()
            .map(|&peak| refine_corner(image, peak, settings.refinement_radius))
            .collect();
        non_max_suppression(corners, DUPLICATE_DISTANCE_PX)
    }

    /// Returns each pixel's corner response, from the structure tensor over a square of `block`
    /// pixels a side.
    fn responses(self, image: &GrayImage, block: usize) -> GrayImage {
        let padded = image.crop([-1, -1], image.size().map(|side| side + 2));
        let structure_tensor = [(0, 0), (0, 1), (1, 1)].map(|(row, column)| {
            let products = GrayImage::from_fn(image.width(), image.height(), |x, y| {
                let gradient = sobel(&padded, x, y);
                gradient[row] * gradient[column]
            });
            filter::convolve(&products, &vec![1.0; block])
        });

        GrayImage::from_fn(image.width(), image.height(), |x, y| {
            let [xx, xy, yy] = structure_tensor.each_ref().map(|entry| entry.at(x, y));
            match self {
                Self::Harris => xx * yy - xy * xy - HARRIS_K * (xx + yy) * (xx + yy),
                Self::ShiTomasi => {
                    0.5 * (xx + yy) - (0.25 * (xx - yy) * (xx - yy) + xy * xy).sqrt()
                }
            }
        })
    }
}

/// Returns the Sobel gradient of the 3×3 pixels whose top left is at `x`, `y`.
fn sobel(image: &GrayImage, x: usize, y: usize) -> Vector2<f32> {
    let mut gradient = Vector2::zeros();
    for (tap, weight) in [1.0f32, 2.0, 1.0].into_iter().enumerate() {
        let dx = image.at(x + 2, y + tap) - image.at(x, y + tap);
        let dy = image.at(x + tap, y + 2) - image.at(x + tap, y);
        gradient += weight * Vector2::new(dx, dy);
    }
    gradient
}

/// Returns the local maxima of `responses` that are above `threshold`, strongest first.
fn find_peaks(responses: &GrayImage, threshold: f32) -> Vec<Pixel> {
    let mut peaks = Vec::new();
    for y in 1..responses.height().saturating_sub(1) {
        for x in 1..responses.width().saturating_sub(1) {
            let response = responses.at(x, y);
            if response > threshold
                && (0..9).all(|i| responses.at(x + i % 3 - 1, y + i / 3 - 1) <= response)
            {
                peaks.push([x, y]);
            }
        }
    }

    let response_at = |&[x, y]: &[usize; 2]| responses.at(x, y);
    peaks.sort_by(|a, b| response_at(b).total_cmp(&response_at(a)));
    peaks
        .iter()
        .map(|&[x, y]| Pixel::new(x as f64, y as f64))
        .collect()
}

/// Drops each corner that lies within `spacing` of an earlier one that is kept.
fn non_max_suppression(corners: Vec<Pixel>, spacing: f64) -> Vec<Pixel> {
    let neighbours = PixelIndex::new(corners.iter().copied());
    let mut is_kept = vec![false; corners.len()];
    for (index, &corner) in corners.iter().enumerate() {
        is_kept[index] = !neighbours
            .within(corner, spacing)
            .into_iter()
            .any(|neighbour| is_kept[neighbour]);
    }
    corners
        .into_iter()
        .zip(is_kept)
        .filter_map(|(corner, is_kept)| is_kept.then_some(corner))
        .collect()
}

/// Finds the position from which the direction to each nearby pixel is most nearly perpendicular to
/// that pixel's gradient. Returns `start` if that position is more than `radius` away along an
/// axis.
fn refine_corner(image: &GrayImage, start: Pixel, radius: i32) -> Pixel {
    let mut corner = start;
    for _ in 0..MAX_REFINEMENT_ITERATIONS {
        let Some(step) = refinement_step(image, corner, radius) else {
            break;
        };
        corner += step;
        if !(1e-3..1e3).contains(&step.norm()) {
            break;
        }
    }

    let is_within_window = (corner - start)
        .iter()
        .all(|shift| shift.abs() <= radius.into());
    if is_within_window { corner } else { start }
}

/// Solves Förstner's normal equations over the window about `corner`. Returns `None` if they are
/// singular.
fn refinement_step(image: &GrayImage, corner: Pixel, radius: i32) -> Option<Vector2<f64>> {
    let mut normal_matrix = Matrix2::zeros();
    let mut right_side = Vector2::zeros();
    for y in -radius..=radius {
        for x in -radius..=radius {
            let offset = Vector2::new(x, y).cast::<f64>();
            let pixel = (corner + offset).cast::<f32>();
            let sample = |dx: f32, dy: f32| image.sample(pixel.x + dx, pixel.y + dy);
            let gradient = Vector2::new(
                sample(1.0, 0.0) - sample(-1.0, 0.0),
                sample(0.0, 1.0) - sample(0.0, -1.0),
            )
            .cast::<f64>();
            let weight = (-offset.norm_squared() / f64::from(radius * radius)).exp();
            let tensor = gradient * gradient.transpose() * weight;
            normal_matrix += tensor;
            right_side += tensor * offset;
        }
    }
    Some(normal_matrix.try_inverse()? * right_side)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_detectors_find_a_crossing_to_a_twentieth_of_a_pixel_and_nothing_on_an_edge() {
        let soft_step =
            |coordinate: usize, centre: f32| (0.7 * (coordinate as f32 - centre)).tanh();
        let crossing = GrayImage::from_fn(40, 40, |x, y| {
            0.5 + 0.4 * soft_step(x, 20.3) * soft_step(y, 17.6)
        });
        let single_pixel = GrayImage::filled(1, 1, 0.5);
        let edge = GrayImage::from_fn(40, 40, |x, _| f32::from(x > 20));
        let settings = FeatureSettings::default();

        for detector in [ClassicalDetector::Harris, ClassicalDetector::ShiTomasi] {
            let corners = detector.detect(&crossing, &settings);
            assert_eq!(corners.len(), 1, "{corners:?}");
            assert!(
                (corners[0] - Pixel::new(20.3, 17.6)).norm() < 0.05,
                "{corners:?}"
            );
            assert!(detector.detect(&single_pixel, &settings).is_empty());
            assert!(detector.detect(&edge, &settings).is_empty());
        }
    }
}
