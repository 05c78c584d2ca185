//! Starts or resumes the run of a recipe.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use toml::{Table, Value};

use embercap_core::{Device, Error, InFile, Observer, Result, settings};

use super::{Recipe, RunConfig};
use crate::train::check_folder_is_free;
use crate::{Checkpoint, DeviceId, Model, RunFolder, Split, TrainedRun, Trainer};

/// The preset that a run from a checkpoint takes, where a network has it.
const FINE_TUNE_PRESET: &str = "fine-tune";

/// The options of [`train`]. Later ones overrule earlier ones: the preset, `config`, `settings`,
/// then the other fields.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// The name of a preset; by default the recipe's first, or `fine-tune` with `init`.
    pub preset: Option<String>,
    /// A TOML file of settings that differ from the preset's.
    pub config: Option<PathBuf>,
    /// Further settings, with the keys of that file.
    pub settings: Table,
    /// Folders or files of annotated data.
    pub data: Vec<PathBuf>,
    /// The checkpoint to fine-tune. The path `shipped` names the built-in one.
    pub init: Option<PathBuf>,
    /// The length of the run.
    pub steps: Option<u32>,
    /// The seed of the weights and the data.
    pub seed: Option<u32>,
    /// The devices that share each batch; by default `cpu` alone.
    pub devices: Vec<DeviceId>,
    /// Saves and stops after this long.
    pub time_limit: Option<Duration>,
    /// Carries on with the run in the folder, or starts it if there is none.
    pub resume: bool,
    /// Writes into a folder that holds other work.
    pub overwrite: bool,
}

/// Trains a recipe's network in the folder `out`.
///
/// A run that the time limit or the observer stops is saved and is no error: its summary is not
/// `finished`.
pub fn train<N: Recipe>(
    out: impl AsRef<Path>,
    options: &RunOptions,
    observer: &dyn Observer,
) -> Result<TrainedRun<N>> {
    let started = Instant::now();
    let folder = RunFolder::new(out.as_ref());
    let devices = options.open_devices()?;
    let device = devices[0].device();

    let resumes = options.resume && folder.is_resumable();
    let (config, trainer) = if resumes {
        resume_run::<N>(&folder, options, device)?
    } else {
        start_run::<N>(&folder, options, device)?
    };
    let dataset = |split| {
        let dataset =
            config
                .model
                .dataset(&config.data, &config.folders, split, config.seed, observer);
        // A resumed run has the settings of its own folder.
        dataset.map_err(|error| {
            if resumes {
                error
            } else {
                options.blame_config(error)
            }
        })
    };
    let training = dataset(Split::Training)?;
    let validation = dataset(Split::Validation)?;

    let mut trainer = trainer.with_devices(devices);
    if let Some(limit) = options.time_limit {
        trainer = trainer.with_time_limit(limit.saturating_sub(started.elapsed()));
    }
    trainer.fit(&training, &validation, folder.path(), observer)
}

fn start_run<N: Recipe>(
    folder: &RunFolder,
    options: &RunOptions,
    device: Device,
) -> Result<(RunConfig<N>, Trainer<N>)> {
    let overwrite = options.overwrite || (options.resume && folder.has_incomplete_first_save());
    // Before the data is read, which can take minutes.
    check_folder_is_free(folder, overwrite)?;

    let initial = options.initial_checkpoint::<N>()?;
    let config = options.resolve::<N>(initial.as_ref())?;
    let model = match &initial {
        Some(checkpoint) => Model::inheriting(config.model.clone(), checkpoint, device),
        None => Model::new(config.model.clone(), device, config.seed),
    };
    let model = model.map_err(|error| options.blame_config(error))?;

    let trainer = Trainer::new(model, config.training.clone())
        .with_seed(config.seed)
        .with_overwrite(overwrite)
        .with_config_toml(config.to_toml()?);
    Ok((config, trainer))
}

fn resume_run<N: Recipe>(
    folder: &RunFolder,
    options: &RunOptions,
    device: Device,
) -> Result<(RunConfig<N>, Trainer<N>)> {
    let state = folder.load_state()?;
    state.weights.architecture::<N>()?;
    let path = folder.config_path();
    let stored = RunConfig::<N>::from_stored(settings::read(&path)?).in_file(&path)?;

    let mut requested = settings::to_table(&stored)?;
    settings::overlay(&mut requested, options.changes()?);
    let requested =
        RunConfig::resolve(requested, None).map_err(|error| options.blame_config(error))?;
    if requested != stored {
        return Err(
            Error::at(&path, "this run has other settings than the ones given")
                .with_help("resume without them, edit this file, or start a new run with `--init`"),
        );
    }

    let trainer =
        Trainer::from_state(state, stored.model.clone(), stored.training.clone(), device)?;
    Ok((stored.clone(), trainer.with_seed(stored.seed)))
}

impl RunOptions {
    /// Sets one of the `settings` by its table and key, as in `set("training", "batch_size", 8)`.
    pub fn set(&mut self, table: &str, key: &str, value: impl Into<Value>) {
        settings::overlay(&mut self.settings, nested(table, key, value.into()));
    }

    /// Returns the settings of a new run from `initial` weights.
    pub(super) fn resolve<N: Recipe>(&self, initial: Option<&Checkpoint>) -> Result<RunConfig<N>> {
        let mut changes = self.changes()?;
        if initial.is_some()
            && N::PRESETS
                .iter()
                .any(|preset| preset.name == FINE_TUNE_PRESET)
        {
            changes.entry("preset").or_insert(FINE_TUNE_PRESET.into());
        }
        let architecture = initial.map(Checkpoint::architecture::<N>).transpose()?;
        RunConfig::resolve(changes, architecture.as_ref()).map_err(|error| self.blame_config(error))
    }

    pub(super) fn initial_checkpoint<N: Recipe>(&self) -> Result<Option<Checkpoint>> {
        match self.init.as_deref() {
            None => Ok(None),
            Some(path) if path.as_os_str() == "shipped" => Checkpoint::shipped::<N>().map(Some),
            Some(path) => Checkpoint::read(path).map(Some),
        }
    }

    /// Returns everything that differs from the preset.
    fn changes(&self) -> Result<Table> {
        let mut changes = match &self.config {
            Some(path) => settings::read(path)?,
            None => Table::new(),
        };
        settings::overlay(&mut changes, self.settings.clone());

        if let Some(preset) = &self.preset {
            changes.insert("preset".into(), preset.as_str().into());
        }
        if let Some(seed) = self.seed {
            changes.insert("seed".into(), seed.into());
        }
        if !self.data.is_empty() {
            // Absolute, so that the run resumes from any working directory.
            let mut folders = Vec::new();
            for path in &self.data {
                folders.push(
                    path.canonicalize()
                        .in_file(path)?
                        .to_string_lossy()
                        .into_owned(),
                );
            }
            changes.insert("folders".into(), folders.into());
        }
        if let Some(steps) = self.steps {
            settings::overlay(&mut changes, nested("training", "steps", steps.into()));
        }
        Ok(changes)
    }

    /// Returns at least one device. Fails if one is missing, which is no fault of the settings.
    fn open_devices(&self) -> Result<Vec<DeviceId>> {
        for device in &self.devices {
            device.open()?;
        }
        Ok(if self.devices.is_empty() {
            vec![DeviceId::default()]
        } else {
            self.devices.clone()
        })
    }

    fn blame_config(&self, error: Error) -> Error {
        match &self.config {
            Some(path) => error.in_file(path),
            None => error,
        }
    }
}

/// Returns settings that hold just one value.
fn nested(table: &str, key: &str, value: Value) -> Table {
    let mut inner = Table::new();
    inner.insert(key.into(), value);
    let mut outer = Table::new();
    outer.insert(table.into(), inner.into());
    outer
}
