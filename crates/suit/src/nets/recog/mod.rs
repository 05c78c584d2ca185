//! RecogNet: the two symbols in a rectified, upright crop.

pub mod data;

use burn::tensor::activation::log_softmax;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::{Alphabet, Code};
use embercap_core::vision::GrayImage;
use embercap_nn::convnet::{ConvNet, CropView, Layers};
use embercap_nn::ops::{fraction_true, tensor, to_vec};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Recog {
    pub alphabet: Alphabet,
    pub view: CropView,
    layers: Layers,
}

pub struct CodeSample {
    pub input: GrayImage,
    /// Places in the alphabet.
    pub symbols: [usize; 2],
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    pub code: Code,
    /// The probability that both symbols are right.
    pub confidence: f32,
}

/// Each head's likeliest symbol, and its probability.
fn likeliest(logits: &[f32]) -> [(usize, f32); 2] {
    let (left, right) = logits.split_at(logits.len() / 2);
    [left, right].map(|logits| {
        let best = (0..logits.len()).max_by(|&a, &b| logits[a].total_cmp(&logits[b])).unwrap_or_default();
        (best, 1.0 / logits.iter().map(|logit| (logit - logits[best]).exp()).sum::<f32>())
    })
}

impl Network for Recog {
    const NAME: &str = "recog";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::RECOG);
    const INFERENCE_BATCH: usize = 24;
    type Module = ConvNet;
    type Sample = CodeSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<ConvNet> {
        self.view.check()?;
        self.layers.build(self.view.side, &[self.alphabet.symbols().len(); 2], initialiser)
    }

    fn loss(&self, module: &ConvNet, batch: &[CodeSample], mode: &mut Mode) -> Loss {
        let logits = module.forward(batch.iter().map(|sample| &sample.input), mode.dropout());
        let classes = self.alphabet.symbols().len();
        let shape = [2 * batch.len(), classes];
        let one_hot = batch
            .iter()
            .flat_map(|sample| sample.symbols)
            .flat_map(|symbol| (0..classes).map(move |class| f32::from(class == symbol)));
        let one_hot = tensor(one_hot.collect(), shape, &logits.device());
        let value = -(log_softmax(logits.clone().reshape(shape), 1) * one_hot).sum() / batch.len() as f64;
        let is_right = |(logits, sample): (&[f32], &CodeSample)| likeliest(logits).map(|best| best.0) == sample.symbols;
        Loss {
            value,
            metrics: vec![("accuracy", fraction_true(to_vec(logits).chunks(2 * classes).zip(batch).map(is_right)))],
        }
    }

    fn illustrate(&self, sample: &Self::Sample) -> Option<Illustration> {
        Some(data::illustrate(self, sample))
    }
}

pub trait RecogModel {
    fn read<T: Sync>(&self, items: &[T], crop: impl Fn(&T) -> GrayImage + Sync) -> Vec<Reading>;
}

impl RecogModel for Model<Recog> {
    /// Reads the `crop` of each item.
    fn read<T: Sync>(&self, items: &[T], crop: impl Fn(&T) -> GrayImage + Sync) -> Vec<Reading> {
        let reading = |logits: &Vec<f32>| {
            let [left, right] = likeliest(logits);
            Reading { code: self.architecture().alphabet.code([left.0, right.0]), confidence: left.1 * right.1 }
        };
        self.run(items, |item| self.architecture().view.encode(&crop(item))).iter().map(reading).collect()
    }
}
