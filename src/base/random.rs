//! Randomness that depends on a seed and a place alone, and so not on threads or timing.

use std::ops::Range;

use nalgebra::Vector3;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

pub struct Random(Pcg64Mcg);

/// Mixes numbers into one seed (SplitMix64's finaliser).
pub fn mix(parts: &[u64]) -> u64 {
    parts.iter().fold(0, |state: u64, part| {
        let z = (state ^ part).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    })
}

impl Random {
    /// The stream for one `purpose` at one `place`, such as a seed, a step and an index.
    pub fn new(purpose: &str, place: &[u64]) -> Self {
        let purpose = purpose.bytes().fold(0, |state, byte| mix(&[state, byte.into()]));
        Self(Pcg64Mcg::seed_from_u64(mix(&[purpose, mix(place)])))
    }

    pub fn seed(&mut self) -> u64 {
        self.0.random()
    }

    pub fn uniform(&mut self, range: Range<f32>) -> f32 {
        range.start + (range.end - range.start) * self.0.random::<f32>()
    }

    pub fn log_uniform(&mut self, range: Range<f32>) -> f32 {
        self.uniform(range.start.ln()..range.end.ln()).exp()
    }

    /// Uniform within `reach` of zero.
    pub fn around(&mut self, reach: f32) -> f32 {
        self.uniform(-reach..reach)
    }

    pub fn angle(&mut self) -> f32 {
        self.around(std::f32::consts::PI)
    }

    pub fn normal(&mut self, deviation: f32) -> f32 {
        self.0.sample::<f32, _>(StandardNormal) * deviation
    }

    /// With this deviation along each axis.
    pub fn normal_vector(&mut self, deviation: f32) -> Vector3<f64> {
        Vector3::from_fn(|_, _| self.normal(deviation).into())
    }

    pub fn chance(&mut self, probability: f32) -> bool {
        self.0.random::<f32>() < probability
    }

    /// An index below `count`, which must not be zero.
    pub fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    /// One of `items`, which must not be empty.
    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        rand::seq::SliceRandom::shuffle(items, &mut self.0);
    }
}
