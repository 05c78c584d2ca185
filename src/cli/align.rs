use std::path::PathBuf;

use serde_json::json;

use super::capture::{Options, Watch};
use super::context::Context;
use super::marker_options::MarkerOptions;
use crate::base::settings::Settings;
use crate::base::{InFile, Result};
use crate::capture::markers::{MarkerSettings, align_sensors};
use crate::formats::axes::Up;
use crate::formats::rig::write_rig;
use crate::report::table;
use crate::scene::Rig;

/// Move a rig of depth sensors into the frame of a marker system that recorded the same take
#[derive(clap::Args)]
pub struct Arguments {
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
    #[arg(long, value_name = "SECONDS", default_value_t = 0.0, allow_negative_numbers = true)]
    delay: f64,
    /// The sensors' frames a second [default: the rig's, or 30]
    #[arg(long, value_name = "HZ", value_parser = super::rate)]
    rate: Option<f64>,
    /// The up axis of the reference [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    up: Option<Up>,
    /// The settings of marker capture, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    let Arguments { input, reference: path, out, rig, delay, rate, up, config } = arguments;
    context.check_output_file(out)?;
    let reference = MarkerOptions::default().read(path, *up, None, usize::MAX)?;
    let Watch { sensors, frames, rate, .. } =
        Watch::new(input, &Options::of_rig(rig.clone(), *rate), &MarkerSettings::read(config.as_deref())?, context)?;
    context.warn_of_each(sensors.warnings.iter().chain(&reference.warnings));
    let (cameras, figures) = align_sensors(&sensors.log.cameras, &frames, rate, &reference, *delay).in_file(path)?;
    write_rig(out, &Rig { cameras, rate: Some(rate) })?;
    let result = json!({ "out": out.to_string_lossy(), "sensors": figures });
    context.print(&result, || table::figures(&result))
}
