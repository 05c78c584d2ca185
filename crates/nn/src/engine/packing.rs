//! Packs Burn's layers for the direct kernels, once each.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use burn::module::{Param, ParamId};
use burn::nn::conv::Conv2d;
use burn::nn::{BatchNorm, Linear, PaddingConfig2d};
use burn::tensor::Tensor;

use crate::direct::{ConvShape, NhwcTensor, PackedConv};
use crate::ops::to_vec;

/// A module's layers, each packed when it first runs. The module must not change after that.
#[derive(Clone, Default)]
pub struct PackedLayers {
    by_weights: Arc<RwLock<HashMap<ParamId, Arc<PackedConv>>>>,
}

impl PackedLayers {
    /// Returns a convolution with its batch norm folded in.
    pub(super) fn convolution(&self, layer: &Conv2d, norm: Option<&BatchNorm>) -> Arc<PackedConv> {
        self.get_or_pack(layer.weight.id, || pack_convolution(layer, norm))
    }

    /// Returns a dense layer as a convolution whose kernel covers `input`.
    pub(super) fn dense(&self, layer: &Linear, input: &NhwcTensor) -> Arc<PackedConv> {
        self.get_or_pack(layer.weight.id, || pack_dense(layer, input))
    }

    fn get_or_pack(&self, weights: ParamId, pack: impl FnOnce() -> PackedConv) -> Arc<PackedConv> {
        let cached = self
            .by_weights
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .get(&weights)
            .cloned();
        if let Some(packed) = cached {
            return packed;
        }

        let packed = Arc::new(pack());
        let mut by_weights = self
            .by_weights
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        Arc::clone(by_weights.entry(weights).or_insert(packed))
    }
}

/// Returns the padding on each side of a layer's input.
pub(super) fn padding_of(layer: &Conv2d) -> usize {
    if let PaddingConfig2d::Explicit(padding, ..) = layer.padding {
        padding
    } else {
        0
    }
}

fn pack_convolution(layer: &Conv2d, norm: Option<&BatchNorm>) -> PackedConv {
    let [outputs, inputs, kernel, _] = layer.weight.dims();
    let weights = to_vec(layer.weight.val());
    let mut biases = biases_or_zeros(layer.bias.as_ref(), outputs);
    let mut gains = vec![1.0; outputs];

    if let Some(norm) = norm {
        let gamma = to_vec(norm.gamma.val());
        let beta = to_vec(norm.beta.val());
        let mean = to_vec(norm.running_mean.value());
        let variance = to_vec(norm.running_var.value());
        for output in 0..outputs {
            gains[output] = gamma[output] / (variance[output] + norm.epsilon as f32).sqrt();
            biases[output] = (biases[output] - mean[output]) * gains[output] + beta[output];
        }
    }

    let shape = ConvShape {
        inputs,
        kernel,
        stride: layer.stride[0],
        padding: padding_of(layer),
    };
    let weight = |output: usize, input: usize| {
        gains[output] * weights[output * inputs * kernel * kernel + input]
    };
    PackedConv::new(shape, weight, &biases)
}

fn pack_dense(layer: &Linear, input: &NhwcTensor) -> PackedConv {
    let [_, outputs] = layer.weight.dims();
    let weights = to_vec(layer.weight.val());
    let biases = biases_or_zeros(layer.bias.as_ref(), outputs);

    let shape = ConvShape {
        inputs: input.channels,
        kernel: input.side,
        stride: 1,
        padding: 0,
    };
    PackedConv::new(
        shape,
        |output, input| weights[input * outputs + output],
        &biases,
    )
}

fn biases_or_zeros(bias: Option<&Param<Tensor<1>>>, count: usize) -> Vec<f32> {
    bias.map_or_else(|| vec![0.0; count], |bias| to_vec(bias.val()))
}
