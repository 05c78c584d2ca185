//! The one training loop.

mod optimiser;
mod options;
mod parallel;
mod progress;
mod report;
mod run_folder;
mod training_loop;

use std::path::Path;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use embercap_core::{Device, Error, InFile, Observer, Result, files, output, settings};

use self::run_folder::SavedState;
use self::training_loop::TrainingLoop;
use crate::{Dataset, DeviceId, Model, Network};

pub use self::options::{OptimiserKind, Schedule, TrainOptions};
pub use self::progress::{RunSummary, Validation};
pub use self::run_folder::RunFolder;

/// The version of a run's `config.toml`.
pub(crate) const CONFIG_FORMAT: u32 = 1;

/// Fits a model to a dataset, and keeps the run in a folder.
///
/// The folder gets the best and the last checkpoint, the metrics, a report, and the state that
/// [`Trainer::resume`] needs. A run that is stopped or killed resumes to the same weights as one
/// that was left alone. With layers that draw from Burn's generator, such as its `Dropout`, that
/// holds on one device, and while nothing else in the process uses or seeds that generator.
pub struct Trainer<N: Network> {
    model: Model<N>,
    options: TrainOptions,
    seed: u64,
    devices: Vec<DeviceId>,
    deadline: Option<Instant>,
    overwrite: bool,
    /// What to write as `config.toml`, if there is more to the run than the trainer knows.
    config_toml: Option<String>,
    resumed: Option<SavedState>,
}

/// The result of [`Trainer::fit`].
#[non_exhaustive]
pub struct TrainedRun<N: Network> {
    /// The weights of the last step. Those of the best validation are in the run's folder.
    pub model: Model<N>,
    /// How far the run has come, and its best validation.
    pub summary: RunSummary,
}

/// The part of `config.toml` that every run has.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
struct BasicConfig<N: Network> {
    format: u32,
    seed: u64,
    model: N,
    training: TrainOptions,
}

impl<N: Network> Trainer<N> {
    /// Prepares a new run from a model's weights, on the model's device and with seed 1.
    pub fn new(model: Model<N>, options: TrainOptions) -> Self {
        Self {
            devices: vec![model.device().into()],
            model,
            options,
            seed: 1,
            deadline: None,
            overwrite: false,
            config_toml: None,
            resumed: None,
        }
    }

    /// Prepares to carry on with the run in `folder`, with its options and seed. Give
    /// [`Self::fit`] the same data and folder as before.
    pub fn resume(folder: impl AsRef<Path>, device: Device) -> Result<Self> {
        let folder = RunFolder::new(folder.as_ref());
        let state = folder.load_state()?;
        state.weights.architecture::<N>()?;

        let path = folder.config_path();
        let config: BasicConfig<N> = settings::from_table(settings::read(&path)?).in_file(&path)?;
        files::check_format(config.format, CONFIG_FORMAT).in_file(&path)?;

        Ok(Self::from_state(state, config.model, config.training, device)?.with_seed(config.seed))
    }

    pub(crate) fn from_state(
        state: SavedState,
        architecture: N,
        options: TrainOptions,
        device: Device,
    ) -> Result<Self> {
        let model = Model::inheriting(architecture, &state.weights, device)?;
        Ok(Self {
            resumed: Some(state),
            ..Self::new(model, options)
        })
    }

    /// Sets the seed of the batches and of dropout.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Shares each batch among some devices.
    pub fn with_devices(self, devices: Vec<DeviceId>) -> Self {
        Self { devices, ..self }
    }

    /// Makes the run save and stop once this much time has passed from now.
    pub fn with_time_limit(self, limit: Duration) -> Self {
        Self {
            deadline: Instant::now().checked_add(limit),
            ..self
        }
    }

    /// Lets a new run write into a folder that holds other work.
    pub fn with_overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    pub(crate) fn with_config_toml(self, text: String) -> Self {
        Self {
            config_toml: Some(text),
            ..self
        }
    }

    /// Trains to the last step, or until the time limit or the observer stops the run.
    ///
    /// A run that stops early is saved and is no error: its summary is not `finished`.
    pub fn fit(
        self,
        training: &Dataset<N::Sample>,
        validation: &Dataset<N::Sample>,
        folder: impl AsRef<Path>,
        observer: &dyn Observer,
    ) -> Result<TrainedRun<N>> {
        self.options.validate()?;
        if training.is_empty() || validation.is_empty() {
            return Err(Error::new(
                "training needs samples to learn from, and samples to validate on",
            ));
        }

        let folder = RunFolder::new(folder.as_ref());
        let config_toml = self.config_toml()?;
        let is_new = self.resumed.is_none();
        match &self.resumed {
            None => check_folder_is_free(&folder, self.overwrite)?,
            Some(state) if folder.is_origin_of(state) => {}
            Some(_) => {
                return Err(Error::at(
                    folder.path(),
                    "is not the folder of the run that is resumed",
                )
                .with_help("give `fit` the same folder as `Trainer::resume`"));
            }
        }

        let training_loop = TrainingLoop::new(self, training, validation, &folder)?;
        if is_new {
            folder.clear()?;
            files::write(&folder.config_path(), config_toml)?;
        }
        training_loop.run(observer)
    }

    fn config_toml(&self) -> Result<String> {
        if let Some(text) = &self.config_toml {
            return Ok(text.clone());
        }
        let config = BasicConfig {
            format: CONFIG_FORMAT,
            seed: self.seed,
            model: self.model.architecture().clone(),
            training: self.options.clone(),
        };
        toml::to_string(&config).map_err(|cause| {
            Error::new(format!(
                "the settings of `{}` cannot be written as TOML: {cause}",
                N::NAME
            ))
            .with_help("make the network a struct with named fields, and keep the seed below 2^63")
        })
    }
}

/// Fails if a new run would destroy other work in its folder.
pub(crate) fn check_folder_is_free(folder: &RunFolder, overwrite: bool) -> Result<()> {
    match output::check_folder(folder.path(), overwrite) {
        Err(error) if folder.is_resumable() => Err(error
            .with_help("pass `--resume` to carry on with that run, or `--force` to overwrite it")),
        result => result,
    }
}
