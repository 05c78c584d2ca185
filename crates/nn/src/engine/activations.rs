//! The activations that pass between layers, and the operations on them.

use std::rc::Rc;

use burn::nn::conv::Conv2d;
use burn::nn::pool::MaxPool2dConfig;
use burn::nn::{BatchNorm, Linear};
use burn::tensor::activation::relu;
use burn::tensor::module::interpolate;
use burn::tensor::ops::{InterpolateMode, InterpolateOptions};
use burn::tensor::{Device, Tensor};

use embercap_core::simd::{sum_by, with_avx2};

use super::PackedLayers;
use crate::direct::NhwcTensor;
use crate::ops::{tensor, to_vec};

/// It is added to a row's mean square, so that a row of zeros stays finite.
const RMS_EPSILON: f32 = 1e-5;

/// The function that follows a layer.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Activation {
    /// Sets negative values to zero.
    Relu,
    /// Leaves the values as they are.
    Identity,
}

impl Activation {
    fn is_relu(self) -> bool {
        self == Self::Relu
    }
}

/// The values that go from layer to layer, in the form that their [`Engine`](super::Engine) needs.
#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "there are only ever a few")]
pub enum Activations<const D: usize> {
    /// A tensor of Burn's.
    Burn(Tensor<D>),
    #[doc(hidden)]
    Direct(Rc<NhwcTensor>, PackedLayers),
}

/// Square feature maps, by image, channel, row and column.
pub type Maps = Activations<4>;
/// A row of features for each item of a batch.
pub type Rows = Activations<2>;

impl<const D: usize> Activations<D> {
    /// Wraps the result of a direct kernel.
    #[doc(hidden)]
    pub fn direct(nhwc: NhwcTensor, layers: &PackedLayers) -> Self {
        Self::Direct(Rc::new(nhwc), layers.clone())
    }

    /// Applies an activation function.
    pub fn activate(self, activation: Activation) -> Self {
        if !activation.is_relu() {
            return self;
        }
        self.transform(relu, |nhwc| nhwc.map_in_place(|value| value.max(0.0)))
    }

    /// Multiplies every value by `factor`.
    pub fn scale(self, factor: f32) -> Self {
        self.transform(
            |tensor| tensor * factor,
            |nhwc| nhwc.map_in_place(|value| value * factor),
        )
    }

    /// Adds values of the same shape.
    #[allow(
        clippy::should_implement_trait,
        reason = "layers are chained as methods, without importing `Add`"
    )]
    pub fn add(self, addend: &Self) -> Self {
        match (self, addend) {
            (Self::Direct(mut sum, layers), Self::Direct(addend, _)) => {
                Rc::make_mut(&mut sum).add_in_place(addend);
                Self::Direct(sum, layers)
            }
            (sum, addend) => Self::Burn(sum.into_tensor() + addend.clone().into_tensor()),
        }
    }

    /// Appends the channels of `second`.
    pub fn concat(&self, second: &Self) -> Self {
        match (self, second) {
            (Self::Direct(first, layers), Self::Direct(second, _)) => {
                Self::direct(first.concat(second), layers)
            }
            _ => Self::Burn(Tensor::cat(
                vec![self.clone().into_tensor(), second.clone().into_tensor()],
                1,
            )),
        }
    }

    /// Converts the values to a tensor of Burn's.
    pub fn into_tensor(self) -> Tensor<D> {
        match self {
            Self::Burn(tensor) => tensor,
            Self::Direct(nhwc, _) => {
                let shape = [nhwc.image_count(), nhwc.channels, nhwc.side, nhwc.side];
                tensor(
                    nhwc.to_nchw(),
                    std::array::from_fn(|axis| shape[axis]),
                    &Device::flex(),
                )
            }
        }
    }

    /// Returns the values in row-major order.
    pub fn into_vec(self) -> Vec<f32> {
        match self {
            Self::Burn(tensor) => to_vec(tensor),
            Self::Direct(nhwc, _) => nhwc.to_nchw(),
        }
    }

    /// Applies whichever of two forms of an operation suits the engine.
    fn transform(
        self,
        on_burn: impl FnOnce(Tensor<D>) -> Tensor<D>,
        in_place: impl FnOnce(&mut NhwcTensor),
    ) -> Self {
        match self {
            Self::Burn(tensor) => Self::Burn(on_burn(tensor)),
            Self::Direct(mut nhwc, layers) => {
                in_place(Rc::make_mut(&mut nhwc));
                Self::Direct(nhwc, layers)
            }
        }
    }
}

impl Maps {
    /// Applies a convolution, then batch norm if there is one, then the activation function.
    pub fn conv2d(&self, layer: &Conv2d, norm: Option<&BatchNorm>, activation: Activation) -> Self {
        let has_relu = activation.is_relu();
        match self {
            Self::Burn(maps) => {
                #[cfg(feature = "tch")]
                if norm.is_none()
                    && let Some(output) = crate::libtorch::convolve(
                        maps,
                        layer,
                        super::packing::padding_of(layer),
                        has_relu,
                    )
                {
                    return Self::Burn(output);
                }

                let mut output = layer.forward(maps.clone());
                if let Some(norm) = norm {
                    output = norm.forward(output);
                }
                Self::Burn(output).activate(activation)
            }
            Self::Direct(nhwc, layers) => Self::direct(
                layers.convolution(layer, norm).apply(nhwc, has_relu),
                layers,
            ),
        }
    }

    /// Takes the largest of each 2×2 block.
    pub fn max_pool2d(&self) -> Self {
        match self {
            Self::Burn(maps) => {
                Self::Burn(MaxPool2dConfig::new([2, 2]).init().forward(maps.clone()))
            }
            Self::Direct(nhwc, layers) => Self::direct(nhwc.max_pool2d(), layers),
        }
    }

    /// Enlarges the maps to the size of `like`, by repeating pixels.
    pub fn upsample_nearest(&self, like: &Self) -> Self {
        let side = like.side();
        match self {
            Self::Burn(maps) => {
                let options =
                    InterpolateOptions::new(InterpolateMode::Nearest).with_output_size([side; 2]);
                Self::Burn(interpolate(maps.clone(), options))
            }
            Self::Direct(nhwc, layers) => Self::direct(nhwc.upsample_nearest(side), layers),
        }
    }

    /// Makes a row of each image, as the input of a dense layer.
    pub fn flatten(self) -> Rows {
        match self {
            Self::Burn(maps) => Rows::Burn(maps.flatten(1, 3)),
            Self::Direct(nhwc, layers) => Rows::Direct(nhwc, layers),
        }
    }

    fn side(&self) -> usize {
        match self {
            Self::Burn(maps) => maps.dims()[2],
            Self::Direct(nhwc, _) => nhwc.side,
        }
    }
}

impl Rows {
    /// Applies a dense layer, then the activation function.
    pub fn linear(&self, layer: &Linear, activation: Activation) -> Self {
        match self {
            Self::Burn(rows) => Self::Burn(layer.forward(rows.clone())).activate(activation),
            Self::Direct(nhwc, layers) => Self::direct(
                layers.dense(layer, nhwc).apply(nhwc, activation.is_relu()),
                layers,
            ),
        }
    }

    /// Scales each row to a root mean square of one.
    pub fn rms_norm(&self) -> Self {
        self.clone().transform(rms_norm_tensor, rms_norm_in_place)
    }

    /// Converts the rows to the input of a direct kernel.
    #[doc(hidden)]
    pub fn into_nhwc(self) -> Rc<NhwcTensor> {
        match self {
            Self::Burn(rows) => Rc::new(NhwcTensor {
                channels: rows.dims()[1],
                side: 1,
                values: to_vec(rows),
            }),
            Self::Direct(nhwc, _) => nhwc,
        }
    }
}

fn rms_norm_tensor(rows: Tensor<2>) -> Tensor<2> {
    let mean_squares = (rows.clone() * rows.clone()).mean_dim(1);
    rows * (mean_squares + RMS_EPSILON).sqrt().recip()
}

fn rms_norm_in_place(rows: &mut NhwcTensor) {
    with_avx2(
        #[inline(always)]
        || {
            for row in rows.values.chunks_mut(rows.channels) {
                let mean_square = sum_by(row, |value| value * value) / row.len() as f32;
                let scale = (mean_square + RMS_EPSILON).sqrt().recip();
                for value in row {
                    *value *= scale;
                }
            }
        },
    );
}
