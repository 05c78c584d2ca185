//! Selects the frames that are used to fit the body shape.

/// Splits `frames` into intervals of `ceil(len / max_count)` frames, and returns the frame with the
/// highest `score` in each. The last frame wins a tie. Panics if `max_count` is zero.
pub fn best_frame_per_interval(
    frames: &[usize],
    max_count: usize,
    score: impl Fn(usize) -> f64,
) -> Vec<usize> {
    let best_frame = |interval: &[usize]| {
        let scored = interval.iter().map(|&frame| (score(frame), frame));
        let (_, frame) = scored.max_by(|(left, _), (right, _)| left.total_cmp(right))?;
        Some(frame)
    };
    let interval_length = frames.len().div_ceil(max_count).max(1);
    frames
        .chunks(interval_length)
        .filter_map(best_frame)
        .collect()
}
