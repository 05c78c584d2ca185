//! `annotate`.

use std::path::PathBuf;

use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;

use super::flags::CheckpointFlags;
use crate::Result;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::suit::{AnnotateOptions, AnnotateSummary, annotate_take};

/// Label a suit capture's images from its 3D points, for fine-tuning
#[derive(clap::Args)]
struct Annotate {
    /// A take of `capture suit`, made from footage
    take: PathBuf,
    /// The folder for each camera's images and their LabelMe files
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The number of frames, which are evenly spread
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..))]
    frames: u32,
    /// The capture folder [default: as the take names it]
    #[arg(long, value_name = "DIR")]
    input: Option<PathBuf>,
    /// The calibration [default: as the take names it, or that of --input]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    #[command(flatten)]
    checkpoints: CheckpointFlags,
}

/// What `--json` prints.
#[derive(Serialize, JsonSchema)]
struct AnnotateResult {
    out: String,
    #[serde(flatten)]
    summary: AnnotateSummary,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Annotate>("annotate").example("my-take --out labelled")
}

impl Command for Annotate {
    fn run(&self, context: &Context) -> Result<()> {
        let mut options = AnnotateOptions::default();
        options.frames = self.frames as usize;
        options.input = self.input.clone();
        options.rig = self.rig.clone();
        options.networks = self.checkpoints.to_networks(context);
        options.overwrite = context.force;

        let summary = annotate_take(&self.take, &self.out, &options, context)?;
        let out = self.out.display().to_string();
        let text = format!(
            "{out}: {} model-labelled squares in {} image(s)",
            summary.squares, summary.images
        );
        context.print(&AnnotateResult { out, summary }, || text)
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(AnnotateResult))
    }
}
