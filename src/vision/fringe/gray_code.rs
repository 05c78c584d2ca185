//! Gray codes, and the periods that they give to a phase.

use std::f32::consts::TAU;

use super::{Field, Sample, Votes, wrapped};
use crate::vision::GrayImage;

pub struct GrayCode {
    /// Projector pixels across a cell.
    cell: f32,
    /// For each pixel: its cell so far, and the largest difference between a pattern and its inverse.
    numbers: Vec<(u32, f32)>,
    size: [usize; 2],
    least_contrast: f32,
}

impl GrayCode {
    pub fn new(cell: f32, size: [usize; 2], least_contrast: f32) -> Self {
        Self { cell, numbers: vec![(0, 0.0); size[0] * size[1]], size, least_contrast }
    }

    /// The highest comes first.
    pub fn add_bit(&mut self, pattern: &GrayImage, inverse: &GrayImage) {
        for ((number, contrast), (own, other)) in
            self.numbers.iter_mut().zip(pattern.pixels().iter().zip(inverse.pixels()))
        {
            (*number, *contrast) =
                (*number << 1 | (*number & 1 ^ u32::from(own > other)), contrast.max((own - other).abs()));
        }
    }

    fn number(&self, pixel: usize) -> Option<u32> {
        Some(self.numbers[pixel]).filter(|own| own.1 > self.least_contrast).map(|own| own.0)
    }

    fn middle(&self, pixel: usize) -> Option<f32> {
        Some((self.number(pixel)? as f32 + 0.5) * self.cell - 0.5)
    }

    /// The middle of each pixel's cell.
    pub fn middles(&self) -> Field {
        Field { size: self.size, values: (0..self.numbers.len()).map(|own| self.middle(own)).collect() }
    }

    /// For a patch of a phase with this `period`. Blur misreads a cell beside its border, so a near miss still counts.
    pub fn votes(&self, samples: &[Sample], period: f32) -> Votes {
        let lacks =
            Vec::from_iter(samples.iter().filter_map(|&(pixel, turns)| Some(self.middle(pixel)? / period - turns)));
        let (Some(&usual), half) = (lacks.get(lacks.len() / 2), 0.5 * self.cell / period) else {
            return Votes::default();
        };
        let fit = |outside: f32| (1.0 - 2.0 * outside.max(0.0)).max(0.0);
        Votes::of((usual - half - 1.0) as i32..=(usual + half + 2.0) as i32, |periods| {
            lacks.iter().map(|own| fit((periods - own).abs() - half)).sum::<f32>() / samples.len() as f32
        })
    }

    /// From −1 to 1: whether a `phase` rises across the borders of the cells, and has there the value that it should.
    /// A pixel counts by its `modulation`, since faint ones misread the code.
    pub fn agreement(&self, phase: &Field, modulation: &GrayImage, period: f32) -> f32 {
        let [mut fit, mut total, mut rise, mut travel] = [0.0, 1e-9, 0.0, 1e-9];
        for (pixel, axis) in (0..self.numbers.len()).flat_map(|own| [(own, 0), (own, 1)]) {
            let at = |own: Option<usize>| self.number(own?).zip(phase.values[own?]);
            let Some((own, next)) = at(Some(pixel)).zip(at(phase.flanks(pixel, axis, 1)[1])) else { continue };
            if own.0.abs_diff(next.0) == 1 {
                let (step, border) = (wrapped(next.1 - own.1), own.0.max(next.0) as f32 * self.cell - 0.5);
                let weight = modulation.pixels()[pixel].powi(2);
                fit += weight * (TAU * (own.1 + 0.5 * step - border / period)).cos();
                rise += weight * if next.0 > own.0 { step } else { -step };
                (total, travel) = (total + weight, travel + weight * step.abs());
            }
        }
        f32::min(fit / total, rise / travel)
    }
}
