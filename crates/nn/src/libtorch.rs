//! Convolutions for training on `tch`. Burn composes their gradients of slower steps, so each is handed to LibTorch
//! whole, with its ReLU, as one step of Burn's autodiff.
#![allow(deprecated, reason = "Burn deprecates LibTorch, but nothing else trains as fast on a processor")]

use burn::backend::autodiff::checkpoint::base::Checkpointer;

use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind};
use burn::backend::libtorch::TchTensor;
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, LibTorch};
use burn::nn::conv::Conv2d;
use burn::tensor::Tensor;

type Node = FloatTensor<Autodiff<LibTorch>>;

fn node<const D: usize>(tensor: Tensor<D>) -> Option<Node> {
    tensor.try_into_primitive::<Autodiff<LibTorch>>().ok()
}

/// The order in which LibTorch's fastest convolutions keep maps.
fn channels_last(tensor: &tch::Tensor) -> tch::Tensor {
    tensor.permute([0, 2, 3, 1]).contiguous()
}

/// What LibTorch remembers of a convolution.
#[derive(Debug, Clone)]
struct Tape {
    /// The maps, the weights and the biases.
    inputs: [TchTensor; 3],
    output: TchTensor,
    /// Burn overwrites a tensor in place unless someone else holds it.
    _held: Vec<TchTensor>,
}

#[derive(Debug)]
struct Convolution;

impl Backward<LibTorch, 3> for Convolution {
    type State = Tape;

    fn backward(self, ops: Ops<Tape, 3>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let (slope, Tape { inputs, output, .. }) = (gradients.consume::<LibTorch>(&ops.node), &ops.state);
        // `tch` starts only from slopes of one.
        let product = channels_last(&output.tensor).view(-1).dot(&channels_last(&slope.tensor).view(-1));
        let (parents, inputs): (Vec<_>, Vec<_>) =
            ops.parents.iter().zip(inputs).filter_map(|(own, input)| Some((own.as_ref()?.id, &input.tensor))).unzip();
        for (parent, slope) in parents.into_iter().zip(tch::Tensor::run_backward(&[product], &inputs, false, false)) {
            gradients.register::<LibTorch>(parent, TchTensor::new(slope));
        }
    }
}

/// `None` on another device, or without gradients.
pub fn convolved(maps: &Tensor<4>, layer: &Conv2d, padding: usize, has_relu: bool) -> Option<Tensor<4>> {
    let nodes = [node(maps.clone())?, node(layer.weight.val())?, node(layer.bias.as_ref()?.val())?];
    let leaf = |own: &Node| TchTensor::new(own.primitive().tensor.detach().set_requires_grad(own.is_tracked()));
    let inputs = nodes.each_ref().map(leaf);
    let [maps, weights] = [0, 1].map(|own| channels_last(&inputs[own].tensor).permute([0, 3, 1, 2]));
    let stride = layer.stride.map(|own| own as i64);
    let mut output = maps.conv2d(&weights, Some(&inputs[2].tensor), stride, [padding as i64; 2], [1, 1], 1);
    let output = TchTensor::new(if has_relu { output.relu_() } else { output });
    let result = TchTensor::new(output.tensor.detach());
    let _held = nodes.iter().map(Node::primitive).chain([&result]).cloned().collect();
    let step = Convolution.prepare::<NoCheckpointing>(nodes.each_ref().map(Node::node));
    Some(Tensor::from_primitive::<Autodiff<LibTorch>>(match step.compute_bound().stateful() {
        OpsKind::Tracked(step) => step.finish(Tape { inputs, output, _held }, result),
        OpsKind::UnTracked(step) => step.finish(result),
    }))
}
