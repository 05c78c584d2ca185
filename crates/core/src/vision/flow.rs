//! Sparse optical flow by Lucas and Kanade's method, from coarse to fine.

use nalgebra::{Matrix2, Vector2};

use super::Pyramid;
use super::pyramid::PyramidLevel;
use crate::scene::Pixel;

/// The distance from a patch's centre to its edge, in pixels of its level.
const PATCH_RADIUS: i32 = 3;
const PATCH_SIDE: i32 = 2 * PATCH_RADIUS + 1;
const PATCH_AREA: usize = (PATCH_SIDE as usize).pow(2);
/// The mean squared gradient that a patch needs in every direction to be tracked.
const MIN_TEXTURE: f32 = 1e-5;
const MAX_ITERATIONS_PER_LEVEL: usize = 6;
/// The longest step of an iteration, in pixels of its level.
const MAX_STEP_PX: f32 = 2.0;
/// The step below which an iteration has converged, in pixels of its level.
const CONVERGED_STEP_PX: f64 = 0.03;
/// How far from its start a point may end when it is tracked there and back, in pixels of the
/// finest level.
const MAX_ROUND_TRIP_ERROR_PX: f64 = 0.4;

/// The same level of two pyramids.
struct LevelPair<'a> {
    source: PyramidLevel<'a>,
    target: PyramidLevel<'a>,
}

/// Samples the patch about a `centre` in base pixels. Its mean is subtracted, so that the light may
/// change.
fn zero_mean_patch(level: &PyramidLevel, centre: Pixel) -> [f32; PATCH_AREA] {
    let centre = level.level_from_base(centre).cast::<f32>();
    let values: [f32; PATCH_AREA] = std::array::from_fn(|i| {
        let dx = i as i32 % PATCH_SIDE - PATCH_RADIUS;
        let dy = i as i32 / PATCH_SIDE - PATCH_RADIUS;
        level
            .image
            .sample(centre.x + dx as f32, centre.y + dy as f32)
    });
    let mean = values.iter().sum::<f32>() / PATCH_AREA as f32;
    values.map(|value| value - mean)
}

/// Returns the gradient at each pixel of the patch about `centre`, by central differences.
fn patch_gradients(level: &PyramidLevel, centre: Pixel) -> [Vector2<f32>; PATCH_AREA] {
    let shifted = |axis: usize, shift: f64| {
        zero_mean_patch(level, centre + Vector2::ith(axis, shift * level.scale))
    };
    let right = shifted(0, 0.5);
    let left = shifted(0, -0.5);
    let below = shifted(1, 0.5);
    let above = shifted(1, -0.5);
    std::array::from_fn(|i| Vector2::new(right[i] - left[i], below[i] - above[i]))
}

/// Tracks the patch at `start` through `levels`, which run from coarse to fine.
/// Returns `None` if the finest has too little texture there.
fn track_coarse_to_fine(levels: &[LevelPair], start: Pixel, guess: Pixel) -> Option<Pixel> {
    let mut position = guess;
    let mut is_textured = false;
    for LevelPair { source, target } in levels {
        let template = zero_mean_patch(source, start);
        let gradients = patch_gradients(source, start);
        let structure_tensor: Matrix2<f32> = gradients
            .iter()
            .map(|gradient| gradient * gradient.transpose())
            .sum();
        is_textured = structure_tensor.determinant()
            > MIN_TEXTURE * PATCH_AREA as f32 * structure_tensor.trace();
        if !is_textured {
            continue;
        }
        let Some(inverse) = structure_tensor.try_inverse() else {
            continue;
        };

        for _ in 0..MAX_ITERATIONS_PER_LEVEL {
            let patch = zero_mean_patch(target, position);
            let mismatch: Vector2<f32> = (0..PATCH_AREA)
                .map(|i| gradients[i] * (template[i] - patch[i]))
                .sum();
            let step = (inverse * mismatch)
                .cap_magnitude(MAX_STEP_PX)
                .cast::<f64>();
            position += step * target.scale;
            if step.norm() < CONVERGED_STEP_PX {
                break;
            }
        }
    }
    is_textured.then_some(position)
}

/// Finds where the patch of `width` pixels about `start` in one image lies in the next, beginning
/// from a `guess`. Returns `None` unless tracking it back leads to `start`.
pub fn track_patch(
    before: &Pyramid,
    after: &Pyramid,
    start: Pixel,
    guess: Pixel,
    width: f64,
) -> Option<Pixel> {
    let finest_scale = before.level_for(width, f64::from(4 * PATCH_RADIUS)).scale;
    let mut forward: Vec<LevelPair> = before
        .levels()
        .zip(after.levels())
        .map(|(source, target)| LevelPair { source, target })
        .filter(|pair| (finest_scale..=4.0 * finest_scale).contains(&pair.source.scale))
        .collect();
    forward.reverse();
    let end = track_coarse_to_fine(&forward, start, guess)?;

    let backward: Vec<LevelPair> = forward
        .iter()
        .map(|pair| LevelPair {
            source: pair.target,
            target: pair.source,
        })
        .collect();
    let returned = track_coarse_to_fine(&backward, end, start + (end - guess))?;
    ((returned - start).norm() < MAX_ROUND_TRIP_ERROR_PX * finest_scale).then_some(end)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vision::GrayImage;

    fn pattern(shift: Vector2<f32>, brightness: f32) -> GrayImage {
        GrayImage::from_fn(200, 200, |x, y| {
            let x = x as f32 - shift.x;
            let y = y as f32 - shift.y;
            brightness
                + 0.2 * (0.11 * x).sin() * (0.13 * y).cos()
                + 0.1 * (0.5 * x + 0.2 * y).sin()
                + 0.1 * (0.45 * y).sin()
        })
    }

    #[test]
    fn a_pattern_is_tracked_through_a_change_of_light() {
        let before = pattern(Vector2::zeros(), 0.4);
        let after = pattern(Vector2::new(5.3, -3.6), 0.5);
        let start = Pixel::new(90.0, 110.0);
        let end = track_patch(
            &Pyramid::new(&before),
            &Pyramid::new(&after),
            start,
            start,
            8.0,
        )
        .unwrap();
        assert!(
            (end - start - Vector2::new(5.3, -3.6)).norm() < 0.1,
            "{end}"
        );
    }

    #[test]
    fn a_plain_wall_is_not_tracked() {
        let wall = GrayImage::filled(200, 200, 0.5);
        let start = Pixel::new(90.0, 110.0);
        assert_eq!(
            track_patch(
                &Pyramid::new(&wall),
                &Pyramid::new(&wall),
                start,
                start,
                8.0
            ),
            None
        );
    }
}
