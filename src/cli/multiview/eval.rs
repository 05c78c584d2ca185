//! `eval foot`.

use std::path::PathBuf;

use schemars::{Schema, schema_for};

use crate::Result;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::eval::check_score_folder;
use crate::multiview::eval::{FootEvalOptions, FootMetrics, evaluate_foot};
use crate::nn::Model;

/// Pixel errors and PCK curves of toes, heels and balls
#[derive(clap::Args)]
struct EvalFoot {
    /// COCO keypoint files with their images; or motions and shoes for rendered feet; may be
    /// repeated [default: rendered feet]
    #[arg(long, value_name = "DIR|FILE")]
    data: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Write the metrics, the curves and a report here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of rendered feet
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    samples: u32,
    /// Seeds the rendered feet
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<EvalFoot>("eval foot").example("--data feet.json --data images")
}

impl Command for EvalFoot {
    fn run(&self, context: &Context) -> Result<()> {
        if let Some(out) = &self.out {
            check_score_folder(out, context.force)?;
        }
        let model = Model::load_or_pretrained(self.checkpoint.as_deref(), context.device)?;
        let mut options = FootEvalOptions::default();
        options.data = self.data.clone();
        options.samples = self.samples as usize;
        options.seed = self.seed;

        let evaluation = evaluate_foot(&model, &options, context)?;
        match &self.out {
            Some(out) => evaluation.write(out)?,
            None => {
                context.note("`--out DIR` writes a report with the curves and the worst errors")
            }
        }
        let table = evaluation.table()?;
        context.print(&evaluation.metrics, || table)
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(FootMetrics))
    }
}
