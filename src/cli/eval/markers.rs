//! `eval marker-pose` and `eval marker-label`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::output::{check_output, listed_paths, write_pose_scores};
use crate::base::{InFile, Result};
use crate::body::MarkerSet;
use crate::cli::context::Context;
use crate::cli::joined;
use crate::cli::marker_options::load;
use crate::data::clouds::CloudData;
use crate::eval::Confusion;
use crate::eval::markers::{Action, actions, evaluate_labels, evaluate_pose};
use crate::formats::axes::Up;
use crate::formats::trial::Holdings;
use crate::nets::marker_label::MarkerLabel;
use crate::nets::marker_pose::MarkerPose;
use crate::nets::{Checkpoint, Network, Roster, Trained};
use crate::report::pose;

#[derive(clap::Args)]
pub struct Clouds {
    /// Labelled trials, DeMoCap recordings, scenes of `synth markers --points-only`, or motions for
    /// synthetic clouds; may be repeated [default: synthetic clouds of the built-in exercises]
    #[arg(long, value_name = "DIR|FILE")]
    data: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// vicon53, cmu41, or the file of a marker set [default: that of the trials, or the network's first]
    #[arg(long, value_name = "NAME|FILE")]
    marker_set: Option<PathBuf>,
    /// Write the figures and a report here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of synthetic clouds
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    samples: u32,
    /// Seeds the synthetic clouds
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The depth sensors that see the synthetic clouds
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..=8))]
    sensors: u8,
    /// The synthetic clouds are their markers exactly, without gaps, noise or ghosts
    #[arg(long, conflicts_with = "sensors")]
    clean: bool,
    /// The up axis of the trials [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    up: Option<Up>,
}

impl Clouds {
    pub fn score_pose(&self, context: &Context) -> Result<()> {
        self.score(
            |net: &MarkerPose| &net.marker_sets,
            context,
            |network, set, outputs, actions, stepped| (evaluate_pose(network, set, outputs, actions, stepped), None),
        )
    }

    pub fn score_labels(&self, context: &Context) -> Result<()> {
        self.score(
            |net: &MarkerLabel| &net.marker_sets,
            context,
            |network, set, outputs, actions, stepped| {
                let (figures, confusion) = evaluate_labels(network, set, outputs, actions, stepped);
                (figures, Some(confusion))
            },
        )
    }

    fn score<N: Network>(
        &self,
        roster: fn(&N) -> &Roster,
        context: &Context,
        evaluate: impl FnOnce(&Trained<N>, &MarkerSet, &[usize], &[Action], &dyn Fn(usize)) -> (Value, Option<Confusion>),
    ) -> Result<()> {
        check_output(self.out.as_deref(), context)?;
        let (checkpoint, holdings) = (
            Checkpoint::or_shipped::<N>(self.checkpoint.as_deref())?,
            Holdings::find(&self.data, self.up.unwrap_or_default())?,
        );
        let known = roster(&checkpoint.architecture()?).sets.clone();
        let set = match (&self.marker_set, holdings.trials.first()) {
            (Some(name), _) => MarkerSet::open(name)?,
            (None, Some(trial)) => known[MarkerSet::named_by(&known, &trial.labels).in_file(&trial.path)?].clone(),
            (None, None) => known[0].clone(),
        };
        let (network, outputs) = load(&checkpoint, roster, &set, context)?;
        let synthetic = match self.sensors {
            _ if self.clean => "clean synthetic clouds".to_owned(),
            4 => "synthetic clouds from four depth sensors".to_owned(),
            count => format!("synthetic clouds from {count} depth sensor(s)"),
        };
        let data = match (holdings.trials.is_empty(), listed_paths(&self.data)) {
            (false, places) => places,
            (true, places) if places.is_empty() => synthetic,
            (true, places) => format!("{synthetic}, moved by {places}"),
        };
        let conditions = CloudData::of_sensors((!self.clean).then_some(self.sensors.into()));
        let actions = actions(holdings, &set, &conditions, self.samples as usize, self.seed)?;
        let count: usize = actions.iter().map(|action| action.clouds.len()).sum();
        let bar = context.progress_bar("scoring", Some(count));
        let (figures, confusion) = evaluate(&network, &set, &outputs, &actions, &|clouds| bar.inc(clouds as u64));
        drop(bar);
        let mut scores = joined(json!({ "data": data, "marker_set": set.name, "clouds": count }), figures);
        confusion.iter().for_each(|confusion| scores["confusion"] = json!(confusion));
        write_pose_scores(self.out.as_deref(), N::NAME, &scores, confusion.as_ref(), context)?;
        context.print(&scores, || pose::text(&scores))
    }
}
