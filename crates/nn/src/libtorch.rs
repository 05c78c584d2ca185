//! Convolutions for training on `tch`. Burn composes their gradients of slower steps, so each is
//! handed to LibTorch whole, with its ReLU, as one step of Burn's autodiff.
#![allow(
    deprecated,
    reason = "Burn deprecates LibTorch, but nothing else trains as fast on a processor"
)]

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind};
use burn::backend::libtorch::TchTensor;
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, LibTorch};
use burn::nn::conv::Conv2d;
use burn::tensor::Tensor;

/// A tensor of LibTorch's in Burn's graph.
type AutodiffTensor = FloatTensor<Autodiff<LibTorch>>;

/// Convolves `maps`, and applies a ReLU if `has_relu`. `None` on another device, or without
/// gradients.
pub fn convolve(
    maps: &Tensor<4>,
    layer: &Conv2d,
    padding: usize,
    has_relu: bool,
) -> Option<Tensor<4>> {
    let maps = as_autodiff(maps.clone())?;
    let weights = as_autodiff(layer.weight.val())?;
    let biases = as_autodiff(layer.bias.as_ref()?.val())?;
    let parents = [maps, weights, biases];

    let leaves = parents.each_ref().map(new_leaf);
    let output = run_forward(&leaves, layer, padding, has_relu);
    let result = TchTensor::new(output.tensor.detach());
    let _keep_alive = parents
        .iter()
        .map(AutodiffTensor::primitive)
        .chain([&result])
        .cloned()
        .collect();

    let step = ConvolutionBackward
        .prepare::<NoCheckpointing>(parents.each_ref().map(AutodiffTensor::node));
    let tracked = match step.compute_bound().stateful() {
        OpsKind::Tracked(step) => step.finish(
            Tape {
                leaves,
                output,
                _keep_alive,
            },
            result,
        ),
        OpsKind::UnTracked(step) => step.finish(result),
    };
    Some(Tensor::from_primitive::<Autodiff<LibTorch>>(tracked))
}

/// What LibTorch remembers of a convolution.
#[derive(Debug, Clone)]
struct Tape {
    /// The maps, the weights and the biases.
    leaves: [TchTensor; 3],
    output: TchTensor,
    /// Burn overwrites a tensor in place unless someone else holds it.
    _keep_alive: Vec<TchTensor>,
}

#[derive(Debug)]
struct ConvolutionBackward;

impl Backward<LibTorch, 3> for ConvolutionBackward {
    type State = Tape;

    fn backward(self, ops: Ops<Tape, 3>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let output_gradient = gradients.consume::<LibTorch>(&ops.node);
        let Tape { leaves, output, .. } = &ops.state;
        // `tch` starts only from gradients of one, so it differentiates this scalar.
        let product = channels_last(&output.tensor)
            .view(-1)
            .dot(&channels_last(&output_gradient.tensor).view(-1));

        let mut parent_ids = Vec::new();
        let mut tracked_leaves = Vec::new();
        for (parent, leaf) in ops.parents.iter().zip(leaves) {
            if let Some(parent) = parent {
                parent_ids.push(parent.id);
                tracked_leaves.push(&leaf.tensor);
            }
        }

        let leaf_gradients = tch::Tensor::run_backward(&[product], &tracked_leaves, false, false);
        for (parent_id, gradient) in parent_ids.into_iter().zip(leaf_gradients) {
            gradients.register::<LibTorch>(parent_id, TchTensor::new(gradient));
        }
    }
}

fn as_autodiff<const D: usize>(tensor: Tensor<D>) -> Option<AutodiffTensor> {
    tensor.try_into_primitive::<Autodiff<LibTorch>>().ok()
}

/// Starts LibTorch's graph at a tensor of Burn's graph.
fn new_leaf(parent: &AutodiffTensor) -> TchTensor {
    TchTensor::new(
        parent
            .primitive()
            .tensor
            .detach()
            .set_requires_grad(parent.is_tracked()),
    )
}

fn run_forward(
    leaves: &[TchTensor; 3],
    layer: &Conv2d,
    padding: usize,
    has_relu: bool,
) -> TchTensor {
    let [maps, weights, biases] = leaves;
    // The axes get their order back, but the memory stays channels last.
    let maps = channels_last(&maps.tensor).permute([0, 3, 1, 2]);
    let weights = channels_last(&weights.tensor).permute([0, 3, 1, 2]);

    let stride = layer.stride.map(|stride| stride as i64);
    let dilation = [1, 1];
    let groups = 1;
    let mut output = maps.conv2d(
        &weights,
        Some(&biases.tensor),
        stride,
        [padding as i64; 2],
        dilation,
        groups,
    );
    TchTensor::new(if has_relu { output.relu_() } else { output })
}

/// Copies a tensor into the order in which LibTorch's fastest convolutions keep maps.
fn channels_last(tensor: &tch::Tensor) -> tch::Tensor {
    tensor.permute([0, 2, 3, 1]).contiguous()
}
