//! Self-attention over points, in which each head prefers a range of distances and reports where it looked.

use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::{Device, Tensor};

use embercap_nn::Initialiser;
use embercap_nn::direct::{Attention, Neighbourhood};
use embercap_nn::engine::{Engine, Filters, Rows, Then};
use embercap_nn::ops::tensor;

use super::tokens::{FEATURES, Tokens};

/// Metres over which the attention of the narrowest head fades, and that of the widest.
const FADING: [f32; 2] = [0.06, 1.2];
/// A logit that no softmax lets through.
pub const SHUT: f32 = -1e4;

/// Where the tokens of some clouds lie, as each engine needs it.
enum Geometry {
    /// By cloud, head and token: its place; and what distance and padding add to its logits.
    Burn(Box<[Tensor<4>; 2]>),
    /// With each head's fading.
    Direct(Vec<Neighbourhood>, Vec<f32>, Filters),
}

/// By head and token. The fourth coordinate is one, which gives the sum of the attention.
fn places(cloud: &Tokens, length: usize, fadings: &[f32]) -> Vec<[f32; 4]> {
    let scaled = |token: usize, fading: f32| cloud.places.get(token).map(|place| place / (0.3 * fading).sqrt());
    let of_head =
        |&fading: &f32| (0..length).map(move |token| scaled(token, fading).unwrap_or_default().push(1.0).into());
    fadings.iter().flat_map(of_head).collect()
}

fn tensors(clouds: &[&Tokens], length: usize, fadings: &[f32], device: &Device) -> [Tensor<4>; 2] {
    let (mut all_places, mut bias) = (Vec::new(), Vec::new());
    for cloud in clouds {
        let mut distances = vec![-SHUT; length * length];
        for (token, row) in distances.chunks_mut(length).enumerate() {
            let own = cloud.places.get(token).copied().unwrap_or_default();
            row.iter_mut().zip(&cloud.places).for_each(|(distance, other)| *distance = (other - own).norm());
            row[token] = 0.0;
        }
        all_places.extend(places(cloud, length, fadings).as_flattened());
        fadings.iter().for_each(|fading| bias.extend(distances.iter().map(|distance| -distance / fading)));
    }
    let shape = |last: usize| [clouds.len(), fadings.len(), length, last];
    [tensor(all_places, shape(4), device), tensor(bias, shape(length), device)]
}

impl Geometry {
    fn new(clouds: &[&Tokens], length: usize, heads: usize, engine: &Engine) -> Self {
        let fading = |head: usize| FADING[0] * (FADING[1] / FADING[0]).powf(head as f32 / (heads - 1).max(1) as f32);
        let fadings = Vec::from_iter((0..heads).map(fading));
        let neighbourhood = |cloud: &&Tokens| {
            let (own, count) = (&cloud.places, cloud.places.len());
            Neighbourhood::new(count, |a, b| (own[a] - own[b]).norm(), places(cloud, count, &fadings))
        };
        match engine {
            Engine::Burn(device) => Self::Burn(tensors(clouds, length, &fadings, device).into()),
            Engine::Direct(filters) => {
                Self::Direct(clouds.iter().map(neighbourhood).collect(), fadings, filters.clone())
            }
        }
    }

    /// From queries, keys and values to, for each token and head, the mean of the values and the way to the mean of the places.
    fn attend(&self, parts: [Rows; 3]) -> Rows {
        let [places, bias] = match self {
            Self::Burn(tensors) => (**tensors).clone(),
            Self::Direct(clouds, fadings, filters) => {
                let grids = parts.map(Rows::into_grid);
                let queries_keys_values = grids.each_ref().map(|own| &**own);
                return Rows::direct(Attention { queries_keys_values, clouds, fadings }.apply(), filters);
            }
        };
        let ([clouds, heads, length, _], parts) = (places.dims(), parts.map(Rows::into_tensor));
        let (size, device) = (parts[0].dims()[1] / heads, places.device());
        let [queries, keys, values] = parts.map(|own| own.reshape([clouds, length, heads, size]).swap_dims(1, 2));
        let logits = (queries / (size as f32).sqrt()).matmul(keys.swap_dims(2, 3)) + bias;
        // A softmax that divides after the product, where there are fewer numbers.
        let weights = (logits.clone() - logits.detach().max_dim(3)).exp();
        let sums = weights.matmul(Tensor::cat(vec![values, places.clone()], 3));
        let means = sums.clone() * sums.narrow(3, size + 3, 1).recip();
        let own = Tensor::cat(vec![Tensor::zeros([clouds, heads, length, size], &device), places], 3);
        Rows::Burn((means - own).swap_dims(1, 2).reshape([clouds * length, heads * (size + 4)]))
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
    fn forward(&self, rows: Rows, geometry: &Geometry) -> Rows {
        let input = rows.normalised();
        let parts = [&self.query, &self.key, &self.value].map(|layer| input.through(layer, Then::Nothing));
        let rows = geometry.attend(parts).through(&self.output, Then::Nothing).plus(&rows);
        rows.normalised().through(&self.widen, Then::Relu).through(&self.narrow, Then::Nothing).plus(&rows)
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
    pub fn forward(&self, clouds: &[&Tokens], length: usize, engine: &Engine) -> Rows {
        let (geometry, mut features) = (Geometry::new(clouds, length, self.heads, engine), Vec::new());
        for (index, cloud) in clouds.iter().enumerate() {
            features.extend(&cloud.features);
            features.resize((index + 1) * length * FEATURES, 0.0);
        }
        let rows =
            engine.rows(features, FEATURES).through(&self.first, Then::Relu).through(&self.second, Then::Nothing);
        self.layers.iter().fold(rows, |rows, layer| layer.forward(rows, &geometry)).normalised()
    }
}
