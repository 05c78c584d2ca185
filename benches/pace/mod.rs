//! Times a piece of work within this process.

use std::hint::black_box;
use std::time::Instant;

/// Prints the median seconds of eleven runs, after one to warm up.
pub fn report<T>(name: &str, mut work: impl FnMut() -> T) {
    let timed = |_| {
        let started = Instant::now();
        black_box(work());
        started.elapsed().as_secs_f64()
    };
    let mut seconds = Vec::from_iter((0..12).map(timed));
    seconds[1..].sort_by(f64::total_cmp);
    println!("{name}: {:.3} s, from {:.3} to {:.3}", seconds[6], seconds[1], seconds[11]);
}
