//! What runs a network's layers: Burn, or on `cpu` and without gradients our [direct](crate::direct) kernels.
//! A network is written once, on [`Values`].

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{Arc, PoisonError, RwLock};

use burn::module::{Param, ParamId};
use burn::nn::conv::Conv2d;
use burn::nn::pool::MaxPool2dConfig;
use burn::nn::{BatchNorm, Linear, PaddingConfig2d};
use burn::tensor::activation::relu;
use burn::tensor::module::interpolate;
use burn::tensor::ops::{InterpolateMode, InterpolateOptions};
use burn::tensor::{Device, Tensor};

use embercap_core::simd::{sum_by, with_avx2};

use crate::direct::{Filter, Grid};
use crate::ops::{tensor, to_vec};

/// A module's layers, each packed when it first runs. The module must not change after that.
#[derive(Clone, Default)]
pub struct Filters(Arc<RwLock<HashMap<ParamId, Arc<Filter>>>>);

impl Filters {
    fn of(&self, weights: ParamId, pack: impl FnOnce() -> Filter) -> Arc<Filter> {
        let known = self.0.read().unwrap_or_else(PoisonError::into_inner).get(&weights).cloned();
        known.unwrap_or_else(|| {
            let packed = Arc::new(pack());
            self.0.write().unwrap_or_else(PoisonError::into_inner).entry(weights).or_insert(packed).clone()
        })
    }
}

fn biases(bias: &Option<Param<Tensor<1>>>, count: usize) -> Vec<f32> {
    bias.as_ref().map_or_else(|| vec![0.0; count], |bias| to_vec(bias.val()))
}

/// With its batch norm folded in.
fn packed_convolution(layer: &Conv2d, norm: Option<&BatchNorm>) -> Filter {
    let ([outputs, inputs, kernel, _], weights) = (layer.weight.dims(), to_vec(layer.weight.val()));
    let (mut gains, mut biases) = (vec![1.0; outputs], biases(&layer.bias, outputs));
    if let Some(norm) = norm {
        let [gamma, beta, mean, variance] =
            [norm.gamma.val(), norm.beta.val(), norm.running_mean.value(), norm.running_var.value()].map(to_vec);
        for own in 0..outputs {
            gains[own] = gamma[own] / (variance[own] + norm.epsilon as f32).sqrt();
            biases[own] = (biases[own] - mean[own]) * gains[own] + beta[own];
        }
    }
    let weight = |output: usize, input: usize| gains[output] * weights[output * inputs * kernel * kernel + input];
    Filter::new([inputs, kernel, layer.stride[0], padding(layer)], weight, &biases)
}

fn padding(layer: &Conv2d) -> usize {
    if let PaddingConfig2d::Explicit(padding, ..) = layer.padding { padding } else { 0 }
}

fn packed_linear(layer: &Linear, input: &Grid) -> Filter {
    let (outputs, weights) = (layer.weight.dims()[1], to_vec(layer.weight.val()));
    let weight = |output: usize, input: usize| weights[input * outputs + output];
    Filter::new([input.channels, input.side, 1, 0], weight, &biases(&layer.bias, outputs))
}

#[derive(Clone)]
pub enum Engine {
    Burn(Device),
    Direct(Filters),
}

impl Engine {
    /// Returns the device for the tensors of a plain Burn module.
    pub fn device(&self) -> Device {
        match self {
            Self::Burn(device) => device.clone(),
            Self::Direct(_) => Device::flex(),
        }
    }

    /// Square images, by image, channel, row and column.
    pub fn maps(&self, values: Vec<f32>, channels: usize, side: usize) -> Maps {
        let images = values.len() / (channels * side * side);
        match self {
            Self::Burn(device) => Values::Burn(tensor(values, [images, channels, side, side], device)),
            Self::Direct(filters) => Values::direct(Grid::of_planes(values, channels, side), filters),
        }
    }

    pub fn rows(&self, values: Vec<f32>, width: usize) -> Rows {
        self.maps(values, width, 1).flattened()
    }
}

/// Whether a ReLU follows a layer.
#[derive(Clone, Copy, PartialEq)]
pub enum Then {
    Relu,
    Nothing,
}

/// What goes from layer to layer.
#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "there are only ever a few")]
pub enum Values<const D: usize> {
    Burn(Tensor<D>),
    Direct(Rc<Grid>, Filters),
}

/// By image, channel, row and column.
pub type Maps = Values<4>;
pub type Rows = Values<2>;

impl<const D: usize> Values<D> {
    pub fn direct(grid: Grid, filters: &Filters) -> Self {
        Self::Direct(Rc::new(grid), filters.clone())
    }

    fn either(self, of_burn: impl FnOnce(Tensor<D>) -> Tensor<D>, direct: impl FnOnce(&mut Grid)) -> Self {
        match self {
            Self::Burn(tensor) => Self::Burn(of_burn(tensor)),
            Self::Direct(mut grid, filters) => {
                direct(Rc::make_mut(&mut grid));
                Self::Direct(grid, filters)
            }
        }
    }

    pub fn then(self, then: Then) -> Self {
        if then == Then::Relu { self.either(relu, |grid| grid.change(|own| own.max(0.0))) } else { self }
    }

    pub fn times(self, factor: f32) -> Self {
        self.either(|tensor| tensor * factor, |grid| grid.change(|own| own * factor))
    }

    pub fn plus(self, other: &Self) -> Self {
        match (self, other) {
            (Self::Direct(mut grid, filters), Self::Direct(other, _)) => {
                Rc::make_mut(&mut grid).add(other);
                Self::Direct(grid, filters)
            }
            (own, other) => Self::Burn(own.into_tensor() + other.clone().into_tensor()),
        }
    }

    /// With the channels of another after its own.
    pub fn joined(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Direct(grid, filters), Self::Direct(other, _)) => Self::direct(grid.joined(other), filters),
            _ => Self::Burn(Tensor::cat(vec![self.clone().into_tensor(), other.clone().into_tensor()], 1)),
        }
    }

    pub fn into_tensor(self) -> Tensor<D> {
        match self {
            Self::Burn(tensor) => tensor,
            Self::Direct(grid, _) => {
                let shape = [grid.images(), grid.channels, grid.side, grid.side];
                tensor(grid.planes(), std::array::from_fn(|axis| shape[axis]), &Device::flex())
            }
        }
    }

    pub fn into_numbers(self) -> Vec<f32> {
        match self {
            Self::Burn(tensor) => to_vec(tensor),
            Self::Direct(grid, _) => grid.planes(),
        }
    }
}

impl Maps {
    pub fn convolved(&self, layer: &Conv2d, norm: Option<&BatchNorm>, then: Then) -> Self {
        match self {
            Self::Burn(maps) => {
                #[cfg(feature = "tch")]
                if norm.is_none()
                    && let Some(maps) = crate::libtorch::convolved(maps, layer, padding(layer), then == Then::Relu)
                {
                    return Self::Burn(maps);
                }
                Self::Burn(norm.iter().fold(layer.forward(maps.clone()), |maps, norm| norm.forward(maps))).then(then)
            }
            Self::Direct(grid, filters) => {
                let filter = filters.of(layer.weight.id, || packed_convolution(layer, norm));
                Self::direct(filter.apply(grid, then == Then::Relu), filters)
            }
        }
    }

    /// The largest of each 2×2 block.
    pub fn pooled(&self) -> Self {
        match self {
            Self::Burn(maps) => Self::Burn(MaxPool2dConfig::new([2, 2]).init().forward(maps.clone())),
            Self::Direct(grid, filters) => Self::direct(grid.pooled(), filters),
        }
    }

    /// To the size of `like`, by repeating pixels.
    pub fn enlarged(&self, like: &Self) -> Self {
        let side = match like {
            Self::Burn(maps) => maps.dims()[2],
            Self::Direct(grid, _) => grid.side,
        };
        let options = InterpolateOptions::new(InterpolateMode::Nearest).with_output_size([side; 2]);
        match self {
            Self::Burn(maps) => Self::Burn(interpolate(maps.clone(), options)),
            Self::Direct(grid, filters) => Self::direct(grid.enlarged(side), filters),
        }
    }

    /// A row for each image, for a dense layer.
    pub fn flattened(self) -> Rows {
        match self {
            Self::Burn(maps) => Values::Burn(maps.flatten(1, 3)),
            Self::Direct(grid, filters) => Values::Direct(grid, filters),
        }
    }
}

impl Rows {
    pub fn into_grid(self) -> Rc<Grid> {
        match self {
            Self::Burn(rows) => Rc::new(Grid { channels: rows.dims()[1], side: 1, values: to_vec(rows) }),
            Self::Direct(grid, _) => grid,
        }
    }

    pub fn through(&self, layer: &Linear, then: Then) -> Self {
        match self {
            Self::Burn(rows) => Self::Burn(layer.forward(rows.clone())).then(then),
            Self::Direct(grid, filters) => {
                let filter = filters.of(layer.weight.id, || packed_linear(layer, grid));
                Self::direct(filter.apply(grid, then == Then::Relu), filters)
            }
        }
    }

    /// Each row with a root mean square of one.
    pub fn normalised(&self) -> Self {
        const LEAST_SQUARE: f32 = 1e-5;
        let of_burn =
            |rows: Tensor<2>| rows.clone() * ((rows.clone() * rows).mean_dim(1) + LEAST_SQUARE).sqrt().recip();
        self.clone().either(of_burn, |grid| {
            with_avx2(
                #[inline(always)]
                || {
                    for row in grid.values.chunks_mut(grid.channels) {
                        let scale = (sum_by(row, |own| own * own) / row.len() as f32 + LEAST_SQUARE).sqrt().recip();
                        row.iter_mut().for_each(|own| *own *= scale);
                    }
                },
            );
        })
    }
}
