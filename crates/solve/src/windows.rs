//! Solves a take of any length in overlapping windows, and blends them (Chen et al. 2021, section
//! 5.2).

use std::ops::Range;

use rayon::prelude::*;

use embercap_core::Result;
use embercap_core::scene::Pose;

use crate::fitter::{ArticulatedBody, BodyFit, BodyFitter, CostTerms, Smoothness};

/// The frames in a window.
const LENGTH: usize = 150;
/// The frames that a window shares with the next.
const OVERLAP: usize = 50;

/// Returns the windows in order. The last one ends with the take.
fn windows(frame_count: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (0..frame_count).step_by(LENGTH - OVERLAP);
    starts
        .filter(move |&start| start == 0 || start + OVERLAP < frame_count)
        .map(move |start| start..frame_count.min(start + LENGTH))
}

/// Solves each window, blends the overlaps, and gives `emit` each frame once, in order.
///
/// `solve` returns a value for each frame of a window. `blend` returns the value a fraction of the
/// way from an earlier window's to a later one's.
pub fn solve_in_windows<T>(
    frame_count: usize,
    mut solve: impl FnMut(Range<usize>) -> Result<Vec<T>>,
    blend: impl Fn(&T, &T, f64) -> T,
    mut emit: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let mut overlap: Vec<T> = Vec::new();
    for Range { start, end } in windows(frame_count) {
        let mut values = solve(start..end)?;
        for (index, (earlier, later)) in overlap.iter().zip(&mut values).enumerate() {
            // Smoothstep, so that the velocity does not jump either.
            let fraction = (index as f64 + 0.5) / OVERLAP as f64;
            *later = blend(earlier, later, fraction * fraction * (3.0 - 2.0 * fraction));
        }

        let finished = if end == frame_count {
            values.len()
        } else {
            LENGTH - OVERLAP
        };
        overlap = values.split_off(finished);
        for value in values {
            emit(value)?;
        }
    }
    Ok(())
}

/// Refines the `initial` poses of a take together, each with the `terms` of its frame.
pub fn smooth_poses<'a>(
    body: &'a ArticulatedBody,
    initial: &[Pose],
    smoothness: Smoothness,
    terms: impl Fn(usize) -> CostTerms<'a> + Sync,
) -> Vec<Pose> {
    let solve = |window: Range<usize>| {
        let fitter = BodyFitter {
            body,
            frames: window.clone().map(&terms).collect(),
            smoothness: Some(smoothness),
        };
        let fit = fitter
            .solve(
                BodyFit {
                    poses: initial[window].to_vec(),
                    shape: Vec::new(),
                },
                2,
            )
            .state;
        fit.poses
    };
    let all_windows: Vec<_> = windows(initial.len()).collect();
    let solved: Vec<_> = all_windows.into_par_iter().map(solve).collect();

    let mut solved = solved.into_iter();
    let mut poses = Vec::new();
    let keep = |pose| {
        poses.push(pose);
        Ok(())
    };
    // Neither closure fails.
    let _ = solve_in_windows(
        initial.len(),
        |_| Ok(solved.next().unwrap_or_default()),
        Pose::interpolate,
        keep,
    );
    poses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_that_disagree_are_joined_without_a_jump() {
        for frame_count in [0, 1, 100, 150, 151, 250, 251, 420] {
            let mut values = Vec::new();
            let window_number =
                |window: Range<usize>| Ok(vec![(window.start / 100) as f64; window.len()]);
            let keep = |value| {
                values.push(value);
                Ok(())
            };
            solve_in_windows(
                frame_count,
                window_number,
                |from, to, fraction| from + (to - from) * fraction,
                keep,
            )
            .unwrap();

            assert_eq!(values.len(), frame_count);
            let last_window = frame_count.saturating_sub(150).div_ceil(100) as f64;
            assert_eq!(values.last().copied().unwrap_or(0.0), last_window);
            assert!(
                values
                    .array_windows()
                    .all(|[earlier, later]| (0.0..0.031).contains(&(later - earlier)))
            );
        }
    }
}
