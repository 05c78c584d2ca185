//! One command of an experiment, and the folder that keeps its work.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use embercap_core::{InFile, Result, files};

use super::invocation::Invocation;

/// The hexadecimal digits of the hash that ends the name of a task's folder.
pub const HASH_LENGTH: usize = 12;

const FORMAT_VERSION: u32 = 1;
const RELEASE: &str = env!("CARGO_PKG_VERSION");
const RECORD_FILE: &str = "result.json";
const FAILURE_FILE: &str = "failure.txt";
const LOG_FILE: &str = "log.txt";

/// A command that one or more runs need.
pub struct Task {
    /// Its step, and the first run that needs it.
    pub label: String,
    pub invocation: Invocation,
    pub folder: PathBuf,
    /// The tasks whose outputs it reads. They come before it in the plan.
    pub dependencies: Vec<usize>,
}

/// What a finished command leaves in its folder. It is written last.
#[derive(Serialize, Deserialize)]
pub struct TaskRecord {
    format: u32,
    version: String,
    /// The digest of the presets and checkpoints that the program had.
    #[serde(default, rename = "built_in")]
    built_in_digest: Option<String>,
    seconds: f64,
    /// What the command printed.
    output: Value,
}

/// Whether `path` lies in the folder of a task in `work`, and so need not exist until that task has
/// run.
pub fn is_task_output(path: &Path, work: &Path) -> bool {
    let folder_name = path
        .strip_prefix(work)
        .ok()
        .and_then(|relative| relative.iter().next()?.to_str());
    let Some((_, hash)) = folder_name.and_then(|name| name.rsplit_once('-')) else {
        return false;
    };
    hash.len() == HASH_LENGTH && hash.bytes().all(|digit| digit.is_ascii_hexdigit())
}

impl Task {
    /// Returns the path of the command's `--out`.
    pub fn output_path(&self) -> PathBuf {
        self.folder.join(&self.invocation.out)
    }

    /// Returns the path of the file that gets the command's standard error.
    pub fn log_path(&self) -> PathBuf {
        self.folder.join(LOG_FILE)
    }

    pub fn is_done(&self) -> bool {
        matches!(self.read_record(), Ok(Some(_)))
    }

    /// Reads its record, if it has finished.
    pub fn read_record(&self) -> Result<Option<TaskRecord>> {
        let path = self.folder.join(RECORD_FILE);
        if !path.exists() {
            return Ok(None);
        }
        let record =
            files::read_text(&path).and_then(|json| files::parse_versioned(&json, FORMAT_VERSION));
        record.map(Some).map_err(|error| {
            error
                .in_file(&path)
                .with_help("delete its folder to repeat that step")
        })
    }

    /// Marks it as done, with the `output` that its command printed.
    pub fn write_record(&self, output: Value, seconds: f64, built_in_digest: &str) -> Result<()> {
        let record = TaskRecord {
            format: FORMAT_VERSION,
            version: RELEASE.to_owned(),
            built_in_digest: Some(built_in_digest.to_owned()),
            seconds,
            output,
        };
        files::write_json(&self.folder.join(RECORD_FILE), &record)
    }

    /// Returns why its last attempt failed, if it did.
    pub fn read_failure(&self) -> Option<String> {
        files::read_text(&self.folder.join(FAILURE_FILE)).ok()
    }

    pub fn write_failure(&self, cause: &str) -> Result<()> {
        files::write(&self.folder.join(FAILURE_FILE), cause)
    }

    pub fn clear_failure(&self) -> Result<()> {
        files::remove_if_present(&self.folder.join(FAILURE_FILE))
    }

    /// Creates its folder if need be.
    pub fn create_folder(&self) -> Result<()> {
        std::fs::create_dir_all(&self.folder).in_file(&self.folder)
    }
}

impl TaskRecord {
    /// Returns the number with a dotted name, such as `error_mm.mean`, from what the command
    /// printed.
    ///
    /// Every command has `seconds`. A training prints its own, which span its resumptions.
    pub fn metric(&self, name: &str) -> Option<f64> {
        let printed = name
            .split('.')
            .try_fold(&self.output, child)
            .and_then(Value::as_f64);
        printed.or((name == "seconds").then_some(self.seconds))
    }

    /// Whether another release wrote it, or one with other presets or checkpoints.
    pub fn is_from_another_build(&self, built_in_digest: &str) -> bool {
        self.version != RELEASE
            || self
                .built_in_digest
                .as_ref()
                .is_some_and(|digest| digest != built_in_digest)
    }
}

/// Returns the field of an object, or the element of an array, that `key` names.
fn child<'a>(parent: &'a Value, key: &str) -> Option<&'a Value> {
    parent
        .get(key)
        .or_else(|| parent.get(key.parse::<usize>().ok()?))
}
