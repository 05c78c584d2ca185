//! Detects when and where a point of a foot is planted on the ground.

use std::ops::Range;

use embercap_core::scene::Point;
use embercap_core::statistics::{median_vector, quantile};

/// The speed in metres per second below which a point is still.
const MAX_SPEED: f64 = 0.25;
/// The seconds to either side of a frame over which that speed is measured.
const HALF_WINDOW: f64 = 0.05;
/// The shortest contact, in seconds.
const MIN_DURATION: f64 = 0.1;
/// The metres above its lowest position, or above the other foot, within which a point may be on
/// the ground.
const MAX_HEIGHT: f64 = 0.05;
/// The metres from its median position beyond which a point really moves.
const MAX_SLIDE: f64 = 0.02;

/// Where a point of a foot is planted in one frame.
#[derive(Clone, Copy)]
pub struct FootContact {
    pub position: Point,
    /// How firmly it is held there, from 0 to 1.
    pub strength: f64,
}

/// A run of frames in which a point stays in one position.
struct StancePhase {
    frames: Range<usize>,
    position: Point,
}

/// Returns the contact, if any, in each frame of a point's `trajectory`. `opposite` is that of the
/// same point of the other foot.
pub fn detect_contacts(
    trajectory: &[Point],
    opposite: &[Point],
    rate: f64,
) -> Vec<Option<FootContact>> {
    let half_window = ((HALF_WINDOW * rate).round() as usize).max(1);
    let min_frames = ((MIN_DURATION * rate).round() as usize).max(2);
    let mut heights: Vec<f64> = trajectory.iter().map(|point| point.z).collect();
    heights.sort_by(f64::total_cmp);

    let is_low_and_still = |frame: usize| {
        let before = frame.saturating_sub(half_window);
        let after = (frame + half_window).min(trajectory.len() - 1);
        let is_low =
            trajectory[frame].z < quantile(&heights, 0.05).max(opposite[frame].z) + MAX_HEIGHT;
        is_low
            && (trajectory[after] - trajectory[before]).norm() * rate
                < MAX_SPEED * (after - before) as f64
    };
    let is_candidate: Vec<bool> = (0..trajectory.len()).map(is_low_and_still).collect();

    let mut phases = Vec::new();
    let mut start = 0;
    for run in is_candidate.chunk_by(bool::eq) {
        if run[0] {
            find_stance_phases(
                trajectory,
                start..start + run.len(),
                min_frames,
                &mut phases,
            );
        }
        start += run.len();
    }

    let mut contacts = vec![None; trajectory.len()];
    let ramp = |frames: usize| (frames as f64 / (half_window + 1) as f64).min(1.0);
    for StancePhase { frames, position } in phases {
        for frame in frames.clone() {
            // A foot lands and lifts off gently, except at the ends of the take.
            let ease_in = if frames.start > 0 {
                ramp(frame + 1 - frames.start)
            } else {
                1.0
            };
            let ease_out = if frames.end < trajectory.len() {
                ramp(frames.end - frame)
            } else {
                1.0
            };
            let ease = ease_in.min(ease_out);
            contacts[frame] = Some(FootContact {
                position,
                strength: ease * ease,
            });
        }
    }
    contacts
}

/// Splits some `frames` of a trajectory until each part stays in one position, and appends those
/// parts to `phases`.
fn find_stance_phases(
    trajectory: &[Point],
    frames: Range<usize>,
    min_frames: usize,
    phases: &mut Vec<StancePhase>,
) {
    if frames.len() < min_frames {
        return;
    }
    let positions: Vec<_> = trajectory[frames.clone()]
        .iter()
        .map(|point| point.coords)
        .collect();
    let Some(centre) = median_vector(&positions) else {
        return;
    };
    let is_near = |&frame: &usize| (trajectory[frame].coords - centre).norm() < MAX_SLIDE;
    let Some(first) = frames.clone().find(is_near) else {
        return;
    };
    let Some(last) = frames.clone().rfind(is_near) else {
        return;
    };

    let stance = first..last + 1;
    let is_long_enough = stance.len() >= min_frames.max(frames.len() / 2);
    let is_mostly_near = 10 * stance.clone().filter(is_near).count() >= 8 * stance.len();
    if is_long_enough && is_mostly_near {
        // What is left at either end may be another stance, after a shuffle.
        let before = frames.start..stance.start.saturating_sub(min_frames).max(frames.start);
        let after = (stance.end + min_frames).min(frames.end)..frames.end;
        phases.push(StancePhase {
            frames: stance,
            position: centre.into(),
        });
        find_stance_phases(trajectory, before, 3 * min_frames, phases);
        find_stance_phases(trajectory, after, 3 * min_frames, phases);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the contacts of a point whose x and z are a function of time, over two seconds. The
    /// other foot is still.
    fn contacts_of(motion: impl Fn(f64) -> [f64; 2]) -> Vec<Option<FootContact>> {
        let trajectory: Vec<Point> = (0..120)
            .map(|frame| motion(f64::from(frame) / 60.0))
            .map(|[x, z]| Point::new(x, 0.0, z))
            .collect();
        detect_contacts(&trajectory, &[Point::origin(); 120], 60.0)
    }

    #[test]
    fn a_step_has_a_contact_on_either_side_of_its_swing() {
        let contacts = contacts_of(|time| {
            [
                2.0 * (time - 0.8).clamp(0.0, 0.4) + 0.004 * (40.0 * time).sin(),
                0.0,
            ]
        });

        for (frame, x) in [(20, 0.0), (100, 0.8)] {
            let contact = contacts[frame].unwrap();
            assert!((contact.position.x - x).abs() < 0.002);
            assert_eq!(contact.strength, 1.0);
        }
        assert!(contacts[50..70].iter().all(Option::is_none));
    }

    #[test]
    fn a_foot_on_a_treadmill_has_no_contact() {
        for speed in [0.1, 1.0] {
            assert!(
                contacts_of(|time| [speed * time, 0.0])
                    .iter()
                    .all(Option::is_none)
            );
        }
    }

    #[test]
    fn a_raised_foot_has_no_contact() {
        let contacts = contacts_of(|time| [0.0, 0.3 * (4.0 * time - 1.0).clamp(0.0, 1.0)]);

        assert!(contacts[40..].iter().all(Option::is_none));
    }
}
