//! Burn modules, each with its input encoding, loss and decoding.

mod bare;
mod checkpoint;
mod cloud_frame;
mod convnet;
pub mod cornerdet;
mod detection;
mod device;
mod direct;
mod engine;
pub mod foot;
#[cfg(feature = "tch")]
mod libtorch;
pub mod lift;
pub mod marker_label;
pub mod marker_pose;
pub mod recog;
pub mod rejector;
mod roster;
mod stages;

use burn::module::Module;
use burn::tensor::{Device as BurnDevice, Tensor, TensorData};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use bare::Bare;
pub use checkpoint::{Checkpoint, Trained};
#[cfg(test)]
pub use convnet::ConvNet;
pub use convnet::Initialiser;
pub use detection::Corner;
pub use device::{Device, Seat};
pub use roster::Roster;

use crate::base::Result;
use crate::base::random::Random;

/// What the training loop and checkpoints need of a network. The implementing type is its
/// architecture: the `[model]` table of its settings, which a checkpoint records.
pub trait Network: Serialize + DeserializeOwned + Clone + PartialEq + Send + Sync + 'static {
    /// As on the command line.
    const NAME: &str;
    /// The checkpoint that is built into the binary.
    const SHIPPED: &[u8];
    /// The inputs that a core takes at once on `cpu`, so that their maps stay in its cache.
    const BATCH: usize;
    type Module: Module + Sync;
    /// An encoded input and the right answer to it.
    type Sample: Send + Sync;

    /// Fails if the architecture cannot be built.
    fn build(&self, initialiser: &mut Initialiser) -> Result<Self::Module>;

    /// `dropout` is given in training and withheld in validation.
    fn loss(&self, module: &Self::Module, batch: &[Self::Sample], dropout: Option<&mut Random>) -> Loss;

    /// Weights to fine-tune, from a network whose tensors may have other shapes.
    fn inherit(&self, _earlier: &Trained<Self>) -> Option<Self::Module> {
        None
    }
}

pub struct Loss {
    /// The mean over the batch.
    pub value: Tensor<1>,
    /// Named means over the batch, the same names each time.
    pub metrics: Vec<(&'static str, f64)>,
}

impl Loss {
    pub fn number(&self) -> f64 {
        numbers(self.value.clone())[0].into()
    }
}

fn tensor<const D: usize>(values: Vec<f32>, shape: [usize; D], device: &BurnDevice) -> Tensor<D> {
    Tensor::from_data(TensorData::new(values, shape), device)
}

fn numbers<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.into_data().iter::<f32>().collect()
}

fn sigmoid(logit: f32) -> f32 {
    1.0 / (1.0 + (-logit).exp())
}

fn softmax(mut logits: Vec<f32>) -> Vec<f32> {
    let most = logits.iter().copied().fold(f32::MIN, f32::max);
    logits.iter_mut().for_each(|logit| *logit = (*logit - most).exp());
    let sum: f32 = logits.iter().sum();
    logits.into_iter().map(|value| value / sum).collect()
}

/// The mean binary cross-entropy of a column of logits.
fn binary_cross_entropy(logits: Tensor<2>, truths: impl Iterator<Item = bool>) -> Tensor<1> {
    let signs = tensor(truths.map(|truth| if truth { 1.0 } else { -1.0 }).collect(), logits.dims(), &logits.device());
    -burn::tensor::activation::log_sigmoid(logits * signs).mean()
}

fn share_of(outcomes: impl ExactSizeIterator<Item = bool>) -> f64 {
    let count = outcomes.len().max(1);
    outcomes.filter(|&outcome| outcome).count() as f64 / count as f64
}
