//! RecogNet: the two symbols in a rectified, upright crop.

mod data;

use burn::tensor::activation::log_softmax;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::{Alphabet, Code};
use embercap_core::vision::GrayImage;
use embercap_nn::convnet::{ConvNet, ConvNetSizes, CropView};
use embercap_nn::ops::{fraction_true, tensor, to_vec};
use embercap_nn::{Engine, Illustration, Initialiser, Loss, Mode, Network, Predict, RawForward};

use super::inference::{forward_images, forward_pixels, map_batch};

/// RecogNet, which reads the two symbols in a rectified, upright crop.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Recog {
    alphabet: Alphabet,
    pub(crate) view: CropView,
    layers: ConvNetSizes,
}

/// A training sample of RecogNet.
pub struct CodeSample {
    /// The centre of a crop, shrunk and standardised.
    pub input: GrayImage,
    /// The indices of the left and the right symbol in the alphabet.
    pub symbols: [usize; 2],
}

/// A code as it was read.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The likeliest code.
    pub code: Code,
    /// The probability that both symbols are right.
    pub confidence: f32,
}

impl Recog {
    /// Returns the symbols that it can read.
    pub fn alphabet(&self) -> &Alphabet {
        &self.alphabet
    }

    fn symbol_count(&self) -> usize {
        self.alphabet.symbols().len()
    }

    /// Decodes the logits of the left symbol, followed by those of the right one.
    fn decode(&self, logits: &[f32]) -> Reading {
        let (left_logits, right_logits) = logits.split_at(self.symbol_count());
        let left = argmax(left_logits);
        let right = argmax(right_logits);
        Reading {
            code: self.alphabet.code([left, right]),
            confidence: softmax_at(left_logits, left) * softmax_at(right_logits, right),
        }
    }
}

fn argmax(logits: &[f32]) -> usize {
    (0..logits.len())
        .max_by(|&i, &j| logits[i].total_cmp(&logits[j]))
        .unwrap_or_default()
}

fn softmax_at(logits: &[f32], class: usize) -> f32 {
    1.0 / logits
        .iter()
        .map(|logit| (logit - logits[class]).exp())
        .sum::<f32>()
}

impl Network for Recog {
    const NAME: &str = "recog";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::RECOG);
    const INFERENCE_BATCH: usize = 24;

    type Module = ConvNet;
    type Sample = CodeSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<ConvNet> {
        self.view.validate()?;
        self.layers
            .build(self.view.side, &[self.symbol_count(); 2], initialiser)
    }

    fn loss(&self, module: &ConvNet, batch: &[CodeSample], mode: &mut Mode) -> Loss {
        let logits = module.forward(batch.iter().map(|sample| &sample.input), mode.dropout());
        let classes = self.symbol_count();
        let shape = [2 * batch.len(), classes];

        let symbols = batch.iter().flat_map(|sample| sample.symbols);
        let one_hot =
            symbols.flat_map(|symbol| (0..classes).map(move |class| f32::from(class == symbol)));
        let one_hot = tensor(one_hot.collect(), shape, mode.device());
        let cross_entropy =
            -(log_softmax(logits.clone().reshape(shape), 1) * one_hot).sum() / batch.len() as f64;

        let is_right = |(logits, sample): (&[f32], &CodeSample)| {
            logits.chunks(classes).map(argmax).eq(sample.symbols)
        };
        let accuracy = fraction_true(to_vec(logits).chunks(2 * classes).zip(batch).map(is_right));
        Loss::new(cross_entropy).with_metric("accuracy", accuracy)
    }

    fn illustrate(&self, sample: &CodeSample) -> Option<Illustration> {
        Some(Illustration::new(
            sample.input.clone(),
            self.alphabet.code(sample.symbols).to_string(),
        ))
    }
}

impl Predict for Recog {
    /// A rectified, upright crop of 104×104 pixels.
    type Input = GrayImage;
    type Output = Reading;

    fn predict(&self, module: &ConvNet, crops: &[GrayImage], engine: &Engine) -> Vec<Reading> {
        let inputs = map_batch::<Self, _>(crops, |crop| self.view.encode(crop));
        let logits = forward_images(self, module, &inputs, engine);
        logits
            .chunks(2 * self.symbol_count())
            .map(|logits| self.decode(logits))
            .collect()
    }
}

impl RawForward for Recog {
    fn input_len(&self) -> usize {
        self.view.side.pow(2)
    }

    fn forward_raw(&self, module: &ConvNet, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        forward_pixels(module, inputs, self.view.side, engine)
    }
}
