//! A recipe behind one type, so that a list can hold those of different networks.

use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use serde_json::Value;
use toml::Table;

use embercap_core::{Device, Observer, Result, settings};

use super::{Preset, Recipe, RunConfig, RunOptions};
use crate::{Checkpoint, Metrics, Model, RunSummary, Split, TrainOptions};

/// A loaded model that answers input files, as [`Recipe::predict_file`] does.
type FilePredictor = Box<dyn Fn(&Path) -> Result<Value>>;

/// What the commands need of a network, whichever it is. [`entry`] makes one; do not implement it,
/// since it gains methods with the commands.
pub trait NetworkEntry {
    /// See [`Network::NAME`](crate::Network::NAME).
    fn name(&self) -> &'static str;
    /// See [`Recipe::SUMMARY`].
    fn summary(&self) -> &'static str;
    /// See [`Recipe::PRESETS`].
    fn presets(&self) -> &'static [Preset];
    /// See [`Network::SHIPPED`](crate::Network::SHIPPED).
    fn shipped(&self) -> Option<&'static [u8]>;
    /// Returns every setting of the default preset.
    fn default_settings(&self) -> Result<Table>;
    /// Validates the settings of a new run and builds its network, without reading any data.
    fn validate_run(&self, options: &RunOptions) -> Result<TrainOptions>;
    /// See [`train`](super::train).
    fn train(
        &self,
        out: &Path,
        options: &RunOptions,
        observer: &dyn Observer,
    ) -> Result<RunSummary>;
    /// Loads a checkpoint, or the shipped one, for answering files.
    fn file_predictor(&self, checkpoint: Option<&Path>, device: Device) -> Result<FilePredictor>;
    /// Scores a checkpoint, or the shipped one, on the test split of the default preset's data.
    fn evaluate(
        &self,
        checkpoint: Option<&Path>,
        folders: &[PathBuf],
        max_samples: usize,
        device: Device,
        observer: &dyn Observer,
    ) -> Result<Metrics>;
}

/// Creates the entry of a recipe.
pub fn entry<N: Recipe>() -> Box<dyn NetworkEntry> {
    Box::new(Entry::<N>(PhantomData))
}

struct Entry<N>(PhantomData<N>);

impl<N: Recipe> NetworkEntry for Entry<N> {
    fn name(&self) -> &'static str {
        N::NAME
    }

    fn summary(&self) -> &'static str {
        N::SUMMARY
    }

    fn presets(&self) -> &'static [Preset] {
        N::PRESETS
    }

    fn shipped(&self) -> Option<&'static [u8]> {
        N::SHIPPED
    }

    fn default_settings(&self) -> Result<Table> {
        settings::to_table(&RunConfig::<N>::resolve(Table::new(), None)?)
    }

    fn validate_run(&self, options: &RunOptions) -> Result<TrainOptions> {
        let initial = options.initial_checkpoint::<N>()?;
        let config = options.resolve::<N>(initial.as_ref())?;
        Model::new(config.model, Device::Cpu, 0)?;
        Ok(config.training)
    }

    fn train(
        &self,
        out: &Path,
        options: &RunOptions,
        observer: &dyn Observer,
    ) -> Result<RunSummary> {
        Ok(super::train::<N>(out, options, observer)?.summary)
    }

    fn file_predictor(&self, checkpoint: Option<&Path>, device: Device) -> Result<FilePredictor> {
        let model = Model::<N>::load_or_pretrained(checkpoint, device)?;
        Ok(Box::new(move |path| N::predict_file(&model, path)))
    }

    fn evaluate(
        &self,
        checkpoint: Option<&Path>,
        folders: &[PathBuf],
        max_samples: usize,
        device: Device,
        observer: &dyn Observer,
    ) -> Result<Metrics> {
        let checkpoint = Checkpoint::read_or_shipped::<N>(checkpoint)?;
        let model = Model::<N>::from_checkpoint(&checkpoint, device)?;
        let config = RunConfig::resolve(Table::new(), Some(model.architecture()))?;
        let dataset =
            config
                .model
                .dataset(&config.data, folders, Split::Test, config.seed, observer)?;
        model.evaluate(&dataset, max_samples)
    }
}
