//! `predict lift`.

use std::path::Path;

use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::predict::{PredictFlags, print_predictions};
use crate::cli::values;
use crate::monocular::nets::{Lift, lift_file};
use crate::nn::{Model, Recipe};
use crate::{KeypointLayout, Result};

#[derive(clap::Args)]
struct PredictLift {
    #[command(flatten)]
    common: PredictFlags,
    /// The layout of the keypoints [default: as the data shows]
    #[arg(long, value_name = "LAYOUT", ignore_case = true)]
    keypoints: Option<KeypointLayout>,
    /// Frames a second [default: 30]
    #[arg(long, value_name = "HZ", value_parser = values::frame_rate)]
    rate: Option<f64>,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<PredictLift>("predict lift")
        .about(Lift::SUMMARY)
        .help(
            "files",
            "Files or folders, each with one camera's keypoints",
        )
        .example("dance_json --rate 25")
}

impl Command for PredictLift {
    fn run(&self, context: &Context) -> Result<()> {
        let model = Model::load_or_pretrained(self.common.checkpoint.as_deref(), context.device)?;
        print_predictions(&self.common.files, |file: &Path| {
            lift_file(&model, file, self.keypoints, self.rate)
        })
    }
}
