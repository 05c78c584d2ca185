//! The first weights of a module.

use burn::module::Param;
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::nn::{Linear, PaddingConfig2d};
use burn::tensor::{Device, Tensor};

use embercap_core::random::Random;

use crate::Convolution;
use crate::ops::tensor;

/// Builds layers whose first weights follow from a seed, the same on every device.
///
/// Burn's own layers, built on [`Self::device`], are seeded too, but by a generator that differs
/// between devices and that the whole process shares.
pub struct Initialiser {
    device: Device,
    random: Random,
}

impl Initialiser {
    /// Creates one that builds on `device`.
    pub fn new(device: Device, seed: u64) -> Self {
        device.seed(seed);
        Self {
            device,
            random: Random::new("weights", &[seed]),
        }
    }

    /// Returns the device to build on.
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Builds a dense layer. `gain` multiplies He's initialisation.
    pub fn linear(&mut self, inputs: usize, outputs: usize, gain: f32) -> Linear {
        Linear {
            weight: self.he_normal([inputs, outputs], inputs, gain),
            bias: Some(self.zeros(outputs)),
        }
    }

    /// Builds a convolution over `inputs` channels. `gain` multiplies He's initialisation.
    pub fn convolution(&mut self, inputs: usize, layer: &Convolution, gain: f32) -> Conv2d {
        let &Convolution {
            channels,
            kernel,
            stride,
            padding,
            ..
        } = layer;
        let config = Conv2dConfig::new([inputs, channels], [kernel; 2])
            .with_stride([stride; 2])
            .with_padding(PaddingConfig2d::Explicit(
                padding, padding, padding, padding,
            ));
        let weight = self.he_normal(
            [channels, inputs, kernel, kernel],
            inputs * kernel * kernel,
            gain,
        );
        Conv2d {
            weight,
            bias: Some(self.zeros(channels)),
            ..config.init(&self.device)
        }
    }

    /// Draws from the normal distribution of He et al. 2015, times `gain`.
    fn he_normal<const D: usize>(
        &mut self,
        shape: [usize; D],
        fan_in: usize,
        gain: f32,
    ) -> Param<Tensor<D>> {
        let deviation = gain * (2.0 / fan_in as f32).sqrt();
        let values = (0..shape.iter().product())
            .map(|_| self.random.normal(deviation))
            .collect();
        Param::from_tensor(tensor(values, shape, &self.device))
    }

    fn zeros(&self, size: usize) -> Param<Tensor<1>> {
        Param::from_tensor(Tensor::zeros([size], &self.device))
    }
}
