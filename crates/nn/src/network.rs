//! The traits that a network implements.

use burn::module::Module;
use burn::tensor::Tensor;
use serde::Serialize;
use serde::de::DeserializeOwned;

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::vision::GrayImage;

use crate::ops::to_vec;
use crate::{Engine, Initialiser, Model};

/// What the trainer and checkpoints need of a network.
///
/// The implementing type is the architecture: the sizes and choices that a checkpoint records
/// beside the weights, and the `[model]` table of a run's settings. So it is a struct with
/// named fields, such as one that derives Burn's `Config`.
pub trait Network:
    Serialize + DeserializeOwned + Clone + PartialEq + Send + Sync + 'static
{
    /// The name in checkpoints and on the command line.
    const NAME: &str;
    /// The checkpoint that is built into the program, once there is one.
    const SHIPPED: Option<&[u8]> = None;
    /// The number of inputs that a core takes at once on `cpu`. Few enough stay in its cache.
    const INFERENCE_BATCH: usize = 32;

    /// Any Burn module whose parameters are 32-bit floats.
    type Module: Module + Sync;
    /// An encoded input with the right answer to it.
    type Sample: Send + Sync + 'static;

    /// Builds the module with random weights. Fails if the architecture's settings are out of
    /// range.
    fn build(&self, initialiser: &mut Initialiser) -> Result<Self::Module>;

    /// Computes the loss of a batch, which is never empty. Its tensors go on the `mode`'s device.
    fn loss(&self, module: &Self::Module, batch: &[Self::Sample], mode: &mut Mode) -> Loss;

    /// Draws a sample for the contact sheet of a training run.
    fn illustrate(&self, _sample: &Self::Sample) -> Option<Illustration> {
        None
    }

    /// Adapts the weights of an `earlier` model, whose tensors may have other shapes, for
    /// fine-tuning.
    fn inherit(&self, _earlier: &Model<Self>) -> Option<Self::Module> {
        None
    }
}

/// A network that answers inputs, through [`Model::predict`].
pub trait Predict: Network {
    /// What the network is asked about, before it is encoded as tensors.
    type Input: Sync;
    /// The decoded answer.
    type Output: Send;

    /// Returns one output for each input of a batch, which is never empty.
    ///
    /// A plain Burn module puts its tensors on [`Engine::device`]. One that is written with the
    /// [`engine`](crate::engine)'s operations runs on faster kernels.
    fn predict(
        &self,
        module: &Self::Module,
        inputs: &[Self::Input],
        engine: &Engine,
    ) -> Vec<Self::Output>;
}

/// A network's layers without its encoding and decoding, for comparing them with other runtimes.
pub trait RawForward: Network {
    /// The number of values in one input.
    fn input_len(&self) -> usize;

    /// Runs the layers on inputs that are laid end to end, and returns the outputs in the same way.
    fn forward_raw(&self, module: &Self::Module, inputs: Vec<f32>, engine: &Engine) -> Vec<f32>;
}

/// Where and why a loss is computed.
pub struct Mode {
    device: burn::tensor::Device,
    dropout: Option<Random>,
}

impl Mode {
    pub(crate) fn training(device: &burn::tensor::Device, dropout: Random) -> Self {
        // Burn's `Dropout` and `BatchNorm` train only on tensors whose device has autodiff.
        Self {
            device: device.clone().autodiff(),
            dropout: Some(dropout),
        }
    }

    /// Creates the mode of a loss without dropout, for a module on `device`.
    pub fn validation(device: &burn::tensor::Device) -> Self {
        Self {
            device: device.clone(),
            dropout: None,
        }
    }

    /// Returns the device that the module is on. In training it has autodiff.
    pub fn device(&self) -> &burn::tensor::Device {
        &self.device
    }

    /// Returns this step's random numbers in training, and `None` in validation.
    pub fn dropout(&mut self) -> Option<&mut Random> {
        self.dropout.as_mut()
    }
}

/// The loss of a batch.
#[non_exhaustive]
pub struct Loss {
    /// The mean over the batch, which training minimises.
    pub value: Tensor<1>,
    /// Named means over the batch, with the same names each time.
    pub metrics: Vec<(&'static str, f64)>,
}

impl Loss {
    /// Creates a loss without metrics.
    pub fn new(value: Tensor<1>) -> Self {
        Self {
            value,
            metrics: Vec::new(),
        }
    }

    /// Adds a metric, which validation averages and the run's report plots.
    pub fn with_metric(mut self, name: &'static str, mean: f64) -> Self {
        self.metrics.push((name, mean));
        self
    }

    /// Reads the value from its device.
    pub fn to_f64(&self) -> f64 {
        to_vec(self.value.clone())[0].into()
    }
}

/// A sample as a picture with a caption.
#[non_exhaustive]
pub struct Illustration {
    /// The sample as the network sees it.
    pub image: GrayImage,
    /// A few letters that give its label.
    pub caption: String,
}

impl Illustration {
    /// Creates an illustration.
    pub fn new(image: GrayImage, caption: impl Into<String>) -> Self {
        Self {
            image,
            caption: caption.into(),
        }
    }

    /// Draws dots, each a position with its brightness. Positions run from −0.5 to 0.5, with y
    /// down.
    pub fn of_dots(
        dots: impl IntoIterator<Item = ([f32; 2], f32)>,
        caption: impl Into<String>,
    ) -> Self {
        const SIDE: usize = 96;

        let mut image = GrayImage::filled(SIDE, SIDE, 0.0);
        for (position, brightness) in dots {
            let [x, y] = position
                .map(|coordinate| (((coordinate + 0.5) * SIDE as f32) as usize).min(SIDE - 2));
            for offset in [0, 1, SIDE, SIDE + 1] {
                image.pixels_mut()[y * SIDE + x + offset] = brightness;
            }
        }
        Self::new(image, caption)
    }
}
