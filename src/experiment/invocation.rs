//! One command line of an experiment.

use std::fmt::{self, Display};
use std::path::Path;

use serde::{Serialize, Serializer};
use toml::Table;

/// The file in a task's folder that `--config` names.
pub(super) const CONFIG_FILE: &str = "settings.toml";

/// A step's command, with its placeholders filled in.
// Its JSON is hashed into the name of a task's folder, so that JSON must not change.
#[derive(Debug, Clone, Serialize)]
pub struct Invocation {
    pub(super) command: String,
    pub(super) inputs: Vec<String>,
    pub(super) flags: Vec<Flag>,
    pub(super) config: Table,
    /// The name of `--out` within the task's folder.
    pub(super) out: String,
}

/// A flag with its value. A switch has none.
#[derive(Debug, Clone)]
pub(super) struct Flag {
    /// Without its dashes.
    pub name: String,
    pub value: Option<String>,
}

impl Flag {
    pub fn switch(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            value: None,
        }
    }

    pub fn with_value(name: &str, value: impl Display) -> Self {
        Self {
            name: name.to_owned(),
            value: Some(value.to_string()),
        }
    }
}

/// Writes it as one word of a command line.
impl Display for Flag {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.value {
            Some(value) => write!(formatter, "--{}={value}", self.name),
            None => write!(formatter, "--{}", self.name),
        }
    }
}

impl Serialize for Flag {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.name, &self.value).serialize(serializer)
    }
}

impl Invocation {
    /// Returns the command's name, such as `eval take`.
    pub fn command(&self) -> &str {
        &self.command
    }

    /// Returns the settings that it gets through `--config`.
    pub fn config(&self) -> &Table {
        &self.config
    }

    /// Returns the words after `embercap`, for a task that works in `folder`.
    pub fn words(&self, folder: &Path) -> Vec<String> {
        let mut words: Vec<String> = self.command.split(' ').map(str::to_owned).collect();
        words.extend(self.inputs.iter().cloned());
        words.extend(self.flags.iter().map(Flag::to_string));
        if !self.config.is_empty() {
            words.push(format!("--config={}", folder.join(CONFIG_FILE).display()));
        }
        words.push(format!("--out={}", folder.join(&self.out).display()));
        words
    }

    pub(super) fn is_training(&self) -> bool {
        self.first_word() == "train"
    }

    /// Whether the command takes `--resume`.
    pub(super) fn is_resumable(&self) -> bool {
        self.is_training() || self.first_word() == "capture"
    }

    pub(super) fn has_flag(&self, name: &str) -> bool {
        self.flags.iter().any(|flag| flag.name == name)
    }

    fn first_word(&self) -> &str {
        self.command.split(' ').next().unwrap_or_default()
    }
}
