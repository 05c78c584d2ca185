//! The few frames of a take that a shape is fitted in.

/// Splits `frames` evenly into at most `count` runs, and returns the frame with the highest `score`
/// in each. The last frame wins a tie.
pub fn select_key_frames(
    frames: &[usize],
    count: usize,
    score: impl Fn(usize) -> f64,
) -> Vec<usize> {
    let best_frame = |run: &[usize]| {
        let scored = run.iter().map(|&frame| (score(frame), frame));
        let (_, frame) = scored.max_by(|(left, _), (right, _)| left.total_cmp(right))?;
        Some(frame)
    };
    let run_length = frames.len().div_ceil(count).max(1);
    frames.chunks(run_length).filter_map(best_frame).collect()
}
