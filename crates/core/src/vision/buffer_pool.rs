//! A pool that reuses the memory of a few large images.
//!
//! The allocator would hand that memory back to the system, and the next image would then take
//! longer to fault its pages in than to be filled.

use std::ops::RangeInclusive;
use std::sync::{Mutex, PoisonError};

/// The lengths, in pixels, of the buffers that are pooled. The allocator keeps smaller ones itself.
const POOLED_LENGTHS: RangeInclusive<usize> = 1 << 21..=1 << 24;
const MAX_POOLED_BUFFERS: usize = 8;

/// The free buffers, oldest first.
static POOL: Mutex<Vec<Vec<f32>>> = Mutex::new(Vec::new());

/// Returns a buffer of `length` pixels with arbitrary values.
pub fn acquire(length: usize) -> Vec<f32> {
    if POOLED_LENGTHS.contains(&length) {
        let mut pool = POOL.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(index) = pool.iter().rposition(|buffer| buffer.len() == length) {
            return pool.remove(index);
        }
    }
    vec![0.0; length]
}

/// Moves `pixels` into the pool, if they are of a length that it keeps.
pub fn release(pixels: &mut Vec<f32>) {
    if POOLED_LENGTHS.contains(&pixels.len()) {
        let mut pool = POOL.lock().unwrap_or_else(PoisonError::into_inner);
        pool.push(std::mem::take(pixels));
        if pool.len() > MAX_POOLED_BUFFERS {
            pool.remove(0);
        }
    }
}
