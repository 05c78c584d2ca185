//! A lower leg in an image, and the keypoints of its foot.

use super::Pixel;

/// The keypoints that the foot network finds, in the order of its outputs.
pub const FOOT_POINTS: [&str; 4] = ["BigToe", "SmallToe", "Heel", "Ball"];

/// A lower leg in an image, which sets the position and size of its foot's crop.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LowerLeg {
    /// Whether this is the person's left leg.
    pub is_left: bool,
    /// The ankle's position in the image.
    pub ankle: Pixel,
    /// The knee's position in the image.
    pub knee: Pixel,
    /// The pixels that the shin would span if it lay across the view, at the ankle's depth.
    pub shin_length_px: f64,
}

impl LowerLeg {
    /// Returns the top left corner and the size of a window that holds the foot's crop, however
    /// that is jittered.
    #[doc(hidden)]
    pub fn crop_window(&self) -> ([isize; 2], [usize; 2]) {
        let radius = 1.1 * self.shin_length_px;
        let corner = [self.ankle.x, self.ankle.y].map(|centre| (centre - radius) as isize);
        let side = (2.0 * radius) as usize + 2;
        (corner, [side; 2])
    }
}

/// A lower leg with the ground truth of its foot.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct AnnotatedFoot {
    pub leg: LowerLeg,
    /// The true position of each of the [`FOOT_POINTS`], where it is known.
    pub points: [Option<Pixel>; 4],
}

impl AnnotatedFoot {
    /// Returns the foot in a window with this top left `corner`, each of whose pixels spans `step`
    /// of the image's.
    pub fn in_window(&self, corner: [isize; 2], step: f64) -> Self {
        let to_window = |pixel: Pixel| {
            Pixel::from([0, 1].map(|axis| (pixel[axis] - corner[axis] as f64 + 0.5) / step - 0.5))
        };
        let leg = LowerLeg {
            is_left: self.leg.is_left,
            ankle: to_window(self.leg.ankle),
            knee: to_window(self.leg.knee),
            shin_length_px: self.leg.shin_length_px / step,
        };
        Self {
            leg,
            points: self.points.map(|point| point.map(to_window)),
        }
    }
}
