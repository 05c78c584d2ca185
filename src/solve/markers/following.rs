//! Labels and poses together: the body says where each marker should be, and evidence which point it is.

use rayon::prelude::*;

use super::{Marked, Poser};
use crate::scene::{Point, Pose};
use crate::solve::assignment::best_pairs;

/// The logarithm of the odds that a point exactly where a marker is expected is that marker, at a
/// deviation of [`USUAL_DEVIATION`] metres.
const HIT: f64 = 9.0;
const USUAL_DEVIATION: f64 = 0.008;
/// No evidence has higher odds.
const SURE: f64 = 3.6;
/// By which a reading must beat the one that carries on from the last frame.
const LOYALTY: f64 = 1.0;
/// Frames that one core follows.
const STRETCH: usize = 128;

/// For each marker, its point in a cloud.
pub type Labels = Vec<Option<usize>>;

/// What is known of the points before the body is asked.
pub trait Evidence: Sync {
    /// The logarithm of the odds that a point is a marker, and not a ghost.
    fn odds(&self, frame: usize, point: usize, marker: usize) -> f64;

    /// The likeliest labels, and how many of them are expected to be right.
    fn labels(&self, frame: usize) -> (Labels, f64);
}

/// Labels that may be doubted, but not changed.
pub struct Given(pub Vec<Labels>);

impl Evidence for Given {
    fn odds(&self, frame: usize, point: usize, marker: usize) -> f64 {
        if self.0[frame][marker] == Some(point) { SURE } else { f64::NEG_INFINITY }
    }

    fn labels(&self, frame: usize) -> (Labels, f64) {
        (self.0[frame].clone(), self.0[frame].iter().flatten().count() as f64)
    }
}

/// One account of a frame.
#[derive(Clone)]
pub struct Reading {
    pub pose: Pose,
    pub labels: Labels,
    /// The logarithm of its odds against a frame of ghosts.
    pub score: f64,
}

pub struct Follower<'a> {
    pub poser: Poser<'a>,
    pub clouds: &'a [Vec<Point>],
    pub evidence: &'a dyn Evidence,
}

impl Follower<'_> {
    /// The markers that `these` labels put somewhere, and `those` elsewhere or nowhere.
    fn disagreements(&self, frame: usize, these: &Labels, those: &Labels) -> usize {
        /// Metres within which a choice between two points cannot lead a pose astray.
        const HARMLESS: f64 = 0.04;
        let is_near =
            |this: usize, that: usize| (self.clouds[frame][this] - self.clouds[frame][that]).norm() < HARMLESS;
        these
            .iter()
            .zip(those)
            .filter(|(this, that)| this.is_some_and(|this| that.is_none_or(|that| !is_near(this, that))))
            .count()
    }

    pub fn marked(&self, frame: usize, labels: &Labels) -> Marked {
        labels.iter().map(|point| Some(self.clouds[frame][(*point)?])).collect()
    }

    /// The logarithm of the odds that a point is a marker which is `expected` somewhere; at most zero if they are poor.
    pub fn gain(&self, frame: usize, [marker, point]: [usize; 2], expected: &Point, looseness: f64) -> f64 {
        let deviation = self.poser.wearer.deviations[marker] * looseness;
        let square = (self.clouds[frame][point] - expected).norm_squared() / (deviation * deviation);
        // No evidence makes up for more, so this spares most logarithms.
        if square > 180.0 {
            return 0.0;
        }
        HIT - 3.0 * (deviation / looseness / USUAL_DEVIATION).ln() - Poser::surprise(square)
            + self.evidence.odds(frame, point, marker)
    }

    fn assign(&self, frame: usize, pose: Pose, looseness: f64) -> Reading {
        let expected = self.poser.places(&pose);
        let gain = |marker: usize, point: usize| self.gain(frame, [marker, point], &expected[marker], looseness);
        let labels = best_pairs(expected.len(), self.clouds[frame].len(), gain);
        let score = labels.iter().enumerate().filter_map(|(marker, point)| Some(gain(marker, (*point)?))).sum();
        Reading { pose, labels, score }
    }

    /// The labels that a pose suggests.
    pub fn relabel(&self, frame: usize, pose: &Pose) -> Labels {
        self.assign(frame, pose.clone(), 1.0).labels
    }

    /// Fits and relabels in turn, from some labels or else from the points near the markers.
    fn settle(&self, frame: usize, start: Pose, labels: Option<&Labels>) -> Reading {
        let mut reading = match labels {
            Some(labels) => Reading {
                pose: self.poser.improve(start, &self.marked(frame, labels), 3.0, 5).0,
                labels: labels.clone(),
                score: 0.0,
            },
            None => self.assign(frame, start, 2.0),
        };
        for (looseness, trials) in [(1.3, 2), (1.0, 1), (1.0, 1)] {
            let (pose, _) = self.poser.improve(reading.pose, &self.marked(frame, &reading.labels), looseness, trials);
            let earlier = reading.labels;
            reading = self.assign(frame, pose, 1.0);
            if self.disagreements(frame, &reading.labels, &earlier) == 0 {
                break;
            }
        }
        let (pose, strain) = self.poser.improve(reading.pose, &[], 1.0, 0);
        Reading { pose, score: reading.score - strain, ..reading }
    }

    /// The best reading that a `start` and the evidence lead to, if it accounts for enough of the frame.
    pub fn read(&self, frame: usize, start: Option<Pose>) -> Option<Reading> {
        if self.clouds[frame].len() < Poser::LEAST_MARKERS {
            return None;
        }
        let (voted, mut best) = (self.evidence.labels(frame).0, start.map(|start| self.settle(frame, start, None)));
        let doubts = |best: &Option<Reading>| {
            best.as_ref().map_or(usize::MAX, |best| self.disagreements(frame, &voted, &best.labels))
        };
        let better = |best: Option<Reading>, other: Option<Reading>| match (best, other) {
            (Some(best), Some(other)) if other.score > best.score + LOYALTY => Some(other),
            (best, other) => best.or(other),
        };
        if doubts(&best) > 0 {
            let guided = best.as_ref().map(|best| self.settle(frame, best.pose.clone(), Some(&voted)));
            best = better(best, guided);
        }
        if doubts(&best) > 1 {
            let fresh = self.poser.find(&self.marked(frame, &voted)).map(|pose| self.settle(frame, pose, Some(&voted)));
            best = better(best, fresh);
        }
        let possible = self.clouds[frame].len().min(voted.len());
        best.filter(|best| best.labels.iter().flatten().count() >= Poser::LEAST_MARKERS.max(possible / 2))
    }

    /// Every frame from the one before it, and then from the one after it where they disagree.
    pub fn follow(&self, are_related: bool) -> Vec<Option<Reading>> {
        let mut readings: Vec<Option<Reading>> = vec![None; self.clouds.len()];
        readings.par_chunks_mut(STRETCH).enumerate().for_each(|(stretch, readings)| {
            for index in 0..readings.len() {
                let start = onward(readings[..index].iter().rev()).filter(|_| are_related);
                readings[index] = self.read(stretch * STRETCH + index, start);
            }
        });
        // These stretches end in the middle of those, where a poor start has long been outgrown.
        let (first, others) = readings.split_at_mut((STRETCH / 2).min(self.clouds.len()));
        let starts = (STRETCH / 2..).step_by(STRETCH);
        let stretches: Vec<_> =
            [(0, first)].into_iter().chain(starts.zip(others.chunks_mut(STRETCH))).filter(|_| are_related).collect();
        stretches.into_par_iter().for_each(|(first, readings)| {
            for index in (0..readings.len()).rev() {
                let (Some(start), Some(own)) = (onward(readings[index + 1..].iter()), &readings[index]) else {
                    readings[index] = readings[index]
                        .take()
                        .or_else(|| self.read(first + index, onward(readings[index + 1..].iter())));
                    continue;
                };
                if self.disagreements(first + index, &self.relabel(first + index, &start), &own.labels) > 0 {
                    let other = self.settle(first + index, start, None);
                    if other.score > own.score {
                        readings[index] = Some(other);
                    }
                }
            }
        });
        readings
    }
}

/// The pose that follows some readings, of which the nearest comes first.
fn onward<'a>(mut readings: impl Iterator<Item = &'a Option<Reading>>) -> Option<Pose> {
    let last = &readings.next()?.as_ref()?.pose;
    let before = readings.next().and_then(Option::as_ref).map_or(last, |before| &before.pose);
    // Not the whole step again, which would double the noise.
    Some(before.towards(last, 1.6))
}
