//! `eval marker-pose` and `eval marker-label`.

use std::path::PathBuf;

use schemars::{Schema, schema_for};
use serde::Serialize;

use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::values;
use crate::eval::{Confusion, check_score_folder, pose_scores_text, write_pose_scores};
use crate::markers::eval::{
    LabelScores, MarkerPoseScores, Options, evaluate_labels, evaluate_pose,
};
use crate::markers::nets::{MarkerLabel, MarkerPose};
use crate::nn::Network;
use crate::{Result, UpAxis};

#[derive(clap::Args)]
struct MarkerEvalFlags {
    /// Labelled trials, DeMoCap recordings, scenes of `synth markers --points-only`, or motions for
    /// synthetic clouds; may be repeated [default: synthetic clouds of the built-in exercises]
    #[arg(long, value_name = "DIR|FILE")]
    data: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// vicon53, cmu41, or the file of a marker set [default: that of the trials, or the network's
    /// first]
    #[arg(long, value_name = "NAME|FILE")]
    marker_set: Option<PathBuf>,
    /// Write the scores and a report here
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
    #[arg(long, value_name = "AXIS", ignore_case = true, value_parser = values::up_axis())]
    up: Option<UpAxis>,
}

struct EvalMarkerPose(MarkerEvalFlags);

struct EvalMarkerLabel(MarkerEvalFlags);

pub fn entries() -> [CommandEntry; 2] {
    [
        CommandEntry::from_flags("eval marker-pose", EvalMarkerPose)
            .about("Errors of joints, markers and joint angles, and PCK curves")
            .example("--data trials --out scores"),
        CommandEntry::from_flags("eval marker-label", EvalMarkerLabel)
            .about("Accuracy of labels frame by frame, and their confusion")
            .example("--data trials"),
    ]
}

impl MarkerEvalFlags {
    fn check_output(&self, context: &Context) -> Result<()> {
        match &self.out {
            Some(out) => check_score_folder(out, context.force),
            None => Ok(()),
        }
    }

    fn options(&self, context: &Context) -> Options {
        let mut options = Options::default();
        options.data = self.data.clone();
        options.checkpoint = self.checkpoint.clone();
        options.marker_set = self.marker_set.clone();
        options.samples = self.samples as usize;
        options.seed = self.seed;
        options.depth_sensors = (!self.clean).then_some(self.sensors.into());
        options.up = self.up;
        options.device = context.device;
        options
    }

    /// Prints a network's scores, and writes them into `--out`.
    fn report(
        &self,
        network: &str,
        scores: &impl Serialize,
        confusion: Option<&Confusion>,
        context: &Context,
    ) -> Result<()> {
        match &self.out {
            Some(out) => write_pose_scores(out, network, scores, confusion)?,
            None => {
                context.note("`--out DIR` writes a report with the curves or the confusion matrix")
            }
        }
        context.print(scores, || pose_scores_text(scores))
    }
}

impl Command for EvalMarkerPose {
    fn run(&self, context: &Context) -> Result<()> {
        let Self(flags) = self;
        flags.check_output(context)?;
        let scores = evaluate_pose(&flags.options(context), context)?;
        flags.report(MarkerPose::NAME, &scores, None, context)
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(MarkerPoseScores))
    }
}

impl Command for EvalMarkerLabel {
    fn run(&self, context: &Context) -> Result<()> {
        let Self(flags) = self;
        flags.check_output(context)?;
        let scores = evaluate_labels(&flags.options(context), context)?;
        flags.report(MarkerLabel::NAME, &scores, Some(&scores.confusion), context)
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(LabelScores))
    }
}
