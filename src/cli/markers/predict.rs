//! `predict marker-pose` and `predict marker-label`.

use super::flags::MarkerFlags;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::predict::{PredictFlags, print_predictions};
use crate::cli::values;
use crate::markers::nets::{MarkerLabel, MarkerPose};
use crate::markers::{PredictOptions, predict_labels, predict_pose};
use crate::nn::{Checkpoint, Recipe};
use crate::{Result, UpAxis};

#[derive(clap::Args)]
struct MarkerPredictFlags {
    #[command(flatten)]
    common: PredictFlags,
    #[command(flatten)]
    markers: MarkerFlags,
    /// The up axis of the files [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true, value_parser = values::up_axis())]
    up: Option<UpAxis>,
}

struct PredictMarkerPose(MarkerPredictFlags);

struct PredictMarkerLabel(MarkerPredictFlags);

pub fn entries() -> [CommandEntry; 2] {
    let entries = [
        CommandEntry::from_flags("predict marker-pose", PredictMarkerPose)
            .about(MarkerPose::SUMMARY),
        CommandEntry::from_flags("predict marker-label", PredictMarkerLabel)
            .about(MarkerLabel::SUMMARY),
    ];
    entries.map(|entry| {
        entry
            .help("files", "C3D, TRC or CSV files of points")
            .example("trial.c3d")
    })
}

impl MarkerPredictFlags {
    fn options(&self, context: &Context) -> PredictOptions {
        let mut options = PredictOptions::default();
        options.marker_set = self.markers.marker_set.clone();
        options.scale = self.markers.scale;
        options.up = self.up;
        options.device = context.device;
        options
    }
}

impl Command for PredictMarkerPose {
    fn run(&self, context: &Context) -> Result<()> {
        let Self(flags) = self;
        let checkpoint =
            Checkpoint::read_or_shipped::<MarkerPose>(flags.common.checkpoint.as_deref())?;
        let options = flags.options(context);
        print_predictions(&flags.common.files, |file| {
            predict_pose(file, &checkpoint, &options, context)
        })
    }
}

impl Command for PredictMarkerLabel {
    fn run(&self, context: &Context) -> Result<()> {
        let Self(flags) = self;
        let checkpoint =
            Checkpoint::read_or_shipped::<MarkerLabel>(flags.common.checkpoint.as_deref())?;
        let options = flags.options(context);
        print_predictions(&flags.common.files, |file| {
            predict_labels(file, &checkpoint, &options, context)
        })
    }
}
