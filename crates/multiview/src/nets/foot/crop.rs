//! The square of an image that shows a foot: the shin points up, and a left foot is mirrored into a
//! right one.

use nalgebra::{Matrix2, Vector2};

use embercap_core::scene::{LowerLeg, Pixel};
use embercap_core::vision::GrayImage;

/// The side of a crop, in shin lengths. Toes are up to 0.5 from the ankle.
const SIDE_IN_SHINS: f64 = 1.2;
/// The position of the ankle in a crop.
const ANKLE_POSITION: Vector2<f64> = Vector2::new(0.5, 0.42);
/// The most samples along each side of a crop's pixel, against aliasing.
const MAX_SUPERSAMPLING: usize = 6;

/// The square around one foot. Positions in it run from 0 to 1, across and down.
#[derive(Clone, Copy)]
pub struct FootCrop {
    ankle: Pixel,
    /// Its columns are the crop's sides in the image.
    axes: Matrix2<f64>,
}

impl FootCrop {
    pub fn new(leg: &LowerLeg) -> Self {
        let shin_direction = (leg.ankle - leg.knee)
            .try_normalize(1e-9)
            .unwrap_or_else(Vector2::y);
        let down = shin_direction * SIDE_IN_SHINS * leg.shin_length_px;
        let mirror = if leg.is_left { -1.0 } else { 1.0 };
        let across = Vector2::new(down.y, -down.x) * mirror;
        Self {
            ankle: leg.ankle,
            axes: Matrix2::from_columns(&[across, down]),
        }
    }

    /// Returns the image's pixel at a position in the crop.
    pub fn pixel_at(&self, position: Vector2<f64>) -> Pixel {
        self.ankle + self.axes * (position - ANKLE_POSITION)
    }

    /// Returns the position in the crop of an image's pixel.
    pub fn position_of(&self, pixel: &Pixel) -> Vector2<f64> {
        self.axes.tr_mul(&(pixel - self.ankle)) / self.axes.column(0).norm_squared()
            + ANKLE_POSITION
    }

    /// Resamples the crop from an image at `side` pixels, and standardises its brightness.
    pub fn extract(&self, image: &GrayImage, side: usize) -> GrayImage {
        let scale = self.axes.column(0).norm() / side as f64;
        let taps = (scale.round() as usize).clamp(1, MAX_SUPERSAMPLING);
        let sample = |x: usize, y: usize| {
            let pixel =
                self.pixel_at(Vector2::new(x as f64 + 0.5, y as f64 + 0.5) / (side * taps) as f64);
            image.sample(pixel.x as f32, pixel.y as f32)
        };
        let sum_of_taps = |x: usize, y: usize| {
            (0..taps * taps)
                .map(|tap| sample(x * taps + tap % taps, y * taps + tap / taps))
                .sum()
        };
        GrayImage::from_fn(side, side, sum_of_taps).standardised()
    }
}

/// Returns the leg whose crop is a whole square image of `side` pixels.
pub fn leg_filling_image(side: usize, is_left: bool) -> LowerLeg {
    let ankle = Pixel::from(ANKLE_POSITION * side as f64).map(|coordinate| coordinate - 0.5);
    LowerLeg {
        is_left,
        ankle,
        knee: ankle - Vector2::y(),
        shin_length_px: side as f64 / SIDE_IN_SHINS,
    }
}

/// Draws a black dot in a white ring at each of a foot's points in a crop. The big toe's is the
/// largest.
pub fn draw_points(crop: &GrayImage, positions: [Option<Vector2<f64>>; 4]) -> GrayImage {
    /// The radius of each point's ring, as a fraction of the crop's side.
    const RADII: [f64; 4] = [0.042, 0.03, 0.03, 0.022];
    const BLACK: f32 = -2.0;
    const WHITE: f32 = 3.0;

    GrayImage::from_fn(crop.width(), crop.height(), |x, y| {
        let here = Vector2::new(x as f64 + 0.5, y as f64 + 0.5) / crop.width() as f64;
        let distances_in_radii = positions
            .into_iter()
            .zip(RADII)
            .filter_map(|(position, radius)| Some((position? - here).norm() / radius));
        match distances_in_radii.fold(f64::MAX, f64::min) {
            ..0.5 => BLACK,
            0.5..1.0 => WHITE,
            _ => crop.at(x, y),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shin_points_up_and_a_left_foot_is_mirrored() {
        let knee = Pixel::new(20.0, 20.0);
        let leg = LowerLeg {
            is_left: false,
            ankle: Pixel::new(50.0, 60.0),
            knee,
            shin_length_px: 50.0,
        };
        let right = FootCrop::new(&leg);
        let left = FootCrop::new(&LowerLeg {
            is_left: true,
            ..leg
        });
        let toe = Pixel::new(70.0, 55.0);

        let above_ankle = Vector2::new(0.5, ANKLE_POSITION.y - 1.0 / SIDE_IN_SHINS);
        assert!((right.position_of(&knee) - above_ankle).norm() < 1e-9);
        assert!(right.position_of(&toe).x > 0.5);
        assert!((right.position_of(&toe).x + left.position_of(&toe).x - 1.0).abs() < 1e-9);
        assert!((left.pixel_at(left.position_of(&toe)) - toe).norm() < 1e-9);
    }

    #[test]
    fn the_crop_of_a_leg_that_fills_an_image_is_that_image() {
        let image = GrayImage::from_fn(8, 8, |x, y| (x * y + x) as f32);
        let crop = FootCrop::new(&leg_filling_image(8, false)).extract(&image, 8);
        for (actual, expected) in crop.pixels().iter().zip(image.standardised().pixels()) {
            assert!((actual - expected).abs() < 1e-4);
        }
    }
}
