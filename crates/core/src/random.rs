//! Random numbers that depend on a name and a seed path alone, and so not on threads or timing.

use std::f32::consts::PI;
use std::ops::Range;

use nalgebra::Vector3;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

/// A reproducible stream of random numbers.
pub struct Random(Pcg64Mcg);

/// Hashes numbers into one seed, with SplitMix64's finaliser.
pub fn mix_seeds(parts: &[u64]) -> u64 {
    let mut state: u64 = 0;
    for part in parts {
        state = (state ^ part).wrapping_add(0x9e37_79b9_7f4a_7c15);
        state = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        state = (state ^ (state >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        state ^= state >> 31;
    }
    state
}

impl Random {
    /// Starts the stream for one `purpose` and one `seed_path`, such as a seed, a step and an
    /// index.
    pub fn new(purpose: &str, seed_path: &[u64]) -> Self {
        let purpose_seed = purpose
            .bytes()
            .fold(0, |state, byte| mix_seeds(&[state, byte.into()]));
        Self(Pcg64Mcg::seed_from_u64(mix_seeds(&[
            purpose_seed,
            mix_seeds(seed_path),
        ])))
    }

    /// Draws a seed for another stream.
    pub fn next_seed(&mut self) -> u64 {
        self.0.random()
    }

    /// Draws a number uniformly from a range.
    pub fn uniform(&mut self, range: Range<f32>) -> f32 {
        range.start + (range.end - range.start) * self.0.random::<f32>()
    }

    /// Draws a number from a positive range, with a uniform logarithm.
    pub fn log_uniform(&mut self, range: Range<f32>) -> f32 {
        self.uniform(range.start.ln()..range.end.ln()).exp()
    }

    /// Draws a number uniformly from `-bound..bound`.
    pub fn symmetric(&mut self, bound: f32) -> f32 {
        self.uniform(-bound..bound)
    }

    /// Draws an angle uniformly from −π to π.
    pub fn angle(&mut self) -> f32 {
        self.symmetric(PI)
    }

    /// Draws from a normal distribution with a mean of zero.
    pub fn normal(&mut self, standard_deviation: f32) -> f32 {
        self.0.sample::<f32, _>(StandardNormal) * standard_deviation
    }

    /// Draws a vector whose coordinates are independent and normal, with a mean of zero.
    pub fn normal_vector(&mut self, standard_deviation: f32) -> Vector3<f64> {
        Vector3::from_fn(|_, _| self.normal(standard_deviation).into())
    }

    /// Returns `true` with the given probability.
    pub fn chance(&mut self, probability: f32) -> bool {
        self.0.random::<f32>() < probability
    }

    /// Draws an index below `count`, which must not be zero.
    pub fn index(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    /// Draws one of `items`, which must not be empty.
    pub fn choose<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.index(items.len())]
    }

    /// Puts `items` in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.0);
    }
}
