//! Convolutions, then one or more heads of dense layers: the shape of all three suit networks.
//!
//! This module serves the built-in networks, and is no part of the promised API.

use burn::module::Module;
use burn::nn::Linear;
use burn::nn::conv::Conv2d;
use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::settings::require;
use embercap_core::vision::rectify::CROP_SIDE;
use embercap_core::vision::{GrayImage, filter};

use crate::convolution::MAX_WIDTH;
use crate::engine::{Activation, Engine, Maps, Rows};
use crate::ops::tensor;
use crate::{Convolution, Initialiser};

/// Small last layers start every output near zero.
const OUTPUT_LAYER_GAIN: f32 = 0.1;

/// The sizes of a [`ConvNet`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ConvNetSizes {
    /// A ReLU follows each.
    convolutions: Vec<Convolution>,
    /// The widths of each head's hidden layers.
    dense: Vec<usize>,
    /// The fraction of the first dense layer's outputs that training drops.
    dropout: f64,
}

impl ConvNetSizes {
    /// Builds a network for square grey images of `side` pixels, with a head for each of the
    /// `output_sizes`.
    pub fn build(
        &self,
        mut side: usize,
        output_sizes: &[usize],
        initialiser: &mut Initialiser,
    ) -> Result<ConvNet> {
        require(
            (0.0..1.0).contains(&self.dropout),
            "model.layers.dropout",
            "at least 0 and below 1",
        )?;
        let widths_are_valid = self
            .dense
            .iter()
            .all(|width| (1..=MAX_WIDTH).contains(width));
        require(
            widths_are_valid,
            "model.layers.dense",
            "widths from 1 to 4096",
        )?;

        let mut channels = 1;
        let mut stages = Vec::new();
        for (index, layer) in self.convolutions.iter().enumerate() {
            side = layer.output_side(side, &format!("model.layers.convolutions[{index}]"))?;
            stages.push(ConvStage {
                convolution: initialiser.convolution(channels, layer, 1.0),
                pools: layer.pool,
            });
            channels = layer.channels;
        }

        let features = channels * side * side;
        let heads = output_sizes
            .iter()
            .map(|&outputs| self.build_head(features, outputs, initialiser))
            .collect();
        Ok(ConvNet {
            stages,
            heads,
            dropout: self.dropout,
        })
    }

    fn build_head(&self, mut inputs: usize, outputs: usize, initialiser: &mut Initialiser) -> Head {
        let mut hidden = Vec::new();
        for &width in &self.dense {
            hidden.push(initialiser.linear(inputs, width, 1.0));
            inputs = width;
        }
        Head {
            hidden,
            output: initialiser.linear(inputs, outputs, OUTPUT_LAYER_GAIN),
        }
    }
}

/// The part of a rectified crop that a network sees.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CropView {
    /// The side of the crop's central part, in its pixels.
    pub window: usize,
    /// The side that this part is shrunk to.
    pub side: usize,
}

impl CropView {
    /// Fails if the part is empty, is enlarged, or does not fit into a crop.
    pub fn validate(&self) -> Result<()> {
        let is_valid = 0 < self.side && self.side <= self.window && self.window <= CROP_SIDE;
        require(is_valid, "model.view", "0 < side ≤ window ≤ 104")
    }

    /// Returns the network's input for a crop.
    pub fn encode(&self, crop: &GrayImage) -> GrayImage {
        filter::shrink_centre(crop, self.window, self.side).standardised()
    }
}

#[derive(Module, Debug)]
struct ConvStage {
    convolution: Conv2d,
    pools: bool,
}

#[derive(Module, Debug)]
struct Head {
    hidden: Vec<Linear>,
    output: Linear,
}

/// Convolutions whose features one or more heads of dense layers share.
#[derive(Module, Debug)]
pub struct ConvNet {
    stages: Vec<ConvStage>,
    heads: Vec<Head>,
    dropout: f64,
}

impl ConvNet {
    /// Returns a row for each image, with the heads' outputs side by side.
    pub fn forward_maps(&self, images: Maps, mut dropout: Option<&mut Random>) -> Rows {
        let mut features = images;
        for stage in &self.stages {
            features = features.conv2d(&stage.convolution, None, Activation::Relu);
            if stage.pools {
                features = features.max_pool2d();
            }
        }

        let mut rows = self.run_head(&self.heads[0], &features, dropout.as_deref_mut());
        for head in &self.heads[1..] {
            rows = rows.concat(&self.run_head(head, &features, dropout.as_deref_mut()));
        }
        rows
    }

    /// Returns the same rows as a tensor, with gradients if the module has them.
    pub fn forward<'a>(
        &self,
        images: impl Iterator<Item = &'a GrayImage>,
        dropout: Option<&mut Random>,
    ) -> Tensor<2> {
        let engine = Engine::Burn(self.heads[0].output.weight.val().device());
        self.forward_maps(stack_images(images, &engine), dropout)
            .into_tensor()
    }

    fn run_head(&self, head: &Head, features: &Maps, mut dropout: Option<&mut Random>) -> Rows {
        let mut rows = features.clone().flatten();
        for layer in &head.hidden {
            rows = rows.linear(layer, Activation::Relu);
            // Only the first layer has dropout.
            if let Some(random) = dropout.take()
                && self.dropout > 0.0
            {
                rows = Rows::Burn(apply_dropout(
                    rows.into_tensor(),
                    self.dropout as f32,
                    random,
                ));
            }
        }
        rows.linear(&head.output, Activation::Identity)
    }
}

/// Makes a batch of square images of one size. There must be at least one.
fn stack_images<'a>(images: impl Iterator<Item = &'a GrayImage>, engine: &Engine) -> Maps {
    let images: Vec<&GrayImage> = images.collect();
    let pixels: Vec<&[f32]> = images.iter().map(|image| image.pixels()).collect();
    engine.maps(pixels.concat(), 1, images[0].width())
}

/// Drops each value with a `probability`. Unlike Burn's dropout, it draws the same on every device.
fn apply_dropout(rows: Tensor<2>, probability: f32, random: &mut Random) -> Tensor<2> {
    let [row_count, width] = rows.dims();
    let kept_scale = 1.0 / (1.0 - probability);
    let mask = (0..row_count * width)
        .map(|_| {
            if random.chance(probability) {
                0.0
            } else {
                kept_scale
            }
        })
        .collect();
    let mask = tensor(mask, [row_count, width], &rows.device());
    rows * mask
}
