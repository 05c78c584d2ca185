//! Estimates each sensor's time offset in frames.

use embercap_core::scene::{Camera, Point};
use embercap_core::statistics::{Mean, median};
use embercap_pipeline::offsets::FrameOffsets;
use embercap_solve::synchronisation::{
    MIN_SHARED_FRAMES, frame_pairs_at_lag, neighbouring_pairs, offsets_from_mismatches,
};

use super::FrameBlobs;

/// Metres beyond which two blobs are not of one marker.
const MAX_MATCH_DISTANCE: f64 = 0.06;
/// Lags at which nothing is in step, in elevenths of the take.
const CHANCE_LAGS: [isize; 6] = [-4, -3, -2, 2, 3, 4];

/// Returns the offsets, of at most `max_offset` frames, at which each sensor's blobs lie nearest to
/// its neighbours'.
pub fn estimate_offsets(
    sensors: &[Camera],
    frames: &[FrameBlobs],
    max_offset: usize,
) -> FrameOffsets {
    let _span = tracing::info_span!("finding the sensors' offsets");
    let clouds_of = |sensor: usize| -> Vec<Vec<Point>> {
        let cloud = |frame: &FrameBlobs| {
            frame[sensor]
                .iter()
                .map(|blob| blob.world_position(&sensors[sensor]))
                .collect()
        };
        frames.iter().map(cloud).collect()
    };

    let mismatch_of_pair = |pair: [usize; 2]| {
        let [first, second] = pair.map(clouds_of);
        let matches_at = move |lag: isize| mean_matches(&first, &second, lag);

        // Sensors share only some markers, so a lag is judged against those at which nothing is in
        // step.
        let chance_lags = CHANCE_LAGS.map(|elevenths| elevenths * frames.len() as isize / 11);
        let by_chance = median(chance_lags.into_iter().filter_map(&matches_at).collect());
        move |lag: isize| Some(0.7 * (by_chance? + 0.5) / (matches_at(lag)? + 0.5))
    };
    let pairs = neighbouring_pairs(sensors);
    FrameOffsets {
        frames: offsets_from_mismatches(
            sensors.len(),
            &pairs,
            frames.len(),
            max_offset,
            mismatch_of_pair,
        ),
    }
}

/// Returns how many points of a frame two sensors share at a lag, where a point counts less the
/// further it is from its match. `None` if too few frames overlap.
fn mean_matches(first: &[Vec<Point>], second: &[Vec<Point>], lag: isize) -> Option<f64> {
    let step = first.len().div_ceil(40).clamp(1, 4);
    let mut matches = Mean::default();
    for [first_frame, second_frame] in frame_pairs_at_lag(first.len(), lag).step_by(step) {
        let distance_to_match = |point: &Point| {
            second[second_frame]
                .iter()
                .map(|candidate| (point - candidate).norm())
                .fold(MAX_MATCH_DISTANCE, f64::min)
        };
        matches.add(
            first[first_frame]
                .iter()
                .map(|point| 1.0 - distance_to_match(point) / MAX_MATCH_DISTANCE)
                .sum(),
        );
    }
    matches
        .value()
        .filter(|_| matches.count >= MIN_SHARED_FRAMES)
}
