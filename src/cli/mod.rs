//! A file for each command: parse, call the library, print.

mod align;
mod body;
mod bootstrap;
mod capture;
mod context;
mod convert;
mod demo;
mod eval;
mod eval_markers;
mod foot;
mod inspect;
mod interrupt;
mod marker_options;
mod marker_set;
mod pipeline_options;
mod predict;
mod predict_markers;
mod synth;
mod train;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use serde_json::Value;

use self::context::Context;
use crate::base::{Error, Result};
use crate::scene::FRAME_RATES;

#[derive(Parser)]
#[command(name = "embercap", version, about)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    context: Context,
}

#[derive(clap::Subcommand)]
enum Command {
    Demo(demo::Arguments),
    Synth(synth::Arguments),
    Train(train::Arguments),
    #[command(subcommand)]
    Eval(eval::Arguments),
    Predict(predict::Arguments),
    Capture(capture::Arguments),
    MarkerSet(marker_set::Arguments),
    Align(align::Arguments),
    Bootstrap(bootstrap::Arguments),
    Body(body::Arguments),
    Convert(convert::Arguments),
    Inspect(inspect::Arguments),
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Method {
    /// Calibrated views of a coded checkerboard suit
    Suit,
    /// Unlabelled markers, or infrared and depth frames of them
    Markers,
    /// Calibrated views, and the 2D keypoints that a pose detector finds in them
    Multiview,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Net {
    /// Finds checkerboard corners
    Cornerdet,
    /// Accepts crops with a legible, upright code
    Rejector,
    /// Reads the code in a crop
    Recog,
    /// Gives every marker and joint from a cloud of points
    MarkerPose,
    /// Says which marker each point of a cloud is
    MarkerLabel,
    /// Finds the toes, the heel and the ball of a foot
    Foot,
}

/// A network, or a pipeline of them.
#[derive(Clone, Copy, clap::ValueEnum)]
enum Subject {
    /// Finds checkerboard corners
    Cornerdet,
    /// Accepts crops with a legible, upright code
    Rejector,
    /// Reads the code in a crop
    Recog,
    /// All three: corners, codes and corner IDs
    Suit,
    /// Gives every marker and joint from a cloud of points
    MarkerPose,
    /// Says which marker each point of a cloud is
    MarkerLabel,
    /// Finds the toes, the heel and the ball of a foot
    Foot,
}

fn first_present(folder: &Path, names: &[&str]) -> Option<PathBuf> {
    names.iter().map(|name| folder.join(name)).find(|path| path.exists())
}

/// The folder of a take that is named by its folder or by its `take.json`.
fn take_folder(path: &Path) -> Option<&Path> {
    if path.is_dir() { Some(path) } else { path.parent().filter(|_| path.ends_with(crate::formats::take::ACCOUNT)) }
}

/// The fields of two JSON objects in one.
fn joined(first: Value, second: Value) -> Value {
    [first, second].iter().filter_map(Value::as_object).flat_map(Clone::clone).collect()
}

/// Exits as clap does on bad usage.
fn misused(message: &str) -> ! {
    CommandLine::command().error(clap::error::ErrorKind::ArgumentConflict, message).exit()
}

fn print_error(error: &Error) {
    // With standard error closed, the exit status still tells.
    let _ = writeln!(std::io::stderr(), "error: {error}");
}

fn positive(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number > 0.0)
        .ok_or_else(|| "it must be a number above 0".to_owned())
}

fn rate(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|rate| FRAME_RATES.contains(rate))
        .ok_or_else(|| format!("it must be a number in {FRAME_RATES:?}"))
}

/// Runs the `embercap` command on the arguments of this process.
///
/// The status is 0 when done, 1 for bad input or failure, and 2 for bad usage.
pub fn run_command_line() -> ExitCode {
    let CommandLine { command, context } = CommandLine::parse();
    match dispatch(&command, &context) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            print_error(&error);
            ExitCode::FAILURE
        }
    }
}

fn dispatch(command: &Command, context: &Context) -> Result<()> {
    if let Some(threads) = context.threads {
        rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global().map_err(Error::new)?;
    }
    context.device.open()?;
    match command {
        Command::Demo(arguments) => demo::run(arguments, context),
        Command::Synth(arguments) => synth::run(arguments, context),
        Command::Train(arguments) => train::run(arguments, context),
        Command::Eval(arguments) => eval::run(arguments, context),
        Command::Predict(arguments) => predict::run(arguments, context),
        Command::Capture(arguments) => capture::run(arguments, context),
        Command::MarkerSet(arguments) => marker_set::run(arguments, context),
        Command::Align(arguments) => align::run(arguments, context),
        Command::Bootstrap(arguments) => bootstrap::run(arguments, context),
        Command::Body(arguments) => body::run(arguments, context),
        Command::Convert(arguments) => convert::run(arguments, context),
        Command::Inspect(arguments) => inspect::run(arguments, context),
    }
}
