//! Small operations on tensors and logits that losses and decoders share.

use burn::tensor::activation::log_sigmoid;
use burn::tensor::{Device, Tensor, TensorData};

/// Creates a tensor from values in row-major order.
pub fn tensor<const D: usize>(values: Vec<f32>, shape: [usize; D], device: &Device) -> Tensor<D> {
    Tensor::from_data(TensorData::new(values, shape), device)
}

/// Returns a tensor's values in row-major order.
pub fn to_vec<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.into_data().iter::<f32>().collect()
}

/// Turns a logit into a probability.
#[inline]
pub fn sigmoid(logit: f32) -> f32 {
    1.0 / (1.0 + (-logit).exp())
}

/// Turns logits into probabilities that sum to one.
pub fn softmax(mut logits: Vec<f32>) -> Vec<f32> {
    let max = logits.iter().copied().fold(f32::MIN, f32::max);
    for logit in &mut logits {
        *logit = (*logit - max).exp();
    }

    let sum: f32 = logits.iter().sum();
    logits
        .into_iter()
        .map(|exponential| exponential / sum)
        .collect()
}

/// Returns the mean binary cross-entropy of a column of logits.
pub fn binary_cross_entropy(logits: Tensor<2>, labels: impl Iterator<Item = bool>) -> Tensor<1> {
    let signs = labels.map(|label| if label { 1.0 } else { -1.0 }).collect();
    let signs = tensor(signs, logits.dims(), &logits.device());
    -log_sigmoid(logits * signs).mean()
}

/// Returns the fraction of outcomes that are true, or zero if there are none.
pub fn fraction_true(outcomes: impl ExactSizeIterator<Item = bool>) -> f64 {
    let count = outcomes.len().max(1);
    outcomes.filter(|&outcome| outcome).count() as f64 / count as f64
}
