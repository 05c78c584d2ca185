//! `align`.

use std::path::PathBuf;

use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;
use toml::Table;

use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::values;
use crate::eval::{OrderedMap, metrics_text};
use crate::formats::write_rig;
use crate::markers::{AlignOptions, MarkerSettings, SensorAlignment, align_rig};
use crate::settings::Settings;
use crate::{Result, UpAxis};

/// Move a rig of depth sensors into the frame of a marker system that recorded the same take
#[derive(clap::Args)]
struct Align {
    /// A capture folder with infrared/ and depth/
    input: PathBuf,
    /// The other system's points, in C3D, TRC or CSV; labels are not needed
    #[arg(long, value_name = "FILE")]
    reference: PathBuf,
    /// The aligned rig
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The sensors' calibration, in any frame [default: rig.toml in INPUT]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    /// For how long the reference has run at the sensors' first frame
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = 0.0,
        allow_negative_numbers = true
    )]
    delay: f64,
    /// The sensors' frames a second [default: the rig's, or 30]
    #[arg(long, value_name = "HZ", value_parser = values::frame_rate)]
    rate: Option<f64>,
    /// The up axis of the reference [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true, value_parser = values::up_axis())]
    up: Option<UpAxis>,
    /// The settings of marker capture, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// What `--json` prints.
#[derive(Serialize, JsonSchema)]
struct AlignResult {
    out: String,
    sensors: OrderedMap<SensorAlignment>,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Align>("align").example("sensors --reference vicon.c3d --out aligned.toml")
}

impl Command for Align {
    fn run(&self, context: &Context) -> Result<()> {
        context.check_output_file(&self.out)?;
        let mut options = AlignOptions::default();
        options.rig = self.rig.clone();
        options.delay = self.delay;
        options.rate = self.rate;
        options.up = self.up;
        options.settings = MarkerSettings::read(self.config.as_deref())?;

        let alignment = align_rig(&self.input, &self.reference, &options, context)?;
        write_rig(&self.out, &alignment.rig)?;

        let result = AlignResult {
            out: self.out.to_string_lossy().into_owned(),
            sensors: alignment.sensors,
        };
        context.print(&result, || metrics_text(&result))
    }

    fn validate_settings(&self, settings: Table) -> Result<()> {
        MarkerSettings::from_table(settings)?;
        Ok(())
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(AlignResult))
    }
}
