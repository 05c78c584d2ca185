//! The few frames of a take that a shape is fitted in.

/// Of each of at most `count` even stretches of `frames`, the last one of the highest `merit`.
pub fn key_frames(frames: &[usize], count: usize, merit: impl Fn(usize) -> f64) -> Vec<usize> {
    let best =
        |stretch: &[usize]| stretch.iter().map(|&frame| (merit(frame), frame)).max_by(|a, b| a.0.total_cmp(&b.0));
    frames.chunks(frames.len().div_ceil(count).max(1)).filter_map(best).map(|best| best.1).collect()
}
