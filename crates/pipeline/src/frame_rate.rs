//! The true frame rates of videos, from their timestamps.

use std::path::Path;

use embercap_core::statistics::median;
use embercap_io::video::VideoTimestamps;

/// Rates that differ by no more than this fraction are those of clocks that are meant to agree.
pub const RATE_TOLERANCE: f64 = 0.01;
/// An interval that differs from the median by this fraction spans a dropped frame, or is otherwise
/// irregular.
const MAX_INTERVAL_DEVIATION: f64 = 0.4;

/// When the frames of a video were recorded.
pub struct VideoTiming {
    stated_rate: f64,
    /// The rate that it keeps most of the time, if its frames do not follow the stated one.
    variable_rate: Option<f64>,
    pub timestamps: VideoTimestamps,
}

impl VideoTiming {
    /// Reads the timing of a video, if it has timestamps.
    pub fn read(path: &Path, stated_rate: f64) -> Option<Self> {
        let timestamps = VideoTimestamps::read(path)?;
        let variable_rate = variable_rate(&timestamps.elapsed_seconds(), stated_rate);
        Some(Self {
            stated_rate,
            variable_rate,
            timestamps,
        })
    }

    /// Returns the rate that some videos are played at: the first constant one, or else the first
    /// variable one.
    pub fn common_rate<'a>(timings: impl Iterator<Item = &'a Self>) -> Option<f64> {
        let timing = timings.min_by_key(|timing| timing.variable_rate.is_some())?;
        Some(timing.variable_rate.unwrap_or(timing.stated_rate))
    }

    /// Describes the video's rate if it must be resampled to keep in step at the `common_rate`.
    pub fn reason_to_resample(&self, common_rate: f64) -> Option<String> {
        if self.variable_rate.is_some() {
            return Some("a variable frame rate".into());
        }
        let rate = self.stated_rate;
        let drifts = rate != common_rate && (rate / common_rate - 1.0).abs() <= RATE_TOLERANCE;
        drifts.then(|| format!("{rate:.2} frames a second"))
    }

    /// Returns, for each of the video's frames, the nearest frame at another `rate`.
    pub fn frames_at(&self, rate: f64) -> Vec<u64> {
        self.timestamps
            .elapsed_seconds()
            .iter()
            .map(|seconds| (seconds * rate).round() as u64)
            .collect()
    }
}

/// Returns the rate that a video keeps most of the time, if its frames' `times` depart from the
/// `stated_rate`.
fn variable_rate(times: &[f64], stated_rate: f64) -> Option<f64> {
    if (0..)
        .zip(times)
        .all(|(frame, time)| (time * stated_rate - f64::from(frame)).abs() < 0.5)
    {
        return None;
    }

    let mut intervals: Vec<f64> = times
        .array_windows()
        .map(|[before, after]| after - before)
        .collect();
    let median_interval = median(intervals.clone()).filter(|&interval| interval > 1e-5)?;
    intervals.retain(|interval| (interval / median_interval - 1.0).abs() < MAX_INTERVAL_DEVIATION);
    let measured_rate = intervals.len() as f64 / intervals.iter().sum::<f64>();

    let by_preference = [stated_rate, measured_rate.round(), measured_rate];
    by_preference
        .into_iter()
        .find(|rate| (rate / measured_rate - 1.0).abs() < 2.0 * RATE_TOLERANCE)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the times of some frames at 30 a second, in whole milliseconds.
    fn times_of(frames: impl Iterator<Item = u32>) -> Vec<f64> {
        frames
            .map(|frame| (f64::from(frame) / 30.0 * 1000.0).round() / 1000.0)
            .collect()
    }

    #[test]
    fn a_rate_is_variable_only_if_frames_depart_from_it() {
        assert_eq!(variable_rate(&times_of(0..100), 30.0), None);

        let with_dropped_frames = times_of((0..100).map(|frame| frame + frame / 10));
        assert_eq!(variable_rate(&with_dropped_frames, 30.0), Some(30.0));
        assert_eq!(variable_rate(&with_dropped_frames, 600.0), Some(30.0));
    }
}
