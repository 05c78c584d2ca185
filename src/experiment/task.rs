//! One command of an experiment, and the folder that keeps its work.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use toml::Table;

use embercap_core::{InFile, Result, files};

const FORMAT: u32 = 1;
const VERSION: &str = env!("CARGO_PKG_VERSION");
const RECORD: &str = "result.json";
const FAILURE: &str = "failure.txt";
pub(super) const CONFIG: &str = "settings.toml";
pub(super) const LOG: &str = "log.txt";

#[derive(Clone, Serialize)]
pub struct Invocation {
    /// Such as `eval take`.
    pub command: String,
    pub inputs: Vec<String>,
    /// Without their dashes. A switch has no value.
    pub flags: Vec<(String, Option<String>)>,
    /// For `--config`.
    pub config: Table,
    /// The name of `--out` within the task's folder.
    pub out: String,
}

impl Invocation {
    pub(super) fn is(&self, command: &str) -> bool {
        self.command.split(' ').next() == Some(command)
    }

    pub(super) fn has(&self, flag: &str) -> bool {
        self.flags.iter().any(|own| own.0 == flag)
    }

    /// Those after `embercap`, for work in a `folder`.
    pub fn words(&self, folder: &Path) -> Vec<String> {
        let path = |name: &str| Some(folder.join(name).display().to_string());
        let own = [("config", path(CONFIG).filter(|_| !self.config.is_empty())), ("out", path(&self.out))];
        let flags = self.flags.iter().map(|(flag, value)| match value {
            Some(value) => format!("--{flag}={value}"),
            None => format!("--{flag}"),
        });
        let paths = own.into_iter().filter_map(|(flag, path)| Some(format!("--{flag}={}", path?)));
        self.command.split(' ').map(str::to_owned).chain(self.inputs.clone()).chain(flags).chain(paths).collect()
    }
}

/// What a finished command leaves. It is written last.
#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    format: u32,
    pub version: String,
    /// A digest of the presets and checkpoints that the program had.
    #[serde(default)]
    pub built_in: Option<String>,
    pub seconds: f64,
    /// What it printed.
    pub output: serde_json::Value,
}

impl Record {
    pub fn is_of_another_build(&self, built_in: &str) -> bool {
        self.version != VERSION || self.built_in.as_ref().is_some_and(|own| own != built_in)
    }
}

/// Digits of the hash that ends the name of a task's folder.
pub(super) const KEY_LENGTH: usize = 12;

/// Whether a `path` lies in a task's folder, and so need not be there until that has run.
pub fn is_output(path: &Path, work: &Path) -> bool {
    let folder = path.strip_prefix(work).ok().and_then(|within| within.iter().next()?.to_str()?.rsplit_once('-'));
    folder.is_some_and(|(_, key)| key.len() == KEY_LENGTH && key.bytes().all(|digit| digit.is_ascii_hexdigit()))
}

pub struct Task {
    /// Its step, and the first run that has it.
    pub label: String,
    pub invocation: Invocation,
    pub folder: PathBuf,
    /// The tasks whose outputs it reads. They come before it in the plan.
    pub(super) needs: Vec<usize>,
}

impl Task {
    pub(super) fn is_done(&self) -> bool {
        self.record().is_ok_and(|record| record.is_some())
    }

    pub(super) fn record(&self) -> Result<Option<Record>> {
        let path = self.folder.join(RECORD);
        let read = || files::parse_versioned(&files::read_text(&path)?, FORMAT);
        path.exists()
            .then(read)
            .transpose()
            .in_file(&path)
            .map_err(|error| error.with_help("delete its folder to repeat that step"))
    }

    pub(super) fn finish(&self, output: serde_json::Value, seconds: f64, built_in: &str) -> Result<()> {
        let record =
            Record { format: FORMAT, version: VERSION.into(), built_in: Some(built_in.into()), seconds, output };
        files::write_json(&self.folder.join(RECORD), &record)
    }

    /// Why its last attempt failed, if it did.
    pub(super) fn failure(&self) -> Option<String> {
        files::read_text(&self.folder.join(FAILURE)).ok()
    }

    pub(super) fn set_failure(&self, cause: Option<&str>) -> Result<()> {
        let path = self.folder.join(FAILURE);
        cause.map_or_else(|| files::remove_if_present(&path), |cause| files::write(&path, cause))
    }
}
