//! Removes a projector's gamma from a phase, without a separate calibration.
//!
//! Over many periods every phase is equally common. Gamma crowds the phases three times a period,
//! whatever the tone curves and the defocus, so the phase is mapped through its cumulative
//! distribution (after Guo et al. 2004).

use std::f32::consts::TAU;

use super::{PhaseMap, wrap_phase};

/// The number of multiples of three cycles a period with which the distribution is described.
const HARMONIC_COUNT: usize = 4;
/// The number of bins to a period, in the histogram and in the table of corrections.
const BIN_COUNT: usize = 768;
const MIN_VALID_PIXELS: usize = 2000;
/// The histogram's first harmonic above which the phase spans too few periods to be evenly spread.
const MAX_FIRST_HARMONIC: f32 = 0.2;

type PhaseHistogram = [f32; BIN_COUNT];

fn bin_centre(bin: usize) -> f32 {
    (bin as f32 + 0.5) / BIN_COUNT as f32 - 0.5
}

fn bin_of(phase: f32) -> usize {
    (((phase + 0.5) * BIN_COUNT as f32) as usize).min(BIN_COUNT - 1)
}

/// Corrects the `valid_pixels` of a phase, which must be in ascending order, and returns the gamma
/// that was removed. Returns `None`, and changes nothing, if the phase spans too few periods to
/// tell.
pub fn compensate(phase: &mut PhaseMap, valid_pixels: &[usize], modulation: &[f32]) -> Option<f64> {
    let histogram = weighted_histogram(phase, valid_pixels, modulation);
    if valid_pixels.len() < MIN_VALID_PIXELS {
        return None;
    }
    let total: f32 = histogram.iter().sum();
    let fourier_coefficient = |harmonic: usize, wave: fn(f32) -> f32| {
        (0..BIN_COUNT)
            .map(|bin| histogram[bin] * wave(TAU * harmonic as f32 * bin_centre(bin)))
            .sum::<f32>()
            / total
    };
    if fourier_coefficient(1, f32::cos).hypot(fourier_coefficient(1, f32::sin)) > MAX_FIRST_HARMONIC
    {
        return None;
    }

    let coefficients: [f32; HARMONIC_COUNT] =
        std::array::from_fn(|i| fourier_coefficient(3 * (i + 1), f32::cos));
    let corrections: [f32; BIN_COUNT] =
        std::array::from_fn(|bin| correction_at(bin_centre(bin), coefficients));
    for &pixel in valid_pixels {
        if let Some(phase) = &mut phase.values[pixel] {
            *phase = wrap_phase(*phase + corrections[bin_of(*phase)]);
        }
    }
    Some(estimate_gamma(coefficients[0]).into())
}

/// Counts the phases. Noise evens them out, so each pixel is weighted by the modulation.
/// That is the modulation of the block about it, since that of a single pixel depends on its phase.
fn weighted_histogram(
    phase: &PhaseMap,
    valid_pixels: &[usize],
    modulation: &[f32],
) -> PhaseHistogram {
    let [width, height] = phase.size;
    let block_side = (width.max(height) / 24).max(1);
    let mut histogram = [0.0; BIN_COUNT];
    let mut remaining = valid_pixels;
    for (band, band_modulation) in modulation.chunks(block_side * width).enumerate() {
        let block_weight = |left: usize| {
            let right = width.min(left + block_side);
            band_modulation
                .chunks(width)
                .flat_map(|row| &row[left..right])
                .sum::<f32>()
                .powi(2)
        };
        let weights: Vec<f32> = (0..width).step_by(block_side).map(block_weight).collect();

        let band_end = (band + 1) * block_side * width;
        let (in_band, later) =
            remaining.split_at(remaining.partition_point(|&pixel| pixel < band_end));
        remaining = later;
        for &pixel in in_band {
            if let Some(phase) = phase.values[pixel] {
                histogram[bin_of(phase)] +=
                    weights[(pixel as u32 % width as u32 / block_side as u32) as usize];
            }
        }
    }
    histogram
}

/// Returns how far the cumulative distribution with these cosine `coefficients` is from a uniform
/// one at a phase.
fn correction_at(phase: f32, coefficients: [f32; HARMONIC_COUNT]) -> f32 {
    let frequencies = (1..).map(|multiple| TAU * 3.0 * multiple as f32);
    frequencies
        .zip(coefficients)
        .map(|(frequency, coefficient)| 2.0 * coefficient * (frequency * phase).sin() / frequency)
        .sum()
}

/// Finds by bisection the gamma that gives a histogram this third harmonic.
fn estimate_gamma(third_harmonic: f32) -> f32 {
    let mut low = 0.3;
    let mut high = 5.0;
    for _ in 0..9 {
        let gamma = 0.5 * (low + high);
        if third_harmonic_of(gamma) < third_harmonic {
            low = gamma;
        } else {
            high = gamma;
        }
    }
    low
}

/// Returns the mean cosine of three times the phase that a sinusoid with this `gamma` gives.
fn third_harmonic_of(gamma: f32) -> f32 {
    const SAMPLE_COUNT: usize = 16;

    let cosine_at = |sample: usize| {
        let true_phase = sample as f32 / (3 * SAMPLE_COUNT) as f32;
        let [first, second, third] = [-1.0, 0.0, 1.0].map(|step| {
            (0.5 + 0.5 * (TAU * (true_phase + step / 3.0)).cos())
                .max(0.0)
                .powf(gamma)
        });
        let measured_angle = (3f32.sqrt() * (first - third)).atan2(2.0 * second - first - third);
        (3.0 * measured_angle).cos()
    };
    (0..SAMPLE_COUNT).map(cosine_at).sum::<f32>() / SAMPLE_COUNT as f32
}
