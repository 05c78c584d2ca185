//! The convolutions and residual blocks that the backbones are made of.

use burn::module::Module;
use burn::nn::conv::Conv2d;
use burn::nn::{BatchNorm, BatchNormConfig};
use burn::tensor::Device;

use crate::Initialiser;
use crate::convnet::Convolution;
use crate::engine::{Maps, Then};

/// Makes the layers of one network.
pub struct Mason<'a> {
    pub initialiser: &'a mut Initialiser,
    pub batch_norm: bool,
}

/// A convolution, with batch norm if the network has it.
#[derive(Module, Debug)]
pub struct Unit {
    convolution: Conv2d,
    norm: Option<BatchNorm>,
}

impl Unit {
    pub fn device(&self) -> Device {
        self.convolution.weight.val().device()
    }

    pub fn forward(&self, maps: &Maps, then: Then) -> Maps {
        maps.convolved(&self.convolution, self.norm.as_ref(), then)
    }
}

/// Units with a ReLU between each two.
#[derive(Module, Debug)]
pub struct Chain {
    pub units: Vec<Unit>,
}

impl Chain {
    pub fn forward(&self, maps: &Maps, then: Then) -> Maps {
        let Some((last, others)) = self.units.split_last() else { return maps.clone().then(then) };
        last.forward(&others.iter().fold(maps.clone(), |maps, unit| unit.forward(&maps, Then::Relu)), then)
    }
}

#[derive(Module, Debug)]
pub struct Residual {
    branch: Chain,
    /// Empty if the width stays.
    shortcut: Chain,
}

pub fn through(blocks: &[Residual], maps: Maps) -> Maps {
    blocks.iter().fold(maps, |maps, Residual { branch, shortcut }| {
        branch.forward(&maps, Then::Nothing).plus(&shortcut.forward(&maps, Then::Nothing)).then(Then::Relu)
    })
}

impl Mason<'_> {
    /// Without batch norm, what is added to a sum starts small, so that the sums do not grow with depth.
    pub const ADDEND_GAIN: f32 = 0.3;

    pub fn layer(&mut self, inputs: usize, layer: &Convolution, gain: f32) -> Unit {
        let norm = self.batch_norm.then(|| BatchNormConfig::new(layer.channels).init(self.initialiser.device()));
        Unit { convolution: self.initialiser.convolution(inputs, layer, gain), norm }
    }

    /// Keeps the size of the maps.
    pub fn unit(&mut self, inputs: usize, channels: usize, kernel: usize, gain: f32) -> Unit {
        self.layer(inputs, &Convolution::padded(channels, kernel, 1), gain)
    }

    pub fn halving(&mut self, inputs: usize, channels: usize, gain: f32) -> Unit {
        self.layer(inputs, &Convolution::padded(channels, 3, 2), gain)
    }

    /// Gives logits, which start near zero.
    pub fn head(&mut self, inputs: usize, channels: usize) -> Unit {
        Unit {
            convolution: self.initialiser.convolution(inputs, &Convolution::padded(channels, 1, 1), 0.1),
            norm: None,
        }
    }

    /// Two 3×3 convolutions or, with a `bottleneck`, one of that width between two 1×1.
    pub fn residuals(&mut self, count: usize, inputs: usize, width: usize, bottleneck: Option<usize>) -> Vec<Residual> {
        let block = |index: usize| {
            let inputs = if index == 0 { inputs } else { width };
            let branch = match bottleneck {
                Some(neck) => vec![
                    self.unit(inputs, neck, 1, 1.0),
                    self.unit(neck, neck, 3, 1.0),
                    self.unit(neck, width, 1, Self::ADDEND_GAIN),
                ],
                None => vec![self.unit(inputs, width, 3, 1.0), self.unit(width, width, 3, Self::ADDEND_GAIN)],
            };
            let shortcut = (inputs != width).then(|| self.unit(inputs, width, 1, 0.7));
            Residual { branch: Chain { units: branch }, shortcut: Chain { units: Vec::from_iter(shortcut) } }
        };
        (0..count).map(block).collect()
    }
}
