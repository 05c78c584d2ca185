//! Maps a quadrilateral of an image onto a standard square (Chen et al. 2021, section 3.2).

use nalgebra::{Point2, Vector2};

use super::{GrayImage, Pyramid};
use crate::scene::Pixel;
use crate::simd::with_avx2;

/// The side of a crop in pixels: the square, and a margin all round.
pub const CROP_SIDE: usize = 104;
const MARGIN_PX: f64 = 20.0;
const SQUARE_SIDE_PX: f64 = 64.0;

/// The positions of a quad's corners in its crop, clockwise from the top left.
pub const CROP_CORNERS: [Pixel; 4] = {
    let near = MARGIN_PX;
    let far = MARGIN_PX + SQUARE_SIDE_PX;
    [
        Pixel::new(near, near),
        Pixel::new(far, near),
        Pixel::new(far, far),
        Pixel::new(near, far),
    ]
};

/// Returns the distance from each corner to the next.
#[inline]
pub fn side_lengths(quad: &[Pixel; 4]) -> [f64; 4] {
    [0, 1, 2, 3].map(|corner| (quad[(corner + 1) % 4] - quad[corner]).norm())
}

/// Returns the mean length of a quad's sides.
#[inline]
pub fn mean_side(quad: &[Pixel; 4]) -> f64 {
    side_lengths(quad).iter().sum::<f64>() / 4.0
}

/// Returns the sine of each interior angle. All are positive for a convex quad that runs clockwise.
#[inline]
pub fn corner_sines(quad: &[Pixel; 4]) -> [f64; 4] {
    [0, 1, 2, 3].map(|corner| {
        let to_next = quad[(corner + 1) % 4] - quad[corner];
        let to_previous = quad[(corner + 3) % 4] - quad[corner];
        to_next.perp(&to_previous) / (to_next.norm() * to_previous.norm()).max(f64::MIN_POSITIVE)
    })
}

/// The homography from the unit square to a quad, in Heckbert's closed form, taken about the first
/// corner.
struct QuadFromUnitSquare {
    origin: Point2<f32>,
    u_axis: Vector2<f32>,
    v_axis: Vector2<f32>,
    /// The change of the homogeneous coordinate with u and with v.
    perspective: Vector2<f32>,
}

impl QuadFromUnitSquare {
    fn new(quad: &[Pixel; 4]) -> Self {
        let [_, top_right, bottom_right, bottom_left] = quad.map(|corner| corner - quad[0]);
        let parallelogram_error = bottom_right - top_right - bottom_left;
        let right_side = top_right - bottom_right;
        let bottom_side = bottom_left - bottom_right;
        let area = right_side.perp(&bottom_side);
        let perspective = if area.abs() < 1e-9 {
            Vector2::zeros()
        } else {
            Vector2::new(
                parallelogram_error.perp(&bottom_side) / area,
                right_side.perp(&parallelogram_error) / area,
            )
        };
        Self {
            origin: quad[0].cast(),
            u_axis: (top_right * (1.0 + perspective.x)).cast(),
            v_axis: (bottom_left * (1.0 + perspective.y)).cast(),
            perspective: perspective.cast(),
        }
    }

    #[inline(always)]
    fn transform(&self, u: f32, v: f32) -> [f32; 2] {
        let scale = 1.0 / (self.perspective.x * u + self.perspective.y * v + 1.0).max(1e-3);
        let x = self.origin.x + (self.u_axis.x * u + self.v_axis.x * v) * scale;
        let y = self.origin.y + (self.u_axis.y * u + self.v_axis.y * v) * scale;
        [x, y]
    }
}

/// Returns the crop in which `quad` lands on [`CROP_CORNERS`].
pub fn rectify(image: &GrayImage, quad: &[Pixel; 4]) -> GrayImage {
    rectify_centre(image, quad, CROP_SIDE)
}

/// Returns the centre of the crop that [`rectify`] gives, at least `min_side` pixels wide.
fn rectify_centre(image: &GrayImage, quad: &[Pixel; 4], min_side: usize) -> GrayImage {
    /// The number of pixels that are sampled at once.
    const BATCH: usize = 40;

    let homography = QuadFromUnitSquare::new(quad);
    let trimmed = (CROP_SIDE - min_side) / 2;
    let side = CROP_SIDE - 2 * trimmed;
    // The u of each column, which is also the v of each row. The last is repeated to fill a batch.
    let coordinates: Vec<f32> = (0..side.next_multiple_of(BATCH))
        .map(|pixel| (((trimmed + pixel.min(side - 1)) as f64 - MARGIN_PX) / SQUARE_SIDE_PX) as f32)
        .collect();
    let (u_batches, _) = coordinates.as_chunks::<BATCH>();

    let mut crop = GrayImage::unfilled(side, side);
    with_avx2(
        #[inline(always)]
        || {
            for (row, &v) in crop.pixels_mut().chunks_mut(side).zip(&coordinates) {
                for (pixels, u_batch) in row.chunks_mut(BATCH).zip(u_batches) {
                    let mut xs = [0.0; BATCH];
                    let mut ys = [0.0; BATCH];
                    for (i, &u) in u_batch.iter().enumerate() {
                        [xs[i], ys[i]] = homography.transform(u, v);
                    }
                    pixels.copy_from_slice(&image.sample_batch(&xs, &ys)[..pixels.len()]);
                }
            }
        },
    );
    crop
}

/// Returns the centre of a quad's crop, at least `min_side` pixels wide.
/// It is sampled from a level coarse enough that a large square does not alias.
pub fn rectify_from_pyramid(pyramid: &Pyramid, quad: &[Pixel; 4], min_side: usize) -> GrayImage {
    let level = pyramid.level_for(mean_side(quad), SQUARE_SIDE_PX * 1.25);
    rectify_centre(
        level.image,
        &quad.map(|corner| level.level_from_base(corner)),
        min_side,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quads_corners_land_on_the_crop_corners() {
        let quad = [[30.0, 20.0], [70.0, 28.0], [64.0, 75.0], [25.0, 55.0]].map(Pixel::from);
        assert!(corner_sines(&quad).iter().all(|&sine| sine > 0.0));
        for axis in 0..2 {
            let coordinate_ramp = GrayImage::from_fn(100, 100, |x, y| [x, y][axis] as f32);
            let crop = rectify(&coordinate_ramp, &quad);
            for (source, target) in quad.iter().zip(CROP_CORNERS) {
                assert!(
                    (f64::from(crop.at(target.x as usize, target.y as usize)) - source[axis]).abs()
                        < 1e-3
                );
            }
        }
    }

    #[test]
    fn rotating_a_crop_starts_it_from_the_next_corner() {
        let image = GrayImage::from_fn(100, 100, |x, y| (x + 2 * y) as f32);
        let mut quad = [[30.0, 30.0], [62.0, 30.0], [62.0, 62.0], [30.0, 62.0]].map(Pixel::from);
        let rotated = rectify(&image, &quad).rotated(1);
        quad.rotate_left(1);
        assert!((rotated.at(20, 20) - rectify(&image, &quad).at(20, 20)).abs() <= 1.0);
    }
}
