//! Gray codes, and the fringe orders that they give to a phase.

use std::f32::consts::TAU;

use super::{FringeOrderVotes, PhaseMap, PhaseSample, wrap_phase};
use crate::vision::GrayImage;

/// A Gray code that is decoded bit by bit. It tells which cell of the projector's columns lights
/// each pixel.
pub struct GrayCode {
    /// The width of a cell, in the projector's pixels.
    cell_width: f32,
    codes: Vec<PixelCode>,
    size: [usize; 2],
    min_contrast: f32,
}

#[derive(Clone, Copy, Default)]
struct PixelCode {
    /// The cell's index, from the bits so far.
    cell: u32,
    /// The largest difference between a pattern and its inverse.
    contrast: f32,
}

impl GrayCode {
    /// Starts a code for images of a `size`. A pixel is valid once the contrast of a bit exceeds
    /// `min_contrast`.
    pub fn new(cell_width: f32, size: [usize; 2], min_contrast: f32) -> Self {
        Self {
            cell_width,
            codes: vec![PixelCode::default(); size[0] * size[1]],
            size,
            min_contrast,
        }
    }

    /// Decodes the next bit from the images of its pattern and of the inverse. The highest bit
    /// comes first.
    pub fn add_bit(&mut self, pattern: &GrayImage, inverse: &GrayImage) {
        for (code, (level, inverse_level)) in self
            .codes
            .iter_mut()
            .zip(pattern.pixels().iter().zip(inverse.pixels()))
        {
            let binary_bit = (code.cell & 1) ^ u32::from(level > inverse_level);
            code.cell = code.cell << 1 | binary_bit;
            code.contrast = code.contrast.max((level - inverse_level).abs());
        }
    }

    fn cell(&self, pixel: usize) -> Option<u32> {
        let code = self.codes[pixel];
        (code.contrast > self.min_contrast).then_some(code.cell)
    }

    fn cell_centre(&self, pixel: usize) -> Option<f32> {
        Some((self.cell(pixel)? as f32 + 0.5) * self.cell_width - 0.5)
    }

    /// Returns the centre of each pixel's cell, in the projector's pixels.
    pub fn cell_centres(&self) -> PhaseMap {
        PhaseMap {
            size: self.size,
            values: (0..self.codes.len())
                .map(|pixel| self.cell_centre(pixel))
                .collect(),
        }
    }

    /// Votes on the fringe order of a patch, for a `period` in the projector's pixels.
    /// Blur misreads a cell beside its border, so a near miss still counts.
    pub fn votes(&self, samples: &[PhaseSample], period: f32) -> FringeOrderVotes {
        let estimates: Vec<f32> = samples
            .iter()
            .filter_map(|&PhaseSample { pixel, phase }| {
                Some(self.cell_centre(pixel)? / period - phase)
            })
            .collect();
        let Some(&typical) = estimates.get(estimates.len() / 2) else {
            return FringeOrderVotes::default();
        };

        let half_cell = 0.5 * self.cell_width / period;
        let orders = (typical - half_cell - 1.0) as i32..=(typical + half_cell + 2.0) as i32;
        FringeOrderVotes::from_fn(orders, |order| {
            let score = |estimate: &f32| {
                let outside_cell = ((order - estimate).abs() - half_cell).max(0.0);
                (1.0 - 2.0 * outside_cell).max(0.0)
            };
            estimates.iter().map(score).sum::<f32>() / samples.len() as f32
        })
    }

    /// Scores, from −1 to 1, whether a `phase` rises across the borders of the cells and has the
    /// right value there. Each pixel is weighted by its `modulation`, since faint ones misread the
    /// code.
    pub fn agreement(&self, phase: &PhaseMap, modulation: &GrayImage, period: f32) -> f32 {
        let cell_and_phase = |pixel: usize| self.cell(pixel).zip(phase.values[pixel]);
        let mut value_agreement = 0.0;
        let mut total_weight = 1e-9;
        let mut rise = 0.0;
        let mut total_change = 1e-9;
        for pixel in 0..self.codes.len() {
            let Some((cell, pixel_phase)) = cell_and_phase(pixel) else {
                continue;
            };
            for axis in 0..2 {
                let [_, next] = phase.neighbours_along(pixel, axis, 1);
                let Some((next_cell, next_phase)) = next.and_then(cell_and_phase) else {
                    continue;
                };
                if cell.abs_diff(next_cell) != 1 {
                    continue;
                }

                let step = wrap_phase(next_phase - pixel_phase);
                let border = cell.max(next_cell) as f32 * self.cell_width - 0.5;
                let weight = modulation.pixels()[pixel].powi(2);
                value_agreement +=
                    weight * (TAU * (pixel_phase + 0.5 * step - border / period)).cos();
                total_weight += weight;
                rise += weight * if next_cell > cell { step } else { -step };
                total_change += weight * step.abs();
            }
        }
        f32::min(value_agreement / total_weight, rise / total_change)
    }
}
