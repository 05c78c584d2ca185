//! Maps a quadrilateral of an image onto a standard square (Chen et al. 2021, section 3.2).

use super::{GrayImage, Pyramid};
use crate::base::simd::widely;
use crate::scene::Pixel;

pub const CROP_SIDE: usize = 104;
const MARGIN: f64 = 20.0;
const SQUARE_SIDE: f64 = 64.0;

/// Where a quad's corners lie in its crop.
pub const CROP_CORNERS: [Pixel; 4] = {
    let (near, far) = (MARGIN, MARGIN + SQUARE_SIDE);
    [Pixel::new(near, near), Pixel::new(far, near), Pixel::new(far, far), Pixel::new(near, far)]
};

pub fn side_lengths(quad: &[Pixel; 4]) -> [f64; 4] {
    [0, 1, 2, 3].map(|corner| (quad[(corner + 1) % 4] - quad[corner]).norm())
}

pub fn mean_side(quad: &[Pixel; 4]) -> f64 {
    side_lengths(quad).iter().sum::<f64>() / 4.0
}

/// The sine of each interior angle: all positive for a convex quad that runs clockwise.
pub fn corner_sines(quad: &[Pixel; 4]) -> [f64; 4] {
    [0, 1, 2, 3].map(|corner| {
        let (onward, back) = (quad[(corner + 1) % 4] - quad[corner], quad[(corner + 3) % 4] - quad[corner]);
        onward.perp(&back) / (onward.norm() * back.norm()).max(f64::MIN_POSITIVE)
    })
}

/// The crop in which `quad` lands on [`CROP_CORNERS`].
pub fn rectify(image: &GrayImage, quad: &[Pixel; 4]) -> GrayImage {
    rectify_centre(image, quad, CROP_SIDE)
}

/// The middle of that crop, at least `window` pixels wide.
fn rectify_centre(image: &GrayImage, quad: &[Pixel; 4], window: usize) -> GrayImage {
    const AT_ONCE: usize = 40;
    // Heckbert's closed form for the homography from the unit square, here about the first corner.
    let [_, b, c, d] = quad.map(|corner| corner - quad[0]);
    let (twist, from_b, from_d) = (c - b - d, b - c, d - c);
    let area = from_b.perp(&from_d);
    let (g, h) = if area.abs() < 1e-9 { (0.0, 0.0) } else { (twist.perp(&from_d) / area, from_b.perp(&twist) / area) };
    let (across, down) = ((b * (1.0 + g)).cast::<f32>(), (d * (1.0 + h)).cast::<f32>());
    let (origin, g, h) = (quad[0].cast::<f32>(), g as f32, h as f32);
    let (margin, side) = ((CROP_SIDE - window) / 2, CROP_SIDE - (CROP_SIDE - window) / 2 * 2);
    let unit = |pixel: usize| (((margin + pixel.min(side - 1)) as f64 - MARGIN) / SQUARE_SIDE) as f32;
    let (units, mut crop) =
        (Vec::from_iter((0..side.next_multiple_of(AT_ONCE)).map(unit)), GrayImage::unfilled(side, side));
    widely(
        #[inline(always)]
        || {
            for (row, v) in crop.pixels_mut().chunks_mut(side).zip(&units) {
                for (part, us) in row.chunks_mut(AT_ONCE).zip(units.as_chunks::<AT_ONCE>().0) {
                    let (mut xs, mut ys) = ([0.0; AT_ONCE], [0.0; AT_ONCE]);
                    for (at, u) in us.iter().enumerate() {
                        let nearness = 1.0 / (g * u + h * v + 1.0).max(1e-3);
                        xs[at] = origin.x + (across.x * u + down.x * v) * nearness;
                        ys[at] = origin.y + (across.y * u + down.y * v) * nearness;
                    }
                    part.copy_from_slice(&image.sample_all(&xs, &ys)[..part.len()]);
                }
            }
        },
    );
    crop
}

/// The middle of a crop, at least `window` pixels wide, from a level coarse enough that a large square does not alias.
pub fn rectify_at_any_size(pyramid: &Pyramid, quad: &[Pixel; 4], window: usize) -> GrayImage {
    let level = pyramid.level_for(mean_side(quad), SQUARE_SIDE * 1.25);
    rectify_centre(level.image, &quad.map(|corner| level.level_from_base(corner)), window)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quads_corners_land_on_the_crops() {
        let quad = [[30.0, 20.0], [70.0, 28.0], [64.0, 75.0], [25.0, 55.0]].map(Pixel::from);
        assert!(corner_sines(&quad).iter().all(|&sine| sine > 0.0));
        for axis in 0..2 {
            let crop = rectify(&GrayImage::from_fn(100, 100, |x, y| [x, y][axis] as f32), &quad);
            for (source, target) in quad.iter().zip(CROP_CORNERS) {
                assert!((f64::from(crop.at(target.x as usize, target.y as usize)) - source[axis]).abs() < 1e-3);
            }
        }
    }

    #[test]
    fn turning_a_crop_starts_it_from_the_next_corner() {
        let image = GrayImage::from_fn(100, 100, |x, y| (x + 2 * y) as f32);
        let mut quad = [[30.0, 30.0], [62.0, 30.0], [62.0, 62.0], [30.0, 62.0]].map(Pixel::from);
        let turned = rectify(&image, &quad).turned(1);
        quad.rotate_left(1);
        assert!((turned.at(20, 20) - rectify(&image, &quad).at(20, 20)).abs() <= 1.0);
    }
}
