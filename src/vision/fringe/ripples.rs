//! Takes out the ripples that one gamma for a whole image leaves: defocus and a camera's tone curve differ from place to
//! place, and a lamp that flickers makes the three images uneven. Each ripples a phase in step with the phase itself.

use std::f32::consts::TAU;

use nalgebra::Vector2;

use super::{Field, wrapped};
use crate::base::statistics::median;
use crate::vision::{GrayImage, filter};

/// Ripples to a period. One to a period would be too like a shape.
const HARMONICS: [f32; 3] = [2.0, 3.0, 6.0];
/// Of a ripple, between two pixels. A finer one cannot be measured.
const FINEST: f32 = 0.3;

/// The means of some values of pixels, over about a period.
struct LocalMeans<const N: usize> {
    means: [GrayImage; N],
    width: usize,
    block: usize,
}

impl<const N: usize> LocalMeans<N> {
    fn new([width, height]: [usize; 2], period: f32, value: impl Fn(usize) -> Option<[f32; N]>) -> Self {
        let block = ((0.5 * period) as usize).max(2);
        let mut counts = GrayImage::filled(width.div_ceil(block), height.div_ceil(block), 0.01);
        let mut sums = [(); N].map(|()| GrayImage::filled(counts.width(), counts.height(), 0.0));
        for (pixel, values) in (0..width * height).filter_map(|own| Some((own, value(own)?))) {
            let place = pixel / width / block * counts.width() + pixel % width / block;
            counts.pixels_mut()[place] += 1.0;
            sums.iter_mut().zip(values).for_each(|(sum, own)| sum.pixels_mut()[place] += own);
        }
        let (counts, mut means) = (filter::blur(&counts, 1.6), sums.map(|own| filter::blur(&own, 1.6)));
        means
            .iter_mut()
            .flat_map(|own| own.pixels_mut().iter_mut().zip(counts.pixels()))
            .for_each(|(own, count)| *own /= count);
        Self { means, width, block }
    }

    fn at(&self, pixel: usize) -> [f32; N] {
        let [x, y] = [pixel % self.width, pixel / self.width].map(|own| (own as f32 + 0.5) / self.block as f32 - 0.5);
        self.means.each_ref().map(|own| own.sample(x, y))
    }
}

/// The slope is least where the phase lingers, so its departure from the local slope tells each ripple.
pub fn remove_ripples(phase: &mut Field) {
    let slope = |pixel: usize| {
        let along = |axis: usize| {
            let [before, after] = phase.flanks(pixel, axis, 1).map(|own| phase.values[own?]);
            Some(0.5 * wrapped(after? - before?))
        };
        Some(Vector2::new(along(0)?, along(1)?))
    };
    let slopes = Vec::from_iter((0..phase.values.len()).map(slope));
    let Some(pace) = median(slopes.iter().step_by(13).flatten().map(|own| own.norm().into()).collect()) else { return };
    let period = (pace.recip() as f32).min(200.0);
    let usual = LocalMeans::new(phase.size, period, |pixel| slopes[pixel].map(Into::into));
    let waves = |turns: f32| HARMONICS.map(|own| <[f32; 2]>::from((TAU * own * turns).sin_cos()));
    let ripples = LocalMeans::<6>::new(phase.size, period, |pixel| {
        let (slope, usual, waves) = (slopes[pixel]?, Vector2::from(usual.at(pixel)), waves(phase.values[pixel]?));
        let lingering = Some(1.0 - slope.dot(&usual) / usual.norm_squared()).filter(|own| own.abs() < 1.0)?;
        Some(std::array::from_fn(|own| {
            // A central difference sees only this share of a ripple's slope.
            let step = TAU * HARMONICS[own / 2] * usual.norm();
            if step < TAU * FINEST { waves[own / 2][own % 2] * lingering * step / step.sin() } else { 0.0 }
        }))
    });
    for (pixel, turns) in phase.values.iter_mut().enumerate().filter_map(|own| Some((own.0, own.1.as_mut()?))) {
        let (ripples, waves) = (ripples.at(pixel), waves(*turns));
        let correction =
            |own: usize| (ripples[2 * own + 1] * waves[own][0] - ripples[2 * own] * waves[own][1]) / HARMONICS[own];
        *turns = wrapped(*turns + (0..3).map(correction).sum::<f32>() * 2.0 / TAU);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ripples_that_change_sign_across_the_image_go_and_the_shape_stays() {
        let truth = |pixel: usize| (pixel / 300) as f32 / 22.0 + 0.8 * ((pixel % 300) as f32 / 50.0).sin();
        let rippled = |pixel: usize| {
            truth(pixel) + 0.02 * ((pixel % 300) as f32 / 150.0 - 1.0) * (3.0 * TAU * truth(pixel) + 1.0).sin()
        };
        let mut phase =
            Field { size: [300, 200], values: (0..60_000).map(|own| Some(wrapped(rippled(own)))).collect() };
        let error =
            |phase: &Field| (0..60_000).map(|own| wrapped(phase.values[own].unwrap() - truth(own)).abs()).sum::<f32>();
        let before = error(&phase);
        remove_ripples(&mut phase);
        assert!(error(&phase) < 0.25 * before, "{} {before}", error(&phase));
    }
}
