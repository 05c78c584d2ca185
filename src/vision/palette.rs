//! The colours of something and of what surrounds it, as two histograms that forget.

use super::background::SURE;
use crate::scene::Colour;

/// Along the brightness, and along each of two differences of colour.
const BINS: [usize; 3] = [14, 16, 16];
const COUNT: usize = BINS[0] * BINS[1] * BINS[2];
/// Of the differences; few surfaces lie further than half of this from grey.
const SPAN: f32 = 0.7;
/// The share of a bin below which a colour is as good as unseen.
const RARE: f32 = 3e-4;

#[inline]
pub fn bin(colour: Colour) -> usize {
    let [red, green, blue] = colour.into();
    let places = [(red + green + blue) / 3.0, (red - green) / SPAN + 0.5, (0.5 * (red + green) - blue) / SPAN + 0.5];
    (0..3).fold(0, |bin, axis| bin * BINS[axis] + ((places[axis] * BINS[axis] as f32) as usize).min(BINS[axis] - 1))
}

#[derive(Clone)]
pub struct Palette {
    pub own: Vec<f32>,
    pub around: Vec<f32>,
}

impl Default for Palette {
    fn default() -> Self {
        Self { own: vec![0.0; COUNT], around: vec![0.0; COUNT] }
    }
}

/// Blurred, and scaled to sum to one.
fn shares(counts: &[f32]) -> Vec<f32> {
    let scale = 1.0 / (counts.iter().sum::<f32>() + 1.0);
    [1, BINS[2], BINS[1] * BINS[2]].into_iter().fold(
        counts.iter().map(|own| own * scale).collect(),
        |sharp: Vec<f32>, step| {
            let mut soft = Vec::from_iter(sharp.iter().map(|own| 0.7 * own));
            soft[step..].iter_mut().zip(&sharp).for_each(|(sum, before)| *sum += 0.15 * before);
            soft.iter_mut().zip(&sharp[step..]).for_each(|(sum, after)| *sum += 0.15 * after);
            soft
        },
    )
}

impl Palette {
    /// Keeps these shares of what it knows.
    pub fn fade(&mut self, [own, around]: [f32; 2]) {
        // Without the floor, counts would sink into numbers that are slow to compute with.
        let fade = |counts: &mut [f32], kept: f32| counts.iter_mut().for_each(|own| *own = (*own * kept).max(1e-9));
        fade(&mut self.own, own);
        fade(&mut self.around, around);
    }

    /// For each [`bin`], the log-odds that its colour is the thing's own.
    pub fn odds(&self) -> Vec<f32> {
        let odds = |(own, around): (f32, f32)| {
            if own + around < 0.1 * RARE { 0.0 } else { ((own + RARE) / (around + RARE)).ln().clamp(-SURE, SURE) }
        };
        shares(&self.own).into_iter().zip(shares(&self.around)).map(odds).collect()
    }
}
