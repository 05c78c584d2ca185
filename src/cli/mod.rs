//! The command line: it parses, calls the library's public API, and prints.
//!
//! A file holds one command. Those of a single method lie in that method's folder.

mod body;
mod calibrate;
mod camera_flags;
mod capture;
mod cluster;
mod command;
mod completions;
mod context;
mod convert;
mod demo;
mod eval;
mod experiment;
#[cfg(test)]
mod flag_tests;
mod fringe;
mod inspect;
mod interrupt;
mod markers;
mod methods;
mod monocular;
mod multiview;
mod parser;
mod predict;
mod progress;
mod suit;
mod synth;
mod timing;
mod train;
mod values;

use std::process::ExitCode;

use clap::error::ErrorKind;

use self::command::{Command, CommandEntry};
use self::context::{Context, print_error};
use self::parser::{ParsedLine, Parser};
use self::timing::StageTimes;
use crate::nn::DeviceId;
use crate::text::{self, format_list};
use crate::{Error, Result};

/// Lists every command.
fn commands() -> Vec<CommandEntry> {
    let mut commands = vec![
        demo::entry(),
        train::entry(),
        convert::entry(),
        inspect::entry(),
    ];
    for method in methods::all() {
        commands.extend(method.commands);
    }
    commands.extend(calibrate::entries());
    commands.extend([
        eval::take_entry(),
        experiment::entry(),
        body::entry(),
        completions::entry(),
    ]);

    // A network needs commands of its own only if it needs flags of its own.
    for network in crate::networks() {
        let network = network.name();
        for entry in [
            predict::network_entry(network),
            eval::network_entry(network),
        ] {
            if !commands.iter().any(|command| command.name == entry.name) {
                commands.push(entry);
            }
        }
    }
    commands
}

/// Runs the `embercap` command on the arguments of this process.
///
/// The status is 0 when done, 1 for bad input or failure, and 2 for bad usage.
pub fn run_command_line() -> ExitCode {
    let parser = Parser::new(commands());
    let ParsedLine {
        name,
        command,
        context,
        ..
    } = parser
        .parse(std::env::args_os().collect())
        .unwrap_or_else(|error| error.exit());

    let stage_times = context.verbose.then(StageTimes::record);
    let outcome = run(command.as_ref(), &context);
    if let Some(stage_times) = stage_times {
        context.note(stage_times.table());
    }
    warn_of_guessed_encodings(&context);

    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is_usage() => parser
            .subcommand(&name)
            .error(ErrorKind::ArgumentConflict, error)
            .exit(),
        Err(error) => {
            print_error(&error);
            ExitCode::FAILURE
        }
    }
}

fn run(command: &dyn Command, context: &Context) -> Result<()> {
    command.validate()?;
    if let Some(threads) = context.threads {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.into())
            .build_global()
            .map_err(Error::new)?;
    }
    if let Some(code_page) = context.encoding {
        text::set_fallback(code_page);
    }
    DeviceId::from(context.device).open()?;
    command.run(context)
}

fn warn_of_guessed_encodings(context: &Context) {
    let paths: Vec<String> = text::files_read_as_windows_1252()
        .iter()
        .map(|path| path.display().to_string())
        .collect();
    if !paths.is_empty() {
        let files = format_list(&paths);
        context.warn(format!(
            "{files}: not UTF-8, so read as Windows-1252; if a letter is wrong, pass `--encoding`"
        ));
    }
}
