//! The checkered cloth. Its coordinates count squares: x to the right of upright codes, y down.

use nalgebra::{Matrix2, Vector2};

use embercap_core::random::Random;
use embercap_core::scene::GridCell;
use embercap_synth::noise::floor;

use super::lettering::Inscription;

/// The offsets of rotated-grid supersampling, as fractions of a sample's footprint.
const SUPERSAMPLING_OFFSETS: [[f32; 2]; 4] = [
    [-0.125, -0.375],
    [0.375, -0.125],
    [0.125, 0.375],
    [-0.375, 0.125],
];
/// The width of a footprint, in squares, from which the ink is supersampled.
const MIN_SUPERSAMPLED_WIDTH: f32 = 0.035;

pub fn is_white([column, row]: GridCell) -> bool {
    (column + row) & 1 == 0
}

/// Returns the corners of a square, clockwise from the top left.
pub fn corners_of([column, row]: GridCell) -> [GridCell; 4] {
    [
        [column, row],
        [column + 1, row],
        [column + 1, row + 1],
        [column, row + 1],
    ]
}

/// The reflectances of the black squares and the ink. That of the white squares is one.
#[derive(Clone, Copy)]
pub struct Dyes {
    pub black: f32,
    pub ink: f32,
}

impl Dyes {
    pub fn random(random: &mut Random) -> Self {
        let black = random.log_uniform(0.025..0.3);
        let ink = black + (1.0 - black) * random.uniform(0.0..1.0).powi(2) * 0.35;
        Self { black, ink }
    }

    /// Returns the mean reflectance over a sample's `footprint`, whose columns are the steps on the
    /// cloth to the next sample across and the next one down.
    #[inline]
    pub fn reflectance<'a>(
        &self,
        position: Vector2<f32>,
        footprint: Matrix2<f32>,
        inscription_in: impl Fn(GridCell) -> Option<&'a Inscription>,
    ) -> f32 {
        let [width, height] = [0, 1].map(|axis| {
            (footprint[(axis, 0)].powi(2) + footprint[(axis, 1)].powi(2))
                .sqrt()
                .max(1e-3)
        });
        let whiteness =
            0.5 + 0.5 * mean_square_wave(position.x, width) * mean_square_wave(position.y, height);
        let checker = self.black + (1.0 - self.black) * whiteness;

        let cell = [floor(position.x), floor(position.y)];
        if !is_white(cell) {
            return checker;
        }
        let Some(inscription) = inscription_in(cell) else {
            return checker;
        };

        let in_square = position - Vector2::new(cell[0] as f32, cell[1] as f32);
        let diameter = 0.5 * (width + height);
        let coverage = if diameter < MIN_SUPERSAMPLED_WIDTH {
            inscription.coverage(in_square, diameter)
        } else {
            let samples = SUPERSAMPLING_OFFSETS
                .iter()
                .map(|&offset| in_square + footprint * Vector2::from(offset));
            samples
                .map(|sample| 0.25 * inscription.coverage(sample, 0.5 * diameter))
                .sum()
        };
        checker + (self.ink - checker).min(0.0) * coverage
    }
}

/// Returns the mean over `width` of a wave that is 1 on even squares and −1 on odd ones.
#[inline]
fn mean_square_wave(centre: f32, width: f32) -> f32 {
    let integral = |x: f32| 1.0 - (x - 2.0 * floor(0.5 * x) as f32 - 1.0).abs();
    (integral(centre + 0.5 * width) - integral(centre - 0.5 * width)) / width
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_on_an_edge_is_half_white() {
        let dyes = Dyes {
            black: 0.0,
            ink: 0.0,
        };
        for ([x, y], expected) in [
            ([0.5, 0.5], 1.0),
            ([-0.5, 0.5], 0.0),
            ([1.0, 0.5], 0.5),
            ([0.5, -0.025], 0.25),
        ] {
            let reflectance =
                dyes.reflectance(Vector2::new(x, y), Matrix2::identity() * 0.1, |_| None);
            assert!((reflectance - expected).abs() < 1e-4);
        }
    }
}
