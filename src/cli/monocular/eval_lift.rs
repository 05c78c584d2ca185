//! `eval lift`.

use std::path::PathBuf;

use schemars::{Schema, schema_for};

use crate::Result;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::eval::{check_score_folder, pose_scores_text, write_pose_scores};
use crate::monocular::eval::{LiftOptions, LiftScores, evaluate_lift};
use crate::monocular::nets::Lift;
use crate::nn::{Model, Network};

/// Errors of joints in space from one view's keypoints, and PCK curves
#[derive(clap::Args)]
struct EvalLift {
    /// BVH or AMC motions, of which keypoints are made; may be repeated [default: the built-in
    /// exercises]
    #[arg(long, value_name = "DIR|FILE")]
    data: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Write the metrics and a report here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of windows of keypoints
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    samples: u32,
    /// Seeds the bodies, the cameras and the detector
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The keypoints have no noise, gaps or swapped sides
    #[arg(long)]
    clean: bool,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<EvalLift>("eval lift").example("--data motions")
}

impl Command for EvalLift {
    fn run(&self, context: &Context) -> Result<()> {
        if let Some(out) = &self.out {
            check_score_folder(out, context.force)?;
        }
        let model = Model::load_or_pretrained(self.checkpoint.as_deref(), context.device)?;

        let mut options = LiftOptions::default();
        options.motions = self.data.clone();
        options.samples = self.samples as usize;
        options.seed = self.seed;
        options.clean = self.clean;
        let scores = evaluate_lift(&model, &options, context)?;

        match &self.out {
            Some(out) => write_pose_scores(out, Lift::NAME, &scores, None)?,
            None => {
                context.note("`--out DIR` writes a report with the curves or the confusion matrix")
            }
        }
        context.print(&scores, || pose_scores_text(&scores))
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(LiftScores))
    }
}
