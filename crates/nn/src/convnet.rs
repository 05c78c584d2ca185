//! Convolutions, then one or more heads of dense layers: the shape of all three suit networks.

use burn::module::Module;
use burn::nn::Linear;
use burn::nn::conv::Conv2d;
use burn::tensor::Tensor;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::settings::require;
use embercap_core::vision::rectify::CROP_SIDE;
use embercap_core::vision::{GrayImage, filter};

use crate::engine::{Engine, Maps, Rows, Then};
use crate::ops::tensor;
use crate::{Initialiser, Model, Network};

const WIDEST: usize = 4096;

/// A convolution with ReLU, and after it a 2×2 max-pool if `pool`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Convolution {
    pub channels: usize,
    pub kernel: usize,
    #[serde(default = "one")]
    pub stride: usize,
    #[serde(default)]
    pub padding: usize,
    #[serde(default)]
    pub pool: bool,
}

impl Convolution {
    /// So that only the stride shrinks the maps.
    pub fn padded(channels: usize, kernel: usize, stride: usize) -> Self {
        Self { channels, kernel, stride, padding: kernel / 2, pool: false }
    }

    /// The side of the maps after it. `key` names it in the settings.
    pub fn side_after(&self, side: usize, key: &str) -> Result<usize> {
        let &Self { channels, kernel, stride, padding, pool } = self;
        let is_sane = (1..=WIDEST).contains(&channels) && stride > 0 && padding < kernel && kernel <= 31;
        require(is_sane, key, "1 to 4096 channels, a stride from 1, and a kernel up to 31 that exceeds its padding")?;
        let after = (side + 2 * padding + stride).saturating_sub(kernel) / stride / (1 + usize::from(pool));
        require(after > 0, key, &format!("small enough for its input of {side}×{side}")).map(|()| after)
    }
}

fn one() -> usize {
    1
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Layers {
    convolutions: Vec<Convolution>,
    /// The widths of each head's hidden layers.
    dense: Vec<usize>,
    /// Of the first dense layer's outputs.
    dropout: f64,
}

impl Layers {
    /// A network for square images of `side` pixels, with a head for each size in `outputs`.
    pub fn build(&self, mut side: usize, outputs: &[usize], initialiser: &mut Initialiser) -> Result<ConvNet> {
        // Small last layers start every output near zero.
        const LAST_LAYER_GAIN: f32 = 0.1;
        require((0.0..1.0).contains(&self.dropout), "model.layers.dropout", "at least 0 and below 1")?;
        require(
            self.dense.iter().all(|width| (1..=WIDEST).contains(width)),
            "model.layers.dense",
            "widths from 1 to 4096",
        )?;
        let (mut channels, mut stages) = (1, Vec::new());
        for (index, layer) in self.convolutions.iter().enumerate() {
            let after = layer.side_after(side, &format!("model.layers.convolutions[{index}]"))?;
            stages.push(Stage { convolution: initialiser.convolution(channels, layer, 1.0), pools: layer.pool });
            (channels, side) = (layer.channels, after);
        }
        let widths: Vec<usize> = [channels * side * side].into_iter().chain(self.dense.iter().copied()).collect();
        let heads = outputs.iter().map(|&size| Head {
            hidden: widths.windows(2).map(|pair| initialiser.linear(pair[0], pair[1], 1.0)).collect(),
            output: initialiser.linear(widths[widths.len() - 1], size, LAST_LAYER_GAIN),
        });
        Ok(ConvNet { stages, heads: heads.collect(), dropout: self.dropout })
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
    pub fn check(&self) -> Result<()> {
        require(
            0 < self.side && self.side <= self.window && self.window <= CROP_SIDE,
            "model.view",
            "0 < side ≤ window ≤ 104",
        )
    }

    pub fn encode(&self, crop: &GrayImage) -> GrayImage {
        filter::shrink_centre(crop, self.window, self.side).standardised()
    }
}

#[derive(Module, Debug)]
struct Stage {
    convolution: Conv2d,
    pools: bool,
}

#[derive(Module, Debug)]
struct Head {
    hidden: Vec<Linear>,
    output: Linear,
}

#[derive(Module, Debug)]
pub struct ConvNet {
    stages: Vec<Stage>,
    heads: Vec<Head>,
    dropout: f64,
}

fn stacked<'a>(images: impl Iterator<Item = &'a GrayImage>, engine: &Engine) -> Maps {
    let images = Vec::from_iter(images);
    engine.maps(Vec::from_iter(images.iter().map(|image| image.pixels())).concat(), 1, images[0].width())
}

impl ConvNet {
    /// A row for each image, with the heads' outputs side by side.
    pub fn outputs(&self, images: Maps, mut dropout: Option<&mut Random>) -> Rows {
        let features = self.stages.iter().fold(images, |maps, stage| {
            let maps = maps.convolved(&stage.convolution, None, Then::Relu);
            if stage.pools { maps.pooled() } else { maps }
        });
        let mut of_head = |head: &Head| {
            let mut rows = features.clone().flattened();
            for (index, layer) in head.hidden.iter().enumerate() {
                rows = rows.through(layer, Then::Relu);
                if let Some(random) = dropout.as_mut().filter(|_| index == 0 && self.dropout > 0.0) {
                    rows = Rows::Burn(drop_out(rows.into_tensor(), self.dropout as f32, random));
                }
            }
            rows.through(&head.output, Then::Nothing)
        };
        let first = of_head(&self.heads[0]);
        self.heads[1..].iter().fold(first, |rows, head| rows.joined(&of_head(head)))
    }

    /// The same with gradients, if the module has them.
    pub fn forward<'a>(&self, images: impl Iterator<Item = &'a GrayImage>, dropout: Option<&mut Random>) -> Tensor<2> {
        let engine = Engine::Burn(self.heads[0].output.weight.val().device());
        self.outputs(stacked(images, &engine), dropout).into_tensor()
    }
}

impl<N: Network<Module = ConvNet>> Model<N> {
    /// The raw outputs for each item, which `encode` turns into the network's input.
    pub fn run<T: Sync>(&self, items: &[T], encode: impl Fn(&T) -> GrayImage + Sync) -> Vec<Vec<f32>> {
        self.map_batches(items, |batch| {
            let images: Vec<GrayImage> = batch.par_iter().with_min_len(N::INFERENCE_BATCH).map(&encode).collect();
            let outputs = self.module().outputs(stacked(images.iter(), self.engine()), None).into_numbers();
            outputs.chunks(outputs.len() / batch.len()).map(<[f32]>::to_vec).collect()
        })
    }
}

/// Burn's dropout draws from a generator of the device, whose state a resumed run cannot restore.
fn drop_out(values: Tensor<2>, share: f32, random: &mut Random) -> Tensor<2> {
    let shape = values.dims();
    let mask = (0..shape[0] * shape[1]).map(|_| if random.chance(share) { 0.0 } else { 1.0 / (1.0 - share) }).collect();
    let mask = tensor(mask, shape, &values.device());
    values * mask
}
