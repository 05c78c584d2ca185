//! The checkered cloth. Its coordinates count squares: x to the right of upright codes, y down.

use nalgebra::{Matrix2, Vector2};

use super::lettering::Inscription;
use crate::base::random::Random;

use crate::scene::Cell;

pub fn is_white([column, row]: Cell) -> bool {
    (column + row) & 1 == 0
}

/// Clockwise from the top left.
pub fn corners_of([column, row]: Cell) -> [Cell; 4] {
    [[column, row], [column + 1, row], [column + 1, row + 1], [column, row + 1]]
}

/// `f32::floor` is a library call on baseline x86-64, and this runs for every sample.
#[inline]
fn floor(value: f32) -> i32 {
    let truncated = value as i32;
    truncated - i32::from(value < truncated as f32)
}

/// The shares of light that black squares and ink reflect, where white reflects all.
#[derive(Clone, Copy)]
pub struct Dyes {
    pub black: f32,
    pub ink: f32,
}

impl Dyes {
    pub fn random(random: &mut Random) -> Self {
        let black = random.log_uniform(0.025..0.3);
        Self { black, ink: black + (1.0 - black) * random.uniform(0.0..1.0).powi(2) * 0.35 }
    }

    /// The mean reflectance over a sample's footprint, whose columns are the steps on the cloth
    /// to the next sample across and down.
    #[inline]
    pub fn reflectance<'a>(
        &self,
        place: Vector2<f32>,
        footprint: Matrix2<f32>,
        inscription: impl Fn(Cell) -> Option<&'a Inscription>,
    ) -> f32 {
        let widths = [0, 1].map(|axis| (footprint[(axis, 0)].powi(2) + footprint[(axis, 1)].powi(2)).sqrt().max(1e-3));
        let whiteness = 0.5 + 0.5 * mean_square_wave(place.x, widths[0]) * mean_square_wave(place.y, widths[1]);
        let bare = self.black + (1.0 - self.black) * whiteness;
        let cell = [floor(place.x), floor(place.y)];
        let Some(inscription) = is_white(cell).then(|| inscription(cell)).flatten() else { return bare };
        let (inside, spot) = (place - Vector2::new(cell[0] as f32, cell[1] as f32), 0.5 * (widths[0] + widths[1]));
        let coverage = if spot < 0.035 {
            inscription.coverage(inside, spot)
        } else {
            let taps = [[-0.125, -0.375], [0.375, -0.125], [0.125, 0.375], [-0.375, 0.125]];
            taps.iter()
                .map(|&tap| 0.25 * inscription.coverage(inside + footprint * Vector2::from(tap), 0.5 * spot))
                .sum()
        };
        bare + (self.ink - bare).min(0.0) * coverage
    }
}

/// The mean over `width` of a wave that is 1 on even squares and −1 on odd ones.
#[inline]
fn mean_square_wave(centre: f32, width: f32) -> f32 {
    let integral = |x: f32| 1.0 - (x - 2.0 * floor(0.5 * x) as f32 - 1.0).abs();
    (integral(centre + 0.5 * width) - integral(centre - 0.5 * width)) / width
}

/// Smooth noise between 0 and 1 that changes over about one unit.
#[inline]
pub fn mottle(seed: u32, x: f32, y: f32) -> f32 {
    let (column, row) = (floor(x), floor(y));
    let knot = |across: i32, down: i32| {
        let hash = ((column + across) as u32).wrapping_mul(0x9e37_79b1)
            ^ ((row + down) as u32).wrapping_mul(0x85eb_ca77)
            ^ seed;
        ((hash ^ (hash >> 15)).wrapping_mul(0x2c1b_3c6d) >> 16) as f32 / 65535.0
    };
    let [across, down] = [x - column as f32, y - row as f32].map(|t| t * t * (3.0 - 2.0 * t));
    let along = |down| knot(0, down) + (knot(1, down) - knot(0, down)) * across;
    along(0) + (along(1) - along(0)) * down
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_on_an_edge_is_half_white() {
        let dyes = Dyes { black: 0.0, ink: 0.0 };
        let at = |x, y| dyes.reflectance(Vector2::new(x, y), Matrix2::identity() * 0.1, |_| None);
        for (reflectance, expected) in
            [(at(0.5, 0.5), 1.0), (at(-0.5, 0.5), 0.0), (at(1.0, 0.5), 0.5), (at(0.5, -0.025), 0.25)]
        {
            assert!((reflectance - expected).abs() < 1e-4);
        }
    }
}
