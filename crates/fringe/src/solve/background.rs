//! The phase of what lies beyond the capture volume. It is static, so it need not be unwrapped
//! again in every frame.

use std::ops::Range;

use embercap_core::vision::distance_transform::ImageRegion;
use embercap_core::vision::fringe::{PhaseMap, wrap_phase};

/// The side of the square tiles that are kept or left out whole.
const TILE_SIDE_PX: usize = 8;
/// The periods by which noise moves a phase.
const PHASE_NOISE: f32 = 0.12;
/// The fraction of a background tile's pixels that may have changed by more than that.
const MAX_CHANGED_FRACTION: f32 = 0.2;
/// The number of such pixels that any background tile may have.
const TOLERATED_CHANGES: f32 = 3.0;

/// The wrapped phase of the background, where it has been seen.
pub struct BackgroundPhase {
    phase: PhaseMap,
}

/// A square of an image, which may be cut off by the image's border.
struct Tile {
    columns: Range<usize>,
    rows: Range<usize>,
    image_width: usize,
}

impl Tile {
    /// Returns the indices of the pixels in each row.
    fn row_ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.rows.clone().map(|y| {
            y * self.image_width + self.columns.start..y * self.image_width + self.columns.end
        })
    }

    fn is_empty_in(&self, map: &PhaseMap) -> bool {
        self.row_ranges()
            .all(|row| map.values[row].iter().all(Option::is_none))
    }
}

fn tiles([width, height]: [usize; 2]) -> impl Iterator<Item = Tile> {
    let spans = |length: usize| {
        (0..length)
            .step_by(TILE_SIDE_PX)
            .map(move |start| start..length.min(start + TILE_SIDE_PX))
    };
    spans(height).flat_map(move |rows| {
        spans(width).map(move |columns| Tile {
            columns,
            rows: rows.clone(),
            image_width: width,
        })
    })
}

impl BackgroundPhase {
    /// Starts with nothing known of an image of this `size`.
    pub fn new(size: [usize; 2]) -> Self {
        Self {
            phase: PhaseMap::empty(size),
        }
    }

    /// Forgets all that was learnt.
    pub fn clear(&mut self) {
        self.phase.values.fill(None);
    }

    /// Moves from one region of the image to another, and keeps what they share.
    pub fn change_region(&mut self, from: &ImageRegion, to: &ImageRegion) {
        self.phase = self.phase.change_region(from, to);
    }

    /// Returns the tiles of a `phase` that differ from the background, or in which the actor was a
    /// frame ago.
    pub fn subtract_from(&self, phase: &PhaseMap, previous_actor: &PhaseMap) -> PhaseMap {
        let mut foreground = PhaseMap::empty(phase.size);
        for tile in tiles(phase.size) {
            if !tile.is_empty_in(previous_actor) || self.has_changed(phase, &tile) {
                for row in tile.row_ranges() {
                    foreground.values[row.clone()].copy_from_slice(&phase.values[row]);
                }
            }
        }
        foreground
    }

    fn has_changed(&self, phase: &PhaseMap, tile: &Tile) -> bool {
        let mut valid_count = 0.0;
        let mut changed_count = 0.0;
        for row in tile.row_ranges() {
            for (current, known) in phase.values[row.clone()]
                .iter()
                .zip(&self.phase.values[row])
            {
                let Some(current) = current else { continue };
                valid_count += 1.0;
                changed_count += f32::from(
                    known.is_none_or(|known| wrap_phase(current - known).abs() > PHASE_NOISE),
                );
            }
        }
        changed_count > (MAX_CHANGED_FRACTION * valid_count).max(TOLERATED_CHANGES)
    }

    /// Learns the tiles of a `phase` that hold no pixel of the `actor`.
    pub fn learn(&mut self, phase: &PhaseMap, actor: &PhaseMap) {
        for tile in tiles(phase.size).filter(|tile| tile.is_empty_in(actor)) {
            for row in tile.row_ranges() {
                for (known, current) in self.phase.values[row.clone()]
                    .iter_mut()
                    .zip(&phase.values[row])
                {
                    *known = current.or(*known);
                }
            }
        }
    }
}
