//! From evidence about the labels to an actor, their poses, and the labels that agree with both.

use rayon::prelude::*;

use embercap_core::body::{ActorModel, MarkerSet};
use embercap_core::scene::Pose;
use embercap_core::{Error, Result};
use embercap_solve::key_frames::select_key_frames;

use super::adoption::adopt_leftovers;
use super::clumps::Clumps;
use super::examination::{Explained, check_set};
use super::recording::Recording;
use super::settings::Stages;
use super::solution::Solution;
use crate::solve::{
    ActorCalibration, BodyLabeller, CalibratedActor, FixedLabels, LabelHypothesis, LabelPrior, LabelVotes,
    MarkerLabels, MarkerPoseSolver, MarkerPositions, sample_usable_frames, validate_cloud_size,
};

#[derive(Clone, Copy)]
pub enum Stage {
    Labelling,
    Calibrating,
    Following,
    Smoothing,
}

impl Stage {
    pub const NAMES: [&str; 4] = ["labelling", "calibrating the actor", "following", "smoothing"];
}

/// Where labels come from.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    Network,
    File,
}

pub struct Solver<'a> {
    pub set: &'a MarkerSet,
    /// An actor with the set's markers; without one, the take's is learnt.
    pub actor: Option<&'a ActorModel>,
    /// `None` if the frames are unrelated.
    pub rate: Option<f64>,
    pub stages: Stages,
    pub observer: &'a dyn Fn(Stage),
}

fn follower<'a>(wearer: &'a CalibratedActor, clumps: &'a Clumps, evidence: &'a dyn LabelPrior) -> BodyLabeller<'a> {
    BodyLabeller { solver: MarkerPoseSolver::new(wearer), clouds: &clumps.places, prior: evidence }
}

fn explained(follower: &BodyLabeller, clumps: &Clumps, frame: usize, pose: &Pose, labels: &MarkerLabels) -> Explained {
    let expected = follower.solver.predict_markers(pose);
    let (measured, leftovers) = clumps.sort(frame, labels, &expected);
    Explained { measured, expected, leftovers }
}

impl Solver<'_> {
    fn tailor(&self) -> ActorCalibration {
        self.actor.map_or_else(|| ActorCalibration::new(self.set, false), ActorCalibration::fixed)
    }

    /// Fits the actor to the clearest frames and reads them anew, in turn.
    fn calibrate(
        &self,
        tailor: &ActorCalibration,
        clumps: &Clumps,
        evidence: &dyn LabelPrior,
        size: f64,
        source: Source,
    ) -> Result<CalibratedActor> {
        const ROUNDS: usize = 3;
        (self.observer)(Stage::Calibrating);
        let keys = select_key_frames(
            &sample_usable_frames(&clumps.places, 8 * ActorCalibration::KEY_FRAMES),
            ActorCalibration::KEY_FRAMES,
            |frame| evidence.likeliest_labels(frame).1,
        );
        let (mut wearer, mut starts, mut frames) = (tailor.initial_actor(size), vec![None; keys.len()], Vec::new());
        for round in 0..ROUNDS {
            let follower = follower(&wearer, clumps, evidence);
            let read = |(&frame, start): (&usize, &Option<Pose>)| {
                let (pose, labels) = if round == 0 {
                    let labels = evidence.likeliest_labels(frame).0;
                    (follower.solver.find_pose(&follower.marker_positions(frame, &labels))?, labels)
                } else {
                    follower.label_frame(frame, start.clone()).map(|reading| (reading.pose, reading.labels))?
                };
                Some((explained(&follower, clumps, frame, &pose, &labels), pose))
            };
            let found: Vec<Option<(Explained, Pose)>> = keys.par_iter().zip(&starts).map(read).collect();
            let are_posed: Vec<bool> = found.iter().map(Option::is_some).collect();
            let poses: Vec<Pose>;
            (frames, poses) = found.into_iter().flatten().unzip();
            // A given actor's markers stay where they are, and so do given labels.
            if round > 0 && self.actor.is_none() && source == Source::Network {
                adopt_leftovers(self.set, &follower.solver, &mut frames, &poses);
            }
            let (fitted, poses) =
                tailor.fit(&wearer, poses, &Vec::from_iter(frames.iter().map(|frame| frame.measured.clone())));
            let mut poses = poses.into_iter();
            (wearer, starts) =
                (fitted, are_posed.into_iter().map(|is_posed| is_posed.then(|| poses.next())?).collect());
        }
        let tolerance = match source {
            Source::File => f64::INFINITY,
            // Depth sensors hide more markers, and add more points.
            Source::Network if clumps.are_noisy => 0.4,
            Source::Network => 0.2,
        };
        check_set(self.set, &frames, keys.len(), &wearer, tolerance).map(|()| wearer).map_err(|error| {
            match self.actor {
                Some(_) => {
                    error.with_help("the actor model may be of another person or placement; leave out `--actor`")
                }
                None => error,
            }
        })
    }

    fn follow(
        &self,
        wearer: &CalibratedActor,
        clumps: &Clumps,
        evidence: &dyn LabelPrior,
    ) -> Vec<Option<LabelHypothesis>> {
        (self.observer)(Stage::Following);
        follower(wearer, clumps, evidence).label_all_frames(self.rate.is_some())
    }

    /// Fits the actor once more, smooths the poses, and takes the labels that they suggest.
    fn finish(
        &self,
        tailor: &ActorCalibration,
        wearer: &CalibratedActor,
        clumps: &Clumps,
        evidence: &dyn LabelPrior,
        readings: Vec<Option<LabelHypothesis>>,
    ) -> Result<Solution> {
        (self.observer)(Stage::Smoothing);
        let sorted = |wearer: &CalibratedActor, poses: &[Option<&Pose>]| -> (Vec<MarkerPositions>, Vec<_>) {
            let follower = follower(wearer, clumps, evidence);
            let of_frame = |(frame, pose): (usize, &Option<&Pose>)| match pose {
                Some(pose) => {
                    let own = explained(&follower, clumps, frame, pose, &follower.labels_for_pose(frame, pose));
                    (own.measured, own.leftovers)
                }
                None => (vec![None; wearer.sites.len()], clumps.places[frame].clone()),
            };
            poses.par_iter().enumerate().map(of_frame).unzip()
        };
        let (posed, unposed): (Vec<usize>, Vec<usize>) =
            (0..readings.len()).partition(|&frame| readings[frame].is_some());
        if posed.is_empty() {
            return Err(Error::new(format!("no frame gives a pose with the marker set {}", self.set.name)));
        }
        let keys = select_key_frames(&posed, ActorCalibration::KEY_FRAMES, |frame| {
            readings[frame].iter().flat_map(|own| own.labels.iter().flatten()).count() as f64
        });
        let rough: Vec<Option<Pose>> = readings.into_iter().map(|reading| Some(reading?.pose)).collect();
        let frames = sorted(wearer, &Vec::from_iter(rough.iter().map(Option::as_ref))).0;
        let (poses, measured): (Vec<Pose>, Vec<MarkerPositions>) =
            keys.iter().filter_map(|&key| Some((rough[key].clone()?, frames[key].clone()))).unzip();
        let wearer = tailor.fit(wearer, poses, &measured).0;
        let poses = MarkerPoseSolver::new(&wearer).smooth(rough, &frames, self.rate.filter(|_| self.stages.smoothing));
        let known =
            poses.iter().enumerate().map(|(frame, pose)| unposed.binary_search(&frame).is_err().then_some(pose));
        let (trusted, leftovers) = sorted(&wearer, &Vec::from_iter(known));
        Ok(Solution {
            wearer,
            poses,
            measured: trusted.clone(),
            trusted,
            leftovers,
            unposed,
            joints: Vec::new(),
            rate: self.rate,
            is_noisy: clumps.are_noisy,
        })
    }

    /// From the network's votes, for an actor `size` times as tall as the mean.
    pub(super) fn with_votes(&self, clumps: &Clumps, votes: LabelVotes, size: f64) -> Result<Solution> {
        /// What the body's opinion of a frame counts for beside the network's.
        const BODY_VOTE: f32 = 2.0;
        let (tailor, evidence) = (self.tailor(), votes.pool());
        let wearer = self.calibrate(&tailor, clumps, &evidence, size, Source::Network)?;
        if !self.stages.relabelling {
            let given = FixedLabels((0..clumps.places.len()).map(|frame| evidence.likeliest_labels(frame).0).collect());
            return self.finish(&tailor, &wearer, clumps, &given, self.follow(&wearer, clumps, &given));
        }
        let readings = self.follow(&wearer, clumps, &evidence);
        let mut votes = evidence.into_votes();
        for (frame, LabelHypothesis { labels, .. }) in
            readings.iter().enumerate().filter_map(|(frame, own)| Some((frame, own.as_ref()?)))
        {
            for clump in 0..clumps.places[frame].len() {
                votes.add_vote(
                    frame,
                    clump,
                    labels.iter().position(|own| *own == Some(clump)).unwrap_or(labels.len()),
                    BODY_VOTE,
                );
            }
        }
        self.finish(&tailor, &wearer, clumps, &votes.pool(), readings)
    }

    /// From a file's own labels. A point that the body does not bear out is kept, but pulls on nothing.
    pub fn with_labels(&self, recording: &Recording) -> Result<Solution> {
        let given = recording.labels(self.set)?;
        let place = |cloud: &Vec<_>, labels: &MarkerLabels| -> MarkerPositions {
            labels.iter().map(|point| Some(cloud[(*point)?])).collect()
        };
        let measured: Vec<MarkerPositions> =
            recording.clouds.iter().zip(&given).map(|(cloud, labels)| place(cloud, labels)).collect();
        // Other columns may hold angles and forces, so they take no part.
        let clouds: Vec<Vec<_>> = measured.iter().map(|frame| frame.iter().flatten().copied().collect()).collect();
        validate_cloud_size(&clouds)?;
        let numbered = |frame: &MarkerPositions| {
            let mut points = 0..;
            frame.iter().map(|place| place.and_then(|_| points.next())).collect()
        };
        let (tailor, clumps, evidence) =
            (self.tailor(), Clumps::apart(&clouds), FixedLabels(measured.iter().map(numbered).collect()));
        let wearer = self.calibrate(&tailor, &clumps, &evidence, 1.0, Source::File)?;
        let solution = self.finish(&tailor, &wearer, &clumps, &evidence, self.follow(&wearer, &clumps, &evidence))?;
        let others = |(cloud, labels): (&Vec<_>, &MarkerLabels)| {
            (0..cloud.len()).filter(|point| !labels.contains(&Some(*point))).map(|point| cloud[point]).collect()
        };
        Ok(Solution { measured, leftovers: recording.clouds.iter().zip(&given).map(others).collect(), ..solution })
    }
}
