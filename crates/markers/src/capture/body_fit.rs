//! From evidence about the labels to an actor, their poses, and the labels that agree with both.

use rayon::prelude::*;

use embercap_core::body::{ActorModel, MarkerSet};
use embercap_core::scene::{Point, Pose};
use embercap_core::{Error, Observer, Result, Stage};
use embercap_solve::key_frames::best_frame_per_interval;

use super::actor_calibration::{LabelSource, calibrate_actor};
use super::clusters::Clusters;
use super::{MarkerSolution, Recording};
use crate::Stages;
use crate::solve::{
    ActorCalibration, CalibratedActor, FixedLabels, LabelHypothesis, LabelPrior, LabelVotes,
    MarkerLabels, MarkerPoseSolver, MarkerPositions, validate_cloud_size,
};

/// The weight of the body's labels for a frame, where the network's have a weight of one.
const BODY_VOTE_WEIGHT: f32 = 2.0;

/// Fits a body that wears a marker set to a take.
pub struct BodyFit<'a> {
    pub set: &'a MarkerSet,
    /// An actor with the set's markers. Without one, the take's is learnt.
    pub actor: Option<&'a ActorModel>,
    /// Frames a second, or `None` if the frames are unrelated.
    pub rate: Option<f64>,
    pub stages: Stages,
    pub observer: &'a dyn Observer,
}

impl BodyFit<'_> {
    /// Fits to the network's votes, for an actor `actor_size` times as tall as the mean.
    pub(super) fn fit_to_votes(
        &self,
        clusters: &Clusters,
        votes: LabelVotes,
        actor_size: f64,
    ) -> Result<MarkerSolution> {
        let calibration = self.calibration();
        let prior = votes.pool();
        let actor = calibrate_actor(
            self,
            &calibration,
            clusters,
            &prior,
            LabelSource::Network { actor_size },
        )?;

        if !self.stages.relabelling {
            let likeliest = (0..clusters.centres.len()).map(|frame| prior.likeliest_labels(frame));
            let fixed = FixedLabels {
                frames: likeliest.map(|likeliest| likeliest.labels).collect(),
            };
            let hypotheses = self.track(&actor, clusters, &fixed)?;
            return self.refine(&calibration, &actor, clusters, &fixed, hypotheses);
        }

        let hypotheses = self.track(&actor, clusters, &prior)?;
        let mut votes = prior.into_votes();
        add_body_votes(&mut votes, clusters, &hypotheses);
        self.refine(&calibration, &actor, clusters, &votes.pool(), hypotheses)
    }

    /// Fits to a file's labels. A marker that lies off the body is kept, but pulls on nothing.
    pub(super) fn fit_to_file_labels(&self, recording: &Recording) -> Result<MarkerSolution> {
        let mut measured: Vec<MarkerPositions> = Vec::new();
        let mut unlabelled: Vec<Vec<Point>> = Vec::new();
        for (cloud, labels) in recording
            .clouds
            .iter()
            .zip(recording.file_labels(self.set)?)
        {
            measured.push(labels.iter().map(|point| Some(cloud[(*point)?])).collect());
            let unlabelled_points =
                (0..cloud.len()).filter(|&point| !labels.contains(&Some(point)));
            unlabelled.push(unlabelled_points.map(|point| cloud[point]).collect());
        }

        // Other columns may hold angles and forces, so they take no part.
        let clouds: Vec<Vec<Point>> = measured
            .iter()
            .map(|frame| frame.iter().flatten().copied().collect())
            .collect();
        validate_cloud_size(&clouds)?;
        let clusters = Clusters::singletons(clouds);
        let labels = FixedLabels {
            frames: measured.iter().map(number_measured_markers).collect(),
        };

        let calibration = self.calibration();
        let actor = calibrate_actor(self, &calibration, &clusters, &labels, LabelSource::File)?;
        let hypotheses = self.track(&actor, &clusters, &labels)?;
        let solution = self.refine(&calibration, &actor, &clusters, &labels, hypotheses)?;
        Ok(MarkerSolution {
            measured,
            unlabelled,
            ..solution
        })
    }

    fn calibration(&self) -> ActorCalibration {
        match self.actor {
            Some(model) => ActorCalibration::fixed(model),
            None => ActorCalibration::new(self.set, false),
        }
    }

    /// Finds each frame's pose and labels.
    fn track(
        &self,
        actor: &CalibratedActor,
        clusters: &Clusters,
        prior: &dyn LabelPrior,
    ) -> Result<Vec<Option<LabelHypothesis>>> {
        let frame_count = clusters.centres.len();
        let stage = Stage::start(self.observer, "following", Some(frame_count));
        let hypotheses = clusters
            .labeller(actor, prior)
            .label_all_frames(self.rate.is_some());
        stage.advance_to(frame_count)?;
        Ok(hypotheses)
    }

    /// Fits the actor once more, smooths the poses, and takes the labels that they suggest.
    fn refine(
        &self,
        calibration: &ActorCalibration,
        actor: &CalibratedActor,
        clusters: &Clusters,
        prior: &dyn LabelPrior,
        hypotheses: Vec<Option<LabelHypothesis>>,
    ) -> Result<MarkerSolution> {
        let stage = Stage::start(self.observer, "smoothing", Some(2));
        let (posed, unposed): (Vec<usize>, Vec<usize>) =
            (0..hypotheses.len()).partition(|&frame| hypotheses[frame].is_some());
        if posed.is_empty() {
            return Err(Error::new(format!(
                "no frame gives a pose with the marker set {}",
                self.set.name
            )));
        }
        let key_frames = best_frame_per_interval(&posed, ActorCalibration::KEY_FRAMES, |frame| {
            hypotheses[frame]
                .as_ref()
                .map_or(0, |hypothesis| hypothesis.labels.iter().flatten().count())
                as f64
        });

        let rough_poses: Vec<Option<Pose>> = hypotheses
            .into_iter()
            .map(|hypothesis| Some(hypothesis?.pose))
            .collect();
        let (markers, _) =
            label_by_poses(actor, clusters, prior, |frame| rough_poses[frame].as_ref());
        let (key_poses, key_markers): (Vec<Pose>, Vec<MarkerPositions>) = key_frames
            .iter()
            .filter_map(|&frame| Some((rough_poses[frame].clone()?, markers[frame].clone())))
            .unzip();
        let (actor, _) = calibration.fit(actor, key_poses, &key_markers);
        stage.advance()?;

        let smoothing_rate = self.rate.filter(|_| self.stages.smoothing);
        let poses = MarkerPoseSolver::new(&actor).smooth(rough_poses, &markers, smoothing_rate);
        let fitted_pose = |frame: usize| {
            unposed
                .binary_search(&frame)
                .is_err()
                .then(|| &poses[frame])
        };
        let (inliers, unlabelled) = label_by_poses(&actor, clusters, prior, fitted_pose);
        stage.advance()?;

        Ok(MarkerSolution {
            actor,
            poses,
            measured: inliers.clone(),
            inliers,
            unlabelled,
            unposed,
            joints: Vec::new(),
            rate: self.rate,
            is_noisy: clusters.are_noisy,
        })
    }
}

/// Adds a vote for the label that the body gave each cluster of each posed frame.
fn add_body_votes(
    votes: &mut LabelVotes,
    clusters: &Clusters,
    hypotheses: &[Option<LabelHypothesis>],
) {
    for (frame, hypothesis) in hypotheses.iter().enumerate() {
        let Some(LabelHypothesis { labels, .. }) = hypothesis else {
            continue;
        };
        let ghost = labels.len();
        for cluster in 0..clusters.centres[frame].len() {
            let class = labels
                .iter()
                .position(|&labelled| labelled == Some(cluster))
                .unwrap_or(ghost);
            votes.add_vote(frame, cluster, class, BODY_VOTE_WEIGHT);
        }
    }
}

/// Returns each frame's markers, and its unlabelled points. A frame without a pose has no markers.
fn label_by_poses<'a>(
    actor: &CalibratedActor,
    clusters: &Clusters,
    prior: &dyn LabelPrior,
    pose_at: impl Fn(usize) -> Option<&'a Pose> + Sync,
) -> (Vec<MarkerPositions>, Vec<Vec<Point>>) {
    let labeller = clusters.labeller(actor, prior);
    let label = |frame: usize| {
        let Some(pose) = pose_at(frame) else {
            return (
                vec![None; actor.sites.len()],
                clusters.centres[frame].clone(),
            );
        };
        let labelled = clusters.apply_labels(
            frame,
            &labeller.labels_for_pose(frame, pose),
            &labeller.solver,
            pose,
        );
        (labelled.measured, labelled.unlabelled)
    };
    (0..clusters.centres.len())
        .into_par_iter()
        .map(label)
        .unzip()
}

/// Returns the labels of the cloud that holds just a frame's measured markers, in their order.
fn number_measured_markers(markers: &MarkerPositions) -> MarkerLabels {
    let mut points = 0..;
    markers
        .iter()
        .map(|position| position.and_then(|_| points.next()))
        .collect()
}
