//! A network of Burn's own layers, as a user would write it. It tells upright bars from level ones.

use std::path::PathBuf;

use embercap::nn::burn;
use embercap::nn::burn::config::Config;
use embercap::nn::burn::module::Module;
use embercap::nn::burn::nn::conv::{Conv2d, Conv2dConfig};
use embercap::nn::burn::nn::{
    BatchNorm, BatchNormConfig, Dropout, DropoutConfig, Linear, LinearConfig,
};
use embercap::nn::burn::tensor::activation::relu;
use embercap::nn::burn::tensor::{Device, Tensor};
use embercap::nn::ops::{binary_cross_entropy, fraction_true, tensor, to_vec};
use embercap::nn::{
    Dataset, Engine, Initialiser, Loss, Mode, Network, Predict, Preset, Random, Recipe, Split,
};
use embercap::{Error, Observer, Result};

const SIDE: usize = 6;
const KERNEL: usize = 3;

const PRESET: &str = "
model = { channels = 4, dropout = 0.1 }
data = { noise = 0.1 }

[training]
steps = 80
batch_size = 16
learning_rate = 0.02
schedule = 'cosine'
warmup_steps = 4
weight_decay = 0.0
validate_every = 20
validation_samples = 64
";

pub type Image = [f32; SIDE * SIDE];

#[derive(Clone)]
pub struct Bar {
    pub image: Image,
    pub is_upright: bool,
}

impl Bar {
    pub fn draw(noise: f32, random: &mut Random) -> Self {
        let is_upright = random.chance(0.5);
        let position = 1 + random.index(SIDE - 2);
        let image = std::array::from_fn(|pixel| {
            let across = if is_upright {
                pixel % SIDE
            } else {
                pixel / SIDE
            };
            f32::from(across == position) + random.normal(noise)
        });
        Self { image, is_upright }
    }
}

#[derive(Config, Debug, PartialEq)]
pub struct BarNet {
    pub channels: usize,
    pub dropout: f64,
}

#[derive(Config, Debug, PartialEq)]
pub struct BarData {
    noise: f32,
}

#[derive(Module, Debug)]
pub struct BarLayers {
    /// It comes first, where it depends on the device of the input alone.
    dropout: Dropout,
    convolution: Conv2d,
    pub norm: BatchNorm,
    output: Linear,
}

impl BarLayers {
    /// Returns a logit for each image, which is positive if its bar is upright.
    fn forward(&self, images: &[Image], device: &Device) -> Tensor<2> {
        let input = tensor(images.concat(), [images.len(), 1, SIDE, SIDE], device);
        let maps = self.convolution.forward(self.dropout.forward(input));
        self.output
            .forward(relu(self.norm.forward(maps)).flatten(1, 3))
    }
}

impl Network for BarNet {
    const NAME: &str = "bars";
    type Module = BarLayers;
    type Sample = Bar;

    fn build(&self, initialiser: &mut Initialiser) -> Result<BarLayers> {
        let device = initialiser.device();
        let features = self.channels * (SIDE - KERNEL + 1).pow(2);
        Ok(BarLayers {
            dropout: DropoutConfig::new(self.dropout).init(),
            convolution: Conv2dConfig::new([1, self.channels], [KERNEL; 2]).init(device),
            norm: BatchNormConfig::new(self.channels).init(device),
            output: LinearConfig::new(features, 1).init(device),
        })
    }

    fn loss(&self, layers: &BarLayers, batch: &[Bar], mode: &mut Mode) -> Loss {
        let images: Vec<Image> = batch.iter().map(|bar| bar.image).collect();
        let logits = layers.forward(&images, mode.device());

        let answers = to_vec(logits.clone());
        let accuracy = fraction_true(
            answers
                .iter()
                .zip(batch)
                .map(|(&logit, bar)| (logit > 0.0) == bar.is_upright),
        );
        let loss = binary_cross_entropy(logits, batch.iter().map(|bar| bar.is_upright));
        Loss::new(loss).with_metric("accuracy", accuracy)
    }
}

impl Predict for BarNet {
    type Input = Image;
    /// The logit of an upright bar.
    type Output = f32;

    fn predict(&self, layers: &BarLayers, images: &[Image], engine: &Engine) -> Vec<f32> {
        to_vec(layers.forward(images, &engine.device()))
    }
}

impl Recipe for BarNet {
    const SUMMARY: &str = "Tells upright bars from level ones";
    const PRESETS: &[Preset] = &[Preset {
        name: "small",
        toml: PRESET,
    }];
    type Data = BarData;

    fn validate_data(&self, data: &BarData) -> Result<()> {
        if data.noise < 0.0 {
            Err(Error::new("`data.noise` must be at least 0"))
        } else {
            Ok(())
        }
    }

    fn dataset(
        &self,
        data: &BarData,
        _: &[PathBuf],
        _: Split,
        _: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<Bar>> {
        let noise = data.noise;
        Ok(Dataset::from_fn(move |random| Bar::draw(noise, random)))
    }
}
