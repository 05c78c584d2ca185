//! Cuts a wrapped phase into small, smooth patches. A jump in depth that looks smooth then spoils one patch at most.

use super::{Field, wrapped};

/// Pixels across the squares that patches keep within.
const TILE: u32 = 12;
/// Periods: of the phase's second difference at a smooth pixel, and of the step to a neighbour.
const ROUGHEST: f32 = 0.1;
const STEEPEST: f32 = 0.36;

/// A pixel's number, and its phase as it is unwrapped within its patch.
pub type Sample = (usize, f32);

/// Where two patches touch.
pub struct Seam {
    pub patches: [usize; 2],
    /// The periods that the second needs to go on from the first.
    pub shift: i32,
    /// About the number of smooth steps across it.
    pub quality: f32,
}

/// From 0 to 1 for each pixel, with 0 where its phase is missing or rough.
fn qualities(Field { size: [width, height], values }: &Field) -> Vec<f32> {
    let mut qualities = vec![0.0; values.len()];
    for pixel in (1..height.saturating_sub(1)).flat_map(|y| y * width + 1..(y + 1) * width - 1) {
        let Some(own) = values[pixel] else { continue };
        let bend =
            |step: usize| Some((wrapped(values[pixel + step]? - own) - wrapped(own - values[pixel - step]?)).abs());
        let worst = match [bend(1), bend(*width)] {
            [Some(across), Some(down)] => across.max(down),
            [across, down] => across.or(down).map_or(ROUGHEST, |own| 0.5 * (own + ROUGHEST)),
        };
        qualities[pixel] = (1.0 - worst / ROUGHEST).max(0.0);
    }
    qualities
}

/// The patches, and their seams with the best first.
pub fn cut(phase: &Field) -> (Vec<Vec<Sample>>, Vec<Seam>) {
    let (qualities, width, values) = (qualities(phase), phase.size[0], &phase.values);
    let mut owners: Vec<Option<(u32, f32)>> = vec![None; values.len()];
    let (mut patches, mut seams) = (Vec::new(), Vec::new());
    for first in (0..values.len()).filter(|&own| qualities[own] > 0.0) {
        let (None, Some(start)) = (owners[first], values[first]) else { continue };
        let (index, tile) = (patches.len(), |pixel: usize| {
            [pixel as u32 % width as u32, pixel as u32 / width as u32].map(|own| own / TILE)
        });
        let (mut patch, mut next, home) = (vec![(first, start)], 0, tile(first));
        let mut touches: Vec<Seam> = Vec::new();
        owners[first] = Some((index as u32, start));
        while let Some(&(pixel, turns)) = patch.get(next) {
            next += 1;
            // The image's border has no quality, so these lie within it.
            for other in [pixel - 1, pixel + 1, pixel - width, pixel + width] {
                let step = values[other].filter(|_| qualities[other] > 0.0).map(|own| wrapped(own - turns));
                let Some(reached) = step.filter(|own| own.abs() < STEEPEST).map(|own| turns + own) else { continue };
                match owners[other] {
                    None if tile(other) == home => {
                        owners[other] = Some((index as u32, reached));
                        patch.push((other, reached));
                    }
                    Some((owner, theirs)) if owner as usize != index => {
                        let (patches, shift) = ([index, owner as usize], (reached - theirs).round() as i32);
                        let quality = qualities[pixel].min(qualities[other]);
                        match touches.iter_mut().find(|own| own.patches == patches && own.shift == shift) {
                            Some(seam) => seam.quality += quality,
                            None => touches.push(Seam { patches, shift, quality }),
                        }
                    }
                    _ => (),
                }
            }
        }
        patches.push(patch);
        seams.append(&mut touches);
    }
    seams.sort_by(|a, b| b.quality.total_cmp(&a.quality));
    (patches, seams)
}
