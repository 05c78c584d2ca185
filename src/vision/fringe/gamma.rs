//! Takes a projector's gamma out of a phase, without a calibration of its own.
//!
//! Over many periods every phase is equally common. Gamma crowds them three times a period, whatever the tone curves
//! and the defocus, so the phase is mapped through its own cumulative distribution (after Guo et al. 2004).

use std::f32::consts::TAU;

use super::{Field, wrapped};

const HARMONICS: usize = 4;
/// Of a period, in the histogram and in the table of corrections.
const BINS: usize = 768;
const LEAST_PIXELS: usize = 2000;

fn middle(bin: usize) -> f32 {
    (bin as f32 + 0.5) / BINS as f32 - 0.5
}

fn bin_of(turns: f32) -> usize {
    (((turns + 0.5) * BINS as f32) as usize).min(BINS - 1)
}

/// The mean cosine of three times the phase that a sinusoid with this `gamma` gives.
fn crowding(gamma: f32) -> f32 {
    const STEPS: usize = 16;
    let at = |step: usize| {
        let turns = step as f32 / (3 * STEPS) as f32;
        let [a, b, c] =
            [-1.0, 0.0, 1.0].map(|own| (0.5 + 0.5 * (TAU * (turns + own / 3.0)).cos()).max(0.0).powf(gamma));
        (3.0 * (3f32.sqrt() * (a - c)).atan2(2.0 * b - a - c)).cos()
    };
    (0..STEPS).map(at).sum::<f32>() / STEPS as f32
}

/// Gives the gamma that was taken out; `None` if the phase spans too few periods to tell. Noise evens the phase out,
/// so each of the `lit` pixels counts by the `modulation` about it. Its own depends on its phase.
pub fn compensate(phase: &mut Field, lit: &[usize], modulation: &[f32]) -> Option<f64> {
    let mut counts = [0.0; BINS];
    let ([width, height], mut rest) = (phase.size, lit);
    let side = (width.max(height) / 24).max(1);
    for (band, rows) in modulation.chunks(side * width).enumerate() {
        let block =
            |first: usize| rows.chunks(width).flat_map(|row| &row[first..width.min(first + side)]).sum::<f32>().powi(2);
        let weights = Vec::from_iter((0..width).step_by(side).map(block));
        for &pixel in rest.split_off(..rest.partition_point(|own| *own < (band + 1) * side * width)).unwrap_or_default()
        {
            let weight = weights[(pixel as u32 % width as u32 / side as u32) as usize];
            phase.values[pixel].into_iter().for_each(|own| counts[bin_of(own)] += weight);
        }
    }
    let total = Some(counts.iter().sum::<f32>()).filter(|_| lit.len() >= LEAST_PIXELS)?;
    let mean = |harmonic: usize, wave: fn(f32) -> f32| {
        (0..BINS).map(|bin| counts[bin] * wave(TAU * harmonic as f32 * middle(bin))).sum::<f32>() / total
    };
    if mean(1, f32::cos).hypot(mean(1, f32::sin)) > 0.2 {
        return None;
    }
    let crowdings: [f32; HARMONICS] = std::array::from_fn(|own| mean(3 * (own + 1), f32::cos));
    let correction = |bin: usize| {
        let paces = (1..).map(|own| TAU * 3.0 * own as f32);
        paces.zip(crowdings).map(|(pace, own)| 2.0 * own * (pace * middle(bin)).sin() / pace).sum::<f32>()
    };
    let corrections: [f32; BINS] = std::array::from_fn(correction);
    lit.iter().for_each(|&pixel| {
        phase.values[pixel] = phase.values[pixel].map(|own| wrapped(own + corrections[bin_of(own)]))
    });
    let halved = |[low, high]: [f32; 2], _| {
        let own = 0.5 * (low + high);
        if crowding(own) < crowdings[0] { [own, high] } else { [low, own] }
    };
    Some((0..9).fold([0.3, 5.0], halved)[0].into())
}
