//! Keeps the memory of a few large images. The allocator would hand it back to the system, and the next image would
//! then take longer to fault its pages in than to be filled.

use std::ops::RangeInclusive;
use std::sync::{Mutex, PoisonError};

/// In pixels. The allocator keeps smaller ones itself.
const SIZES: RangeInclusive<usize> = 1 << 21..=1 << 24;
const MOST_KEPT: usize = 8;

static KEPT: Mutex<Vec<Vec<f32>>> = Mutex::new(Vec::new());

/// So many pixels, of any values.
pub fn take(length: usize) -> Vec<f32> {
    let kept = SIZES.contains(&length).then(|| {
        let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
        kept.iter().rposition(|own| own.len() == length).map(|place| kept.remove(place))
    });
    kept.flatten().unwrap_or_else(|| vec![0.0; length])
}

pub fn keep(pixels: &mut Vec<f32>) {
    if SIZES.contains(&pixels.len()) {
        let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
        kept.push(std::mem::take(pixels));
        if kept.len() > MOST_KEPT {
            kept.remove(0);
        }
    }
}
