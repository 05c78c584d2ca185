//! The classical corner detectors that CornerdetNet is compared with: Harris and Stephens 1988, and Shi and
//! Tomasi 1994, refined after Förstner and Gülch 1987.

use nalgebra::{Matrix2, Vector2};
use rayon::prelude::*;
use serde::Deserialize;

use super::{GrayImage, Neighbours, filter};
use crate::base::Result;
use crate::base::settings::{Settings, require};
use crate::scene::Pixel;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Detector {
    Harris,
    ShiTomasi,
}

/// The defaults are those of OpenCV's tutorials. Lengths are in pixels.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FeatureSettings {
    /// The least response, as a share of the image's greatest.
    quality: f32,
    /// Of two corners this near, the weaker is dropped.
    spacing: f64,
    /// The side of the square over which gradients are summed.
    block: usize,
    /// How far the refinement looks each way.
    reach: i32,
}

impl Default for FeatureSettings {
    fn default() -> Self {
        Self { quality: 0.01, spacing: 10.0, block: 3, reach: 5 }
    }
}

impl Settings for FeatureSettings {
    fn check(&self) -> Result<()> {
        require((1e-6..=1.0).contains(&self.quality), "quality", "from 0.000001 to 1")?;
        require((1.0..=100.0).contains(&self.spacing), "spacing", "from 1 to 100")?;
        require((3..=31).contains(&self.block) && self.block % 2 == 1, "block", "odd, and from 3 to 31")?;
        require((1..=20).contains(&self.reach), "reach", "from 1 to 20")
    }
}

impl Detector {
    fn responses(self, image: &GrayImage, block: usize) -> GrayImage {
        const HARRIS_K: f32 = 0.04;
        let framed = image.window([-1, -1], image.size().map(|side| side + 2));
        let sobel = |x: usize, y: usize| {
            let taps = [1.0, 2.0, 1.0].into_iter().enumerate();
            taps.fold(Vector2::zeros(), |sum, (tap, weight)| {
                let across = framed.at(x + 2, y + tap) - framed.at(x, y + tap);
                sum + weight * Vector2::new(across, framed.at(x + tap, y + 2) - framed.at(x + tap, y))
            })
        };
        let [xx, xy, yy] = [(0, 0), (0, 1), (1, 1)].map(|(first, second)| {
            let product = |slope: Vector2<f32>| slope[first] * slope[second];
            let products = GrayImage::from_fn(image.width(), image.height(), |x, y| product(sobel(x, y)));
            filter::convolve(&products, &vec![1.0; block])
        });
        GrayImage::from_fn(image.width(), image.height(), |x, y| {
            let [a, b, c] = [&xx, &xy, &yy].map(|sums| sums.at(x, y));
            match self {
                Self::Harris => a * c - b * b - HARRIS_K * (a + c) * (a + c),
                Self::ShiTomasi => 0.5 * (a + c) - (0.25 * (a - c) * (a - c) + b * b).sqrt(),
            }
        })
    }

    /// The strongest first.
    pub fn detect(self, image: &GrayImage, settings: &FeatureSettings) -> Vec<Pixel> {
        /// Several peaks about one corner are refined to the same place, which is no false corner.
        const SAME_CORNER: f64 = 1.0;
        let responses = self.responses(image, settings.block);
        let least = settings.quality * responses.pixels().iter().copied().fold(0.0, f32::max);
        let is_peak = |&(x, y): &(usize, usize)| {
            let own = responses.at(x, y);
            own > least && (0..9).all(|near| responses.at(x + near % 3 - 1, y + near / 3 - 1) <= own)
        };
        let inside = (1..image.height().max(1) - 1).flat_map(|y| (1..image.width().max(1) - 1).map(move |x| (x, y)));
        let mut peaks: Vec<_> = inside.filter(is_peak).collect();
        peaks.sort_by(|a, b| responses.at(b.0, b.1).total_cmp(&responses.at(a.0, a.1)));
        let peaks = spaced(peaks.iter().map(|&(x, y)| Pixel::new(x as f64, y as f64)).collect(), settings.spacing);
        spaced(peaks.par_iter().map(|&peak| refined(image, peak, settings.reach)).collect(), SAME_CORNER)
    }
}

/// Each of some `places`, unless it is near an earlier one that stays.
fn spaced(places: Vec<Pixel>, spacing: f64) -> Vec<Pixel> {
    let (near, mut stays) = (Neighbours::new(places.iter().copied()), vec![false; places.len()]);
    for (index, &place) in places.iter().enumerate() {
        stays[index] = !near.within(place, spacing).into_iter().any(|other| stays[other]);
    }
    places.into_iter().zip(stays).filter(|own| own.1).map(|own| own.0).collect()
}

/// The place from which the way to each pixel nearby is most nearly square to that pixel's gradient.
fn refined(image: &GrayImage, start: Pixel, reach: i32) -> Pixel {
    let mut place = start;
    for _ in 0..40 {
        let (mut normal, mut right) = (Matrix2::zeros(), Vector2::zeros());
        for offset in (-reach..=reach).flat_map(|y| (-reach..=reach).map(move |x| Vector2::new(x, y).cast::<f64>())) {
            let at = |x: f32, y: f32| image.sample((place.x + offset.x) as f32 + x, (place.y + offset.y) as f32 + y);
            let slope = Vector2::new(at(1.0, 0.0) - at(-1.0, 0.0), at(0.0, 1.0) - at(0.0, -1.0)).cast::<f64>();
            let pull = slope * slope.transpose() * (-offset.norm_squared() / f64::from(reach * reach)).exp();
            (normal, right) = (normal + pull, right + pull * offset);
        }
        let Some(step) = normal.try_inverse().map(|inverse| inverse * right) else { break };
        place += step;
        if !(1e-3..1e3).contains(&step.norm()) {
            break;
        }
    }
    if (place - start).iter().all(|shift| shift.abs() <= reach.into()) { place } else { start }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_find_a_crossing_to_a_twentieth_of_a_pixel_and_nothing_on_an_edge() {
        let step = |place: usize, middle: f32| (0.7 * (place as f32 - middle)).tanh();
        let crossing = GrayImage::from_fn(40, 40, |x, y| 0.5 + 0.4 * step(x, 20.3) * step(y, 17.6));
        for detector in [Detector::Harris, Detector::ShiTomasi] {
            let found = detector.detect(&crossing, &FeatureSettings::default());
            assert!(found.len() == 1 && (found[0] - Pixel::new(20.3, 17.6)).norm() < 0.05, "{found:?}");
            for plain in [GrayImage::filled(1, 1, 0.5), GrayImage::from_fn(40, 40, |x, _| f32::from(x > 20))] {
                assert!(detector.detect(&plain, &FeatureSettings::default()).is_empty());
            }
        }
    }
}
