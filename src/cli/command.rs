//! The trait of a command, and its entry in the list of commands.

use std::path::Path;

use clap::ArgMatches;
use schemars::Schema;
use toml::Table;

use super::context::Context;
use crate::experiment::TrainingLength;
use crate::{Error, Result};

/// The parsed flags of a command.
pub trait Command {
    /// Does the work and prints the result.
    fn run(&self, context: &Context) -> Result<()>;

    /// Fails with a usage error if flags do not go together, as far as that shows without reading a
    /// file.
    fn validate(&self) -> Result<()> {
        Ok(())
    }

    /// Fails unless `settings` are valid for its `--config`. Experiments ask before they run
    /// anything.
    ///
    /// A usage error means that the command takes no settings.
    fn validate_settings(&self, _settings: Table) -> Result<()> {
        Err(Error::usage("this command takes no `config`"))
    }

    /// For a command that trains: validates its `settings` and returns the length of the run. It
    /// reads no data, and no file that `is_pending`, which an earlier step of the experiment has
    /// yet to write.
    fn validate_training(
        &self,
        _settings: &Table,
        _is_pending: &dyn Fn(&Path) -> bool,
    ) -> Result<Option<TrainingLength>> {
        Ok(None)
    }

    /// Describes what `--json` prints, so that an experiment's metric names can be checked ahead.
    fn result_schema(&self) -> Option<Schema> {
        None
    }
}

type ParseFlags = Box<dyn Fn(&ArgMatches) -> Result<Box<dyn Command>, clap::Error>>;

/// A command in the list of all.
pub struct CommandEntry {
    /// The words after `embercap`, such as `convert` or `eval lift`.
    pub name: String,
    pub definition: clap::Command,
    /// Whole command lines without the word `embercap`, for the end of `--help`.
    pub examples: Vec<String>,
    pub parse: ParseFlags,
}

impl CommandEntry {
    /// Lists the command with the flags `C`. Their doc comment is its help.
    pub fn new<C: Command + clap::Args + 'static>(name: impl Into<String>) -> Self {
        Self::from_flags(name, |flags: C| flags)
    }

    /// Lists a command that `build` makes from the flags `F`.
    pub fn from_flags<F: clap::Args, C: Command + 'static>(
        name: impl Into<String>,
        build: impl Fn(F) -> C + 'static,
    ) -> Self {
        let name = name.into();
        let last_word = name.rsplit(' ').next().unwrap_or_default().to_owned();
        Self {
            name,
            definition: F::augment_args(clap::Command::new(last_word)),
            examples: Vec::new(),
            parse: Box::new(move |matches| Ok(Box::new(build(F::from_arg_matches(matches)?)))),
        }
    }

    /// Replaces the line that says what the command does.
    pub fn about(mut self, summary: &'static str) -> Self {
        self.definition = self.definition.about(summary).long_about(None);
        self
    }

    /// Replaces the help of one flag or argument.
    pub fn help(mut self, id: &str, help: impl Into<String>) -> Self {
        self.definition = self
            .definition
            .mut_arg(id, |argument| argument.help(help.into()).long_help(None));
        self
    }

    /// Adds an example: the `arguments` that follow the command's name.
    pub fn example(mut self, arguments: &str) -> Self {
        self.examples
            .push(format!("{} {arguments}", self.name).trim_end().to_owned());
        self
    }
}
