//! Segments a wrapped phase into small, smooth patches. A jump in depth that looks smooth then
//! spoils one patch at most.

use super::{PhaseMap, wrap_phase};

/// The side of the square tiles that patches keep within.
const TILE_SIDE_PX: u32 = 12;
/// The largest second difference of the phase at a smooth pixel, in periods.
const MAX_CURVATURE: f32 = 0.1;
/// The largest step of the phase between two neighbours of a patch, in periods.
const MAX_STEP: f32 = 0.36;

/// The phase at one pixel.
#[derive(Debug, Clone, Copy)]
pub struct PhaseSample {
    /// The pixel's index, row by row.
    pub pixel: usize,
    /// In periods.
    pub phase: f32,
}

/// A border along which two patches touch.
pub struct PatchBorder {
    pub patches: [usize; 2],
    /// The number of periods to add to the second patch, so that it continues the first.
    pub shift: i32,
    /// Roughly the number of smooth steps across the border.
    pub quality: f32,
}

/// The patches of a phase map.
pub struct PhasePatches {
    pub patches: Vec<Vec<PhaseSample>>,
    /// The borders between them, best first.
    pub borders: Vec<PatchBorder>,
}

/// The patch that a pixel belongs to, and the pixel's phase within it.
#[derive(Clone, Copy)]
struct Membership {
    patch: u32,
    phase: f32,
}

/// Segments a wrapped phase by flood filling. Pixels at which it is missing or rough belong to no
/// patch.
pub fn segment(phase: &PhaseMap) -> PhasePatches {
    let mut segmenter = Segmenter {
        phase,
        qualities: quality_map(phase),
        memberships: vec![None; phase.values.len()],
    };
    let mut patches = Vec::new();
    let mut borders = Vec::new();
    for seed in phase.samples() {
        if segmenter.qualities[seed.pixel] > 0.0 && segmenter.memberships[seed.pixel].is_none() {
            let (patch, new_borders) = segmenter.grow_patch(patches.len(), seed);
            patches.push(patch);
            borders.extend(new_borders);
        }
    }
    borders.sort_by(|a, b| b.quality.total_cmp(&a.quality));
    PhasePatches { patches, borders }
}

/// Returns each pixel's quality from 0 to 1. It is 0 where the phase is missing or rough, and on
/// the image's border.
fn quality_map(phase: &PhaseMap) -> Vec<f32> {
    let [width, height] = phase.size;
    let values = &phase.values;
    let mut qualities = vec![0.0; values.len()];
    for pixel in (1..height.saturating_sub(1)).flat_map(|y| y * width + 1..(y + 1) * width - 1) {
        let Some(centre) = values[pixel] else {
            continue;
        };
        let curvature_along = |stride: usize| {
            Some(
                (wrap_phase(values[pixel + stride]? - centre)
                    - wrap_phase(centre - values[pixel - stride]?))
                .abs(),
            )
        };
        let curvature = match [curvature_along(1), curvature_along(width)] {
            [Some(horizontal), Some(vertical)] => horizontal.max(vertical),
            [Some(known), None] | [None, Some(known)] => 0.5 * (known + MAX_CURVATURE),
            [None, None] => MAX_CURVATURE,
        };
        qualities[pixel] = (1.0 - curvature / MAX_CURVATURE).max(0.0);
    }
    qualities
}

struct Segmenter<'a> {
    phase: &'a PhaseMap,
    qualities: Vec<f32>,
    memberships: Vec<Option<Membership>>,
}

impl Segmenter<'_> {
    /// Grows patch number `index` within the tile of its `seed`. Returns it, and its borders with
    /// earlier patches.
    fn grow_patch(
        &mut self,
        index: usize,
        seed: PhaseSample,
    ) -> (Vec<PhaseSample>, Vec<PatchBorder>) {
        let width = self.phase.size[0];
        let tile_of = |pixel: usize| {
            [pixel as u32 % width as u32, pixel as u32 / width as u32]
                .map(|coordinate| coordinate / TILE_SIDE_PX)
        };
        let tile = tile_of(seed.pixel);
        self.memberships[seed.pixel] = Some(Membership {
            patch: index as u32,
            phase: seed.phase,
        });

        let mut patch = vec![seed];
        let mut borders = Vec::new();
        let mut visited = 0;
        while let Some(&PhaseSample { pixel, phase }) = patch.get(visited) {
            visited += 1;
            // The image's border has no quality, so these lie within the image.
            for neighbour in [pixel - 1, pixel + 1, pixel - width, pixel + width] {
                let Some(continued) = self.continue_phase(phase, neighbour) else {
                    continue;
                };
                match self.memberships[neighbour] {
                    None if tile_of(neighbour) == tile => {
                        self.memberships[neighbour] = Some(Membership {
                            patch: index as u32,
                            phase: continued,
                        });
                        patch.push(PhaseSample {
                            pixel: neighbour,
                            phase: continued,
                        });
                    }
                    Some(membership) if membership.patch as usize != index => {
                        let contact = PatchBorder {
                            patches: [index, membership.patch as usize],
                            shift: (continued - membership.phase).round() as i32,
                            quality: self.qualities[pixel].min(self.qualities[neighbour]),
                        };
                        add_contact(&mut borders, contact);
                    }
                    _ => {}
                }
            }
        }
        (patch, borders)
    }

    /// Returns the phase at `neighbour` that continues `phase`, if the step there is smooth.
    #[inline]
    fn continue_phase(&self, phase: f32, neighbour: usize) -> Option<f32> {
        let step = wrap_phase(self.phase.values[neighbour]? - phase);
        (self.qualities[neighbour] > 0.0 && step.abs() < MAX_STEP).then_some(phase + step)
    }
}

/// Adds the contact of two pixels to the border with the same patches and shift, or starts a new
/// border.
fn add_contact(borders: &mut Vec<PatchBorder>, contact: PatchBorder) {
    match borders
        .iter_mut()
        .find(|border| border.patches == contact.patches && border.shift == contact.shift)
    {
        Some(border) => border.quality += contact.quality,
        None => borders.push(contact),
    }
}
