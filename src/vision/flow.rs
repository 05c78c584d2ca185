//! Sparse optical flow by Lucas and Kanade's method, from coarse to fine.

use nalgebra::{Matrix2, Vector2};

use super::Pyramid;
use super::pyramid::Level;
use crate::scene::Pixel;

/// Pixels of a level from a window's middle to its edge.
const REACH: i32 = 3;
const AREA: usize = (2 * REACH as usize + 1).pow(2);
/// The least mean square of the slope, in any direction, of a window that can be followed.
const LEAST_TEXTURE: f32 = 1e-5;

/// A window less its mean, so that the light may change.
fn window(level: &Level, middle: Pixel) -> [f32; AREA] {
    let middle = level.level_from_base(middle).cast::<f32>();
    let offset =
        |index: usize| [index as i32 % (2 * REACH + 1), index as i32 / (2 * REACH + 1)].map(|own| (own - REACH) as f32);
    let values: [f32; AREA] =
        std::array::from_fn(|index| level.image.sample(middle.x + offset(index)[0], middle.y + offset(index)[1]));
    let mean = values.iter().sum::<f32>() / AREA as f32;
    values.map(|value| value - mean)
}

/// `None` where the finest of the `levels` has too little texture. They run from coarse to fine.
fn track(levels: &[(Level, Level)], from: Pixel, mut to: Pixel) -> Option<Pixel> {
    let mut is_textured = false;
    for (before, after) in levels {
        let (patch, slope) = (window(before, from), |axis: usize| {
            [0.5, -0.5].map(|side| window(before, from + Vector2::ith(axis, side * before.scale)))
        });
        let ([right, left], [below, above]) = (slope(0), slope(1));
        let slopes: [Vector2<f32>; AREA] =
            std::array::from_fn(|index| Vector2::new(right[index] - left[index], below[index] - above[index]));
        let normal: Matrix2<f32> = slopes.iter().map(|own| own * own.transpose()).sum();
        is_textured = normal.determinant() > LEAST_TEXTURE * AREA as f32 * normal.trace();
        let Some(inverse) = normal.try_inverse().filter(|_| is_textured) else { continue };
        for _ in 0..6 {
            let pull: Vector2<f32> = window(after, to)
                .iter()
                .zip(&patch)
                .zip(&slopes)
                .map(|((own, wanted), slope)| slope * (wanted - own))
                .sum();
            let step = (inverse * pull).cap_magnitude(2.0).cast::<f64>();
            to += step * after.scale;
            if step.norm() < 0.03 {
                break;
            }
        }
    }
    is_textured.then_some(to)
}

/// Where the `width` pixels about a place have gone, given a `guess`. `None` unless the way back leads to that place.
pub fn follow(before: &Pyramid, after: &Pyramid, from: Pixel, guess: Pixel, width: f64) -> Option<Pixel> {
    let finest = before.level_for(width, f64::from(4 * REACH)).scale;
    let mut levels = Vec::from_iter(
        before.levels().zip(after.levels()).filter(|own| (finest..=4.0 * finest).contains(&own.0.scale)),
    );
    levels.reverse();
    let to = track(&levels, from, guess)?;
    let back = track(&Vec::from_iter(levels.iter().map(|own| (own.1, own.0))), to, from + (to - guess))?;
    ((back - from).norm() < 0.4 * finest).then_some(to)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vision::GrayImage;

    #[test]
    fn a_pattern_is_followed_through_a_change_of_light_and_a_plain_wall_is_not() {
        let pattern = |[across, down, light]: [f32; 3]| {
            GrayImage::from_fn(200, 200, |x, y| {
                let (x, y) = (x as f32 - across, y as f32 - down);
                light
                    + 0.2 * (0.11 * x).sin() * (0.13 * y).cos()
                    + 0.1 * (0.5 * x + 0.2 * y).sin()
                    + 0.1 * (0.45 * y).sin()
            })
        };
        let (before, after, wall, from) = (
            pattern([0.0, 0.0, 0.4]),
            pattern([5.3, -3.6, 0.5]),
            GrayImage::filled(200, 200, 0.5),
            Pixel::new(90.0, 110.0),
        );
        let to = follow(&Pyramid::new(&before), &Pyramid::new(&after), from, from, 8.0).unwrap();
        assert!((to - from - Vector2::new(5.3, -3.6)).norm() < 0.1, "{to}");
        assert_eq!(follow(&Pyramid::new(&wall), &Pyramid::new(&wall), from, from, 8.0), None);
    }
}
