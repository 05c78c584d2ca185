//! `marker-set`.

use std::path::PathBuf;

use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;

use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::values;
use crate::markers::{MarkerSetOptions, fit_marker_set};
use crate::{Result, UpAxis, files};

/// Make the file of a marker set from a labelled trial
#[derive(clap::Args)]
struct MakeMarkerSet {
    /// C3D, TRC or CSV files of one person each; NAME-joints.trc beside one gives its joints
    #[arg(required = true, value_name = "TRIAL")]
    trials: Vec<PathBuf>,
    /// The file to write, in TOML; its name is the set's
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Keep the markers of this set, and only adjust their places
    #[arg(long, value_name = "NAME|FILE")]
    like: Option<PathBuf>,
    /// Labels that are no markers on the body
    #[arg(long, value_name = "LABELS", value_delimiter = ',')]
    without: Vec<String>,
    /// The up axis of the trials [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true, value_parser = values::up_axis())]
    up: Option<UpAxis>,
    /// Multiply the lengths, if the trials state a wrong unit
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = values::positive)]
    scale: f64,
    /// Use this checkpoint of marker-label in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
}

/// What `--json` prints.
#[derive(Serialize, JsonSchema)]
struct MarkerSetResult {
    out: String,
    markers: Vec<String>,
    fit_mm: f64,
    height_m: f64,
    agreement: Option<f64>,
    warnings: Vec<String>,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<MakeMarkerSet>("marker-set").example("trial.c3d --out lab.toml")
}

impl Command for MakeMarkerSet {
    fn run(&self, context: &Context) -> Result<()> {
        context.check_output_file(&self.out)?;
        let mut options = MarkerSetOptions::default();
        options.like = self.like.clone();
        options.without = self.without.clone();
        options.up = self.up;
        options.scale = Some(self.scale);
        options.checkpoint = self.checkpoint.clone();
        options.device = context.device;

        let fitted = fit_marker_set(&files::stem(&self.out), &self.trials, &options, context)?;
        files::write(&self.out, fitted.set.to_toml())?;

        let result = MarkerSetResult {
            out: self.out.to_string_lossy().into_owned(),
            markers: fitted.set.labels(),
            fit_mm: fitted.fit_mm,
            height_m: fitted.height,
            agreement: fitted.agreement,
            warnings: fitted.warnings,
        };
        context.print(&result, || self.summary(&result))
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(MarkerSetResult))
    }
}

impl MakeMarkerSet {
    fn summary(&self, result: &MarkerSetResult) -> String {
        let MarkerSetResult {
            out,
            fit_mm,
            height_m,
            ..
        } = result;
        let count = result.markers.len();
        let trial = self.trials[0].display();
        format!(
            "{out}: {count} markers, {fit_mm:.1} mm from a fitted body of {height_m:.2} m\n\
             Train for it with: embercap train marker-label --init shipped --preset new-set \
             --marker-set {out} --data {trial} --out DIR"
        )
    }
}
