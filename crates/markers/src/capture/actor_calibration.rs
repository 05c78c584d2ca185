//! Calibrates the actor on a take's clearest frames.

use rayon::prelude::*;

use embercap_core::scene::Pose;
use embercap_core::{Result, Stage};
use embercap_solve::key_frames::best_frame_per_interval;

use super::BodyFit;
use super::clusters::{Clusters, LabelledFrame};
use super::displaced_markers::match_displaced_markers;
use super::validation::validate_set_fits;
use crate::solve::{
    ActorCalibration, BodyLabeller, CalibratedActor, LabelHypothesis, LabelPrior, MarkerPositions,
    sample_usable_frames,
};

/// How often the key frames are labelled and the actor is fitted to them.
const ROUNDS: usize = 3;

/// Where the labels come from.
#[derive(Clone, Copy)]
pub enum LabelSource {
    /// The network, which recognised an actor this many times as tall as the mean.
    Network {
        actor_size: f64,
    },
    File,
}

impl LabelSource {
    fn actor_size(self) -> f64 {
        match self {
            Self::Network { actor_size } => actor_size,
            Self::File => 1.0,
        }
    }

    /// Returns the fraction of the set that may be missing or in excess.
    fn tolerance(self, clusters: &Clusters) -> f64 {
        match self {
            // Depth sensors hide more markers, and add more points.
            Self::Network { .. } if clusters.are_noisy => 0.4,
            Self::Network { .. } => 0.2,
            Self::File => f64::INFINITY,
        }
    }
}

/// Labels the key frames and fits the actor to them, in turn. Fails if the marker set does not
/// explain them.
pub fn calibrate_actor(
    fit: &BodyFit,
    calibration: &ActorCalibration,
    clusters: &Clusters,
    prior: &dyn LabelPrior,
    source: LabelSource,
) -> Result<CalibratedActor> {
    let stage = Stage::start(fit.observer, "calibrating the actor", Some(ROUNDS));
    let key_frames = clearest_frames(clusters, prior);
    // A given actor's markers stay where they are, and so do given labels.
    let markers_may_move = fit.actor.is_none() && matches!(source, LabelSource::Network { .. });

    let mut actor = calibration.initial_actor(source.actor_size());
    let mut start_poses: Vec<Option<Pose>> = vec![None; key_frames.len()];
    let mut frames = Vec::new();
    for round in 0..ROUNDS {
        let labeller = clusters.labeller(&actor, prior);
        let label = |(&frame, start): (&usize, &Option<Pose>)| {
            if round == 0 {
                pose_with_prior_labels(&labeller, clusters, frame)
            } else {
                relabel_with_body(&labeller, clusters, frame, start.clone())
            }
        };
        let posed: Vec<Option<(LabelledFrame, Pose)>> =
            key_frames.par_iter().zip(&start_poses).map(label).collect();
        let posed_keys: Vec<usize> = (0..posed.len())
            .filter(|&key| posed[key].is_some())
            .collect();
        let poses: Vec<Pose>;
        (frames, poses) = posed.into_iter().flatten().unzip();

        if round > 0 && markers_may_move {
            match_displaced_markers(fit.set, &labeller.solver, &mut frames, &poses);
        }
        let measured: Vec<MarkerPositions> =
            frames.iter().map(|frame| frame.measured.clone()).collect();
        let (fitted_actor, fitted_poses) = calibration.fit(&actor, poses, &measured);

        actor = fitted_actor;
        start_poses.fill(None);
        for (key, pose) in posed_keys.into_iter().zip(fitted_poses) {
            start_poses[key] = Some(pose);
        }
        stage.advance()?;
    }

    match validate_set_fits(
        fit.set,
        &frames,
        key_frames.len(),
        &actor,
        source.tolerance(clusters),
    ) {
        Ok(()) => Ok(actor),
        Err(error) if fit.actor.is_some() => Err(error.with_help(
            "the actor model may be of another person or placement; leave out `--actor`",
        )),
        Err(error) => Err(error),
    }
}

/// Returns the frames, spread over the take, in which the prior expects the most right labels.
fn clearest_frames(clusters: &Clusters, prior: &dyn LabelPrior) -> Vec<usize> {
    let candidates = sample_usable_frames(&clusters.centres, 8 * ActorCalibration::KEY_FRAMES);
    best_frame_per_interval(&candidates, ActorCalibration::KEY_FRAMES, |frame| {
        prior.likeliest_labels(frame).expected_correct
    })
}

/// Poses the body with the labels that the prior finds likeliest.
fn pose_with_prior_labels(
    labeller: &BodyLabeller,
    clusters: &Clusters,
    frame: usize,
) -> Option<(LabelledFrame, Pose)> {
    let labels = labeller.prior.likeliest_labels(frame).labels;
    let pose = labeller
        .solver
        .find_pose(&labeller.marker_positions(frame, &labels))?;
    Some((
        clusters.apply_labels(frame, &labels, &labeller.solver, &pose),
        pose,
    ))
}

/// Finds the pose and the labels that agree best.
fn relabel_with_body(
    labeller: &BodyLabeller,
    clusters: &Clusters,
    frame: usize,
    start: Option<Pose>,
) -> Option<(LabelledFrame, Pose)> {
    let LabelHypothesis { pose, labels, .. } = labeller.label_frame(frame, start)?;
    Some((
        clusters.apply_labels(frame, &labels, &labeller.solver, &pose),
        pose,
    ))
}
