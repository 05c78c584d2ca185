//! RejectorNet: whether a rectified crop is a white square with a legible, upright code.

mod data;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::vision::GrayImage;
use embercap_nn::convnet::{ConvNet, ConvNetSizes, CropView};
use embercap_nn::ops::{binary_cross_entropy, fraction_true, sigmoid, to_vec};
use embercap_nn::{
    Engine, Illustration, Initialiser, Loss, Mode, Model, Network, Predict, RawForward,
};

use super::inference::{forward_images, forward_pixels, map_batch};

/// The probability from which a crop counts as valid.
pub const VALIDITY_THRESHOLD: f32 = 0.5;
/// The validity from which no other rotation of a crop is tried.
const CERTAIN_VALIDITY: f32 = 0.97;

/// RejectorNet, which says whether a rectified crop is a white square with a legible, upright code.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rejector {
    pub(crate) view: CropView,
    layers: ConvNetSizes,
}

/// A training sample of RejectorNet.
pub struct ValiditySample {
    /// The centre of a crop, shrunk and standardised.
    pub input: GrayImage,
    /// Whether it shows a legible, upright code.
    pub is_valid: bool,
}

/// The rotation that makes a crop most valid.
#[derive(Clone, Copy, Default)]
pub struct UprightRotation {
    /// Anticlockwise.
    pub quarter_turns: usize,
    pub validity: f32,
}

impl Rejector {
    fn validity_of_encoded(
        &self,
        module: &ConvNet,
        inputs: &[GrayImage],
        engine: &Engine,
    ) -> Vec<f32> {
        forward_images(self, module, inputs, engine)
            .into_iter()
            .map(sigmoid)
            .collect()
    }
}

/// Finds the rotation that makes each crop most valid.
pub fn find_upright_rotations(
    model: &Model<Rejector>,
    crops: &[GrayImage],
) -> Vec<UprightRotation> {
    let network = model.architecture();
    // Each crop is encoded once, and its smaller encoding is rotated.
    let inputs: Vec<GrayImage> = crops
        .par_iter()
        .map(|crop| network.view.encode(crop))
        .collect();

    let mut best = vec![UprightRotation::default(); crops.len()];
    for quarter_turns in 0..4 {
        let undecided: Vec<usize> = (0..crops.len())
            .filter(|&crop| best[crop].validity < CERTAIN_VALIDITY)
            .collect();
        let validities = model.map_batches(&undecided, |batch| {
            let rotated =
                map_batch::<Rejector, _>(batch, |&crop| inputs[crop].rotated(quarter_turns));
            network.validity_of_encoded(model.module(), &rotated, model.engine())
        });
        for (crop, validity) in undecided.into_iter().zip(validities) {
            if validity > best[crop].validity {
                best[crop] = UprightRotation {
                    quarter_turns,
                    validity,
                };
            }
        }
    }
    best
}

impl Network for Rejector {
    const NAME: &str = "rejector";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::REJECTOR);
    const INFERENCE_BATCH: usize = 24;

    type Module = ConvNet;
    type Sample = ValiditySample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<ConvNet> {
        self.view.validate()?;
        self.layers.build(self.view.side, &[1], initialiser)
    }

    fn loss(&self, module: &ConvNet, batch: &[ValiditySample], mode: &mut Mode) -> Loss {
        let logits = module.forward(batch.iter().map(|sample| &sample.input), mode.dropout());
        let is_right = |(&logit, sample): (&f32, &ValiditySample)| (logit > 0.0) == sample.is_valid;
        let accuracy = fraction_true(to_vec(logits.clone()).iter().zip(batch).map(is_right));

        let cross_entropy =
            binary_cross_entropy(logits, batch.iter().map(|sample| sample.is_valid));
        Loss::new(cross_entropy).with_metric("accuracy", accuracy)
    }

    fn illustrate(&self, sample: &ValiditySample) -> Option<Illustration> {
        Some(Illustration::new(
            sample.input.clone(),
            if sample.is_valid { "VALID" } else { "NO" },
        ))
    }
}

impl Predict for Rejector {
    /// A rectified crop of 104×104 pixels.
    type Input = GrayImage;
    /// The probability that the crop is valid.
    type Output = f32;

    fn predict(&self, module: &ConvNet, crops: &[GrayImage], engine: &Engine) -> Vec<f32> {
        let inputs = map_batch::<Self, _>(crops, |crop| self.view.encode(crop));
        self.validity_of_encoded(module, &inputs, engine)
    }
}

impl RawForward for Rejector {
    fn input_len(&self) -> usize {
        self.view.side.pow(2)
    }

    fn forward_raw(&self, module: &ConvNet, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        forward_pixels(module, inputs, self.view.side, engine)
    }
}
