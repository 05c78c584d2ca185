//! The flags that every command takes, and the printing that they govern.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;

use super::interrupt;
use super::progress::ProgressDisplay;
use crate::{Device, Error, Event, Observer, Result, files, text};

// The library's observer too. A doc comment here would replace the program's own line in `--help`.
#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Context {
    /// Where networks run
    #[arg(long, global = true, value_enum, default_value_t)]
    pub device: Device,
    /// Worker threads [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
    /// Print no progress, notes or warnings
    #[arg(long, global = true)]
    quiet: bool,
    /// At the end, print the time that each stage took
    #[arg(long, global = true, conflicts_with = "quiet")]
    pub verbose: bool,
    /// Write into an output folder that holds other work
    #[arg(long, global = true)]
    pub force: bool,
    /// The code page of text files that are not Unicode, such as windows-1251 or shift_jis
    #[arg(long, global = true, value_name = "NAME", value_parser = code_page)]
    pub encoding: Option<&'static encoding_rs::Encoding>,
    #[arg(skip)]
    progress: ProgressDisplay,
}

fn code_page(name: &str) -> Result<&'static encoding_rs::Encoding, String> {
    text::find_code_page(name)
        .ok_or_else(|| "it must be an encoding such as windows-1250, gbk or shift_jis".to_owned())
}

impl Context {
    /// Prints a remark on standard error.
    pub fn note(&self, message: impl Display) {
        if !self.quiet {
            self.progress.print_above(message);
        }
    }

    /// Prints a warning on standard error.
    pub fn warn(&self, warning: impl Display) {
        self.note(format_args!("warning: {warning}"));
    }

    /// Prints a command's result, as JSON or as `text`.
    pub fn print(&self, result: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        print_line(&if self.json {
            serde_json::to_string(result)?
        } else {
            text()
        })
    }

    /// Fails if writing into a folder would destroy other work, unless the user has allowed it.
    pub fn check_output(&self, folder: &Path) -> Result<()> {
        files::check_folder(folder, self.force)
    }

    /// Fails if a file exists, unless the user has allowed overwriting it.
    pub fn check_output_file(&self, file: &Path) -> Result<()> {
        files::check_file(file, self.force)
    }
}

impl Observer for Context {
    fn event(&self, event: Event<'_>) {
        match event {
            _ if self.quiet => {}
            Event::StageStarted { name, total } => self.progress.start(name, total),
            Event::Progress { done } => self.progress.set_position(done),
            Event::Loss(loss) => self.progress.set_message(format!("loss {loss:.4}")),
            Event::StageFinished => self.progress.finish(),
            Event::Note(message) => self.note(message),
            Event::Warning(warning) => self.warn(warning),
            _ => {}
        }
    }

    fn is_cancelled(&self) -> bool {
        interrupt::is_requested()
    }
}

/// Prints a line on standard output. A reader that has gone, such as `head`, is not a failure.
pub fn print_line(line: &str) -> Result<()> {
    match writeln!(io::stdout(), "{}", line.trim_end()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot print: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints an error on standard error.
pub fn print_error(error: &Error) {
    // With standard error closed, the exit status still tells.
    let _ = writeln!(io::stderr(), "error: {error}");
}
