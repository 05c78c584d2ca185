//! The options that every command takes, and the printing that they govern.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::base::{Error, Result, encoding, files};
use crate::nets::Device;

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
    /// Write into an output folder that holds other work
    #[arg(long, global = true)]
    pub force: bool,
    /// The code page of text files that are not Unicode, such as windows-1251 or shift_jis
    #[arg(long, global = true, value_name = "NAME", value_parser = code_page)]
    pub encoding: Option<&'static encoding_rs::Encoding>,
}

fn code_page(name: &str) -> Result<&'static encoding_rs::Encoding, String> {
    encoding::code_page(name).ok_or_else(|| "it must be an encoding such as windows-1250, gbk or shift_jis".to_owned())
}

impl Context {
    pub fn note(&self, message: impl Display) {
        if !self.quiet {
            // A closed standard error is no reason to lose the work.
            let _ = writeln!(io::stderr(), "{message}");
        }
    }

    pub fn warn(&self, warning: impl Display) {
        self.note(format_args!("warning: {warning}"));
    }

    pub fn warn_of_each(&self, warnings: impl IntoIterator<Item: Display>) {
        warnings.into_iter().for_each(|warning| self.warn(warning));
    }

    pub fn progress_bar(&self, activity: &'static str, length: Option<usize>) -> ProgressBar {
        if self.quiet || !io::stderr().is_terminal() {
            return ProgressBar::hidden();
        }
        let (bar, template) = match length {
            Some(length) => (ProgressBar::new(length as u64), "{prefix} {bar:30} {pos}/{len}, {eta} left {msg}"),
            None => (ProgressBar::no_length(), "{prefix} {pos}, {elapsed} {msg}"),
        };
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        bar.with_style(style).with_prefix(activity).with_finish(indicatif::ProgressFinish::AndClear)
    }

    /// Prints a command's result, as JSON or as `text`.
    pub fn print(&self, result: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        print_line(&if self.json { serde_json::to_string(result)? } else { text() })
    }

    /// Checks that writing into a folder destroys nothing, unless the user has allowed it.
    pub fn check_output(&self, folder: &Path) -> Result<()> {
        self.check_output_beside(folder, &[])
    }

    /// The same where entries of some `names` are the command's own.
    pub fn check_output_beside(&self, folder: &Path, names: &[&str]) -> Result<()> {
        if folder.is_file() {
            return Err(Error::at(folder, "is a file, not a folder"));
        }
        if !self.force
            && folder.exists()
            && files::list(folder)?.iter().any(|own| !names.contains(&files::name(own).as_str()))
        {
            return Err(Error::at(folder, "holds other work")
                .with_help("choose another `--out`, or pass `--force` to overwrite it"));
        }
        Ok(())
    }

    pub fn check_output_file(&self, file: &Path) -> Result<()> {
        if !self.force && file.exists() {
            return Err(Error::at(file, "exists").with_help("choose another name, or pass `--force` to overwrite it"));
        }
        Ok(())
    }
}

/// A reader that has gone, such as `head`, is not a failure.
pub fn print_line(line: &str) -> Result<()> {
    match writeln!(io::stdout(), "{}", line.trim_end()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::new(format!("cannot print: {error}"))),
        _ => Ok(()),
    }
}
