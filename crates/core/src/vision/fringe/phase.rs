//! The wrapped phase of three sinusoids that are a third of a period apart.

use std::f32::consts::TAU;

use serde::{Deserialize, Serialize};

use super::{PhaseMap, gamma};
use crate::settings::{require, require_fraction};
use crate::vision::{GrayImage, filter};
use crate::{Error, Result};

/// The orders in which three images can come, the right one first.
pub const IMAGE_ORDERS: [[usize; 3]; 6] = [
    [0, 1, 2],
    [1, 2, 0],
    [2, 0, 1],
    [2, 1, 0],
    [0, 2, 1],
    [1, 0, 2],
];
/// The modulation below which a pixel is averaged with its neighbours, since noise would break its
/// phase up.
const WEAK_MODULATION: f32 = 0.05;
/// The modulation above which a fringe counts as bright.
const BRIGHT_MODULATION: f32 = 0.1;
/// The fraction of white from which a pixel is saturated.
const SATURATION_LEVEL: f32 = 0.998;
/// The fraction of the fringes that may be saturated.
const MAX_SATURATED_FRACTION: f64 = 0.3;
/// Fewer valid pixels than this tell nothing about the images.
const MIN_VALID_PIXELS: usize = 300;

/// The settings for computing a phase from three images.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PhaseSettings {
    /// The amplitude, as a fraction of white, below which a pixel is not valid.
    #[serde(rename = "least_modulation", alias = "min_modulation")]
    pub min_modulation: f32,
    /// Whether the projector's gamma is compensated.
    pub gamma: bool,
    /// How many of the lowest bits a camera fills in its 16-bit files.
    pub bits: u8,
}

impl Default for PhaseSettings {
    fn default() -> Self {
        Self {
            min_modulation: 0.01,
            gamma: true,
            bits: 16,
        }
    }
}

impl PhaseSettings {
    /// Fails if a setting is out of range.
    #[doc(hidden)]
    pub fn validate(&self) -> Result<()> {
        require_fraction(self.min_modulation.into(), "least_modulation")?;
        require((8..=16).contains(&self.bits), "bits", "from 8 to 16")
    }

    /// Returns the value of the brightest pixel that the camera can give.
    #[doc(hidden)]
    pub fn white_level(&self) -> f32 {
        ((1u32 << self.bits) - 1) as f32 / f32::from(u16::MAX)
    }
}

/// The phase and the modulation that three images of shifted fringes give.
pub struct DecodedFringes {
    /// Whether almost no pixel has a phase.
    pub is_dark: bool,
    /// The phase in periods, from −0.5 to 0.5. A pixel that is dark or saturated has none.
    pub phase: PhaseMap,
    /// The sinusoid's amplitude, as a fraction of white.
    pub modulation: GrayImage,
    /// The fraction of the bright fringes' pixels that is saturated.
    pub saturated_fraction: f64,
    /// The number of those pixels.
    saturated_count: usize,
    /// The gamma that would distort the phase as much as it was distorted. Defocus brings it nearer
    /// to 1.
    pub gamma: Option<f64>,
}

impl DecodedFringes {
    /// Decodes three images. Fails if they differ in size, are saturated, or are not three steps of
    /// one sinusoid.
    pub fn new(images: [&GrayImage; 3], settings: &PhaseSettings) -> Result<Self> {
        check_sizes(images)?;
        let demodulated = demodulate(images, settings);
        let phases = &demodulated.phases;
        let values = phases
            .iter()
            .map(|&phase| (!phase.is_nan()).then_some(phase))
            .collect();
        let mut phase = PhaseMap {
            size: images[0].size(),
            values,
        };
        let valid_pixels: Vec<usize> = (0..phases.len())
            .filter(|&pixel| !phases[pixel].is_nan())
            .collect();

        let saturated_fraction = demodulated.saturated_fraction(&valid_pixels);
        check_saturation(saturated_fraction)?;
        let is_dark = valid_pixels.len() < MIN_VALID_PIXELS;
        if !is_dark {
            check_steps(images.map(GrayImage::pixels), &valid_pixels)?;
        }

        let modulation = demodulated.modulation;
        let gamma = if settings.gamma {
            gamma::compensate(&mut phase, &valid_pixels, modulation.pixels())
        } else {
            None
        };
        let saturated_count = demodulated.saturated_fringe_count;
        Ok(Self {
            is_dark,
            phase,
            modulation,
            saturated_fraction,
            saturated_count,
            gamma,
        })
    }

    /// Returns the saturated fraction, counted against an actor's valid pixels alone where that
    /// makes it larger. Fails if it is too large.
    pub fn check_actor_saturation(&self, actor_pixels: usize) -> Result<f64> {
        // On an empty stage, a glint is no fault.
        let valid_count = actor_pixels.max(self.phase.values.len() / 40);
        let fraction = self.saturated_count as f64 / (self.saturated_count + valid_count) as f64;
        check_saturation(fraction)?;
        Ok(fraction.max(self.saturated_fraction))
    }
}

/// The raw result of demodulating three images.
struct Demodulated {
    /// The phase of each pixel, or NaN if it has none.
    phases: Vec<f32>,
    modulation: GrayImage,
    /// The number of saturated pixels that show fringes.
    saturated_fringe_count: usize,
    /// The number of saturated pixels that show none, as on a lamp in view.
    saturated_flat_count: usize,
}

impl Demodulated {
    /// Returns the fraction of the bright fringes that is saturated. A dim wall must not hide that
    /// the actor is.
    fn saturated_fraction(&self, valid_pixels: &[usize]) -> f64 {
        let pixel_count = self.phases.len();
        if 2 * self.saturated_flat_count > pixel_count {
            return 1.0;
        }
        let modulation = self.modulation.pixels();
        let bright_count = valid_pixels
            .iter()
            .filter(|&&pixel| modulation[pixel] > BRIGHT_MODULATION)
            .count();
        let total = (self.saturated_fringe_count + bright_count)
            .max(pixel_count / 50)
            .max(MIN_VALID_PIXELS);
        self.saturated_fringe_count as f64 / total as f64
    }
}

/// Returns the cosine and the sine of each pixel's phase, multiplied by its modulation.
fn quadrature_components(images: [&GrayImage; 3], white: f32) -> [GrayImage; 2] {
    let [width, height] = images[0].size();
    let [first, second, third] = images.map(GrayImage::pixels);
    let mut cosines = GrayImage::filled(width, height, 0.0);
    let mut sines = GrayImage::filled(width, height, 0.0);
    for (i, (cosine, sine)) in cosines
        .pixels_mut()
        .iter_mut()
        .zip(sines.pixels_mut())
        .enumerate()
    {
        *cosine = (2.0 * second[i] - first[i] - third[i]) / (3.0 * white);
        *sine = (first[i] - third[i]) / (3f32.sqrt() * white);
    }
    [cosines, sines]
}

/// Computes each pixel's phase and modulation from three images of one size.
fn demodulate(images: [&GrayImage; 3], settings: &PhaseSettings) -> Demodulated {
    let [width, height] = images[0].size();
    let count = width * height;
    let saturation_level = SATURATION_LEVEL * settings.white_level();
    let min_modulation = settings.min_modulation;
    let components = quadrature_components(images, settings.white_level());
    let blurred = components
        .each_ref()
        .map(|component| filter::convolve(component, &[0.25, 0.5, 0.25]));

    // The slices have one length and the loop has no branches, so that it is vectorised.
    let first = &images[0].pixels()[..count];
    let second = &images[1].pixels()[..count];
    let third = &images[2].pixels()[..count];
    let cosines = &components[0].pixels()[..count];
    let sines = &components[1].pixels()[..count];
    let blurred_cosines = &blurred[0].pixels()[..count];
    let blurred_sines = &blurred[1].pixels()[..count];

    let mut phases = vec![0.0; count];
    let mut modulation = GrayImage::filled(width, height, 0.0);
    let amplitudes = &mut modulation.pixels_mut()[..count];
    let mut saturated_count = 0;
    let mut saturated_flat_count = 0;
    for i in 0..count {
        let cosine = cosines[i];
        let sine = sines[i];
        let blurred_cosine = blurred_cosines[i];
        let blurred_sine = blurred_sines[i];
        let amplitude = (cosine * cosine + sine * sine).sqrt();
        let blurred_amplitude =
            (blurred_cosine * blurred_cosine + blurred_sine * blurred_sine).sqrt();

        // Beside a brighter pixel, the blurred phase would be that pixel's.
        let uses_blurred = (amplitude < WEAK_MODULATION) & (blurred_amplitude < 1.5 * amplitude);
        let phase = atan2_in_periods(
            if uses_blurred { blurred_sine } else { sine },
            if uses_blurred { blurred_cosine } else { cosine },
        );
        let is_saturated = (first[i] >= saturation_level)
            | (second[i] >= saturation_level)
            | (third[i] >= saturation_level);
        let is_modulated =
            (amplitude > min_modulation) & (!uses_blurred | (blurred_amplitude > min_modulation));

        phases[i] = if !is_saturated & is_modulated {
            phase
        } else {
            f32::NAN
        };
        amplitudes[i] = amplitude;
        saturated_count += usize::from(is_saturated);
        saturated_flat_count += usize::from(is_saturated & (amplitude < min_modulation));
    }
    let saturated_fringe_count = saturated_count - saturated_flat_count;
    Demodulated {
        phases,
        modulation,
        saturated_fringe_count,
        saturated_flat_count,
    }
}

/// Approximates `atan2` in periods to 2e-6 (Abramowitz and Stegun, 4.4.47), several times as fast.
#[inline]
fn atan2_in_periods(sine: f32, cosine: f32) -> f32 {
    const COEFFICIENTS: [f32; 5] = [0.020_835_1, -0.085_133, 0.180_141, -0.330_299_5, 0.999_866];

    let x = cosine.abs();
    let y = sine.abs();
    let is_steep = y > x;
    let smaller = if is_steep { x } else { y };
    let larger = if is_steep { y } else { x };
    let ratio = smaller / larger;

    let series = COEFFICIENTS
        .into_iter()
        .fold(0.0, |sum, coefficient| sum * ratio * ratio + coefficient);
    let in_octant = ratio * series / TAU;
    let in_quadrant = if is_steep {
        0.25 - in_octant
    } else {
        in_octant
    };
    let in_half = if cosine < 0.0 {
        0.5 - in_quadrant
    } else {
        in_quadrant
    };
    in_half.copysign(sine)
}

fn check_sizes(images: [&GrayImage; 3]) -> Result<()> {
    let [width, height] = images[0].size();
    if let Some([odd_width, odd_height]) = images
        .map(GrayImage::size)
        .into_iter()
        .find(|&size| size != [width, height])
    {
        return Err(Error::new(format!(
            "the phase images are of {width}×{height} and of {odd_width}×{odd_height}"
        )));
    }
    Ok(())
}

/// Fails unless the three images are equally bright at the valid pixels, and differ equally from
/// each other.
fn check_steps(images: [&[f32]; 3], valid_pixels: &[usize]) -> Result<()> {
    let sum_over_pixels = |term: &dyn Fn(usize) -> f32| {
        valid_pixels
            .iter()
            .step_by(7)
            .map(|&pixel| f64::from(term(pixel)))
            .sum::<f64>()
    };
    let first_below = |sums: [f64; 3], fraction: f64| {
        let largest = sums.into_iter().fold(0.0, f64::max);
        sums.iter().position(|&sum| sum < fraction * largest)
    };
    let brightnesses = images.map(|image| sum_over_pixels(&|pixel| image[pixel]));
    let differences = [0, 1, 2].map(|step| {
        sum_over_pixels(&|pixel| (images[step][pixel] - images[(step + 1) % 3][pixel]).powi(2))
    });

    let cause = if let Some(dark) = first_below(brightnesses, 0.5) {
        format!(
            "phase image {} of 3 is missing its fringes: it is far darker than the others",
            dark + 1
        )
    } else if let Some(step) = first_below(differences, 0.1) {
        format!(
            "a phase image is missing: images {} and {} show the same step",
            step + 1,
            (step + 1) % 3 + 1
        )
    } else {
        return Ok(());
    };
    Err(Error::new(cause)
        .with_help("trigger the camera once for each pattern; packed patterns need a surface that is nearly grey"))
}

fn check_saturation(fraction: f64) -> Result<()> {
    if fraction <= MAX_SATURATED_FRACTION {
        return Ok(());
    }
    Err(Error::new(format!(
        "the capture is saturated: {:.0}% of its fringes reach white",
        100.0 * fraction
    ))
    .with_help(
        "shorten the exposure or close the aperture, until the brightest fringes stay below white",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vision::fringe::wrap_phase;

    fn true_phase(x: usize, y: usize) -> f32 {
        x as f32 / 13.7 + (y as f32 / 20.0).sin()
    }

    fn render_fringes(gamma: f32, gain: f32) -> [GrayImage; 3] {
        let brightness =
            |phase: f32| (0.05 + gain * (0.5 + 0.5 * (TAU * phase).cos()).powf(gamma)).min(1.0);
        [-1.0, 0.0, 1.0].map(|step| {
            GrayImage::from_fn(200, 100, |x, y| brightness(true_phase(x, y) + step / 3.0))
        })
    }

    fn max_error(phase: &PhaseMap) -> f32 {
        let error = |pixel: usize| {
            wrap_phase(phase.values[pixel].unwrap() - true_phase(pixel % 200, pixel / 200)).abs()
        };
        (0..phase.values.len()).map(error).fold(0.0, f32::max)
    }

    #[test]
    fn gamma_is_measured_and_removed_from_the_phase() {
        let images = render_fringes(2.2, 0.8);
        let raw = DecodedFringes::new(
            images.each_ref(),
            &PhaseSettings {
                gamma: false,
                ..Default::default()
            },
        )
        .unwrap();
        let compensated =
            DecodedFringes::new(images.each_ref(), &PhaseSettings::default()).unwrap();

        assert!(max_error(&raw.phase) > 0.04);
        assert!(
            max_error(&compensated.phase) < 0.004,
            "{}",
            max_error(&compensated.phase)
        );
        assert!(
            (compensated.gamma.unwrap() - 2.2).abs() < 0.1,
            "{:?}",
            compensated.gamma
        );
    }

    #[test]
    fn the_order_of_the_images_can_be_changed_without_decoding_them_again() {
        let images = render_fringes(1.0, 0.8);
        for order in IMAGE_ORDERS {
            let shuffled =
                DecodedFringes::new(order.map(|step| &images[step]), &PhaseSettings::default())
                    .unwrap();
            let inverse_order =
                [0, 1, 2].map(|step| order.iter().position(|&image| image == step).unwrap());
            assert!(
                max_error(&shuffled.phase.with_image_order(inverse_order)) < 0.002,
                "{order:?}"
            );
        }
    }

    #[test]
    fn repeated_dark_and_saturated_images_are_refused() {
        let error_of = |images: [&GrayImage; 3]| {
            DecodedFringes::new(images, &PhaseSettings::default())
                .err()
                .unwrap()
                .to_string()
        };
        let [first, second, _] = render_fringes(1.0, 0.8);
        let dark = GrayImage::filled(200, 100, 0.05);

        assert!(error_of([&first, &second, &second]).contains("2 and 3"));
        assert!(error_of([&first, &dark, &second]).contains("image 2 of 3"));
        assert!(error_of(render_fringes(1.0, 3.0).each_ref()).contains("saturated"));
    }
}
