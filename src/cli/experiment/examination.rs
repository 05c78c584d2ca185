//! Holds an experiment's commands to the command line and to their settings, without running them.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use clap::error::{ContextKind, ErrorKind};
use clap::{ArgMatches, CommandFactory, FromArgMatches, ValueEnum};
use toml::Value;

use embercap_core::body::MarkerSet;
use embercap_core::settings::{Settings, unknown};
use embercap_core::vision::features::FeatureSettings;
use embercap_core::{Error, Result};
use embercap_fringe::solve::FringeSettings;
use embercap_markers::capture::MarkerSettings;
use embercap_monocular::solve::MonocularSettings;
use embercap_multiview::capture::MultiviewSettings;
use embercap_nn::train::run::RunFolder;
use embercap_suit::capture::SuitSettings;
use embercap_suit::eval::tesseract::Tesseract;
use embercap_synth::motions::Exercise;

use crate::cli::{Command, CommandLine, train};
use crate::experiment::{Commands, Demands, Invocation, is_output};

/// The keys of a step that are no flags.
const STEP_KEYS: [&str; 3] = ["command", "input", "repeat"];

pub struct Examiner<'a> {
    /// The folder of the commands' outputs.
    pub work: &'a Path,
}

/// The innermost command that some words name.
fn innermost(command: &str) -> clap::Command {
    let mut root = CommandLine::command();
    root.build();
    command.split(' ').fold(&root, |outer, word| outer.find_subcommand(word).unwrap_or(outer)).clone()
}

fn refusal(error: &clap::Error, command: &str) -> Error {
    let flag = error.get(ContextKind::InvalidArg).map(ToString::to_string).unwrap_or_default();
    match flag.strip_prefix("--").filter(|_| error.kind() == ErrorKind::UnknownArgument) {
        Some("out") => Error::new(format!("`{command}` writes no `--out`, so it cannot be a step")),
        Some("config") => Error::new(format!("`{command}` takes no `config`")),
        Some(flag) => {
            let known = innermost(command);
            unknown(
                &format!("flag of `{command}`"),
                flag,
                known.get_arguments().filter_map(clap::Arg::get_long).chain(STEP_KEYS),
            )
            .with_note("settings go under `config`")
        }
        None => {
            let text = error.to_string();
            let lines = text.lines().take_while(|line| !line.starts_with("Usage") && !line.starts_with("For more"));
            Error::new(Vec::from_iter(lines.flat_map(str::split_whitespace)).join(" ").trim_start_matches("error: "))
        }
    }
}

/// Some flags take either a file or a name.
fn is_a_name(flag: &str, word: &Path) -> Result<bool> {
    let text = word.to_string_lossy();
    Ok(match flag {
        "init" => text == "shipped",
        "motion" => Exercise::from_str(&text, true).is_ok(),
        "marker_set" if !word.exists() => {
            MarkerSet::open(word).map(|_| true).map_err(|error| Error::new(error.in_one_line()))?
        }
        _ => false,
    })
}

/// Fails if a `path` names a file that its training will not write.
fn check_output(flag: &str, path: &Path, work: &Path) -> Result<()> {
    let parts = Vec::from_iter(path.strip_prefix(work).into_iter().flatten().filter_map(OsStr::to_str));
    match parts[..] {
        [task, _] if task.starts_with("train-") && ["checkpoint", "init"].contains(&flag) => {
            Err(Error::new(format!("`{flag}` names a training's folder"))
                .with_help("add /last.safetensors or /best.safetensors"))
        }
        [task, _, file] if task.starts_with("train-") && !RunFolder::FILES.contains(&file) => {
            Err(unknown("file of a training", file, RunFolder::FILES))
        }
        _ => Ok(()),
    }
}

impl Examiner<'_> {
    /// The paths among a command's words, but for other commands' outputs.
    fn paths(&self, mut matches: &ArgMatches) -> Result<Vec<String>> {
        while let Some((_, inner)) = matches.subcommand() {
            matches = inner;
        }
        let mut paths = Vec::new();
        for flag in matches.ids().map(clap::Id::as_str).filter(|flag| !["out", "config"].contains(flag)) {
            for path in matches.try_get_many::<PathBuf>(flag).into_iter().flatten().flatten() {
                if is_output(path, self.work) {
                    check_output(flag, path, self.work)?;
                } else if !is_a_name(flag, path)? {
                    paths.push(path.display().to_string());
                }
            }
        }
        Ok(paths)
    }
}

impl Commands for Examiner<'_> {
    fn examine(&self, invocation: &Invocation) -> Result<Demands> {
        let (name, config) = (invocation.command.as_str(), invocation.config.clone());
        let words = ["embercap".to_owned()].into_iter().chain(invocation.words(self.work));
        let matches = CommandLine::command().try_get_matches_from(words).map_err(|error| refusal(&error, name))?;
        let line = CommandLine::from_arg_matches(&matches).map_err(|error| refusal(&error, name))?;
        line.command.misuse().map_or(Ok(()), |message| Err(Error::new(message)))?;
        line.context.device.open()?;
        let (mut inputs, mut length) = (self.paths(&matches)?, None);
        let in_config = [config.get("folders"), config.get("data").and_then(|data| data.get("fonts"))];
        let in_config = in_config.into_iter().flatten().filter_map(Value::as_array).flatten();
        inputs.extend(in_config.filter_map(Value::as_str).map(str::to_owned));
        let has_baseline = invocation.flags.iter().any(|flag| flag.0 == "baseline");
        match (&line.command, name) {
            _ if name.split(' ').count() > 2 || name.contains(" -") => {
                return Err(Error::new(format!("`{name}` is more than a command"))
                    .with_help("write flags as keys, and files as `input`"));
            }
            (Command::Experiment(_), _) => return Err(Error::new("an experiment cannot be a step")),
            (Command::Train(arguments), _) => {
                length = Some(train::examine(arguments, config, |path| is_output(path, self.work))?)
            }
            _ if config.is_empty() => {}
            (_, "capture suit" | "eval suit") => SuitSettings::of(config).map(drop)?,
            (_, "capture markers" | "align") => MarkerSettings::of(config).map(drop)?,
            (_, "capture multiview") => MultiviewSettings::of(config).map(drop)?,
            (_, "capture monocular") => MonocularSettings::of(config).map(drop)?,
            (_, "capture fringe") => FringeSettings::of(config).map(drop)?,
            (_, "eval cornerdet") if has_baseline => FeatureSettings::of(config).map(drop)?,
            (_, "eval recog") if has_baseline => Tesseract::of(config).map(drop)?,
            _ => return Err(Error::new(format!("`{name}` takes no `config`"))),
        }
        Ok(Demands { inputs, length })
    }

    fn built_in(&self) -> String {
        train::built_in()
    }
}
