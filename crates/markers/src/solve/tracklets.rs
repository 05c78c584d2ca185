//! Links points from frame to frame while that is unambiguous, and pools the votes for labels along
//! those tracklets.

use nalgebra::Vector3;

use embercap_core::scene::Point;
use embercap_solve::assignment::max_gain_assignment;

use super::{LabelPrior, LikeliestLabels};

/// The seconds for which a point may be missing.
const MAX_GAP: f64 = 0.04;
/// The bounds on the metres from its predicted position within which a point is found again.
const MIN_SEARCH_RADIUS: f64 = 0.02;
const MAX_SEARCH_RADIUS: f64 = 0.07;
/// A limb's speed in m/s, which widens the search for a point whose velocity is unknown.
const LIMB_SPEED: f64 = 3.0;
/// A limb's acceleration in m/s², which widens it for any other.
const LIMB_ACCELERATION: f64 = 40.0;
/// A link is ambiguous unless every rival is this many times as far.
const AMBIGUITY_RATIO: f64 = 2.0;
/// Tracklets are cut into segments of this many seconds, so that a wrong link spoils only its
/// neighbourhood.
const SEGMENT_DURATION: f64 = 0.25;
/// The weight of a segment's votes in the neighbouring segment.
const DECAY: f32 = 0.8;
/// The weight with which they come back from there, and must not count twice.
const ROUND_TRIP_DECAY: f32 = DECAY * DECAY;

/// The latest point of a tracklet that may still go on.
struct TrackletEnd {
    position: Point,
    /// The velocity in metres per frame, once it is known.
    velocity: Option<Vector3<f64>>,
    frame: usize,
    segment: usize,
}

impl TrackletEnd {
    /// Returns the metres from its predicted position within which the point may be after some
    /// `seconds`.
    fn search_radius(&self, seconds: f64) -> f64 {
        let uncertainty = if self.velocity.is_some() {
            LIMB_ACCELERATION * seconds * seconds
        } else {
            LIMB_SPEED * seconds
        };
        (MIN_SEARCH_RADIUS + uncertainty).min(MAX_SEARCH_RADIUS)
    }

    /// Returns the smoothed velocity of the tracklet if it goes on to a `position` in a later
    /// `frame`.
    fn velocity_to(&self, position: Point, frame: usize) -> Vector3<f64> {
        let latest = (position - self.position) / (frame - self.frame) as f64;
        self.velocity
            .map_or(latest, |velocity| velocity.lerp(&latest, 0.7))
    }
}

/// The points of a take, linked into short tracks that are each cut into segments.
pub struct Tracklets {
    /// The segment of each point, by frame.
    segments: Vec<Vec<usize>>,
    /// For each segment, the one before it in its tracklet.
    predecessors: Vec<Option<usize>>,
}

impl Tracklets {
    /// Links the points of successive `clouds`. Without a `rate` the frames are unrelated, and each
    /// point stands alone.
    pub fn link(clouds: &[Vec<Point>], rate: Option<f64>) -> Self {
        let max_gap = rate.map_or(0, |rate| (rate * MAX_GAP).clamp(1.0, 16.0) as usize);
        let rate = rate.unwrap_or(1.0);
        let period = |frame: usize| (frame as f64 / rate / SEGMENT_DURATION) as usize;

        let mut tracklets = Self {
            segments: Vec::new(),
            predecessors: Vec::new(),
        };
        let mut open_ends: Vec<TrackletEnd> = Vec::new();
        for (frame, cloud) in clouds.iter().enumerate() {
            open_ends.retain(|end| frame - end.frame <= max_gap);
            let mut links: Vec<Option<TrackletEnd>> = cloud.iter().map(|_| None).collect();
            // The tracklets that were seen last choose first.
            for gap in 1..=max_gap {
                let ends = open_ends
                    .extract_if(.., |end| frame - end.frame == gap)
                    .collect();
                open_ends.extend(link_ends(ends, cloud, gap, rate, &mut links));
            }

            let mut segments = Vec::with_capacity(cloud.len());
            for (&position, link) in cloud.iter().zip(links) {
                let segment = match &link {
                    Some(end) if period(end.frame) == period(frame) => end.segment,
                    _ => tracklets.add_segment(link.as_ref().map(|end| end.segment)),
                };
                let velocity = link.map(|end| end.velocity_to(position, frame));
                open_ends.push(TrackletEnd {
                    position,
                    velocity,
                    frame,
                    segment,
                });
                segments.push(segment);
            }
            tracklets.segments.push(segments);
        }
        tracklets
    }

    fn add_segment(&mut self, predecessor: Option<usize>) -> usize {
        self.predecessors.push(predecessor);
        self.predecessors.len() - 1
    }

    /// Returns each segment with the next one of its tracklet, in the order of time.
    fn adjacent_segments(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        self.predecessors
            .iter()
            .enumerate()
            .filter_map(|(later, &earlier)| Some((earlier?, later)))
    }
}

/// Links the `ends` that were last seen `gap` frames ago to those points of a `cloud` that have no
/// link yet. Returns the ends that found no point. An end whose link is ambiguous is dropped.
fn link_ends(
    ends: Vec<TrackletEnd>,
    cloud: &[Point],
    gap: usize,
    rate: f64,
    links: &mut [Option<TrackletEnd>],
) -> Vec<TrackletEnd> {
    let predictions: Vec<Point> = ends
        .iter()
        .map(|end| end.position + end.velocity.unwrap_or_default() * gap as f64)
        .collect();
    let mut unmatched = Vec::new();
    for (end, predicted) in ends.into_iter().zip(&predictions) {
        let radius = end.search_radius(gap as f64 / rate);
        let nearest = (0..cloud.len())
            .filter(|&point| links[point].is_none())
            .map(|point| (point, (cloud[point] - predicted).norm()))
            .min_by(|(_, first), (_, second)| first.total_cmp(second));
        let Some((point, distance)) = nearest.filter(|&(_, distance)| distance < radius) else {
            unmatched.push(end);
            continue;
        };

        let has_one_near = |candidates: &[Point], centre: &Point| {
            candidates
                .iter()
                .filter(|&candidate| (candidate - centre).norm() <= AMBIGUITY_RATIO * distance)
                .count()
                == 1
        };
        if has_one_near(cloud, predicted) && has_one_near(&predictions, &cloud[point]) {
            links[point] = Some(end);
        }
    }
    unmatched
}

/// For each segment of a tracklet, the votes for each marker and, last, for a ghost point. They
/// take most of a long take's memory, so they are pooled in place.
pub struct LabelVotes<'a> {
    tracklets: &'a Tracklets,
    class_count: usize,
    votes: Vec<f32>,
}

/// For each segment, each class's fraction of the votes along its tracklet.
pub struct PooledVotes<'a> {
    fractions: LabelVotes<'a>,
    /// What each segment's votes were divided by.
    totals: Vec<f32>,
}

impl<'a> LabelVotes<'a> {
    pub fn new(tracklets: &'a Tracklets, marker_count: usize) -> Self {
        let class_count = marker_count + 1;
        Self {
            tracklets,
            class_count,
            votes: vec![0.0; tracklets.predecessors.len() * class_count],
        }
    }

    /// Adds a vote that a `point` is of a `class`: a marker, or the number of markers for a ghost.
    pub fn add_vote(&mut self, frame: usize, point: usize, class: usize, weight: f32) {
        self.votes[self.tracklets.segments[frame][point] * self.class_count + class] += weight;
    }

    /// Spreads the votes both ways along each tracklet, with exponential decay, and normalises
    /// them.
    pub fn pool(mut self) -> PooledVotes<'a> {
        let tracklets = self.tracklets;
        for (earlier, later) in tracklets.adjacent_segments() {
            self.blend(later, 1.0, earlier, DECAY);
        }
        for (earlier, later) in tracklets.adjacent_segments().rev() {
            self.blend(earlier, 1.0 - ROUND_TRIP_DECAY, later, DECAY);
        }

        let mut totals = Vec::with_capacity(tracklets.predecessors.len());
        for segment in self.votes.chunks_mut(self.class_count) {
            let total = segment.iter().sum::<f32>().max(1e-6);
            for votes in segment {
                *votes /= total;
            }
            totals.push(total);
        }
        PooledVotes {
            fractions: self,
            totals,
        }
    }

    fn of_point(&self, frame: usize, point: usize) -> &[f32] {
        &self.votes[self.tracklets.segments[frame][point] * self.class_count..][..self.class_count]
    }

    /// Replaces the votes of the `target` segment by a weighted sum of them and of those of the
    /// `source` segment.
    fn blend(&mut self, target: usize, target_weight: f32, source: usize, source_weight: f32) {
        for class in 0..self.class_count {
            let source_votes = self.votes[source * self.class_count + class];
            let target_votes = &mut self.votes[target * self.class_count + class];
            *target_votes = target_weight * *target_votes + source_weight * source_votes;
        }
    }
}

impl<'a> PooledVotes<'a> {
    /// Undoes the pooling, so that more votes can be added.
    pub fn into_votes(self) -> LabelVotes<'a> {
        let mut votes = self.fractions;
        for (segment, total) in votes.votes.chunks_mut(votes.class_count).zip(self.totals) {
            for fraction in segment {
                *fraction *= total;
            }
        }

        let tracklets = votes.tracklets;
        let gain = 1.0 / (1.0 - ROUND_TRIP_DECAY);
        for (earlier, later) in tracklets.adjacent_segments() {
            votes.blend(earlier, gain, later, -gain * DECAY);
        }
        for (earlier, later) in tracklets.adjacent_segments().rev() {
            votes.blend(later, 1.0, earlier, -DECAY);
        }
        votes
    }
}

impl LabelPrior for PooledVotes<'_> {
    fn log_odds(&self, frame: usize, point: usize, marker: usize) -> f64 {
        /// Votes can be wrong however many agree, so this is added to each fraction to let geometry
        /// overrule them.
        const SMOOTHING: f32 = 0.03;

        let fractions = self.fractions.of_point(frame, point);
        let ghost = fractions.len() - 1;
        ((fractions[marker] + SMOOTHING) / (fractions[ghost] + SMOOTHING))
            .ln()
            .into()
    }

    fn likeliest_labels(&self, frame: usize) -> LikeliestLabels {
        /// The fraction of a point's votes that a label needs.
        const MIN_FRACTION: f64 = 0.2;

        let fraction =
            |marker: usize, point: usize| f64::from(self.fractions.of_point(frame, point)[marker]);
        let marker_count = self.fractions.class_count - 1;
        let point_count = self.fractions.tracklets.segments[frame].len();
        let labels = max_gain_assignment(marker_count, point_count, |marker, point| {
            fraction(marker, point) - MIN_FRACTION
        });
        let expected_correct = labels
            .iter()
            .enumerate()
            .filter_map(|(marker, &point)| Some(fraction(marker, point?)))
            .sum();
        LikeliestLabels {
            labels,
            expected_correct,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn votes_follow_points_that_pass_each_other_change_their_order_and_blink() {
        let cloud = |frame: usize| {
            let travelled = 0.01 * frame as f64;
            let mut cloud = vec![
                Point::new(travelled, 0.0, 0.0),
                Point::new(1.0 - travelled, 0.03, 0.0),
            ];
            cloud.rotate_left(frame % 2);
            if frame % 10 == 5 { Vec::new() } else { cloud }
        };
        let clouds: Vec<_> = (0..100).map(cloud).collect();
        let tracklets = Tracklets::link(&clouds, Some(100.0));
        let mut votes = LabelVotes::new(&tracklets, 2);
        for (frame, point, marker) in [(0, 0, 0), (2, 0, 0), (4, 0, 1), (0, 1, 1)] {
            votes.add_vote(frame, point, marker, 1.0);
        }

        let pooled = votes.pool();

        for (frame, expected) in [(98, [Some(0), Some(1)]), (99, [Some(1), Some(0)])] {
            let labels = pooled.likeliest_labels(frame).labels;
            assert_eq!(labels, expected);
        }
    }

    #[test]
    fn votes_decay_equally_to_both_sides_and_pooling_can_be_undone() {
        let tracklets = Tracklets::link(
            &vec![vec![Point::origin()]; 5],
            Some(1.0 / SEGMENT_DURATION),
        );
        let mut votes = LabelVotes::new(&tracklets, 1);
        votes.add_vote(1, 0, 0, 1.0);
        votes.add_vote(3, 0, 1, 2.0);
        let original = votes.votes.clone();

        let pooled = votes.pool();

        for frame in 0..5_usize {
            let [marker, ghost] = [1, 3].map(|source| DECAY.powi(frame.abs_diff(source) as i32));
            assert!(
                (pooled.fractions.of_point(frame, 0)[0] - marker / (marker + 2.0 * ghost)).abs()
                    < 1e-6
            );
        }
        for (restored, original) in pooled.into_votes().votes.iter().zip(original) {
            assert!((restored - original).abs() < 1e-5);
        }
    }
}
