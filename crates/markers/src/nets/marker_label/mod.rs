//! `marker-label`: which marker each point of a cloud is, if any. It also says which region of the
//! body a point lies on, whatever the marker set, and that is how a new set finds its places.

mod attention;
pub mod data;
mod tokens;

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::Tensor;
use burn::tensor::activation::log_softmax;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::body::{REGION_COUNT, SampledSkin};
use embercap_core::scene::Point;
use embercap_core::settings::require;
use embercap_nn::engine::{Engine, Then};
use embercap_nn::ops::{tensor, to_vec};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network};

use self::attention::{Encoder, SHUT};
use super::vocabulary::Roster;

pub use tokens::Tokens;

/// Clouds that training pads to one length. More would waste work on padding, and leave the cache.
const GROUP: usize = 8;
/// Of the regions' loss, beside the labels'.
const REGION_WEIGHT: f32 = 0.4;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MarkerLabel {
    pub marker_sets: Roster,
    width: usize,
    heads: usize,
    layers: usize,
}

#[derive(Module, Debug)]
pub struct Labeller {
    encoder: Encoder,
    /// The last output of both is the ghost.
    labels: Linear,
    regions: Linear,
}

impl Labeller {
    /// The labels' logits, for each token of some clouds of one length.
    pub(super) fn logits(&self, clouds: &[&Tokens], engine: &Engine) -> Vec<f32> {
        self.encoder.forward(clouds, longest(clouds), engine).through(&self.labels, Then::Nothing).into_numbers()
    }
}

pub struct LabelSample {
    pub tokens: Tokens,
    /// `None` if the marker set is made up.
    pub set: Option<usize>,
    /// For each token that is no ghost: its marker in the set, and its region.
    pub truths: Vec<Option<(usize, usize)>>,
}

/// For each point of a cloud, the probability of each class and, last, that of a ghost.
pub type Beliefs = Vec<Vec<f32>>;

fn longest(clouds: &[&Tokens]) -> usize {
    clouds.iter().map(|cloud| cloud.places.len()).fold(1, usize::max)
}

impl MarkerLabel {
    /// The summed loss of a group, and how many of its labels, then regions, are right out of how many.
    fn group_loss(&self, module: &Labeller, group: &[&LabelSample]) -> (Tensor<1>, [[usize; 2]; 2]) {
        let (clouds, roster) = (Vec::from_iter(group.iter().map(|sample| &sample.tokens)), &self.marker_sets);
        let (length, classes) = (longest(&clouds), roster.markers.len() + 1);
        let engine = Engine::Burn(module.labels.weight.val().device());
        let rows = module.encoder.forward(&clouds, length, &engine).into_tensor();
        let (mut masks, mut labels, mut regions) = (Vec::new(), Vec::new(), Vec::new());
        for sample in group {
            let mut mask = vec![SHUT; classes];
            sample
                .set
                .iter()
                .flat_map(|&set| &roster.outputs[set])
                .chain([&(classes - 1)])
                .for_each(|&open| mask[open] = 0.0);
            masks.extend(mask);
            for truth in (0..length).map(|token| sample.truths.get(token)) {
                labels.push(
                    truth
                        .zip(sample.set)
                        .map(|(truth, set)| truth.map_or(classes - 1, |own| roster.outputs[set][own.0])),
                );
                regions.push(truth.map(|truth| truth.map_or(REGION_COUNT, |own| own.1)));
            }
        }
        let masks = tensor(masks, [group.len(), 1, classes], &rows.device());
        let logits =
            (module.labels.forward(rows.clone()).reshape([group.len(), length, classes]) + masks).flatten(0, 1);
        let [(label_loss, label_score), (region_loss, region_score)] =
            [cross_entropy(logits, &labels), cross_entropy(module.regions.forward(rows), &regions)];
        (label_loss + region_loss * REGION_WEIGHT, [label_score, region_score])
    }
}

/// Summed over the rows that have a truth; and how many are right, out of how many.
fn cross_entropy(logits: Tensor<2>, truths: &[Option<usize>]) -> (Tensor<1>, [usize; 2]) {
    let ([_, classes], values) = (logits.dims(), to_vec(logits.clone()));
    let (mut one_hot, mut score) = (vec![0.0; values.len()], [0, 0]);
    for (row, truth) in truths.iter().enumerate().filter_map(|(row, truth)| Some((row, (*truth)?))) {
        let own = &values[row * classes..][..classes];
        one_hot[row * classes + truth] = -1.0;
        score = [score[0] + usize::from(own.iter().all(|&logit| logit <= own[truth])), score[1] + 1];
    }
    let one_hot = tensor(one_hot, logits.dims(), &logits.device());
    ((log_softmax(logits, 1) * one_hot).sum(), score)
}

impl Network for MarkerLabel {
    const NAME: &str = "marker-label";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::MARKER_LABEL);
    const INFERENCE_BATCH: usize = 4;
    type Module = Labeller;
    type Sample = LabelSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<Labeller> {
        let &Self { width, heads, layers, .. } = self;
        require((1..=32).contains(&heads), "model.heads", "from 1 to 32")?;
        require((1..=1024).contains(&width) && width % heads == 0, "model.width", "a multiple of `heads`, up to 1024")?;
        require((1..=48).contains(&layers), "model.layers", "from 1 to 48")?;
        Ok(Labeller {
            encoder: Encoder::new([width, heads, layers], initialiser),
            labels: initialiser.linear(width, self.marker_sets.markers.len() + 1, 0.3),
            regions: initialiser.linear(width, REGION_COUNT + 1, 0.3),
        })
    }

    fn loss(&self, module: &Labeller, batch: &[LabelSample], _: &mut Mode) -> Loss {
        let mut by_length: Vec<&LabelSample> = batch.iter().collect();
        by_length.sort_by_key(|sample| sample.truths.len());
        let (losses, scores): (Vec<_>, Vec<_>) =
            by_length.chunks(GROUP).map(|group| self.group_loss(module, group)).unzip();
        let total = |head: usize, part: usize| scores.iter().map(|score| score[head][part]).sum::<usize>() as f64;
        let accuracy = |head: usize| total(head, 0) / total(head, 1).max(1.0);
        Loss {
            value: Tensor::cat(losses, 0).sum() / total(1, 1).max(1.0),
            metrics: vec![("accuracy", accuracy(0)), ("region_accuracy", accuracy(1))],
        }
    }

    /// A marker that the earlier network did not know starts as its region.
    fn inherit(&self, earlier: &Model<Self>) -> Option<Labeller> {
        let (known, module) = (&earlier.architecture().marker_sets.markers, earlier.module());
        if *self != (Self { marker_sets: self.marker_sets.clone(), ..earlier.architecture().clone() }) {
            return None;
        }
        let source = |marker: &embercap_core::body::Marker| {
            let is_same = |other: &embercap_core::body::Marker| {
                other.name == marker.name && (Point::from(other.position) - Point::from(marker.position)).norm() < 0.06
            };
            known
                .iter()
                .position(is_same)
                .unwrap_or(known.len() + 1 + SampledSkin::built_in().region_at(&marker.position.into()))
        };
        let sources: Vec<usize> = self.marker_sets.markers.iter().map(source).chain([known.len()]).collect();
        let picked = |both: [Tensor<2>; 2]| {
            let both = Tensor::cat(both.into(), 1);
            Tensor::cat(sources.iter().map(|&source| both.clone().narrow(1, source, 1)).collect(), 1)
        };
        let (weights, biases) = (
            [&module.labels, &module.regions].map(|head| head.weight.val()),
            [module.labels.bias.as_ref()?, module.regions.bias.as_ref()?],
        );
        let bias = picked(biases.map(|bias| bias.val().unsqueeze())).flatten(0, 1);
        let labels = Linear { weight: Param::from_tensor(picked(weights)), bias: Some(Param::from_tensor(bias)) };
        Some(Labeller { labels, ..module.clone() })
    }

    fn illustrate(&self, sample: &Self::Sample) -> Option<Illustration> {
        Some(data::illustrate(self, sample))
    }
}

pub trait MarkerLabelModel {
    fn label(&self, clouds: &[(&[Point], bool)], outputs: &[usize]) -> Vec<Beliefs>;
    fn locate(&self, clouds: &[(&[Point], bool)]) -> Vec<Beliefs>;
    fn classify(&self, clouds: &[(&[Point], bool)], head: &Linear, outputs: &[usize]) -> Vec<Beliefs>;
}

impl MarkerLabelModel for Model<MarkerLabel> {
    /// Over the markers with these `outputs`. Each cloud comes with the side that it is seen from.
    fn label(&self, clouds: &[(&[Point], bool)], outputs: &[usize]) -> Vec<Beliefs> {
        self.classify(clouds, &self.module().labels, outputs)
    }

    /// Over the regions of the skin.
    fn locate(&self, clouds: &[(&[Point], bool)]) -> Vec<Beliefs> {
        self.classify(clouds, &self.module().regions, &Vec::from_iter(0..REGION_COUNT))
    }

    fn classify(&self, clouds: &[(&[Point], bool)], head: &Linear, outputs: &[usize]) -> Vec<Beliefs> {
        let classes = head.weight.dims()[1];
        let ghost = Vec::from_iter(outputs.iter().map(|_| 0.0).chain([1.0]));
        self.map_batches(clouds, |batch| {
            let tokens: Vec<Tokens> = batch.iter().map(|&(cloud, turned)| Tokens::new(cloud, turned)).collect();
            let (group, length) = (Vec::from_iter(&tokens), longest(&Vec::from_iter(&tokens)));
            let logits = self
                .module()
                .encoder
                .forward(&group, length, self.engine())
                .through(head, Then::Nothing)
                .into_numbers();
            let beliefs = |(index, logits): (usize, &[f32])| {
                let mut beliefs = vec![ghost.clone(); batch[index].0.len()];
                for (members, logits) in tokens[index].members.iter().zip(logits.chunks(classes)) {
                    let open =
                        || outputs.iter().chain([&(classes - 1)]).map(|&output| logits[output]).collect::<Vec<_>>();
                    let own = embercap_nn::ops::softmax(open());
                    members.iter().for_each(|&member| beliefs[member].clone_from(&own));
                }
                beliefs
            };
            logits.chunks(length * classes).enumerate().map(beliefs).collect()
        })
    }
}
