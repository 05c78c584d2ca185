//! Solves a take of any length in overlapping windows, and blends them (Chen et al. 2021, section 5.2).

use std::ops::Range;

use rayon::prelude::*;

use super::fitter::{Fit, Fitter, Smoothness, Subject, Terms};
use crate::base::Result;
use crate::scene::Pose;

const LENGTH: usize = 150;
const OVERLAP: usize = 50;

/// In order. The last one ends with the take.
fn windows(frames: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (0..frames).step_by(LENGTH - OVERLAP).filter(move |&start| start == 0 || start + OVERLAP < frames);
    starts.map(move |start| start..frames.min(start + LENGTH))
}

/// `solve` gives a value for each frame of a window, and `mix` the value a share of the way from an
/// earlier window's to a later one's. `emit` gets each frame once, in order.
pub fn in_windows<T>(
    frames: usize,
    mut solve: impl FnMut(Range<usize>) -> Result<Vec<T>>,
    mix: impl Fn(&T, &T, f64) -> T,
    mut emit: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let mut shared: Vec<T> = Vec::new();
    for Range { start, end } in windows(frames) {
        let mut values = solve(start..end)?;
        for (place, (earlier, later)) in shared.iter().zip(&mut values).enumerate() {
            // Smoothstep, so that the velocity does not jump either.
            let share = (place as f64 + 0.5) / OVERLAP as f64;
            *later = mix(earlier, later, share * share * (3.0 - 2.0 * share));
        }
        shared = values.split_off(if end == frames { values.len() } else { LENGTH - OVERLAP });
        values.into_iter().try_for_each(&mut emit)?;
    }
    Ok(())
}

/// Fits the `rough` poses of a take together, each to its `terms`.
pub fn smooth_poses<'a>(
    subject: &'a Subject,
    rough: &[Pose],
    smoothness: Smoothness,
    terms: impl Fn(usize) -> Terms<'a> + Sync,
) -> Vec<Pose> {
    let solve = |window: Range<usize>| {
        let fitter = Fitter { subject, frames: window.clone().map(&terms).collect(), smoothness: Some(smoothness) };
        fitter.solve(Fit { poses: rough[window].to_vec(), shape: Vec::new() }, 2).0.poses
    };
    let (mut solved, mut smooth) =
        (Vec::from_iter(windows(rough.len())).into_par_iter().map(solve).collect::<Vec<_>>().into_iter(), Vec::new());
    let keep = |pose| {
        smooth.push(pose);
        Ok(())
    };
    // Neither closure fails.
    let _ = in_windows(rough.len(), |_| Ok(solved.next().unwrap_or_default()), Pose::towards, keep);
    smooth
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_that_disagree_are_joined_without_a_jump() {
        for frames in [0, 1, 100, 150, 151, 250, 251, 420] {
            let mut values = Vec::new();
            let solve = |window: Range<usize>| Ok(vec![(window.start / 100) as f64; window.len()]);
            let emit = |value| {
                values.push(value);
                Ok(())
            };
            in_windows(frames, solve, |from, to, share| from + (to - from) * share, emit).unwrap();
            assert_eq!(
                (values.len(), values.last().map_or(0.0, |last| *last)),
                (frames, frames.saturating_sub(150).div_ceil(100) as f64)
            );
            assert!(values.array_windows().all(|[a, b]| (0.0..0.031).contains(&(b - a))));
        }
    }
}
