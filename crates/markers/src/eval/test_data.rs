//! The clouds that a network is scored on.

use std::path::PathBuf;

use rayon::prelude::*;
use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::body::MarkerSet;
use embercap_core::random::Random;
use embercap_core::scene::cloud::AnnotatedCloud;
use embercap_core::{Device, InFile, Result, files};
use embercap_io::axes::UpAxis;
use embercap_io::trial::{TrainingFiles, Trial};
use embercap_nn::Checkpoint;
use embercap_pipeline::report::join_paths;
use embercap_synth::poses::{PoseSampler, read_poses};

use crate::nets::{CloudData, LabelledTrial, MarkerNetwork, ModelForSet};
use crate::synth::placement::MarkerPlacer;

/// What to score, and on what. Start from the default and set what differs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Files or folders of labelled trials, or of motions for synthetic clouds. Without any, the
    /// clouds are synthetic ones of the built-in exercises.
    pub data: Vec<PathBuf>,
    /// A checkpoint to score in place of the shipped one.
    pub checkpoint: Option<PathBuf>,
    /// `vicon53`, `cmu41`, or the file of a marker set; by default that of the trials, or the
    /// network's first.
    pub marker_set: Option<PathBuf>,
    /// The number of synthetic clouds.
    pub samples: usize,
    /// The seed of the synthetic clouds.
    pub seed: u64,
    /// The number of depth sensors that see the synthetic clouds. With `None`, the clouds are their
    /// markers exactly, without gaps, noise or ghosts.
    pub depth_sensors: Option<usize>,
    /// The up axis of the trials; by default Z.
    pub up: Option<UpAxis>,
    /// Where the network runs.
    pub device: Device,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            data: Vec::new(),
            checkpoint: None,
            marker_set: None,
            samples: 2000,
            seed: 1,
            depth_sensors: Some(4),
            up: None,
            device: Device::default(),
        }
    }
}

/// What a network was scored on.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct TestDataSummary {
    /// The files, or a description of the synthetic clouds.
    pub data: String,
    /// The name of the marker set.
    pub marker_set: String,
    /// The number of clouds.
    pub clouds: usize,
}

/// The clouds of one trial or motion.
pub(super) struct Action {
    pub name: String,
    pub clouds: Vec<AnnotatedCloud>,
}

/// A network with the clouds to score it on.
pub(super) struct Benchmark<N: MarkerNetwork> {
    pub network: ModelForSet<N>,
    pub set: MarkerSet,
    pub actions: Vec<Action>,
    pub summary: TestDataSummary,
}

impl<N: MarkerNetwork> Benchmark<N> {
    pub fn load(options: &Options) -> Result<Self> {
        let checkpoint = Checkpoint::read_or_shipped::<N>(options.checkpoint.as_deref())?;
        let TrainingFiles { motions, trials } =
            TrainingFiles::find(&options.data, options.up.unwrap_or_default())?;
        let set = choose_set(
            checkpoint.architecture::<N>()?.vocabulary().sets(),
            &trials,
            options,
        )?;
        let network = ModelForSet::load(&checkpoint, &set, options.device)?;
        let data = if trials.is_empty() {
            describe_synthetic_clouds(options)
        } else {
            join_paths(&options.data)
        };

        let mut actions = Vec::new();
        if !motions.is_empty() || trials.is_empty() {
            actions = synthetic_actions(&motions, &set, options)?;
        }
        for trial in trials {
            actions.push(trial_action(trial, &set)?);
        }
        make_names_unique(&mut actions);

        let clouds = actions.iter().map(|action| action.clouds.len()).sum();
        let summary = TestDataSummary {
            data,
            marker_set: set.name.clone(),
            clouds,
        };
        Ok(Self {
            network,
            set,
            actions,
            summary,
        })
    }
}

fn choose_set(known_sets: &[MarkerSet], trials: &[Trial], options: &Options) -> Result<MarkerSet> {
    if let Some(name) = &options.marker_set {
        return MarkerSet::open(name);
    }
    let index = match trials.first() {
        Some(trial) => MarkerSet::best_match(known_sets, &trial.labels).in_file(&trial.path)?,
        None => 0,
    };
    Ok(known_sets[index].clone())
}

fn describe_synthetic_clouds(options: &Options) -> String {
    let clouds = match options.depth_sensors {
        None => "clean synthetic clouds".to_owned(),
        Some(4) => "synthetic clouds from four depth sensors".to_owned(),
        Some(count) => format!("synthetic clouds from {count} depth sensor(s)"),
    };
    if options.data.is_empty() {
        clouds
    } else {
        format!("{clouds}, moved by {}", join_paths(&options.data))
    }
}

/// Shares the synthetic clouds among the motions. Without any, they are of the built-in exercises.
fn synthetic_actions(
    motions: &[PathBuf],
    set: &MarkerSet,
    options: &Options,
) -> Result<Vec<Action>> {
    let conditions = CloudData::with_depth_sensors(options.depth_sensors);
    let placer = MarkerPlacer::new(set);
    let action_count = motions.len().max(1);

    let mut actions = Vec::new();
    for index in 0..action_count {
        let motion = motions.get(index);
        let poses = PoseSampler::new(read_poses(motion.map_or(&[], std::slice::from_ref))?);
        let synthesise = |sample: usize| {
            let random =
                &mut Random::new("test cloud", &[options.seed, index as u64, sample as u64]);
            let placements = placer.sample(1.0, random);
            let pose = poses.sample_recorded(random);
            conditions
                .synthesise(Some(0), &placements, &pose, random)
                .cloud
        };
        actions.push(Action {
            name: motion.map_or_else(|| "exercises".to_owned(), |path| files::stem(path)),
            clouds: (0..options.samples.div_ceil(action_count))
                .into_par_iter()
                .map(synthesise)
                .collect(),
        });
    }
    Ok(actions)
}

/// Returns every frame of a trial that has points.
fn trial_action(trial: Trial, set: &MarkerSet) -> Result<Action> {
    let name = files::stem(&trial.path);
    let trial = LabelledTrial::new(trial, std::slice::from_ref(set))?;
    let clouds = (0..trial.frame_count()).map(|frame| trial.example(frame).cloud);
    Ok(Action {
        name,
        clouds: clouds.filter(|cloud| !cloud.points.is_empty()).collect(),
    })
}

/// Numbers the actions whose name is taken, since folders of different subjects use the same names.
fn make_names_unique(actions: &mut [Action]) {
    for index in 1..actions.len() {
        if actions[..index]
            .iter()
            .any(|earlier| earlier.name == actions[index].name)
        {
            actions[index].name += &format!(" ({})", index + 1);
        }
    }
}
