//! Validates an experiment's commands against the command line and their settings, without running
//! them.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use clap::ArgMatches;
use clap::error::{ContextKind, ErrorKind};
use clap::parser::ValueSource;
use toml::{Table, Value};

use crate::cli::commands;
use crate::cli::parser::{ParsedLine, Parser};
use crate::experiment::{CommandProfile, CommandValidator, Invocation, is_task_output};
use crate::nn::{DeviceId, RunFolder};
use crate::settings::unknown_name_error;
use crate::synth::Exercise;
use crate::{Error, MarkerSet, Result, files, networks};

/// The keys of a step that are not flags.
const STEP_KEYS: [&str; 3] = ["command", "input", "repeat"];

/// Validates steps by parsing them as this program's command lines.
pub struct StepValidator<'a> {
    parser: Parser,
    /// The folder of the commands' outputs.
    work: &'a Path,
}

impl CommandValidator for StepValidator<'_> {
    fn validate(&self, invocation: &Invocation) -> Result<CommandProfile> {
        let name = invocation.command();
        let settings = invocation.config();
        let line = self.parse(invocation)?;
        // The fault lies in the spec, so it is no usage error of `experiment`.
        line.command.validate().map_err(Error::new)?;
        DeviceId::from(line.context.device).open()?;

        let mut inputs = self.input_paths(&line.matches)?;
        inputs.extend(paths_in_settings(settings));
        if name.split(' ').count() > 2 || name.contains(" -") {
            return Err(Error::new(format!("`{name}` is more than a command"))
                .with_help("write flags as keys, and files as `input`"));
        }
        if line.name == "experiment" {
            return Err(Error::new("an experiment cannot be a step"));
        }

        let training_length = line
            .command
            .validate_training(settings, &|path| is_task_output(path, self.work))?;
        if training_length.is_none() && !settings.is_empty() {
            let outcome = line.command.validate_settings(settings.clone());
            outcome.map_err(|error| {
                if error.is_usage() {
                    no_config_error(name)
                } else {
                    error
                }
            })?;
        }
        Ok(CommandProfile {
            inputs,
            training_length,
            result_schema: line.command.result_schema(),
        })
    }

    fn built_in_digest(&self) -> String {
        let mut contents = String::new();
        for network in networks() {
            contents += &files::sha256(network.shipped().unwrap_or_default());
            contents.extend(network.presets().iter().map(|preset| preset.toml));
        }
        files::sha256(contents.as_bytes())
    }
}

impl<'a> StepValidator<'a> {
    pub fn new(work: &'a Path) -> Self {
        Self {
            parser: Parser::new(commands()),
            work,
        }
    }

    fn parse(&self, invocation: &Invocation) -> Result<ParsedLine> {
        let mut words = vec![OsString::from("embercap")];
        words.extend(invocation.words(self.work).into_iter().map(OsString::from));
        self.parser
            .parse(words)
            .map_err(|error| self.explain_parse_error(&error, invocation.command()))
    }

    /// Puts clap's error in the terms of a spec.
    fn explain_parse_error(&self, error: &clap::Error, command: &str) -> Error {
        let argument = error
            .get(ContextKind::InvalidArg)
            .map(ToString::to_string)
            .unwrap_or_default();
        let unknown_flag = argument
            .strip_prefix("--")
            .filter(|_| error.kind() == ErrorKind::UnknownArgument);
        match unknown_flag {
            Some("out") => Error::new(format!(
                "`{command}` writes no `--out`, so it cannot be a step"
            )),
            Some("config") => no_config_error(command),
            Some(flag) => {
                let definition = self.parser.subcommand(command);
                let known = definition
                    .get_arguments()
                    .filter_map(clap::Arg::get_long)
                    .chain(STEP_KEYS);
                unknown_name_error(&format!("flag of `{command}`"), flag, known)
                    .with_note("settings go under `config`")
            }
            None => Error::new(first_paragraphs(error)),
        }
    }

    /// Returns the paths among a command's words, but for other commands' outputs.
    fn input_paths(&self, mut matches: &ArgMatches) -> Result<Vec<String>> {
        while let Some((_, inner_matches)) = matches.subcommand() {
            matches = inner_matches;
        }

        let mut inputs = Vec::new();
        for flag in matches.ids().map(clap::Id::as_str) {
            if matches!(flag, "out" | "config")
                || matches.value_source(flag) != Some(ValueSource::CommandLine)
            {
                continue;
            }
            let Ok(Some(paths)) = matches.try_get_many::<PathBuf>(flag) else {
                continue;
            };
            for path in paths {
                if is_task_output(path, self.work) {
                    self.validate_training_output(flag, path)?;
                } else if !is_built_in_name(flag, path)? {
                    inputs.push(path.display().to_string());
                }
            }
        }
        Ok(inputs)
    }

    /// Fails if `path` lies in a training's folder, and names no file that the training will write.
    fn validate_training_output(&self, flag: &str, path: &Path) -> Result<()> {
        let Ok(relative_path) = path.strip_prefix(self.work) else {
            return Ok(());
        };
        let components: Vec<&str> = relative_path.iter().filter_map(OsStr::to_str).collect();
        match components[..] {
            [task, _] if task.starts_with("train-") && matches!(flag, "checkpoint" | "init") => {
                Err(Error::new(format!("`{flag}` names a training's folder"))
                    .with_help("add /last.safetensors or /best.safetensors"))
            }
            [task, _, file] if task.starts_with("train-") && !RunFolder::FILES.contains(&file) => {
                Err(unknown_name_error(
                    "file of a training",
                    file,
                    RunFolder::FILES.iter().copied(),
                ))
            }
            _ => Ok(()),
        }
    }
}

fn no_config_error(command: &str) -> Error {
    Error::new(format!("`{command}` takes no `config`"))
}

/// Returns clap's message as one line, without the usage that follows it.
fn first_paragraphs(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines = text
        .lines()
        .take_while(|line| !line.starts_with("Usage") && !line.starts_with("For more"));
    let words: Vec<&str> = lines.flat_map(str::split_whitespace).collect();
    words.join(" ").trim_start_matches("error: ").to_owned()
}

/// Whether the `value` of a flag that takes either a file or a name is such a name.
fn is_built_in_name(flag: &str, value: &Path) -> Result<bool> {
    match flag {
        "init" => Ok(value.as_os_str() == "shipped"),
        "motion" => Ok(Exercise::named(&value.to_string_lossy()).is_some()),
        "marker_set" if !value.exists() => {
            MarkerSet::open(value).map_err(|error| Error::new(error.to_single_line()))?;
            Ok(true)
        }
        _ => Ok(false),
    }
}

/// Returns the folders of data and of fonts that a training's settings name.
fn paths_in_settings(settings: &Table) -> Vec<String> {
    let data_folders = settings.get("folders");
    let font_folders = settings.get("data").and_then(|data| data.get("fonts"));
    let lists = [data_folders, font_folders]
        .into_iter()
        .flatten()
        .filter_map(Value::as_array);
    lists
        .flatten()
        .filter_map(Value::as_str)
        .map(str::to_owned)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experiment::{Plan, Spec};

    /// Plans a spec whose only metric is this one of `eval take`.
    fn plan_with_metric(name: &str) -> Result<Plan> {
        let folder = tempfile::tempdir()?;
        let input = folder.path().display();
        let spec = format!(
            "base.score = {{ command = 'eval take', input = '{input}', truth = '{input}' }}\n\
             metrics = [{{ name = 'metric', figure = 'score.{name}' }}]\n\
             variants = [{{ name = 'plain' }}]"
        );
        let path = folder.path().join("spec.toml");
        files::write(&path, spec)?;

        let work = folder.path().join("work");
        Plan::new(
            Spec::read(&path, None)?,
            &work,
            None,
            &StepValidator::new(&work),
        )
    }

    #[test]
    fn metric_names_are_checked_level_by_level() {
        for name in [
            "coverage",
            "filled.error_mm.p95",
            "silhouette.by_camera.left",
            "people.0.coverage",
            "seconds",
        ] {
            plan_with_metric(name).unwrap();
        }

        let error = |name| plan_with_metric(name).err().unwrap().to_string();
        assert!(error("filled.eror_mm.p95").contains("did you mean `error_mm`"));
        assert!(error("error_mm").contains("holds mean, median"));
        assert!(error("coverage.mean").contains("`mean`"));
    }
}
