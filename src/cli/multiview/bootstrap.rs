//! `bootstrap`.

use std::path::PathBuf;

use schemars::{Schema, schema_for};

use super::keypoint_flags::KeypointFlags;
use crate::Result;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::{interrupt, train};
use crate::multiview::{BootstrapOptions, bootstrap};
use crate::nn::RunSummary;

/// Fine-tune the foot network on a capture folder, with labels that its own detections give in 3D
#[derive(clap::Args)]
struct Bootstrap {
    /// A capture folder with videos and keypoints
    input: PathBuf,
    /// Gets the labels in labels/, and the training run in run/
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The calibration [default: rig.toml in INPUT]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    #[command(flatten)]
    keypoint_flags: KeypointFlags,
    /// Leave out this camera of the rig; may be repeated
    #[arg(long, value_name = "CAMERA")]
    without: Vec<String>,
    /// Start from this checkpoint, such as an earlier round's [default: the shipped one]
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The length of the run [default: 300]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    steps: Option<u32>,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Bootstrap>("bootstrap")
        .help("people", "Label the feet of so many people")
        .example("my-trial --out tuned-feet")
}

impl Command for Bootstrap {
    fn run(&self, context: &Context) -> Result<()> {
        let mut options = BootstrapOptions::default();
        options.rig = self.rig.clone();
        options.keypoints = self.keypoint_flags.to_options();
        options.without = self.without.clone();
        options.checkpoint = self.checkpoint.clone();
        options.steps = self.steps;
        options.device = context.device;
        options.overwrite = context.force;

        interrupt::install_handler();
        let run = bootstrap(&self.input, &self.out, &options, context)?;
        train::print_summary(
            &run.summary,
            &self.out.join(BootstrapOptions::RUN_FOLDER),
            context,
        )
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(RunSummary))
    }
}
