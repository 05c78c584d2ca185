//! A file or a folder for each command: parse, call the library, print.

mod align;
mod annotate;
mod body;
mod bootstrap;
mod calibrate;
mod camera_options;
mod capture;
mod check;
mod cluster;
mod context;
mod convert;
mod decode;
mod demo;
mod eval;
mod examples;
mod experiment;
mod inspect;
mod interrupt;
mod layout;
mod marker_options;
mod marker_set;
mod pattern;
mod pipeline_options;
mod predict;
mod synth;
mod train;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};
use serde_json::Value;

use self::context::Context;
use crate::base::text::listed;
use crate::base::{Error, Result, encoding};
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
    Calibrate(calibrate::Arguments),
    #[command(subcommand)]
    Pattern(pattern::Arguments),
    Layout(layout::Arguments),
    Capture(Box<capture::Arguments>),
    Decode(decode::Arguments),
    Predict(predict::Arguments),
    Check(check::Arguments),
    Annotate(annotate::Arguments),
    Train(train::Arguments),
    #[command(subcommand)]
    Eval(eval::Arguments),
    Experiment(experiment::Arguments),
    Synth(synth::Arguments),
    MarkerSet(marker_set::Arguments),
    Align(align::Arguments),
    Bootstrap(bootstrap::Arguments),
    Body(body::Arguments),
    Convert(convert::Arguments),
    Inspect(inspect::Arguments),
    /// Print the script that completes commands and flags in a shell
    Completions {
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// Flags that do not go together, where that shows without reading a file.
    fn misuse(&self) -> Option<&'static str> {
        match self {
            Self::Capture(arguments) => arguments.misuse(),
            Self::Eval(arguments) => arguments.misuse(),
            Self::Predict(arguments) => arguments.misuse(),
            Self::Synth(arguments) => arguments.misuse(),
            Self::Train(arguments) => arguments.misuse(),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Method {
    /// Calibrated views of a coded checkerboard suit
    Suit,
    /// Unlabelled markers, or infrared and depth frames of them
    Markers,
    /// Calibrated views, and the 2D keypoints that a pose detector finds in them
    Multiview,
    /// One video and its 2D keypoints, with loose clothes
    Monocular,
    /// Phase-shifted structured light, or the scans of depth cameras
    Fringe,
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
    /// Gives joints in space from the keypoints of one video
    Lift,
}

/// The folder of a take that is named by its folder or by its `take.json`.
fn take_folder(path: &Path) -> Option<&Path> {
    if path.is_dir() { Some(path) } else { path.parent().filter(|_| path.ends_with(crate::formats::take::ACCOUNT)) }
}

/// The fields of two JSON objects in one.
fn joined(first: Value, second: Value) -> Value {
    [first, second].iter().filter_map(Value::as_object).flat_map(Clone::clone).collect()
}

fn command_line() -> clap::Command {
    examples::added(CommandLine::command(), "")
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
    let CommandLine { command, context } =
        CommandLine::from_arg_matches(&command_line().get_matches()).unwrap_or_else(|error| error.exit());
    let (outcome, guessed) = (dispatch(&command, &context), encoding::guessed());
    if !guessed.is_empty() {
        let files = listed(&Vec::from_iter(guessed.iter().map(|path| path.display())));
        context.warn(format!("{files}: not UTF-8, so read as Windows-1252; if a letter is wrong, pass `--encoding`"));
    }
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            print_error(&error);
            ExitCode::FAILURE
        }
    }
}

fn dispatch(command: &Command, context: &Context) -> Result<()> {
    if let Some(message) = command.misuse() {
        misused(message);
    }
    if let Some(threads) = context.threads {
        rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global().map_err(Error::new)?;
    }
    context.encoding.into_iter().for_each(encoding::assume);
    context.device.open()?;
    match command {
        Command::Demo(arguments) => demo::run(arguments, context),
        Command::Calibrate(arguments) => calibrate::run(arguments, context),
        Command::Pattern(arguments) => pattern::run(arguments, context),
        Command::Decode(arguments) => decode::run(arguments, context),
        Command::Layout(arguments) => layout::run(arguments, context),
        Command::Check(arguments) => check::run(arguments, context),
        Command::Annotate(arguments) => annotate::run(arguments, context),
        Command::Synth(arguments) => synth::run(arguments, context),
        Command::Train(arguments) => train::run(arguments, context),
        Command::Eval(arguments) => eval::run(arguments, context),
        Command::Experiment(arguments) => experiment::run(arguments, context),
        Command::Predict(arguments) => predict::run(arguments, context),
        Command::Capture(arguments) => capture::run(arguments, context),
        Command::MarkerSet(arguments) => marker_set::run(arguments, context),
        Command::Align(arguments) => align::run(arguments, context),
        Command::Bootstrap(arguments) => bootstrap::run(arguments, context),
        Command::Body(arguments) => body::run(arguments, context),
        Command::Convert(arguments) => convert::run(arguments, context),
        Command::Inspect(arguments) => inspect::run(arguments, context),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut command_line(), "embercap", &mut script);
            context::print_line(&String::from_utf8_lossy(&script))
        }
    }
}
