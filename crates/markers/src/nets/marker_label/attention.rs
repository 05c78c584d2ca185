//! Self-attention over points. Each head's weights decay with distance, and it also outputs the
//! offset to the weighted mean position.

use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::{Device, Tensor};

use embercap_nn::Initialiser;
use embercap_nn::direct::{Attention, CloudGeometry};
use embercap_nn::engine::{Activation, Engine, PackedLayers, Rows};
use embercap_nn::ops::tensor;

use super::MarkerLabel;
use super::tokens::{FEATURE_COUNT, Tokens};

/// Metres over which the attention of the narrowest head decays.
const MIN_DECAY_LENGTH: f32 = 0.06;
/// The same for the widest head.
const MAX_DECAY_LENGTH: f32 = 1.2;
/// A logit whose softmax weight is zero.
pub const MASKED_LOGIT: f32 = -1e4;
/// The distance to a padding token, in metres: so large that its softmax weight is zero.
const PADDING_DISTANCE: f32 = -MASKED_LOGIT;
/// Metres. A head's unit of position is the geometric mean of this and its decay length, so that
/// narrow and wide heads output offsets of a more similar size.
const REFERENCE_LENGTH: f32 = 0.3;
/// The number of homogeneous coordinates of a position.
const POSITION_WIDTH: usize = 4;
/// The gain of the initial weights of the queries and the keys.
const QUERY_KEY_GAIN: f32 = 0.5;
/// The gain of the initial weights of the values.
const VALUE_GAIN: f32 = 0.7;
/// The gain at the end of a residual branch: small, so that a layer starts near the identity.
const RESIDUAL_GAIN: f32 = 0.3;

/// Where the tokens of some clouds lie, in the form that an engine needs.
enum Geometry {
    Burn(Box<BurnGeometry>),
    Direct {
        clouds: Vec<CloudGeometry>,
        decay_lengths: Vec<f32>,
        packed_layers: PackedLayers,
    },
}

/// Tensors by cloud, head and token.
struct BurnGeometry {
    positions: Tensor<4>,
    /// What distance and padding add to the logits.
    bias: Tensor<4>,
}

/// Returns the heads' decay lengths, which grow geometrically.
fn decay_lengths(heads: usize) -> Vec<f32> {
    let ratio = MAX_DECAY_LENGTH / MIN_DECAY_LENGTH;
    (0..heads)
        .map(|head| MIN_DECAY_LENGTH * ratio.powf(head as f32 / (heads - 1).max(1) as f32))
        .collect()
}

/// Returns `token_count` positions for each head, in that head's scale. The fourth coordinate is
/// one, so that the product with the attention weights also gives their sum.
fn homogeneous_positions_per_head(
    cloud: &Tokens,
    token_count: usize,
    decay_lengths: &[f32],
) -> Vec<[f32; POSITION_WIDTH]> {
    let mut positions = Vec::with_capacity(decay_lengths.len() * token_count);
    for decay_length in decay_lengths {
        let scale = (REFERENCE_LENGTH * decay_length).sqrt();
        for token in 0..token_count {
            let position = cloud.positions.get(token).map(|position| position / scale);
            positions.push(position.unwrap_or_default().push(1.0).into());
        }
    }
    positions
}

/// Returns the distances between `token_count` tokens. Padding is so far away that nothing else
/// attends to it.
fn padded_distances(cloud: &Tokens, token_count: usize) -> Vec<f32> {
    let mut distances = vec![PADDING_DISTANCE; token_count * token_count];
    for (token, row) in distances.chunks_mut(token_count).enumerate() {
        let position = cloud.positions.get(token).copied().unwrap_or_default();
        for (distance, neighbour) in row.iter_mut().zip(&cloud.positions) {
            *distance = (neighbour - position).norm();
        }
        row[token] = 0.0;
    }
    distances
}

impl BurnGeometry {
    fn new(clouds: &[&Tokens], token_count: usize, decay_lengths: &[f32], device: &Device) -> Self {
        let mut positions = Vec::new();
        let mut bias = Vec::new();
        for cloud in clouds {
            positions.extend(
                homogeneous_positions_per_head(cloud, token_count, decay_lengths).as_flattened(),
            );
            let distances = padded_distances(cloud, token_count);
            for decay_length in decay_lengths {
                bias.extend(distances.iter().map(|distance| -distance / decay_length));
            }
        }

        let shape = |columns: usize| [clouds.len(), decay_lengths.len(), token_count, columns];
        Self {
            positions: tensor(positions, shape(POSITION_WIDTH), device),
            bias: tensor(bias, shape(token_count), device),
        }
    }

    fn attend_with_offsets(&self, queries_keys_values: [Tensor<2>; 3]) -> Tensor<2> {
        let [clouds, heads, token_count, _] = self.positions.dims();
        let head_width = queries_keys_values[0].dims()[1] / heads;
        let [queries, keys, values] = queries_keys_values.map(|rows| {
            rows.reshape([clouds, token_count, heads, head_width])
                .swap_dims(1, 2)
        });
        let logits =
            (queries / (head_width as f32).sqrt()).matmul(keys.swap_dims(2, 3)) + self.bias.clone();

        // Normalise the softmax after the product, whose result is smaller than the weights.
        let weights = (logits.clone() - logits.detach().max_dim(3)).exp();
        let sums = weights.matmul(Tensor::cat(vec![values, self.positions.clone()], 3));
        let weight_sum_column = head_width + POSITION_WIDTH - 1;
        let means = sums.clone() * sums.narrow(3, weight_sum_column, 1).recip();

        let zeros = Tensor::zeros(
            [clouds, heads, token_count, head_width],
            &self.positions.device(),
        );
        let origins = Tensor::cat(vec![zeros, self.positions.clone()], 3);
        (means - origins)
            .swap_dims(1, 2)
            .reshape([clouds * token_count, heads * (head_width + POSITION_WIDTH)])
    }
}

impl Geometry {
    fn new(clouds: &[&Tokens], token_count: usize, heads: usize, engine: &Engine) -> Self {
        let decay_lengths = decay_lengths(heads);
        let cloud_geometry = |cloud: &&Tokens| {
            let positions = &cloud.positions;
            let distance = |i: usize, j: usize| (positions[i] - positions[j]).norm();
            CloudGeometry::new(
                positions.len(),
                distance,
                homogeneous_positions_per_head(cloud, positions.len(), &decay_lengths),
            )
        };
        match engine {
            Engine::Burn(device) => Self::Burn(Box::new(BurnGeometry::new(
                clouds,
                token_count,
                &decay_lengths,
                device,
            ))),
            Engine::Direct(packed_layers) => {
                let clouds = clouds.iter().map(cloud_geometry).collect();
                Self::Direct {
                    clouds,
                    decay_lengths,
                    packed_layers: packed_layers.clone(),
                }
            }
        }
    }

    /// Returns, for each token and head, the mean of the values and the offset to the mean of the
    /// positions.
    fn attend_with_offsets(&self, queries_keys_values: [Rows; 3]) -> Rows {
        match self {
            Self::Burn(geometry) => {
                Rows::Burn(geometry.attend_with_offsets(queries_keys_values.map(Rows::into_tensor)))
            }
            Self::Direct {
                clouds,
                decay_lengths,
                packed_layers,
            } => {
                let grids = queries_keys_values.map(Rows::into_nhwc);
                let queries_keys_values = grids.each_ref().map(|grid| &**grid);
                Rows::direct(
                    Attention {
                        queries_keys_values,
                        clouds,
                        decay_lengths,
                    }
                    .apply(),
                    packed_layers,
                )
            }
        }
    }
}

/// A pre-norm transformer layer.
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
    fn new(width: usize, heads: usize, initialiser: &mut Initialiser) -> Self {
        let without_bias = |layer: Linear| Linear {
            bias: None,
            ..layer
        };
        Self {
            query: without_bias(initialiser.linear(width, width, QUERY_KEY_GAIN)),
            key: without_bias(initialiser.linear(width, width, QUERY_KEY_GAIN)),
            value: without_bias(initialiser.linear(width, width, VALUE_GAIN)),
            output: without_bias(initialiser.linear(
                width + POSITION_WIDTH * heads,
                width,
                RESIDUAL_GAIN,
            )),
            widen: initialiser.linear(width, 2 * width, 1.0),
            narrow: without_bias(initialiser.linear(2 * width, width, RESIDUAL_GAIN)),
        }
    }

    fn forward(&self, rows: Rows, geometry: &Geometry) -> Rows {
        let input = rows.rms_norm();
        let projections = [&self.query, &self.key, &self.value]
            .map(|layer| input.linear(layer, Activation::Identity));
        let rows = geometry
            .attend_with_offsets(projections)
            .linear(&self.output, Activation::Identity)
            .add(&rows);

        let hidden = rows.rms_norm().linear(&self.widen, Activation::Relu);
        hidden.linear(&self.narrow, Activation::Identity).add(&rows)
    }
}

/// Two layers that embed each token, and a stack of transformer layers.
#[derive(Module, Debug)]
pub struct Encoder {
    first: Linear,
    second: Linear,
    layers: Vec<Layer>,
    heads: usize,
}

impl Encoder {
    pub fn new(architecture: &MarkerLabel, initialiser: &mut Initialiser) -> Self {
        let &MarkerLabel {
            width,
            heads,
            layers,
            ..
        } = architecture;
        Self {
            first: initialiser.linear(FEATURE_COUNT, 2 * width, 1.0),
            second: initialiser.linear(2 * width, width, 1.0),
            layers: (0..layers)
                .map(|_| Layer::new(width, heads, initialiser))
                .collect(),
            heads,
        }
    }

    /// Returns a row for each of `token_count` tokens of each cloud.
    pub fn forward(&self, clouds: &[&Tokens], token_count: usize, engine: &Engine) -> Rows {
        let geometry = Geometry::new(clouds, token_count, self.heads, engine);
        let mut features = Vec::new();
        for (index, cloud) in clouds.iter().enumerate() {
            features.extend(&cloud.features);
            features.resize((index + 1) * token_count * FEATURE_COUNT, 0.0);
        }

        let hidden = engine
            .rows(features, FEATURE_COUNT)
            .linear(&self.first, Activation::Relu);
        let mut rows = hidden.linear(&self.second, Activation::Identity);
        for layer in &self.layers {
            rows = layer.forward(rows, &geometry);
        }
        rows.rms_norm()
    }
}
