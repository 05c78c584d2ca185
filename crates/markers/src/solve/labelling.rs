//! Solves for labels and poses together: the body predicts where each marker is, and a prior says
//! which point it is.

use rayon::prelude::*;

use embercap_core::scene::{Point, Pose};
use embercap_solve::assignment::max_gain_assignment;

use super::{MarkerPoseSolver, MarkerPositions};

/// The log-odds that a point exactly at a marker's predicted position is that marker, at the
/// reference deviation.
const EXACT_MATCH_LOG_ODDS: f64 = 9.0;
/// That standard deviation, in metres.
const REFERENCE_DEVIATION: f64 = 0.008;
/// The highest log-odds that any prior gives.
const MAX_PRIOR_LOG_ODDS: f64 = 3.6;
/// The squared error, in deviations, that no prior makes up for. Stopping there saves most
/// logarithms.
const MAX_SQUARED_ERROR: f64 = 180.0;
/// The score by which a hypothesis must beat the one that continues from the last frame.
const SWITCH_MARGIN: f64 = 1.0;
/// The metres within which a choice between two points cannot mislead a pose.
const HARMLESS_DISTANCE: f64 = 0.04;
/// The number of consecutive frames that one core tracks.
const CHUNK_FRAMES: usize = 128;

/// For each marker, the index of its point in a cloud.
pub type MarkerLabels = Vec<Option<usize>>;

/// The labels of a frame that a prior favours.
pub struct LikeliestLabels {
    pub labels: MarkerLabels,
    /// How many of them are expected to be right.
    pub expected_correct: f64,
}

/// What is known of the points' labels before a body is fitted.
pub trait LabelPrior: Sync {
    /// Returns the log-odds that a `point` is a `marker`, rather than a ghost.
    fn log_odds(&self, frame: usize, point: usize, marker: usize) -> f64;

    /// Returns the likeliest labels of a frame.
    fn likeliest_labels(&self, frame: usize) -> LikeliestLabels;
}

/// The labels of each frame, which may be rejected but not changed.
pub struct FixedLabels {
    pub frames: Vec<MarkerLabels>,
}

impl LabelPrior for FixedLabels {
    fn log_odds(&self, frame: usize, point: usize, marker: usize) -> f64 {
        if self.frames[frame][marker] == Some(point) {
            MAX_PRIOR_LOG_ODDS
        } else {
            f64::NEG_INFINITY
        }
    }

    fn likeliest_labels(&self, frame: usize) -> LikeliestLabels {
        let labels = &self.frames[frame];
        LikeliestLabels {
            labels: labels.clone(),
            expected_correct: labels.iter().flatten().count() as f64,
        }
    }
}

/// A pose and labels that together explain a frame.
#[derive(Clone)]
pub struct LabelHypothesis {
    pub pose: Pose,
    pub labels: MarkerLabels,
    /// The log-odds against a frame in which every point is a ghost.
    pub score: f64,
}

/// Labels the clouds of a take by tracking a body through them.
pub struct BodyLabeller<'a> {
    pub solver: MarkerPoseSolver<'a>,
    /// The unlabelled points, by frame.
    pub clouds: &'a [Vec<Point>],
    pub prior: &'a dyn LabelPrior,
}

impl BodyLabeller<'_> {
    /// Labels every frame. If the frames `are_related`, each starts from the one before it, and
    /// then from the one after it where the two disagree.
    pub fn label_all_frames(&self, are_related: bool) -> Vec<Option<LabelHypothesis>> {
        let mut hypotheses: Vec<Option<LabelHypothesis>> = vec![None; self.clouds.len()];
        hypotheses
            .par_chunks_mut(CHUNK_FRAMES)
            .enumerate()
            .for_each(|(chunk_index, chunk)| {
                for index in 0..chunk.len() {
                    let start = if are_related {
                        extrapolate_pose(chunk[..index].iter().rev())
                    } else {
                        None
                    };
                    chunk[index] = self.label_frame(chunk_index * CHUNK_FRAMES + index, start);
                }
            });
        if !are_related {
            return hypotheses;
        }

        // These chunks end in the middle of the forward ones, where a poor start has long been
        // outgrown.
        let (head, tail) = hypotheses.split_at_mut((CHUNK_FRAMES / 2).min(self.clouds.len()));
        let mut chunks = vec![(0, head)];
        chunks.extend(
            (CHUNK_FRAMES / 2..)
                .step_by(CHUNK_FRAMES)
                .zip(tail.chunks_mut(CHUNK_FRAMES)),
        );
        chunks
            .into_par_iter()
            .for_each(|(first_frame, chunk)| self.track_backwards(first_frame, chunk));
        hypotheses
    }

    /// Starts each frame of a `chunk` from the frames after it, and keeps the result where it
    /// scores better.
    fn track_backwards(&self, first_frame: usize, chunk: &mut [Option<LabelHypothesis>]) {
        for index in (0..chunk.len()).rev() {
            let frame = first_frame + index;
            let start = extrapolate_pose(chunk[index + 1..].iter());
            let Some(forward) = &chunk[index] else {
                chunk[index] = self.label_frame(frame, start);
                continue;
            };
            let Some(start) = start else { continue };
            if self.count_disagreements(
                frame,
                &self.labels_for_pose(frame, &start),
                &forward.labels,
            ) > 0
            {
                let backward = self.alternate(frame, start, None);
                if backward.score > forward.score {
                    chunk[index] = Some(backward);
                }
            }
        }
    }

    /// Returns the best hypothesis that a `start` pose and the prior lead to, if it explains enough
    /// of the frame.
    pub fn label_frame(&self, frame: usize, start: Option<Pose>) -> Option<LabelHypothesis> {
        if self.clouds[frame].len() < MarkerPoseSolver::MIN_MARKERS {
            return None;
        }
        let prior_labels = self.prior.likeliest_labels(frame).labels;
        let disagreements = |hypothesis: &LabelHypothesis| {
            self.count_disagreements(frame, &prior_labels, &hypothesis.labels)
        };

        let mut best = start.map(|start| self.alternate(frame, start, None));
        if let Some(tracked) = best.as_ref().filter(|tracked| disagreements(tracked) > 0) {
            let guided = self.alternate(frame, tracked.pose.clone(), Some(&prior_labels));
            keep_if_better(&mut best, guided);
        }
        if best.as_ref().is_none_or(|best| disagreements(best) > 1)
            && let Some(pose) = self
                .solver
                .find_pose(&self.marker_positions(frame, &prior_labels))
        {
            keep_if_better(&mut best, self.alternate(frame, pose, Some(&prior_labels)));
        }

        let max_labelled = self.clouds[frame].len().min(prior_labels.len());
        let min_labelled = MarkerPoseSolver::MIN_MARKERS.max(max_labelled / 2);
        best.filter(|best| best.labels.iter().flatten().count() >= min_labelled)
    }

    /// Returns the labels that a `pose` suggests.
    pub fn labels_for_pose(&self, frame: usize, pose: &Pose) -> MarkerLabels {
        self.assign(frame, pose.clone(), 1.0).labels
    }

    /// Returns the position that some `labels` give each marker in a `frame`.
    pub fn marker_positions(&self, frame: usize, labels: &MarkerLabels) -> MarkerPositions {
        labels
            .iter()
            .map(|&point| Some(self.clouds[frame][point?]))
            .collect()
    }

    /// Fits the pose and reassigns the labels in turn, from some `labels` or else from the points
    /// near the markers.
    fn alternate(
        &self,
        frame: usize,
        start: Pose,
        labels: Option<&MarkerLabels>,
    ) -> LabelHypothesis {
        let mut hypothesis = match labels {
            Some(labels) => {
                let (pose, _) =
                    self.solver
                        .refine(start, &self.marker_positions(frame, labels), 3.0, 5);
                LabelHypothesis {
                    pose,
                    labels: labels.clone(),
                    score: 0.0,
                }
            }
            None => self.assign(frame, start, 2.0),
        };
        for (deviation_scale, iterations) in [(1.3, 2), (1.0, 1), (1.0, 1)] {
            let LabelHypothesis { pose, labels, .. } = hypothesis;
            let (pose, _) = self.solver.refine(
                pose,
                &self.marker_positions(frame, &labels),
                deviation_scale,
                iterations,
            );
            hypothesis = self.assign(frame, pose, 1.0);
            if self.count_disagreements(frame, &hypothesis.labels, &labels) == 0 {
                break;
            }
        }

        // Without markers and iterations, the fit gives the cost of the pose's priors alone.
        let (pose, pose_cost) = self.solver.refine(hypothesis.pose, &[], 1.0, 0);
        LabelHypothesis {
            pose,
            labels: hypothesis.labels,
            score: hypothesis.score - pose_cost,
        }
    }

    /// Returns the assignment of points to markers that has the highest total log-odds in a `pose`.
    fn assign(&self, frame: usize, pose: Pose, deviation_scale: f64) -> LabelHypothesis {
        let predicted = self.solver.predict_markers(&pose);
        let log_odds = |marker: usize, point: usize| {
            self.match_log_odds(frame, marker, point, &predicted[marker], deviation_scale)
        };
        let labels = max_gain_assignment(predicted.len(), self.clouds[frame].len(), log_odds);
        let score = labels
            .iter()
            .enumerate()
            .filter_map(|(marker, &point)| Some(log_odds(marker, point?)))
            .sum();
        LabelHypothesis {
            pose,
            labels,
            score,
        }
    }

    /// Returns the log-odds that a `point` is a `marker` with this `predicted` position; at most
    /// zero if they are poor.
    fn match_log_odds(
        &self,
        frame: usize,
        marker: usize,
        point: usize,
        predicted: &Point,
        deviation_scale: f64,
    ) -> f64 {
        let deviation = self.solver.actor.deviations[marker] * deviation_scale;
        let squared_error =
            (self.clouds[frame][point] - predicted).norm_squared() / (deviation * deviation);
        if squared_error > MAX_SQUARED_ERROR {
            return 0.0;
        }
        let peak =
            EXACT_MATCH_LOG_ODDS - 3.0 * (deviation / deviation_scale / REFERENCE_DEVIATION).ln();
        peak - MarkerPoseSolver::negative_log_likelihood(squared_error)
            + self.prior.log_odds(frame, point, marker)
    }

    /// Counts the markers that the `proposed` labels put somewhere, and the `current` ones
    /// elsewhere or nowhere.
    fn count_disagreements(
        &self,
        frame: usize,
        proposed: &MarkerLabels,
        current: &MarkerLabels,
    ) -> usize {
        let cloud = &self.clouds[frame];
        let disagree = |&(&proposed, &current): &(&Option<usize>, &Option<usize>)| {
            let Some(proposed) = proposed else {
                return false;
            };
            !current.is_some_and(|current| {
                (cloud[proposed] - cloud[current]).norm() < HARMLESS_DISTANCE
            })
        };
        proposed.iter().zip(current).filter(disagree).count()
    }
}

/// Replaces the `best` hypothesis if there is none, or if a `challenger` beats it clearly.
fn keep_if_better(best: &mut Option<LabelHypothesis>, challenger: LabelHypothesis) {
    if best
        .as_ref()
        .is_none_or(|best| challenger.score > best.score + SWITCH_MARGIN)
    {
        *best = Some(challenger);
    }
}

/// Predicts a frame's pose from its `neighbours` on one side, of which the nearest comes first.
fn extrapolate_pose<'a>(
    mut neighbours: impl Iterator<Item = &'a Option<LabelHypothesis>>,
) -> Option<Pose> {
    let nearest = &neighbours.next()?.as_ref()?.pose;
    let second_nearest = neighbours
        .next()
        .and_then(Option::as_ref)
        .map_or(nearest, |hypothesis| &hypothesis.pose);
    // Repeating the whole step would double the noise.
    Some(second_nearest.interpolate(nearest, 1.6))
}
