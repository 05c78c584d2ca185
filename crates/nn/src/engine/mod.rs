//! Runs a network's layers: with Burn, or on `cpu` and without gradients with our faster kernels.
//!
//! A network that is written once, with the operations of [`Maps`] and [`Rows`], runs on both. Its
//! convolutions must be square, with the same explicit padding on every side, and without groups or
//! dilation, as [`Initialiser`](crate::Initialiser) builds them.

mod activations;
mod packing;

use burn::tensor::Device;

use crate::direct::NhwcTensor;
use crate::ops::tensor;

pub use self::activations::{Activation, Activations, Maps, Rows};
#[doc(hidden)]
pub use self::packing::PackedLayers;

/// What runs a network's layers. A [`Model`](crate::Model) has the one that suits its device.
#[derive(Clone)]
pub enum Engine {
    /// Burn's kernels on a device, with gradients if the module has them.
    Burn(Device),
    /// Our kernels on the processor, without gradients.
    #[doc(hidden)]
    Direct(PackedLayers),
}

impl Engine {
    /// Returns the device for the tensors of a plain Burn module.
    pub fn device(&self) -> Device {
        match self {
            Self::Burn(device) => device.clone(),
            Self::Direct(_) => Device::flex(),
        }
    }

    /// Creates square maps of `side` pixels from values by image, channel, row and column.
    pub fn maps(&self, values: Vec<f32>, channels: usize, side: usize) -> Maps {
        let image_count = values.len() / (channels * side * side);
        match self {
            Self::Burn(device) => {
                Maps::Burn(tensor(values, [image_count, channels, side, side], device))
            }
            Self::Direct(layers) => {
                Maps::direct(NhwcTensor::from_nchw(values, channels, side), layers)
            }
        }
    }

    /// Creates rows of `width` values from values that are laid end to end.
    pub fn rows(&self, values: Vec<f32>, width: usize) -> Rows {
        self.maps(values, width, 1).flatten()
    }
}
