//! Estimates each camera's time offset in frames, from the cameras' observations.
//!
//! A point and two cameras span an epipolar plane. As the point moves, that plane rotates about the
//! line between the cameras, and each camera alone can tell its angle. The two angles move alike
//! only at the right lag, and an error in the calibration adds little more than a constant.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::{Camera, Pixel};
use embercap_core::statistics::evenly_spaced;

use crate::rays::Ray;

/// The mismatch of two cameras runs from 0 to about 0.7 for noise alone. From here on it tells
/// nothing.
const MAX_MISMATCH: f64 = 0.45;
/// Fewer shared frames agree by chance.
pub const MIN_SHARED_FRAMES: usize = 8;

/// What one camera sees in one frame: pixels, each with the label of the feature that it shows.
/// Features that the cameras may confuse share a label.
pub type FrameObservations = Vec<(usize, Pixel)>;

/// Returns a sample of the pairs of frames that show the same instants, if the second of two
/// cameras has a `lag`.
pub fn frame_pairs_at_lag(frame_count: usize, lag: isize) -> impl Iterator<Item = [usize; 2]> {
    const MAX_PAIRS: usize = 150;

    let first_start = (-lag).max(0) as usize;
    let second_start = lag.max(0) as usize;
    let shared_count = frame_count.saturating_sub(first_start + second_start);
    evenly_spaced(shared_count, MAX_PAIRS)
        .map(move |frame| [frame + first_start, frame + second_start])
}

/// How well two cameras agree at each lag of the second.
struct LagScores {
    cameras: [usize; 2],
    max_lag: isize,
    /// From `-max_lag` to `max_lag`. Zero is no agreement.
    scores: Vec<f64>,
}

impl LagScores {
    fn new(
        cameras: [usize; 2],
        frame_count: usize,
        max_lag: isize,
        mismatch: impl Fn(isize) -> Option<f64>,
    ) -> Self {
        // Any lag must win by a margin against noise, and a long one against a motion that repeats.
        let noise_penalty = 1.03 + 3.0 / frame_count as f64;
        let penalty = |lag: isize| {
            if lag == 0 {
                1.0
            } else {
                noise_penalty + 0.3 * (lag.abs() - 10).max(0) as f64 / max_lag as f64
            }
        };
        let score = |lag: isize| {
            mismatch(lag).map_or(0.0, |mismatch| {
                (MAX_MISMATCH - (mismatch + 0.01) * penalty(lag)).max(0.0)
            })
        };
        Self {
            cameras,
            max_lag,
            scores: (-max_lag..=max_lag).map(score).collect(),
        }
    }

    fn peak(&self) -> f64 {
        self.scores.iter().copied().fold(0.0, f64::max)
    }
}

/// Returns the camera without an offset, and the offset for it, that agree best with the known
/// `offsets`.
fn best_next_offset(pairs: &[LagScores], offsets: &[Option<isize>]) -> Option<(usize, isize)> {
    let mut votes: BTreeMap<(usize, isize), f64> = BTreeMap::new();
    for pair in pairs {
        let [first, second] = pair.cameras;
        let (camera, known_offset, sign) = match (offsets[first], offsets[second]) {
            (Some(offset), None) => (second, offset, 1),
            (None, Some(offset)) => (first, offset, -1),
            _ => continue,
        };
        for (lag, &score) in (-pair.max_lag..).zip(&pair.scores) {
            if score > 0.0 {
                *votes
                    .entry((camera, known_offset + sign * lag))
                    .or_default() += score;
            }
        }
    }
    let (winner, _) = votes
        .into_iter()
        .max_by(|(_, left), (_, right)| left.total_cmp(right))?;
    Some(winner)
}

/// Returns each camera's offset: its frame `n + offset` shows what most cameras show in frame `n`.
/// It is `None` where too little moves to tell.
///
/// Offsets of up to `max_lag` are tried, and up to half of the frames. Given a pair of cameras,
/// `mismatch_of` returns their mismatch as a function of the second one's lag.
pub fn offsets_from_mismatches<Mismatch: Fn(isize) -> Option<f64>>(
    camera_count: usize,
    pairs: &[[usize; 2]],
    frame_count: usize,
    max_lag: usize,
    mismatch_of: impl Fn([usize; 2]) -> Mismatch + Sync,
) -> Vec<Option<isize>> {
    let max_lag = max_lag.min(frame_count / 2) as isize;
    let pairs: Vec<LagScores> = pairs
        .par_iter()
        .map(|&pair| LagScores::new(pair, frame_count, max_lag, mismatch_of(pair)))
        .collect();
    let clearest = pairs
        .iter()
        .filter(|pair| pair.peak() > 0.0)
        .max_by(|left, right| left.peak().total_cmp(&right.peak()));

    let mut offsets = vec![None; camera_count];
    let mut order = Vec::new();
    let mut next = clearest.map(|pair| (pair.cameras[0], 0));
    while let Some((camera, offset)) = next {
        offsets[camera] = Some(offset);
        order.push(camera);
        next = best_next_offset(&pairs, &offsets);
    }

    // The first few were decided by one or two other cameras, so they are decided again by all.
    for camera in order.into_iter().take(3) {
        let earlier = offsets[camera].take();
        offsets[camera] = match best_next_offset(&pairs, &offsets) {
            Some((winner, offset)) if winner == camera => Some(offset),
            _ => earlier,
        };
    }

    let count_cameras_with = |wanted: &isize| {
        offsets
            .iter()
            .filter(|&&offset| offset == Some(*wanted))
            .count()
    };
    let most_common = offsets
        .iter()
        .flatten()
        .copied()
        .rev()
        .max_by_key(count_cameras_with)
        .unwrap_or(0);
    offsets
        .iter()
        .map(|offset| offset.map(|offset| offset - most_common))
        .collect()
}

/// Pairs each camera with the few that stand nearest, since those see the most of what it sees.
pub fn neighbouring_pairs(cameras: &[Camera]) -> Vec<[usize; 2]> {
    const NEIGHBOURS: usize = 4;

    let mut pairs = BTreeSet::new();
    for (index, camera) in cameras.iter().enumerate() {
        let distance = |neighbour: usize| (cameras[neighbour].centre() - camera.centre()).norm();
        let mut neighbours: Vec<usize> = (0..cameras.len())
            .filter(|&neighbour| neighbour != index)
            .collect();
        neighbours.sort_by(|&left, &right| distance(left).total_cmp(&distance(right)));
        pairs.extend(
            neighbours
                .into_iter()
                .take(NEIGHBOURS)
                .map(|neighbour| [index.min(neighbour), index.max(neighbour)]),
        );
    }
    pairs.into_iter().collect()
}

/// Returns the sum of the distances from the median.
fn total_deviation(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    let (_, &mut median, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
    values.iter().map(|value| (value - median).abs()).sum()
}

/// The direction in the world in which a camera sees a feature.
struct Bearing {
    label: usize,
    direction: Vector3<f64>,
}

/// The angle of one feature's epipolar plane, by camera of a pair and then by frame. It is NaN
/// where unseen.
type AngleTrack = [Vec<f64>; 2];

/// Returns the tracks of the features that two cameras see most often, from each camera's
/// `bearings` by frame.
fn epipolar_angles(baseline: Vector3<f64>, bearings: [&[Vec<Bearing>]; 2]) -> Vec<AngleTrack> {
    const MAX_TRACKS: usize = 30;

    struct Feature {
        label: usize,
        angle: f64,
    }

    let frame_count = bearings[0].len();
    let mean_direction: Vector3<f64> = bearings[0]
        .iter()
        .flatten()
        .map(|bearing| bearing.direction)
        .sum();
    let normal = baseline.cross(&mean_direction).normalize();
    let forward = normal.cross(&baseline.normalize());
    let to_feature = |Bearing { label, direction }: &Bearing| Feature {
        label: *label,
        angle: direction.dot(&normal).atan2(direction.dot(&forward)),
    };

    let mut tracks = BTreeMap::new();
    let unseen = || [vec![f64::NAN; frame_count], vec![f64::NAN; frame_count]];
    for (camera, frames) in bearings.into_iter().enumerate() {
        for (frame, seen) in frames.iter().enumerate() {
            let mut features: Vec<Feature> = seen.iter().map(to_feature).collect();
            // Features that share a label have the same order of angles in both cameras, whichever
            // is which.
            features.sort_by(|left, right| {
                left.label
                    .cmp(&right.label)
                    .then(left.angle.total_cmp(&right.angle))
            });
            for group in features.chunk_by(|left, right| left.label == right.label) {
                for (rank, feature) in group.iter().enumerate() {
                    let track = tracks
                        .entry([feature.label, group.len(), rank])
                        .or_insert_with(unseen);
                    track[camera][frame] = feature.angle;
                }
            }
        }
    }

    let count_unseen = |angles: &Vec<f64>| angles.iter().filter(|angle| angle.is_nan()).count();
    let mut tracks: Vec<AngleTrack> = tracks.into_values().collect();
    tracks.sort_by_cached_key(|track| track.iter().map(count_unseen).max());
    tracks.truncate(MAX_TRACKS);
    tracks
}

/// Returns how much the difference between two cameras' angles varies at a `lag`, relative to the
/// angles themselves.
fn angle_mismatch(tracks: &[AngleTrack], frame_count: usize, lag: isize) -> Option<f64> {
    const MIN_TRACKS: usize = 3;

    let mut difference_deviation = 0.0;
    let mut angle_deviation = 0.0;
    let mut track_count = 0;
    for [first_angles, second_angles] in tracks {
        let (first, second): (Vec<f64>, Vec<f64>) = frame_pairs_at_lag(frame_count, lag)
            .map(|[first_frame, second_frame]| {
                (first_angles[first_frame], second_angles[second_frame])
            })
            .filter(|(first, second)| (first + second).is_finite())
            .unzip();
        if first.len() >= MIN_SHARED_FRAMES {
            let differences = first
                .iter()
                .zip(&second)
                .map(|(first, second)| first - second)
                .collect();
            difference_deviation += total_deviation(differences);
            angle_deviation += total_deviation(first);
            angle_deviation += total_deviation(second);
            track_count += 1;
        }
    }
    (track_count >= MIN_TRACKS && angle_deviation > 0.0)
        .then(|| difference_deviation / angle_deviation)
}

/// Returns each camera's offset of up to `max_lag` frames, from `observations` by frame and then by
/// camera.
pub fn offsets_from_observations(
    cameras: &[Camera],
    observations: &[Vec<FrameObservations>],
    max_lag: usize,
) -> Vec<Option<isize>> {
    let bearings_of = |(index, camera): (usize, &Camera)| -> Vec<Vec<Bearing>> {
        let bearing = |&(label, pixel): &(usize, Pixel)| {
            Some(Bearing {
                label,
                direction: Ray::through_pixel(camera, &pixel)?.direction,
            })
        };
        observations
            .iter()
            .map(|frame| frame[index].iter().filter_map(bearing).collect())
            .collect()
    };
    let bearings: Vec<_> = cameras.par_iter().enumerate().map(bearings_of).collect();

    let frame_count = observations.len();
    let mismatch_of = |[first, second]: [usize; 2]| {
        let baseline = cameras[second].centre() - cameras[first].centre();
        let tracks = epipolar_angles(baseline, [&bearings[first], &bearings[second]]);
        move |lag: isize| angle_mismatch(&tracks, frame_count, lag)
    };
    offsets_from_mismatches(
        cameras.len(),
        &neighbouring_pairs(cameras),
        frame_count,
        max_lag,
        mismatch_of,
    )
}

#[cfg(test)]
mod tests {
    use nalgebra::{Isometry3, Matrix3};

    use embercap_core::random::Random;
    use embercap_core::scene::Point;

    use super::*;

    fn camera_on_circle(index: usize) -> Camera {
        let (sine, cosine) = (1.4 * index as f64).sin_cos();
        let centre = Point::new(3.0 * cosine, 3.0 * sine, 1.0);
        let pose = Isometry3::face_towards(&centre, &Point::origin(), &-Vector3::z());
        Camera::new(
            "",
            Matrix3::new(900.0, 0.0, 640.0, 0.0, 900.0, 360.0, 0.0, 0.0, 1.0),
            pose.inverse(),
        )
    }

    /// Estimates the offsets of four cameras that watch eight points swing by an `amplitude` in
    /// metres.
    fn estimate_offsets(truth: [isize; 4], amplitude: f64) -> Vec<Option<isize>> {
        let mut cameras = [0, 1, 2, 3].map(camera_on_circle);
        let mut random = Random::new("test", &[]);
        let mut observe = |camera: usize, frame: isize| -> FrameObservations {
            let time = (frame - truth[camera]) as f64 / 20.0;
            let noisy_pixel = |label: usize| {
                let phase = label as f64;
                let position = [1.0, 1.7, 2.9].map(|frequency| {
                    phase.sin() * 0.3 + amplitude * (frequency * time + phase).sin()
                });
                let pixel = cameras[camera].project(&position.into()).unwrap();
                pixel.map(|coordinate| coordinate + f64::from(random.normal(1.5)))
            };
            (0..8).map(noisy_pixel).enumerate().collect()
        };
        let observations: Vec<Vec<_>> = (0..120)
            .map(|frame| (0..4).map(|camera| observe(camera, frame)).collect())
            .collect();

        // A degree of error in the calibration is no lag.
        cameras[2].camera_from_world *= Isometry3::rotation(Vector3::x() * 0.017);
        offsets_from_observations(&cameras, &observations, 50)
    }

    #[test]
    fn offsets_are_found_relative_to_the_most_common_one() {
        for truth in [[0; 4], [5, 0, 0, 0], [0, -1, 0, 30], [0, 7, -12, 3]] {
            assert_eq!(estimate_offsets(truth, 0.3), truth.map(Some));
        }
    }

    #[test]
    fn a_still_scene_gives_no_offsets() {
        assert_eq!(estimate_offsets([0, 5, 0, 0], 0.0), [None; 4]);
    }
}
