//! Training from presets and settings files, as `embercap train` does it.

mod config;
mod entry;
mod run;

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use embercap_core::{Error, Observer, Result};

use crate::{Dataset, Model, Network, Split};

pub use self::config::RunConfig;
pub use self::entry::{NetworkEntry, entry};
pub use self::run::{RunOptions, train};

/// A whole settings file with a name. It may be `based_on` another preset.
#[derive(Debug, Clone, Copy)]
pub struct Preset {
    /// The name that `--preset` takes.
    pub name: &'static str,
    /// The text of its settings file.
    pub toml: &'static str,
}

/// A network with presets and its own way to get data.
pub trait Recipe: Network {
    /// One line on what the network does, for `--help`.
    const SUMMARY: &str;
    /// The presets. The first is the default, and one named `fine-tune` is the default from a
    /// checkpoint.
    const PRESETS: &[Preset];

    /// The `[data]` table of its settings.
    type Data: Serialize + DeserializeOwned + Clone + PartialEq + Send + Sync;

    /// Fails if a setting is out of range. It reads no files.
    fn validate_data(&self, data: &Self::Data) -> Result<()>;

    /// Returns the samples of a split, from the user's `folders` and from synthetic data.
    fn dataset(
        &self,
        data: &Self::Data,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        observer: &dyn Observer,
    ) -> Result<Dataset<Self::Sample>>;

    /// Answers one input file with the fields of its line in `embercap predict`.
    fn predict_file(_model: &Model<Self>, path: &Path) -> Result<serde_json::Value> {
        Err(Error::at(
            path,
            format!("`{}` does not predict from a file alone", Self::NAME),
        ))
    }
}
