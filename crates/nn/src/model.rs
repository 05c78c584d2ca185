//! A network with weights.

use std::collections::BTreeMap;
use std::path::Path;

use burn::module::{Module, ModuleVisitor, Param};
use burn::tensor::Tensor;
use rayon::prelude::*;
use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::{Device, Error, InFile, Result, files};

use crate::engine::PackedLayers;
use crate::{
    Checkpoint, Dataset, DeviceId, Engine, Initialiser, Mode, Network, Predict, RawForward, Split,
};

/// Burn's devices share a batch among their own threads, so they take larger ones.
const BURN_BATCH_FACTOR: usize = 16;

/// A network with weights, on a device.
pub struct Model<N: Network> {
    architecture: N,
    /// It never changes, since the engine keeps packed copies of its weights.
    module: N::Module,
    engine: Engine,
    device: Device,
}

/// A model's mean loss and metrics over some samples.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Metrics {
    /// The number of samples.
    pub samples: usize,
    /// The mean loss.
    pub loss: f64,
    /// The means of [`Loss::metrics`](crate::Loss::metrics), by name.
    pub metrics: BTreeMap<String, f64>,
}

impl<N: Network> Model<N> {
    /// Builds a model with random weights that follow from `seed`.
    pub fn new(architecture: N, device: Device, seed: u64) -> Result<Self> {
        let burn_device = DeviceId::from(device).open()?;
        let module = architecture.build(&mut Initialiser::new(burn_device, seed))?;
        module.visit(&mut ForceInitialisation);
        Self::from_module(architecture, module, device)
    }

    /// Wraps a module that `architecture` built on `device`.
    pub fn from_module(architecture: N, module: N::Module, device: Device) -> Result<Self> {
        let engine = match device {
            Device::Cpu => Engine::Direct(PackedLayers::default()),
            _ => Engine::Burn(DeviceId::from(device).open()?),
        };
        Ok(Self {
            architecture,
            module,
            engine,
            device,
        })
    }

    /// Loads a checkpoint's file.
    pub fn load(path: impl AsRef<Path>, device: Device) -> Result<Self> {
        Self::from_checkpoint(&Checkpoint::read(path.as_ref())?, device)
    }

    /// Loads the checkpoint that is built into the program.
    pub fn pretrained(device: Device) -> Result<Self> {
        Self::from_checkpoint(&Checkpoint::shipped::<N>()?, device)
    }

    /// Loads the file at `path`, or without one the checkpoint that is built into the program.
    pub fn load_or_pretrained(path: Option<&Path>, device: Device) -> Result<Self> {
        Self::from_checkpoint(&Checkpoint::read_or_shipped::<N>(path)?, device)
    }

    /// Loads a checkpoint that has been read.
    pub fn from_checkpoint(checkpoint: &Checkpoint, device: Device) -> Result<Self> {
        Self::with_weights(checkpoint.architecture()?, checkpoint, device)
    }

    /// Builds `architecture` with a checkpoint's weights, for fine-tuning. Where the two differ,
    /// [`Network::inherit`] adapts the weights.
    pub fn inheriting(architecture: N, checkpoint: &Checkpoint, device: Device) -> Result<Self> {
        let earlier = Self::from_checkpoint(checkpoint, device)?;
        if architecture == earlier.architecture {
            return Ok(earlier);
        }
        match architecture.inherit(&earlier) {
            Some(module) => Self::from_module(architecture, module, device),
            None => Self::with_weights(architecture, checkpoint, device),
        }
    }

    fn with_weights(architecture: N, checkpoint: &Checkpoint, device: Device) -> Result<Self> {
        // A device that is missing is no fault of the file.
        DeviceId::from(device).open()?;

        let mut model = Self::new(architecture, device, 0).in_file(checkpoint.origin())?;
        checkpoint.load_weights(&mut model.module)?;
        Ok(model)
    }

    /// Writes the weights and the architecture as a safetensors file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write(path.as_ref(), self.to_checkpoint()?.bytes())
    }

    /// Returns what [`Self::save`] writes.
    pub fn to_checkpoint(&self) -> Result<Checkpoint> {
        Ok(Checkpoint::new(
            N::NAME.into(),
            Checkpoint::encode(&self.architecture, &self.module)?,
        ))
    }

    /// Returns the network's settings.
    pub fn architecture(&self) -> &N {
        &self.architecture
    }

    /// Returns the Burn module. Those of the built-in networks are no part of the promised API.
    pub fn module(&self) -> &N::Module {
        &self.module
    }

    /// Returns what runs the module's layers in inference.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Returns the device that it is on.
    pub fn device(&self) -> Device {
        self.device
    }

    /// Makes inference on `cpu` use Burn's kernels in place of ours, for comparing the two.
    pub fn with_burn_kernels(mut self) -> Self {
        self.engine = Engine::Burn(self.engine.device());
        self
    }

    /// Returns the mean loss and metrics over at most `max_samples` samples of a dataset.
    pub fn evaluate(&self, dataset: &Dataset<N::Sample>, max_samples: usize) -> Result<Metrics> {
        const SEED: u64 = 1;

        let samples = dataset.fixed_samples(max_samples, Split::Test, SEED);
        if samples.is_empty() {
            return Err(Error::new("there are no samples to evaluate"));
        }
        let mode = &mut Mode::validation(&self.engine.device());
        Ok(mean_metrics(
            &self.architecture,
            &self.module.valid(),
            &samples,
            N::INFERENCE_BATCH,
            mode,
        ))
    }

    /// Calls `run` on batches of the size that suits the device, and joins its results in order.
    pub fn map_batches<T: Sync, R: Send>(
        &self,
        items: &[T],
        run: impl Fn(&[T]) -> Vec<R> + Sync,
    ) -> Vec<R> {
        match self.engine {
            Engine::Direct(_) => items
                .par_chunks(N::INFERENCE_BATCH)
                .flat_map_iter(&run)
                .collect(),
            Engine::Burn(_) => items
                .chunks(BURN_BATCH_FACTOR * N::INFERENCE_BATCH)
                .flat_map(run)
                .collect(),
        }
    }
}

impl<N: Predict> Model<N> {
    /// Returns the network's output for each input, in order.
    pub fn predict(&self, inputs: &[N::Input]) -> Vec<N::Output> {
        self.map_batches(inputs, |batch| {
            self.architecture.predict(&self.module, batch, &self.engine)
        })
    }
}

impl<N: RawForward> Model<N> {
    /// Runs the layers alone on inputs that are laid end to end, and returns each batch's outputs.
    pub fn forward_raw(&self, inputs: &[f32]) -> Vec<Vec<f32>> {
        let inputs: Vec<&[f32]> = inputs.chunks_exact(self.architecture.input_len()).collect();
        self.map_batches(&inputs, |batch| {
            vec![
                self.architecture
                    .forward_raw(&self.module, batch.concat(), &self.engine),
            ]
        })
    }
}

/// Averages the loss and its metrics over batches of `samples`.
pub(crate) fn mean_metrics<N: Network>(
    architecture: &N,
    module: &N::Module,
    samples: &[N::Sample],
    batch_size: usize,
    mode: &mut Mode,
) -> Metrics {
    let mut means = Metrics {
        samples: samples.len(),
        loss: 0.0,
        metrics: BTreeMap::new(),
    };
    for batch in samples.chunks(batch_size) {
        let loss = architecture.loss(module, batch, mode);
        let weight = batch.len() as f64 / samples.len() as f64;
        means.loss += loss.to_f64() * weight;
        for (name, batch_mean) in loss.metrics {
            *means.metrics.entry(name.to_owned()).or_insert(0.0) += batch_mean * weight;
        }
    }
    means
}

/// Burn draws a parameter when it is first read. Reading all at once ties them to the seed.
struct ForceInitialisation;

impl ModuleVisitor for ForceInitialisation {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        param.val();
    }
}
