//! Finds the cameras that are out of step, by whole frames or by a part of one.

use nalgebra::Isometry3;

use embercap_core::scene::{ASSUMED_RATE, Camera};
use embercap_core::statistics::median;
use embercap_solve::calibration::{CalibrationState, offsets_from_board_poses};

use super::Options;
use super::views::ViewsByFrame;
use crate::SyncOptions;
use crate::offsets::FrameOffsets;

/// A camera that is out of step by more than this fraction of a frame gets a warning.
const MAX_DELAY_FRAMES: f64 = 0.25;

/// Estimates the cameras' offsets from how the board moves, and applies them if the options say so.
/// Returns the offsets that remain. `frames` has an entry for each camera.
pub fn synchronise(
    frames: &mut [ViewsByFrame],
    cameras: &mut [Camera],
    rate: Option<f64>,
    can_be_out_of_step: bool,
    options: &Options,
) -> FrameOffsets {
    let max_seconds = options
        .sync
        .max_offset_or(SyncOptions::DEFAULT_MAX_OFFSET_SECONDS);
    let max_frames = (max_seconds * rate.unwrap_or(ASSUMED_RATE)) as usize;
    let max_lag = if can_be_out_of_step {
        max_frames / options.frame_step
    } else {
        0
    };

    // A lag counts only the frames that were looked at.
    let poses: Vec<Vec<Option<Isometry3<f64>>>> = frames.iter().map(board_poses).collect();
    let lags = offsets_from_board_poses(&options.board, &poses, max_lag);
    let to_frames = |lag: isize| lag * options.frame_step as isize;
    if !options.sync.estimate {
        return FrameOffsets {
            frames: lags.iter().map(|lag| lag.map(to_frames)).collect(),
        };
    }

    for ((views, camera), lag) in frames.iter_mut().zip(cameras).zip(&lags) {
        let lag = lag.unwrap_or(0);
        let dropped_count = (lag.max(0) as usize).min(views.len());
        let inserted_count = (-lag).max(0) as usize;
        views.splice(..dropped_count, vec![None; inserted_count]);
        camera.frame_offset += to_frames(lag);
    }
    FrameOffsets {
        frames: lags.iter().map(|lag| lag.and(Some(0))).collect(),
    }
}

fn board_poses(views: &ViewsByFrame) -> Vec<Option<Isometry3<f64>>> {
    views
        .iter()
        .map(|view| Some(view.as_ref()?.camera_from_board))
        .collect()
}

/// Returns a warning for each camera that is out of step with most others by a part of a frame.
pub fn delay_warnings(state: &CalibrationState, frame_step: usize) -> Vec<String> {
    let delays: Vec<f64> = state
        .timings
        .iter()
        .map(|timing| timing.delay * frame_step as f64)
        .collect();
    let agrees_with_most = |delay: &f64| {
        let agreeing = delays
            .iter()
            .filter(|other_delay| (*other_delay - delay).abs() < MAX_DELAY_FRAMES);
        2 * agreeing.count() > delays.len()
    };
    let common_delay =
        median(delays.iter().copied().filter(agrees_with_most).collect()).unwrap_or(0.0);

    let mut warnings = Vec::new();
    for (camera, delay) in state.cameras.iter().zip(&delays) {
        let delay = delay - common_delay;
        if delay.abs() > MAX_DELAY_FRAMES * frame_step as f64 {
            warnings.push(format!(
                "camera \"{}\" is out of step by {delay:.2} of a frame; `--sync` allows for that, and gives truer poses",
                camera.name
            ));
        }
    }
    warnings
}
