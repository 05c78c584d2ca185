//! RejectorNet: whether a rectified crop is a white square with a legible, upright code.

pub mod data;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::vision::GrayImage;
use embercap_nn::convnet::{ConvNet, CropView, Layers};
use embercap_nn::ops::{binary_cross_entropy, fraction_true, sigmoid, to_vec};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network};

/// A crop is valid from this probability on.
pub const VALID_FROM: f32 = 0.5;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rejector {
    pub view: CropView,
    layers: Layers,
}

pub struct ValiditySample {
    pub input: GrayImage,
    pub valid: bool,
}

impl Network for Rejector {
    const NAME: &str = "rejector";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::REJECTOR);
    const INFERENCE_BATCH: usize = 24;
    type Module = ConvNet;
    type Sample = ValiditySample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<ConvNet> {
        self.view.check()?;
        self.layers.build(self.view.side, &[1], initialiser)
    }

    fn loss(&self, module: &ConvNet, batch: &[ValiditySample], mode: &mut Mode) -> Loss {
        let logits = module.forward(batch.iter().map(|sample| &sample.input), mode.dropout());
        let accuracy = fraction_true(
            to_vec(logits.clone()).iter().zip(batch).map(|(&logit, sample)| (logit > 0.0) == sample.valid),
        );
        Loss {
            value: binary_cross_entropy(logits, batch.iter().map(|sample| sample.valid)),
            metrics: vec![("accuracy", accuracy)],
        }
    }

    fn illustrate(&self, sample: &Self::Sample) -> Option<Illustration> {
        Some(data::illustrate(self, sample))
    }
}

pub trait RejectorModel {
    fn validity<T: Sync>(&self, items: &[T], crop: impl Fn(&T) -> GrayImage + Sync) -> Vec<f32>;
    fn most_upright(&self, crops: &[GrayImage]) -> Vec<(usize, f32)>;
}

impl RejectorModel for Model<Rejector> {
    /// The probability that the `crop` of each item is valid.
    fn validity<T: Sync>(&self, items: &[T], crop: impl Fn(&T) -> GrayImage + Sync) -> Vec<f32> {
        self.run(items, |item| self.architecture().view.encode(&crop(item)))
            .iter()
            .map(|output| sigmoid(output[0]))
            .collect()
    }

    /// The anticlockwise quarter turns that make each crop most valid, and that validity.
    fn most_upright(&self, crops: &[GrayImage]) -> Vec<(usize, f32)> {
        // No other turn of a code is worth trying after this.
        const CERTAIN: f32 = 0.97;
        let inputs: Vec<GrayImage> = crops.par_iter().map(|crop| self.architecture().view.encode(crop)).collect();
        let mut best = vec![(0, 0.0); crops.len()];
        for turn in 0..4 {
            let open: Vec<usize> = (0..crops.len()).filter(|&index| best[index].1 < CERTAIN).collect();
            for (&index, output) in open.iter().zip(self.run(&open, |&index| inputs[index].rotated(turn))) {
                let validity = sigmoid(output[0]);
                if validity > best[index].1 {
                    best[index] = (turn, validity);
                }
            }
        }
        best
    }
}
