//! Labels clouds with `marker-label`, whose opinions tracklets pool and the body then corrects.

use std::path::Path;

use embercap_core::body::{BodyTemplate, MarkerSet};
use embercap_core::scene::cloud::is_measurement;
use embercap_core::scene::{FRAME_RATES, Point};
use embercap_core::{Device, Error, Result};
use embercap_nn::{Checkpoint, Model, Network};
use embercap_solve::assignment::max_gain_assignment;

use super::clumps::Clumps;
use super::examination::misfit;
use super::solution::{MarkerFrame, Solution};
use super::solving::{Solver, Stage};
use crate::nets::marker_label::{Beliefs, MarkerLabel, MarkerLabelModel};
use crate::nets::vocabulary::Roster;
use crate::solve::{LabelVotes, Tracklets, sample_usable_frames, validate_cloud_size};

/// Frames a second that the network is asked about. Tracklets carry its answers to the others.
const ASKING_RATE: f64 = 15.0;
/// The sizes of actors, as shares of the usual one, to which clouds are scaled back: children too.
const SIZES: [f64; 4] = [1.0, 1.15, 0.83, 0.69];
/// By which share another size must beat the usual one, and another set the stated one.
const CLEARLY: f64 = 1.04;

/// Labels clouds of unlabelled markers, fits a body to them, and fills their gaps.
pub struct MarkerTracker {
    pub set: MarkerSet,
    network: Model<MarkerLabel>,
    outputs: Vec<usize>,
}

/// The outputs for a set's markers of the network `N`, which was read from `checkpoint`.
pub fn outputs_of<N: Network>(roster: &Roster, set: &MarkerSet, checkpoint: &Checkpoint) -> Result<Vec<usize>> {
    roster.outputs_for(set).ok_or_else(|| {
        let shortcut = if N::NAME == MarkerLabel::NAME { " --init shipped --preset new-set" } else { "" };
 let help = format!("`embercap train {} --marker-set FILE{shortcut} --out DIR` trains for it; pass its best.safetensors as `--checkpoint`", N::NAME);
        Error::at(checkpoint.origin(), format!("is trained for {}, not for {}", roster.names(), set.name)).with_help(help)
    })
}

fn scaled(cloud: &[Point], size: f64) -> Vec<Point> {
    cloud.iter().map(|point| point / size).collect()
}

fn few_of(clouds: &[Vec<Point>]) -> Vec<Vec<Point>> {
    sample_usable_frames(clouds, 24).into_iter().map(|frame| clouds[frame].clone()).collect()
}

/// From 0 to 1: how many markers the network expects to have found, against the number of markers or of points.
fn confidence(network: &Model<MarkerLabel>, outputs: &[usize], clouds: &[Vec<Point>], size: f64) -> f64 {
    let some: Vec<Vec<Point>> =
        sample_usable_frames(clouds, 12).into_iter().map(|frame| scaled(&clouds[frame], size)).collect();
    let of_cloud = |(beliefs, clumps): (Beliefs, &Vec<Vec<usize>>)| {
        let belief = |marker: usize, clump: usize| f64::from(beliefs[clumps[clump][0]][marker]);
        let pairs = max_gain_assignment(outputs.len(), clumps.len(), belief).into_iter().enumerate();
        pairs.filter_map(|(marker, clump)| Some(belief(marker, clump?))).sum::<f64>()
            / (outputs.len() * clumps.len()).isqrt() as f64
    };
    let beliefs = network.label(&Vec::from_iter(some.iter().map(|cloud| (&cloud[..], false))), outputs);
    beliefs.into_iter().zip(&Clumps::of(&some).members).map(of_cloud).sum::<f64>() / some.len().max(1) as f64
}

/// Of the sets that a network knows, the one that it finds most of.
pub fn likeliest_set(network: &Model<MarkerLabel>, clouds: &[Vec<Point>]) -> MarkerSet {
    let Roster { sets, outputs, .. } = &network.architecture().marker_sets;
    let scores = outputs
        .iter()
        .map(|outputs| SIZES.map(|size| confidence(network, outputs, clouds, size)).into_iter().fold(0.0, f64::max));
    scores.zip(sets).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(&sets[0], |best| best.1).clone()
}

impl MarkerTracker {
    /// With a checkpoint of `marker-label` that is trained for `set`; the shipped one is for the built-in sets.
    pub fn new(set: MarkerSet, checkpoint: Option<&Path>, device: Device) -> Result<Self> {
        Self::with(set, &Checkpoint::read_or_shipped::<MarkerLabel>(checkpoint)?, device)
    }

    pub fn with(set: MarkerSet, checkpoint: &Checkpoint, device: Device) -> Result<Self> {
        let network = Model::<MarkerLabel>::from_checkpoint(checkpoint, device)?;
        Ok(Self {
            outputs: outputs_of::<MarkerLabel>(&network.architecture().marker_sets, &set, checkpoint)?,
            set,
            network,
        })
    }

    /// The names of [`MarkerFrame::joints`], and of a pose's rotations.
    pub fn joint_names(&self) -> Vec<String> {
        BodyTemplate::built_in().mean.skeleton.joint_names()
    }

    /// A frame for each cloud of one actor's take, whose points may come in any order. `rate` is in
    /// frames a second, or `None` if the frames are unrelated poses.
    ///
    /// Fails if the clouds are not a person's size in metres, or do not fit the marker set.
    pub fn track(&self, clouds: &[Vec<Point>], rate: Option<f64>) -> Result<Vec<MarkerFrame>> {
        if let Some(rate) = rate.filter(|rate| !FRAME_RATES.contains(rate)) {
            return Err(Error::new(format!("{rate} is no frame rate")));
        }
        let clouds: Vec<Vec<Point>> =
            clouds.iter().map(|cloud| cloud.iter().copied().filter(is_measurement).collect()).collect();
        Ok(self
            .solve(
                &clouds,
                &Solver { set: &self.set, actor: None, rate, stages: Default::default(), observer: &|_| () },
            )?
            .frames())
    }

    /// Checks a few frames, as [`Self::track`] would.
    pub fn examine(&self, clouds: &[Vec<Point>]) -> Result<()> {
        self.track(&few_of(clouds), None).map(drop)
    }

    pub fn solve(&self, clouds: &[Vec<Point>], solver: &Solver) -> Result<Solution> {
        validate_cloud_size(clouds)?;
        (solver.observer)(Stage::Labelling);
        let score = |outputs: &[usize], size: f64| confidence(&self.network, outputs, clouds, size);
        let favour = |&(own, size): &(f64, f64)| own * if size == 1.0 { CLEARLY } else { 1.0 };
        let scores = SIZES.map(|size| (score(&self.outputs, size), size));
        let (own, size) = scores.into_iter().max_by(|a, b| favour(a).total_cmp(&favour(b))).unwrap_or(scores[0]);
        let Roster { sets, outputs, .. } = &self.network.architecture().marker_sets;
        let rival = sets
            .iter()
            .zip(outputs)
            .find(|(set, outputs)| set.name != self.set.name && score(outputs, size) > CLEARLY * own);
        let Some((rival, _)) = rival else { return self.solve_at(size, clouds, solver) };
        // A few frames tell what else is wrong.
        let likeness = format!("they are more like {}", rival.name);
        Err(match self.solve_at(size, &few_of(clouds), &Solver { rate: None, ..*solver }) {
            Ok(_) => misfit(&self.set, &likeness),
            Err(error) => error.with_note(likeness),
        })
    }

    fn solve_at(&self, size: f64, clouds: &[Vec<Point>], solver: &Solver) -> Result<Solution> {
        let (clumps, rate) = (Clumps::of(clouds), solver.rate.filter(|_| solver.stages.tracklets));
        let tracklets = Tracklets::link(&clumps.places, rate);
        let votes = self.vote(clouds, &clumps, LabelVotes::new(&tracklets, self.outputs.len()), size, rate);
        solver.with_votes(&clumps, votes, size)
    }

    /// The votes of a take weigh one for each frame.
    fn vote<'a>(
        &self,
        clouds: &[Vec<Point>],
        clumps: &Clumps,
        mut ballot: LabelVotes<'a>,
        size: f64,
        rate: Option<f64>,
    ) -> LabelVotes<'a> {
        const AT_ONCE: usize = 512;
        /// So few frames are all seen from both sides.
        const FEW: usize = 64;
        let frames = sample_usable_frames(clouds, clouds.len());
        let asked: Vec<(usize, bool)> = match rate.filter(|_| frames.len() > FEW) {
            Some(rate) => frames
                .iter()
                .copied()
                .step_by(((rate / ASKING_RATE).round() as usize).clamp(1, 2 * frames.len() / FEW))
                .zip([false, true].into_iter().cycle())
                .collect(),
            None => frames.iter().flat_map(|&frame| [(frame, false), (frame, true)]).collect(),
        };
        let weight = frames.len() as f32 / asked.len() as f32;
        for asked in asked.chunks(AT_ONCE) {
            let own: Vec<Vec<Point>> = asked.iter().map(|&(frame, _)| scaled(&clouds[frame], size)).collect();
            let views: Vec<(&[Point], bool)> =
                own.iter().zip(asked).map(|(cloud, &(_, turned))| (&cloud[..], turned)).collect();
            for (beliefs, &(frame, _)) in self.network.label(&views, &self.outputs).iter().zip(asked) {
                for (clump, members) in clumps.members[frame].iter().enumerate() {
                    beliefs[members[0]]
                        .iter()
                        .enumerate()
                        .for_each(|(class, belief)| ballot.add_vote(frame, clump, class, weight * belief));
                }
            }
        }
        ballot
    }
}
