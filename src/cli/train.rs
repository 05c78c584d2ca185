//! `train NET`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::TypedValueParser;
use schemars::{Schema, schema_for};
use toml::Table;

use super::command::{Command, CommandEntry};
use super::context::Context;
use super::interrupt;
use super::values::{self, FlagValue};
use crate::experiment::TrainingLength;
use crate::files::InFile;
use crate::nn::{DeviceId, NetworkEntry, RunFolder, RunOptions, RunSummary};
use crate::{Error, MarkerSet, Result, network_named, networks, settings};

/// Train a network from annotations, synthetic data or both
#[derive(clap::Args, Clone)]
pub struct Train {
    #[arg(value_parser = network_name())]
    net: &'static str,
    /// The run's folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Settings that differ from the preset's, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[arg(long, value_name = "NAME", help = preset_help())]
    preset: Option<String>,
    /// A folder of annotated images; for the marker networks, a folder or file of motions or of
    /// labelled trials; for foot, of COCO keypoint files and their images, of motions or of shoes;
    /// for lift, of motions; may be repeated
    #[arg(long, value_name = "DIR")]
    data: Vec<PathBuf>,
    /// vicon53, cmu41, or the file of a marker set to train for; may be repeated [default: the
    /// preset's]
    #[arg(long, value_name = "NAME|FILE")]
    marker_set: Vec<PathBuf>,
    /// A folder of TTF or OTF fonts for synthetic codes; may be repeated
    #[arg(long, value_name = "DIR")]
    fonts: Vec<PathBuf>,
    /// Fine-tune this checkpoint, or the built-in one with `shipped`
    #[arg(long, value_name = "CKPT")]
    init: Option<PathBuf>,
    /// Carry on with the run in --out, or start it if there is none
    #[arg(long)]
    resume: bool,
    /// Save and stop after this long
    #[arg(long, value_name = "N", value_parser = values::positive)]
    max_minutes: Option<f64>,
    /// The length of the run [default: the preset's]
    #[arg(long, value_name = "N")]
    steps: Option<u32>,
    /// Seeds the weights and the data [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u32>,
    /// Share each batch among these devices, as in cpu,cpu or wgpu:0,wgpu:1 [default: --device]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    devices: Vec<DeviceId>,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Train>("train")
        .example("recog --init shipped --data photos --out my-run")
        .example(
            "marker-label --data motions --marker-set cmu41 --out my-run --max-minutes 60 --resume",
        )
        .example("foot --devices wgpu:0,wgpu:1 --out my-run")
}

fn network_name() -> impl TypedValueParser<Value = &'static str> {
    values::one_of(
        networks()
            .iter()
            .map(|network| {
                FlagValue::new(network.name(), network.name()).with_help(network.summary())
            })
            .collect(),
    )
}

fn preset_help() -> String {
    let mut help =
        "The settings to start from [default: shipped; with --init, fine-tune where there is one]"
            .to_owned();
    for network in networks() {
        let presets: Vec<&str> = network.presets().iter().map(|preset| preset.name).collect();
        help += &format!("\n{}: {}", network.name(), presets.join(", "));
    }
    help
}

impl Command for Train {
    fn run(&self, context: &Context) -> Result<()> {
        let mut options = self.options()?;
        options.overwrite = context.force;
        if options.devices.is_empty() {
            options.devices.push(context.device.into());
        }

        interrupt::install_handler();
        let summary = network_named(self.net)?.train(&self.out, &options, context)?;
        print_summary(&summary, &self.out, context)
    }

    fn validate(&self) -> Result<()> {
        let network = network_named(self.net)?;
        if !self.fonts.is_empty() && !has_setting(network.as_ref(), "data", "fonts")? {
            return Err(Error::usage("`--fonts` is for the suit's networks"));
        }
        if !self.marker_set.is_empty() && !has_setting(network.as_ref(), "model", "marker_sets")? {
            return Err(Error::usage(
                "`--marker-set` is for marker-pose and marker-label",
            ));
        }
        Ok(())
    }

    fn validate_training(
        &self,
        settings: &Table,
        is_pending: &dyn Fn(&Path) -> bool,
    ) -> Result<Option<TrainingLength>> {
        let mut flags = Self {
            config: None,
            data: Vec::new(),
            fonts: Vec::new(),
            ..self.clone()
        };
        flags.marker_set.retain(|path| !is_pending(path));
        if flags.init.as_deref().is_some_and(is_pending) {
            flags.init = Some("shipped".into());
        }

        // The flags overrule the settings, as they overrule the file of `--config`.
        let mut options = flags.options()?;
        let flag_settings = std::mem::replace(&mut options.settings, settings.clone());
        settings::overlay(&mut options.settings, flag_settings);

        let training = network_named(self.net)?.validate_run(&options)?;
        Ok(Some(TrainingLength {
            steps: training.steps,
            batch_size: training.batch_size,
        }))
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(RunSummary))
    }
}

impl Train {
    fn options(&self) -> Result<RunOptions> {
        let mut options = RunOptions::default();
        options.preset = self.preset.clone();
        options.config = self.config.clone();
        options.data = self.data.clone();
        options.init = self.init.clone();
        options.steps = self.steps;
        options.seed = self.seed;
        options.devices = self.devices.clone();
        options.time_limit = self
            .max_minutes
            .and_then(|minutes| Duration::try_from_secs_f64(60.0 * minutes).ok());
        options.resume = self.resume;

        if !self.marker_set.is_empty() {
            let sets: Vec<MarkerSet> = self
                .marker_set
                .iter()
                .map(MarkerSet::open)
                .collect::<Result<_>>()?;
            options.set(
                "model",
                "marker_sets",
                toml::Value::try_from(sets).map_err(Error::new)?,
            );
        }
        if !self.fonts.is_empty() {
            let mut folders = Vec::new();
            for folder in &self.fonts {
                folders.push(
                    folder
                        .canonicalize()
                        .in_file(folder)?
                        .to_string_lossy()
                        .into_owned(),
                );
            }
            options.set("data", "fonts", folders);
        }
        Ok(options)
    }
}

fn has_setting(network: &dyn NetworkEntry, table: &str, key: &str) -> Result<bool> {
    let settings = network.default_settings()?;
    Ok(settings
        .get(table)
        .is_some_and(|table| table.get(key).is_some()))
}

/// Prints where the run in `out` stands. Fails if it was interrupted.
pub fn print_summary(summary: &RunSummary, out: &Path, context: &Context) -> Result<()> {
    context.print(summary, || {
        let ending = if summary.finished {
            "finished"
        } else {
            "saved; carry on with --resume"
        };
        let mut text = format!("step {} of {}: {ending}", summary.step, summary.steps);
        if let Some(best) = &summary.best {
            text += &format!("\n{}: {best}", RunFolder::new(out).best_path().display());
        }
        text
    })?;

    if interrupt::is_requested() {
        return Err(Error::at(out, "the run was interrupted, and is saved"));
    }
    Ok(())
}
