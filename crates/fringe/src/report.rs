//! Pictures of a projector's columns or rows, as one camera sees them.

use image::{Rgb, RgbImage};
use nalgebra::Vector2;

use embercap_core::statistics::{median, quantile};
use embercap_core::vision::fringe::PhaseMap;
use embercap_report::canvas::BACKGROUND;
use embercap_report::colours::ColourScale;

/// The quantiles at which the colour scale begins and ends, so that a few outliers do not stretch
/// it.
const SCALE_QUANTILES: [f64; 2] = [0.002, 0.998];
/// The colour of the relief in full light.
const RELIEF_COLOUR: [f64; 3] = [240.0, 232.0, 220.0];
/// The median gradient is taken from one pixel in so many.
const GRADIENT_STRIDE: usize = 11;

/// Draws the lowest coordinate in dark blue, and the highest in pale yellow. A wrong period shows
/// as a stripe.
pub fn draw_coordinates(coordinates: &PhaseMap) -> RgbImage {
    let mut sorted: Vec<f64> = coordinates
        .values
        .iter()
        .flatten()
        .copied()
        .map(f64::from)
        .collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let [low, high] = if sorted.is_empty() {
        SCALE_QUANTILES
    } else {
        SCALE_QUANTILES.map(|fraction| quantile(&sorted, fraction))
    };

    let scale = ColourScale {
        max: (high - low).max(1e-6),
        unit: "px",
    };
    draw(coordinates.size, |pixel| {
        let coordinate = f64::from(coordinates.values[pixel]?);
        Some(scale.colour(Some((coordinate - low).max(0.0))))
    })
}

/// Draws the surface, lit from the top left. Its tilt is how far the coordinates' gradient is from
/// the median one.
pub fn draw_relief(coordinates: &PhaseMap) -> RgbImage {
    let [width, height] = coordinates.size;
    let radius = (width.max(height) / 500).max(2);
    let gradient_at = |pixel: usize| {
        Some(Vector2::new(
            derivative(coordinates, pixel, 0, radius)?,
            derivative(coordinates, pixel, 1, radius)?,
        ))
    };

    let sampled_pixels = (0..coordinates.values.len()).step_by(GRADIENT_STRIDE);
    let gradients: Vec<Vector2<f64>> = sampled_pixels.filter_map(gradient_at).collect();
    let median_gradient = Vector2::from_fn(|axis, _| {
        median(gradients.iter().map(|gradient| gradient[axis]).collect()).unwrap_or(0.0)
    });

    draw(coordinates.size, |pixel| {
        let tilt =
            (gradient_at(pixel)? - median_gradient) * (2.0 / median_gradient.norm().max(1e-9));
        let light = (0.7 + 0.45 * (tilt.x + tilt.y)) / (1.0 + tilt.norm_squared()).sqrt();
        Some(Rgb(
            RELIEF_COLOUR.map(|channel| (channel * light.clamp(0.15, 1.0)) as u8)
        ))
    })
}

/// Returns the central difference over a `radius` along an `axis`, or the one-sided one where a
/// side is missing.
fn derivative(map: &PhaseMap, pixel: usize, axis: usize, radius: usize) -> Option<f64> {
    let centre = map.values[pixel]?;
    let [before, after] = map
        .neighbours_along(pixel, axis, radius)
        .map(|neighbour| map.values[neighbour?]);
    let distance = radius * (usize::from(before.is_some()) + usize::from(after.is_some()));
    (distance > 0)
        .then(|| f64::from(after.unwrap_or(centre) - before.unwrap_or(centre)) / distance as f64)
}

/// Draws a picture from the colour of each pixel, by its index. One without a colour shows the
/// background.
fn draw([width, height]: [usize; 2], colour_at: impl Fn(usize) -> Option<Rgb<u8>>) -> RgbImage {
    RgbImage::from_fn(width as u32, height as u32, |x, y| {
        colour_at(y as usize * width + x as usize).unwrap_or(BACKGROUND)
    })
}
