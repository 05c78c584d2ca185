//! A lower leg in an image.

use super::Pixel;

/// What the foot network finds, in its order.
pub const FOOT_POINTS: [&str; 4] = ["BigToe", "SmallToe", "Heel", "Ball"];

/// What places the crop of a foot.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Leg {
    pub is_left: bool,
    pub ankle: Pixel,
    pub knee: Pixel,
    /// The pixels that the shin would span if it lay across the view, at the ankle.
    pub shin: f64,
}

/// A leg with the true places of those of the [`FOOT_POINTS`] that are known.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct KnownFoot {
    pub leg: Leg,
    pub points: [Option<Pixel>; 4],
}

impl KnownFoot {
    /// The same in a window of the image with this `corner`, each of whose pixels stands for `step`.
    pub fn in_window(&self, corner: [isize; 2], step: f64) -> Self {
        let moved =
            |pixel: Pixel| Pixel::from([0, 1].map(|axis| (pixel[axis] - corner[axis] as f64 + 0.5) / step - 0.5));
        let Leg { ankle, knee, shin, .. } = self.leg;
        Self {
            leg: Leg { ankle: moved(ankle), knee: moved(knee), shin: shin / step, ..self.leg },
            points: self.points.map(|point| point.map(moved)),
        }
    }
}

impl Leg {
    /// The corner and the size of a window that holds the foot's crop, however that is jittered.
    pub fn surroundings(&self) -> ([isize; 2], [usize; 2]) {
        let reach = 1.1 * self.shin;
        ([self.ankle.x, self.ankle.y].map(|middle| (middle - reach) as isize), [(2.0 * reach) as usize + 2; 2])
    }
}
