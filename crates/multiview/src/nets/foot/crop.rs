//! The square of an image that shows a foot: the shin points up, and a left foot is mirrored into a right one.

use nalgebra::{Matrix2, Vector2};

use embercap_core::scene::{LowerLeg, Pixel};
use embercap_core::vision::GrayImage;

/// The side, in shins. Toes are up to 0.5 from the ankle.
const SIDE: f64 = 1.2;
/// Where the ankle lies, across and down.
const ANKLE: Vector2<f64> = Vector2::new(0.5, 0.42);

/// Places in it run from 0 to 1.
#[derive(Clone, Copy)]
pub struct Crop {
    ankle: Pixel,
    /// Its columns are the crop's sides in the image.
    axes: Matrix2<f64>,
}

impl Crop {
    pub fn of(leg: &LowerLeg) -> Self {
        let down = (leg.ankle - leg.knee).try_normalize(1e-9).unwrap_or_else(Vector2::y) * SIDE * leg.shin_length_px;
        let across = Vector2::new(down.y, -down.x) * if leg.is_left { -1.0 } else { 1.0 };
        Self { ankle: leg.ankle, axes: Matrix2::from_columns(&[across, down]) }
    }

    /// The leg whose crop is a whole square image of `side` pixels.
    pub fn filling(side: usize, is_left: bool) -> LowerLeg {
        let ankle = Pixel::from(ANKLE * side as f64).map(|pixels| pixels - 0.5);
        LowerLeg { is_left, ankle, knee: ankle - Vector2::y(), shin_length_px: side as f64 / SIDE }
    }

    pub fn pixel(&self, place: Vector2<f64>) -> Pixel {
        self.ankle + self.axes * (place - ANKLE)
    }

    pub fn place(&self, pixel: &Pixel) -> Vector2<f64> {
        self.axes.tr_mul(&(pixel - self.ankle)) / self.axes.column(0).norm_squared() + ANKLE
    }

    /// The network's input.
    pub fn cut(&self, image: &GrayImage, side: usize) -> GrayImage {
        let taps = ((self.axes.column(0).norm() / side as f64).round() as usize).clamp(1, 6);
        let sample = |x: usize, y: usize| {
            let pixel = self.pixel(Vector2::new(x as f64 + 0.5, y as f64 + 0.5) / (side * taps) as f64);
            image.sample(pixel.x as f32, pixel.y as f32)
        };
        let sum =
            |x: usize, y: usize| (0..taps * taps).map(|tap| sample(x * taps + tap % taps, y * taps + tap / taps)).sum();
        GrayImage::from_fn(side, side, sum).standardised()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shin_points_up_and_a_left_foot_is_mirrored() {
        let leg = LowerLeg {
            is_left: false,
            ankle: Pixel::new(50.0, 60.0),
            knee: Pixel::new(20.0, 20.0),
            shin_length_px: 50.0,
        };
        let ([right, left], toe) =
            ([leg, LowerLeg { is_left: true, ..leg }].map(|leg| Crop::of(&leg)), Pixel::new(70.0, 55.0));
        assert!((right.place(&leg.knee) - Vector2::new(0.5, ANKLE.y - 1.0 / SIDE)).norm() < 1e-9);
        assert!(right.place(&toe).x > 0.5 && (right.place(&toe).x + left.place(&toe).x - 1.0).abs() < 1e-9);
        assert!((left.pixel(left.place(&toe)) - toe).norm() < 1e-9);
        let image = GrayImage::from_fn(8, 8, |x, y| (x * y + x) as f32);
        let (cut, whole) = (Crop::of(&Crop::filling(8, false)).cut(&image, 8), image.clone().standardised());
        assert!(cut.pixels().iter().zip(whole.pixels()).all(|(own, right)| (own - right).abs() < 1e-4));
    }
}
