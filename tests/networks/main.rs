//! Tests of networks and their training, through the public API.

mod bars;
mod burn_module;
mod devices;
mod kernels;
mod recipes;

use std::sync::{Mutex, MutexGuard, PoisonError};

use embercap::nn::{Model, Random, RawForward};

/// Locks Burn's random generator. It is global to the process, and building or training any
/// model seeds it, so every test holds this lock.
fn lock_burn_rng() -> MutexGuard<'static, ()> {
    static GENERATOR: Mutex<()> = Mutex::new(());
    GENERATOR.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a model's layers on `count` inputs of noise, which are the same each time.
fn outputs_on_noise<N: RawForward>(model: &Model<N>, count: usize) -> Vec<f32> {
    let mut random = Random::new("test", &[]);
    let inputs: Vec<f32> = (0..count * model.architecture().input_len())
        .map(|_| random.normal(0.3))
        .collect();
    model.forward_raw(&inputs).concat()
}

/// Returns the largest difference between two lists of finite outputs, as a fraction of the largest
/// expected one.
fn max_relative_difference(actual: &[f32], expected: &[f32]) -> f32 {
    assert_eq!(actual.len(), expected.len());
    assert!(
        actual
            .iter()
            .chain(expected)
            .all(|output| output.is_finite()),
        "an output is not finite"
    );

    let largest_expected = expected.iter().copied().map(f32::abs).fold(0.0, f32::max);
    assert!(largest_expected > 0.0, "every expected output is zero");
    let differences = actual
        .iter()
        .zip(expected)
        .map(|(actual, expected)| (actual - expected).abs());
    differences.fold(0.0, f32::max) / largest_expected
}
