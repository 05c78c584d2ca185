//! The wrapped phase of three sinusoids that are a third of a period apart.

use std::f32::consts::TAU;

use serde::{Deserialize, Serialize};

use super::{Field, gamma};
use crate::base::settings::{require, require_share};
use crate::base::{Error, Result};
use crate::vision::{GrayImage, filter};

/// The orders in which three images can come, the right one first.
pub const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0], [0, 2, 1], [1, 0, 2]];
/// The modulation below which a pixel is averaged with its neighbours, since noise would break its phase up.
const WEAK: f32 = 0.05;
/// That of a bright fringe.
const BRIGHT: f32 = 0.1;
const CLIPPED_FROM: f32 = 0.998;
/// Fewer lit pixels than this tell nothing of the images.
const FEW: usize = 300;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PhaseSettings {
    /// The amplitude, as a share of white, below which a pixel is not valid.
    pub least_modulation: f32,
    /// Whether the projector's gamma is compensated.
    pub gamma: bool,
    /// How many of the lowest bits a camera fills in its 16-bit files.
    pub bits: u8,
}

impl Default for PhaseSettings {
    fn default() -> Self {
        Self { least_modulation: 0.01, gamma: true, bits: 16 }
    }
}

impl PhaseSettings {
    pub fn check(&self) -> Result<()> {
        require_share(self.least_modulation.into(), "least_modulation")?;
        require((8..=16).contains(&self.bits), "bits", "from 8 to 16")
    }

    /// The value of the brightest pixel that the camera can give.
    pub fn white(&self) -> f32 {
        ((1u32 << self.bits) - 1) as f32 / f32::from(u16::MAX)
    }
}

pub struct Fringes {
    /// Whether next to no pixel has a phase.
    pub is_dark: bool,
    /// In periods, from −0.5 to 0.5. A pixel that is dark or saturated has none.
    pub phase: Field,
    /// The sinusoid's amplitude, as a share of white.
    pub modulation: GrayImage,
    /// The share of the bright fringes' pixels that is saturated.
    pub clipped: f64,
    /// Their number.
    saturated: usize,
    /// The gamma that would bend the phase as much as it was bent. Defocus brings it nearer to 1.
    pub gamma: Option<f64>,
}

/// `atan2` in periods, to 2e-6 (Abramowitz and Stegun, 4.4.47), and several times as fast.
#[inline]
fn bearing(cosine: f32, sine: f32) -> f32 {
    let [x, y] = [cosine.abs(), sine.abs()];
    let ratio = (if y > x { x } else { y }) / if y > x { y } else { x };
    let series = [0.020_835_1, -0.085_133, 0.180_141, -0.330_299_5, 0.999_866]
        .into_iter()
        .fold(0.0, |sum, own| sum * ratio * ratio + own);
    let eighth = ratio * series / TAU;
    let quarter = if y > x { 0.25 - eighth } else { eighth };
    (if cosine < 0.0 { 0.5 - quarter } else { quarter }).copysign(sine)
}

/// Fails unless three images of the `lit` pixels are equally bright, and equally different.
fn check_steps(images: [&[f32]; 3], lit: &[usize]) -> Result<()> {
    let sum = |of: &dyn Fn(usize) -> f32| lit.iter().step_by(7).map(|&own| f64::from(of(own))).sum::<f64>();
    let levels = [0, 1, 2].map(|step| sum(&|own| images[step][own]));
    let changes = [0, 1, 2].map(|step| sum(&|own| (images[step][own] - images[(step + 1) % 3][own]).powi(2)));
    let lowest = |all: [f64; 3], share: f64| (0..3).find(|&own| all[own] < share * all.into_iter().fold(0.0, f64::max));
    match (lowest(levels, 0.5), lowest(changes, 0.1)) {
        (Some(dark), _) => {
            Err(format!("phase image {} of 3 is missing its fringes: it is far darker than the others", dark + 1))
        }
        (_, Some(own)) => {
            Err(format!("a phase image is missing: images {} and {} show the same step", own + 1, (own + 1) % 3 + 1))
        }
        _ => Ok(()),
    }
    .map_err(|cause| {
        Error::new(cause)
            .with_help("trigger the camera once for each pattern; packed patterns need a surface that is nearly grey")
    })
}

fn check_saturation(share: f64) -> Result<()> {
    let error = || {
        Error::new(format!("the capture is saturated: {:.0}% of its fringes reach white", 100.0 * share))
            .with_help("shorten the exposure or close the aperture, until the brightest fringes stay below white")
    };
    (share <= 0.3).then_some(()).ok_or_else(error)
}

impl Fringes {
    /// As `clipped`, but against so many valid pixels of an `actor` alone. Fails if it is too large.
    pub fn saturation_beside(&self, actor: usize) -> Result<f64> {
        // On an empty stage, a glint is no fault.
        let share = self.saturated as f64 / (self.saturated + actor.max(self.phase.values.len() / 40)) as f64;
        check_saturation(share).map(|()| share.max(self.clipped))
    }

    /// Fails if the `images` differ in size, are saturated, or are not three steps of one sinusoid.
    pub fn new(images: [&GrayImage; 3], settings: &PhaseSettings) -> Result<Self> {
        let (size @ [width, height], white) = (images[0].size(), settings.white());
        if let Some([x, y]) = images.iter().map(|own| own.size()).find(|own| *own != size) {
            return Err(Error::new(format!("the phase images are of {width}×{height} and of {x}×{y}")));
        }
        let steps @ [before, middle, after] = images.map(GrayImage::pixels);
        let [mut cosines, mut sines, mut modulation] = [(); 3].map(|()| GrayImage::filled(width, height, 0.0));
        for (own, (cosine, sine)) in cosines.pixels_mut().iter_mut().zip(sines.pixels_mut()).enumerate() {
            *cosine = (2.0 * middle[own] - before[own] - after[own]) / (3.0 * white);
            *sine = (before[own] - after[own]) / (3f32.sqrt() * white);
        }
        let soft = [&cosines, &sines].map(|own| filter::convolve(own, &[0.25, 0.5, 0.25]));
        let ([cosines, sines], [soft_cosines, soft_sines]) =
            ([cosines.pixels(), sines.pixels()], soft.each_ref().map(GrayImage::pixels));
        // Without branches, so that it is vectorised. NaN stands for no phase.
        let (mut turns, mut clipped, mut blank, count) = (vec![0.0; before.len()], 0, 0, before.len());
        let planes = [before, middle, after, cosines, sines, soft_cosines, soft_sines].map(|own| &own[..count]);
        let strengths = &mut modulation.pixels_mut()[..count];
        for own in 0..count {
            let [a, b, c, cosine, sine, soft_cosine, soft_sine] = [
                planes[0][own],
                planes[1][own],
                planes[2][own],
                planes[3][own],
                planes[4][own],
                planes[5][own],
                planes[6][own],
            ];
            let (sharp, soft) =
                ((cosine * cosine + sine * sine).sqrt(), (soft_cosine * soft_cosine + soft_sine * soft_sine).sqrt());
            // Beside a brighter pixel, the mean would be that pixel's phase.
            let is_weak = (sharp < WEAK) & (soft < 1.5 * sharp);
            let (top, least) = (CLIPPED_FROM * white, settings.least_modulation);
            let is_clipped = (a >= top) | (b >= top) | (c >= top);
            let phase = bearing(if is_weak { soft_cosine } else { cosine }, if is_weak { soft_sine } else { sine });
            turns[own] = if !is_clipped & (sharp > least) & (!is_weak | (soft > least)) { phase } else { f32::NAN };
            (strengths[own], clipped) = (sharp, clipped + usize::from(is_clipped));
            blank += usize::from(is_clipped & (sharp < least));
        }
        let mut phase =
            Field { size, values: turns.iter().map(|own| Some(*own).filter(|own| !own.is_nan())).collect() };
        let lit = Vec::from_iter((0..count).filter(|&own| !turns[own].is_nan()));
        // A lamp in view is blank, and a dim wall must not hide that the actor is saturated.
        let (cut, bright) = (clipped - blank, lit.iter().filter(|&&own| strengths[own] > BRIGHT).count());
        let share = if 2 * blank > count { 1.0 } else { cut as f64 / (cut + bright).max(count / 50).max(FEW) as f64 };
        check_saturation(share)?;
        if lit.len() >= FEW {
            check_steps(steps, &lit)?;
        }
        let gamma = settings.gamma.then(|| gamma::compensate(&mut phase, &lit, modulation.pixels())).flatten();
        Ok(Self { is_dark: lit.len() < FEW, phase, modulation, clipped: share, saturated: cut, gamma })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vision::fringe::wrapped;

    fn truth(x: usize, y: usize) -> f32 {
        x as f32 / 13.7 + (y as f32 / 20.0).sin()
    }

    fn filmed(gamma: f32, gain: f32) -> [GrayImage; 3] {
        let light = |turns: f32| (0.05 + gain * (0.5 + 0.5 * (TAU * turns).cos()).powf(gamma)).min(1.0);
        [-1.0, 0.0, 1.0].map(|step| GrayImage::from_fn(200, 100, |x, y| light(truth(x, y) + step / 3.0)))
    }

    fn worst(phase: &Field) -> f32 {
        let error = |(own, turns): (usize, &Option<f32>)| wrapped(turns.unwrap() - truth(own % 200, own / 200)).abs();
        phase.values.iter().enumerate().map(error).fold(0.0, f32::max)
    }

    #[test]
    fn gamma_is_measured_and_taken_out_of_the_phase() {
        let (images, plain) = (filmed(2.2, 0.8), PhaseSettings { gamma: false, ..Default::default() });
        let [raw, mended] = [plain, Default::default()].map(|own| Fringes::new(images.each_ref(), &own).unwrap());
        assert!(worst(&raw.phase) > 0.04 && worst(&mended.phase) < 0.004, "{}", worst(&mended.phase));
        assert!((mended.gamma.unwrap() - 2.2).abs() < 0.1, "{:?}", mended.gamma);
    }

    #[test]
    fn another_order_of_the_images_is_had_without_decoding_them_again() {
        let images = filmed(1.0, 0.8);
        for order in ORDERS {
            let mixed = Fringes::new(order.map(|own| &images[own]), &Default::default()).unwrap();
            let back = [0, 1, 2].map(|step| order.iter().position(|own| *own == step).unwrap());
            assert!(worst(&mixed.phase.reordered(back)) < 0.002, "{order:?}");
        }
    }

    #[test]
    fn repeated_dark_and_saturated_images_are_refused() {
        let ([a, b, _], bright, dark) = (filmed(1.0, 0.8), filmed(1.0, 3.0), GrayImage::filled(200, 100, 0.05));
        for (images, words) in
            [([&a, &b, &b], "2 and 3"), ([&a, &dark, &b], "image 2 of 3"), (bright.each_ref(), "saturated")]
        {
            assert!(Fringes::new(images, &Default::default()).err().unwrap().to_string().contains(words), "{words}");
        }
    }
}
