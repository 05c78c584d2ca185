//! Refines a board's corner to where its surroundings look the same when rotated by half a circle
//! (Schöps et al. 2020). Blur and overexposure keep that symmetry, so they do not move the corner.

use nalgebra::{Matrix2, Vector2};

use crate::scene::Pixel;
use crate::vision::GrayImage;
use crate::vision::homography::Homography;

/// The largest difference between opposite samples, as a fraction of the contrast. A finger over a
/// corner gives more.
const MAX_ASYMMETRY: f64 = 0.3;
/// The largest radius of the window, unless the squares are large. Farther out, a lens bends the
/// edges.
const MAX_RADIUS_PX: f64 = 12.0;
const MAX_ITERATIONS: usize = 20;
const CONVERGED_STEP_PX: f64 = 0.005;

/// A corner at which four squares meet.
#[derive(Clone, Copy)]
pub struct Crossing {
    pub pixel: Pixel,
    /// How much brighter the square after the corner, along both of the board's axes, is than the
    /// squares beside that.
    pub contrast: f64,
}

/// Two offsets from the corner, in pixels, that are opposite each other on the board.
struct SamplePair {
    offset: Vector2<f64>,
    opposite_offset: Vector2<f64>,
    /// 1 for the squares after and before the corner, and −1 for the two others.
    sign: f64,
    weight: f64,
}

/// The symmetry about one position, and the Gauss-Newton step to subtract from that position to
/// improve it.
struct Symmetry {
    step: Vector2<f64>,
    /// The root mean square of the differences between opposite samples.
    asymmetry: f64,
    contrast: f64,
}

/// Finds the crossing near where `image_from_board` puts a `corner`, from the board within `radius`
/// squares of it.
pub fn refine(
    image: &GrayImage,
    image_from_board: &Homography,
    corner: Pixel,
    radius: f64,
) -> Option<Crossing> {
    let start = image_from_board.transform_point(corner);
    let image_offset = |board_offset: Vector2<f64>| {
        image_from_board.transform_point(corner + board_offset) - start
    };
    let sides_px = [Vector2::x(), Vector2::y()].map(|axis| 10.0 * image_offset(axis * 0.1).norm());
    let shorter_side_px = sides_px[0].min(sides_px[1]);
    if !(4.0..1e4).contains(&shorter_side_px) || !is_inside(image, start) {
        return None;
    }
    let pairs = sample_pairs(image_offset, sides_px, radius);

    let mut pixel = start;
    for iteration in 0..MAX_ITERATIONS {
        let Symmetry {
            step,
            asymmetry,
            contrast,
        } = measure_symmetry(image, pixel, &pairs)?;
        let step = step.cap_magnitude(0.1 * shorter_side_px + 1.0);
        pixel -= step;

        let has_drifted = (pixel - start).norm() > 0.3 * shorter_side_px + 1.0;
        let stays_asymmetric = iteration >= 3 && asymmetry > contrast.abs();
        if has_drifted || stays_asymmetric {
            return None;
        }
        if step.norm() < CONVERGED_STEP_PX {
            return (asymmetry < MAX_ASYMMETRY * contrast.abs())
                .then_some(Crossing { pixel, contrast });
        }
    }
    None
}

/// Returns whether a position is far enough from the image's border to take a gradient there.
fn is_inside(image: &GrayImage, pixel: Pixel) -> bool {
    (0..2).all(|axis| (2.0..image.size()[axis] as f64 - 3.0).contains(&pixel[axis]))
}

/// Lays a grid of samples over the board within `radius` squares of a corner. `image_offset`
/// converts squares to pixels.
fn sample_pairs(
    image_offset: impl Fn(Vector2<f64>) -> Vector2<f64>,
    sides_px: [f64; 2],
    radius: f64,
) -> Vec<SamplePair> {
    let radii_px = sides_px.map(|side| (radius * side).min(MAX_RADIUS_PX.max(0.1 * side)).max(2.0));
    let [columns, rows] = radii_px.map(|radius| radius.clamp(3.0, 9.0) as i32);

    let mut pairs = Vec::new();
    for row in 0..rows {
        for column in -columns..columns {
            let fraction = Vector2::new(
                (f64::from(column) + 0.5) / f64::from(columns),
                (f64::from(row) + 0.5) / f64::from(rows),
            );
            let board_offset = Vector2::new(
                fraction.x * radii_px[0] / sides_px[0],
                fraction.y * radii_px[1] / sides_px[1],
            );
            pairs.push(SamplePair {
                offset: image_offset(board_offset),
                opposite_offset: image_offset(-board_offset),
                sign: fraction.x.signum(),
                weight: (-fraction.norm_squared()).exp(),
            });
        }
    }
    pairs
}

/// Compares the opposite samples about `centre`. Returns `None` if they do not determine a step.
fn measure_symmetry(image: &GrayImage, centre: Pixel, pairs: &[SamplePair]) -> Option<Symmetry> {
    let sample = |pixel: Pixel| f64::from(image.sample(pixel.x as f32, pixel.y as f32));
    let gradient = |pixel: Pixel| {
        let derivative =
            |axis: Vector2<f64>| (sample(pixel + axis * 0.7) - sample(pixel - axis * 0.7)) / 1.4;
        Vector2::new(derivative(Vector2::x()), derivative(Vector2::y()))
    };

    let mut normal_matrix = Matrix2::zeros();
    let mut right_side = Vector2::zeros();
    let mut total_weight = 0.0;
    let mut squared_residuals = 0.0;
    let mut signed_brightness = 0.0;
    for &SamplePair {
        offset,
        opposite_offset,
        sign,
        weight,
    } in pairs
    {
        let pixel = centre + offset;
        let opposite = centre + opposite_offset;
        if !is_inside(image, pixel) || !is_inside(image, opposite) {
            continue;
        }
        let brightness = sample(pixel);
        let opposite_brightness = sample(opposite);
        let residual = brightness - opposite_brightness;
        let jacobian = gradient(pixel) - gradient(opposite);

        normal_matrix += jacobian * jacobian.transpose() * weight;
        right_side += jacobian * residual * weight;
        total_weight += weight;
        squared_residuals += weight * residual.powi(2);
        signed_brightness += weight * sign * (brightness + opposite_brightness);
    }

    Some(Symmetry {
        step: normal_matrix.try_inverse()? * right_side,
        asymmetry: f64::sqrt(squared_residuals / total_weight),
        contrast: signed_brightness / total_weight,
    })
}
