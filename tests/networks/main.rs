//! Tests of networks and their training, through the public API.

mod bars;
mod burn_module;
mod recipes;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Makes the tests take turns. Burn's generator is global to the process, and building or training
/// any model seeds it, so every test holds this lock.
fn lock_generator() -> MutexGuard<'static, ()> {
    static GENERATOR: Mutex<()> = Mutex::new(());
    GENERATOR.lock().unwrap_or_else(PoisonError::into_inner)
}
