//! The phase of what lies beyond the stage. It stays as it is, so it need not be unwrapped again in every frame.

use crate::vision::fringe::{Field, wrapped};

/// Pixels across a square that is kept or left out whole.
const TILE: usize = 8;
/// Periods by which noise moves a phase, and the share of a tile's pixels that may have changed more.
const STEADY: f32 = 0.12;
const CHANGED: f32 = 0.2;

pub struct Backdrop(pub Field);

/// Each tile as the ranges of its pixels' numbers, row by row.
fn tiles([width, height]: [usize; 2]) -> impl Iterator<Item = impl Iterator<Item = std::ops::Range<usize>> + Clone> {
    let corners = (0..height).step_by(TILE).flat_map(move |y| (0..width).step_by(TILE).map(move |x| (x, y)));
    corners.map(move |(x, y)| (y..height.min(y + TILE)).map(move |y| y * width + x..y * width + width.min(x + TILE)))
}

fn is_empty(field: &Field, mut tile: impl Iterator<Item = std::ops::Range<usize>>) -> bool {
    tile.all(|row| field.values[row].iter().all(Option::is_none))
}

impl Backdrop {
    /// The `phase` without the tiles that look as the backdrop does, and in which the actor was not at `last`.
    pub fn removed_from(&self, phase: &Field, last: &Field) -> Field {
        let mut rest = Field::empty(phase.size);
        for tile in tiles(phase.size) {
            let (mut lit, mut changed) = (0.0, if is_empty(last, tile.clone()) { 0.0 } else { f32::MAX });
            for row in tile.clone() {
                for (own, known) in phase.values[row.clone()].iter().zip(&self.0.values[row]) {
                    let Some(own) = own else { continue };
                    (lit, changed) =
                        (lit + 1.0, changed + f32::from(known.is_none_or(|known| wrapped(own - known).abs() > STEADY)));
                }
            }
            if changed > (CHANGED * lit).max(3.0) {
                tile.for_each(|row| rest.values[row.clone()].copy_from_slice(&phase.values[row]));
            }
        }
        rest
    }

    /// Learns the tiles of a `phase` in which no pixel is `on_stage`.
    pub fn learn(&mut self, phase: &Field, on_stage: &Field) {
        for tile in tiles(phase.size).filter(|own| is_empty(on_stage, own.clone())) {
            for row in tile {
                self.0.values[row.clone()]
                    .iter_mut()
                    .zip(&phase.values[row])
                    .for_each(|(known, own)| *known = own.or(*known));
            }
        }
    }
}
