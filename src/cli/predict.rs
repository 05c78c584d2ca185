//! The shared code of `predict`, and its subcommand for a network without flags of its own.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::command::{Command, CommandEntry};
use super::context::{Context, print_error, print_line};
use crate::{Error, Result, network_named};

#[derive(clap::Args)]
pub struct PredictFlags {
    /// The inputs
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
}

struct PredictWithNetwork {
    network: &'static str,
    flags: PredictFlags,
}

/// One line of output.
#[derive(Serialize)]
struct Line<T> {
    file: String,
    #[serde(flatten)]
    prediction: T,
}

/// Lists `predict NETWORK`, which prints what the network's recipe makes of each file.
pub fn network_entry(network: &'static str) -> CommandEntry {
    let summary = network_named(network).map_or("", |network| network.summary());
    CommandEntry::from_flags(format!("predict {network}"), move |flags| {
        PredictWithNetwork { network, flags }
    })
    .about(summary)
    .example("FILE")
}

impl Command for PredictWithNetwork {
    fn run(&self, context: &Context) -> Result<()> {
        let predict = network_named(self.network)?
            .file_predictor(self.flags.checkpoint.as_deref(), context.device)?;
        print_predictions(&self.flags.files, predict)
    }
}

/// Prints a JSON line for each file. One that fails is reported, and does not keep the others from
/// their lines.
pub fn print_predictions<T: Serialize>(
    files: &[PathBuf],
    mut predict: impl FnMut(&Path) -> Result<T>,
) -> Result<()> {
    let mut failures = 0;
    for file in files {
        match predict(file) {
            Ok(prediction) => {
                let line = Line {
                    file: file.to_string_lossy().into_owned(),
                    prediction,
                };
                print_line(&serde_json::to_value(line)?.to_string())?;
            }
            Err(error) if files.len() == 1 => return Err(error),
            Err(error) => {
                print_error(&error);
                failures += 1;
            }
        }
    }
    if failures > 0 {
        return Err(Error::new(format!(
            "{failures} of {} files failed",
            files.len()
        )));
    }
    Ok(())
}
