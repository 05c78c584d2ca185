//! The convolutions and residual blocks that the backbones are made of.

use burn::module::Module;
use burn::nn::conv::Conv2d;
use burn::nn::{BatchNorm, BatchNormConfig};
use burn::tensor::Device;

use crate::engine::{Activation, Maps};
use crate::{Convolution, Initialiser};

/// Without batch norm, what is added to a sum starts small, so that the sums do not grow with
/// depth.
pub(super) const ADDEND_GAIN: f32 = 0.3;
/// A shortcut has no ReLU, so it needs about 1/√2 of He's initialisation.
const SHORTCUT_GAIN: f32 = 0.7;
/// A head's logits start near zero.
const HEAD_GAIN: f32 = 0.1;

/// A convolution, with batch norm if the network has it.
#[derive(Module, Debug)]
pub struct ConvUnit {
    convolution: Conv2d,
    norm: Option<BatchNorm>,
}

impl ConvUnit {
    pub fn device(&self) -> Device {
        self.convolution.weight.val().device()
    }

    pub fn forward(&self, maps: &Maps, activation: Activation) -> Maps {
        maps.conv2d(&self.convolution, self.norm.as_ref(), activation)
    }
}

/// Units with a ReLU between each two. Without any, it is the identity.
#[derive(Module, Debug)]
pub struct ConvChain {
    pub units: Vec<ConvUnit>,
}

impl ConvChain {
    /// Applies the units, with `activation` after the last.
    pub fn forward(&self, input: &Maps, activation: Activation) -> Maps {
        let Some((last, earlier)) = self.units.split_last() else {
            return input.clone().activate(activation);
        };
        let mut maps = input.clone();
        for unit in earlier {
            maps = unit.forward(&maps, Activation::Relu);
        }
        last.forward(&maps, activation)
    }
}

/// A residual block (He et al. 2016).
#[derive(Module, Debug)]
pub struct ResidualBlock {
    branch: ConvChain,
    /// Empty if the width stays.
    shortcut: ConvChain,
}

/// Applies residual blocks one after another.
pub fn forward_blocks(blocks: &[ResidualBlock], mut maps: Maps) -> Maps {
    for block in blocks {
        let branch = block.branch.forward(&maps, Activation::Identity);
        let shortcut = block.shortcut.forward(&maps, Activation::Identity);
        maps = branch.add(&shortcut).activate(Activation::Relu);
    }
    maps
}

/// Builds the layers of one network. The order of the calls decides their random weights.
pub struct LayerBuilder<'a> {
    pub initialiser: &'a mut Initialiser,
    /// Whether batch norm follows every convolution but the heads.
    pub batch_norm: bool,
}

impl LayerBuilder<'_> {
    /// Builds a 1×1 convolution that gives logits.
    pub fn head(&mut self, inputs: usize, channels: usize) -> ConvUnit {
        let layer = Convolution::padded(channels, 1, 1);
        ConvUnit {
            convolution: self.initialiser.convolution(inputs, &layer, HEAD_GAIN),
            norm: None,
        }
    }

    /// Builds a unit of any sizes. `gain` multiplies He's initialisation.
    pub(super) fn unit(&mut self, inputs: usize, layer: &Convolution, gain: f32) -> ConvUnit {
        let norm = self
            .batch_norm
            .then(|| BatchNormConfig::new(layer.channels).init(self.initialiser.device()));
        ConvUnit {
            convolution: self.initialiser.convolution(inputs, layer, gain),
            norm,
        }
    }

    /// Builds a unit that keeps the size of the maps.
    pub(super) fn same_size(
        &mut self,
        inputs: usize,
        channels: usize,
        kernel: usize,
        gain: f32,
    ) -> ConvUnit {
        self.unit(inputs, &Convolution::padded(channels, kernel, 1), gain)
    }

    /// Builds a 3×3 unit that halves the size of the maps.
    pub(super) fn half_size(&mut self, inputs: usize, channels: usize, gain: f32) -> ConvUnit {
        self.unit(inputs, &Convolution::padded(channels, 3, 2), gain)
    }

    /// Builds `count` residual blocks that give `width` channels. Each has two 3×3 convolutions or,
    /// with a `bottleneck`, one of that width between two 1×1.
    pub(super) fn residual_blocks(
        &mut self,
        count: usize,
        inputs: usize,
        width: usize,
        bottleneck: Option<usize>,
    ) -> Vec<ResidualBlock> {
        (0..count)
            .map(|index| {
                self.residual_block(if index == 0 { inputs } else { width }, width, bottleneck)
            })
            .collect()
    }

    fn residual_block(
        &mut self,
        inputs: usize,
        width: usize,
        bottleneck: Option<usize>,
    ) -> ResidualBlock {
        let branch = match bottleneck {
            Some(narrow) => vec![
                self.same_size(inputs, narrow, 1, 1.0),
                self.same_size(narrow, narrow, 3, 1.0),
                self.same_size(narrow, width, 1, ADDEND_GAIN),
            ],
            None => vec![
                self.same_size(inputs, width, 3, 1.0),
                self.same_size(width, width, 3, ADDEND_GAIN),
            ],
        };
        let shortcut = if inputs == width {
            Vec::new()
        } else {
            vec![self.same_size(inputs, width, 1, SHORTCUT_GAIN)]
        };
        ResidualBlock {
            branch: ConvChain { units: branch },
            shortcut: ConvChain { units: shortcut },
        }
    }
}
