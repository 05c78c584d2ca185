//! Self-attention over points, in which each head prefers a range of distances and reports where it looked.

use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::activation::relu;
use burn::tensor::{Device, Tensor};

use super::tokens::{FEATURES, Tokens};
use crate::nets::{Initialiser, normalised, tensor};

/// Metres over which the attention of the narrowest head fades, and that of the widest.
const FADING: [f32; 2] = [0.06, 1.2];
/// A logit that no softmax lets through.
pub const SHUT: f32 = -1e4;

/// Some clouds, padded to one length. Tokens run along the rows, cloud after cloud.
struct Batch {
    features: Tensor<2>,
    /// By cloud, head, token and axis; the fourth is one, which gives the sum of the attention.
    places: Tensor<4>,
    /// What distance and padding add to each head's logits.
    bias: Tensor<4>,
}

impl Batch {
    fn new(clouds: &[&Tokens], length: usize, heads: usize, device: &Device) -> Self {
        let fading = |head: usize| FADING[0] * (FADING[1] / FADING[0]).powf(head as f32 / (heads - 1).max(1) as f32);
        let (mut features, mut places, mut bias) = (Vec::new(), Vec::new(), Vec::new());
        for (index, cloud) in clouds.iter().enumerate() {
            features.extend(&cloud.features);
            features.resize((index + 1) * length * FEATURES, 0.0);
            let mut distances = vec![-SHUT; length * length];
            for (token, row) in distances.chunks_mut(length).enumerate() {
                let own = cloud.places.get(token).copied().unwrap_or_default();
                row.iter_mut().zip(&cloud.places).for_each(|(distance, other)| *distance = (other - own).norm());
                row[token] = 0.0;
            }
            for fading in (0..heads).map(fading) {
                let scaled = |token: usize| cloud.places.get(token).map(|place| place / (0.3 * fading).sqrt());
                places.extend(
                    (0..length).flat_map(|token| <[f32; 4]>::from(scaled(token).unwrap_or_default().push(1.0))),
                );
                bias.extend(distances.iter().map(|distance| -distance / fading));
            }
        }
        Self {
            features: tensor(features, [clouds.len() * length, FEATURES], device),
            places: tensor(places, [clouds.len(), heads, length, 4], device),
            bias: tensor(bias, [clouds.len(), heads, length, length], device),
        }
    }
}

#[derive(Module, Debug)]
struct Layer {
    query: Linear,
    key: Linear,
    value: Linear,
    output: Linear,
    widen: Linear,
    narrow: Linear,
}

impl Layer {
    fn forward(&self, rows: Tensor<2>, batch: &Batch) -> Tensor<2> {
        let ([clouds, heads, length, _], width) = (batch.places.dims(), rows.dims()[1]);
        let (input, size) = (normalised(rows.clone()), width / heads);
        let by_head =
            |linear: &Linear| linear.forward(input.clone()).reshape([clouds, length, heads, size]).swap_dims(1, 2);
        let logits = (by_head(&self.query) / (size as f32).sqrt()).matmul(by_head(&self.key).swap_dims(2, 3))
            + batch.bias.clone();
        // A softmax that divides after the product, where there are fewer numbers.
        let weights = (logits.clone() - logits.detach().max_dim(3)).exp();
        let sums = weights.matmul(Tensor::cat(vec![by_head(&self.value), batch.places.clone()], 3));
        let means = sums.clone() * sums.narrow(3, size + 3, 1).recip();
        let own =
            Tensor::cat(vec![Tensor::zeros([clouds, heads, length, size], &rows.device()), batch.places.clone()], 3);
        let rows =
            rows + self.output.forward((means - own).swap_dims(1, 2).reshape([clouds * length, width + 4 * heads]));
        rows.clone() + self.narrow.forward(relu(self.widen.forward(normalised(rows))))
    }
}

#[derive(Module, Debug)]
pub struct Encoder {
    first: Linear,
    second: Linear,
    layers: Vec<Layer>,
    heads: usize,
}

impl Encoder {
    pub fn new([width, heads, layers]: [usize; 3], initialiser: &mut Initialiser) -> Self {
        let (first, second) = (initialiser.linear(FEATURES, 2 * width, 1.0), initialiser.linear(2 * width, width, 1.0));
        let layer = |_| {
            let mut unbiased = |gain| Linear { bias: None, ..initialiser.linear(width, width, gain) };
            Layer {
                query: unbiased(0.5),
                key: unbiased(0.5),
                value: unbiased(0.7),
                output: Linear { bias: None, ..initialiser.linear(width + 4 * heads, width, 0.3) },
                widen: initialiser.linear(width, 2 * width, 1.0),
                narrow: Linear { bias: None, ..initialiser.linear(2 * width, width, 0.3) },
            }
        };
        Self { first, second, layers: (0..layers).map(layer).collect(), heads }
    }

    /// A row for each of `length` tokens of each cloud.
    pub fn forward(&self, clouds: &[&Tokens], length: usize) -> Tensor<2> {
        let batch = Batch::new(clouds, length, self.heads, &self.first.weight.val().device());
        let rows = self.second.forward(relu(self.first.forward(batch.features.clone())));
        normalised(self.layers.iter().fold(rows, |rows, layer| layer.forward(rows, &batch)))
    }
}
