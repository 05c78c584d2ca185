//! `marker-label`: which marker each point of a cloud is, if any.

mod attention;
mod data;
mod loss;
mod tokens;

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::body::{Marker, REGION_COUNT, SampledSkin};
use embercap_core::scene::Point;
use embercap_core::settings::require;
use embercap_nn::engine::{Activation, Engine};
use embercap_nn::ops::softmax;
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network, Predict, RawForward};

use self::attention::Encoder;
use self::data::LabelSample;
use self::tokens::{Tokens, padded_length};
use super::MarkerVocabulary;

/// Metres within which two sets' markers of one name are the same marker.
const SAME_MARKER_DISTANCE: f64 = 0.06;
/// The tokens in a raw input: the markers of the usual set.
const RAW_INPUT_TOKENS: usize = 53;

/// The network `marker-label`, a transformer that says which marker each point of a cloud is.
///
/// It also says which region of the body a point lies on, whatever the marker set. That is how the
/// markers of a new set find their positions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MarkerLabel {
    /// The sets that it is trained for.
    pub marker_sets: MarkerVocabulary,
    width: usize,
    heads: usize,
    layers: usize,
}

/// The layers of [`MarkerLabel`]. The last output of both heads is the ghost.
#[derive(Module, Debug)]
pub struct MarkerLabelNet {
    encoder: Encoder,
    labels: Linear,
    regions: Linear,
}

/// A cloud, seen from one of two sides, since its points alone do not tell which way the person
/// faces.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CloudView {
    /// In metres, in any order.
    pub points: Vec<Point>,
    /// Whether it is seen from the second side.
    pub is_flipped: bool,
}

impl CloudView {
    /// Creates the view of a cloud from one side.
    pub fn new(points: Vec<Point>, is_flipped: bool) -> Self {
        Self { points, is_flipped }
    }
}

/// For each point of a cloud, the probability of each class and, last, that of a ghost.
pub type LabelProbabilities = Vec<Vec<f32>>;

/// The network's answer for a cloud, before it is narrowed to one marker set.
#[derive(Debug, Clone)]
pub struct LabelLogits {
    point_count: usize,
    /// The points behind each token.
    members: Vec<Vec<usize>>,
    /// By token and class.
    logits: Vec<f32>,
    class_count: usize,
}

impl LabelLogits {
    /// Returns the softmax over `outputs`, which [`MarkerVocabulary::outputs_for`] gives, and the
    /// ghost. A point that is far from the person is a ghost for certain.
    pub fn probabilities(&self, outputs: &[usize]) -> LabelProbabilities {
        let mut certain_ghost = vec![0.0; outputs.len()];
        certain_ghost.push(1.0);
        let mut by_point = vec![certain_ghost; self.point_count];

        let ghost = self.class_count - 1;
        for (members, logits) in self
            .members
            .iter()
            .zip(self.logits.chunks(self.class_count))
        {
            let candidates: Vec<f32> = outputs
                .iter()
                .chain([&ghost])
                .map(|&output| logits[output])
                .collect();
            let probabilities = softmax(candidates);
            for &member in members {
                by_point[member].clone_from(&probabilities);
            }
        }
        by_point
    }
}

impl MarkerLabelNet {
    /// Returns a head's logits by cloud, token and class. The clouds are padded to one length.
    fn forward(&self, head: &Linear, clouds: &[Tokens], engine: &Engine) -> Vec<f32> {
        let clouds: Vec<&Tokens> = clouds.iter().collect();
        let rows = self
            .encoder
            .forward(&clouds, padded_length(&clouds), engine);
        rows.linear(head, Activation::Identity).into_vec()
    }

    fn classify(&self, head: &Linear, views: &[CloudView], engine: &Engine) -> Vec<LabelLogits> {
        let clouds: Vec<Tokens> = views
            .iter()
            .map(|view| Tokens::new(&view.points, view.is_flipped))
            .collect();
        let logits = self.forward(head, &clouds, engine);

        let [_, class_count] = head.weight.dims();
        let by_cloud = logits.chunks(logits.len() / views.len());
        let mut answers = Vec::new();
        for ((view, Tokens { members, .. }), logits) in views.iter().zip(clouds).zip(by_cloud) {
            answers.push(LabelLogits {
                point_count: view.points.len(),
                members,
                logits: logits.to_vec(),
                class_count,
            });
        }
        answers
    }
}

/// Returns the probabilities of the skin's regions for each view.
pub fn region_probabilities(
    model: &Model<MarkerLabel>,
    views: &[CloudView],
) -> Vec<LabelProbabilities> {
    let module = model.module();
    let regions: Vec<usize> = (0..REGION_COUNT).collect();
    model.map_batches(views, |batch| {
        let answers = module.classify(&module.regions, batch, model.engine());
        answers
            .iter()
            .map(|logits| logits.probabilities(&regions))
            .collect()
    })
}

impl Network for MarkerLabel {
    const NAME: &str = "marker-label";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::MARKER_LABEL);
    const INFERENCE_BATCH: usize = 4;
    type Module = MarkerLabelNet;
    type Sample = LabelSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<MarkerLabelNet> {
        let &Self {
            width,
            heads,
            layers,
            ..
        } = self;
        require((1..=32).contains(&heads), "model.heads", "from 1 to 32")?;
        require(
            (1..=1024).contains(&width) && width % heads == 0,
            "model.width",
            "a multiple of `heads`, up to 1024",
        )?;
        require((1..=48).contains(&layers), "model.layers", "from 1 to 48")?;

        Ok(MarkerLabelNet {
            encoder: Encoder::new(self, initialiser),
            labels: initialiser.linear(width, self.marker_sets.markers.len() + 1, 0.3),
            regions: initialiser.linear(width, REGION_COUNT + 1, 0.3),
        })
    }

    fn loss(&self, module: &MarkerLabelNet, batch: &[LabelSample], mode: &mut Mode) -> Loss {
        loss::batch_loss(module, &self.marker_sets, batch, mode.device())
    }

    /// Adapts the head of the labels to other marker sets.
    fn inherit(&self, earlier: &Model<Self>) -> Option<MarkerLabelNet> {
        let with_new_sets = Self {
            marker_sets: self.marker_sets.clone(),
            ..earlier.architecture().clone()
        };
        if *self != with_new_sets {
            return None;
        }

        let known = &earlier.architecture().marker_sets.markers;
        let mut columns: Vec<usize> = self
            .marker_sets
            .markers
            .iter()
            .map(|marker| inherited_column(marker, known))
            .collect();
        let ghost = known.len();
        columns.push(ghost);
        let select_columns = |of_labels: Tensor<2>, of_regions: Tensor<2>| {
            let both = Tensor::cat(vec![of_labels, of_regions], 1);
            Tensor::cat(
                columns
                    .iter()
                    .map(|&column| both.clone().narrow(1, column, 1))
                    .collect(),
                1,
            )
        };

        let module = earlier.module();
        let bias_row = |head: &Linear| Some(head.bias.as_ref()?.val().unsqueeze());
        let bias =
            select_columns(bias_row(&module.labels)?, bias_row(&module.regions)?).flatten(0, 1);
        let weight = select_columns(module.labels.weight.val(), module.regions.weight.val());
        let labels = Linear {
            weight: Param::from_tensor(weight),
            bias: Some(Param::from_tensor(bias)),
        };
        Some(MarkerLabelNet {
            labels,
            ..module.clone()
        })
    }

    fn illustrate(&self, sample: &LabelSample) -> Option<Illustration> {
        Some(sample.illustrate(&self.marker_sets))
    }
}

/// Returns the column that a marker starts from, with an earlier network's two heads side by side:
/// that of the same marker among the `known` ones, or else that of its region.
fn inherited_column(marker: &Marker, known: &[Marker]) -> usize {
    let position = Point::from(marker.position);
    let is_same = |candidate: &Marker| {
        candidate.name == marker.name
            && (Point::from(candidate.position) - position).norm() < SAME_MARKER_DISTANCE
    };
    let first_region = known.len() + 1;
    known
        .iter()
        .position(is_same)
        .unwrap_or_else(|| first_region + SampledSkin::built_in().region_at(&position))
}

impl Predict for MarkerLabel {
    type Input = CloudView;
    type Output = LabelLogits;

    fn predict(
        &self,
        module: &MarkerLabelNet,
        views: &[CloudView],
        engine: &Engine,
    ) -> Vec<LabelLogits> {
        module.classify(&module.labels, views, engine)
    }
}

/// An input is a cloud of the 53 markers of the usual set.
impl RawForward for MarkerLabel {
    fn input_len(&self) -> usize {
        RAW_INPUT_TOKENS * Tokens::RAW_LEN
    }

    fn forward_raw(&self, module: &MarkerLabelNet, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        let clouds: Vec<Tokens> = inputs
            .chunks(self.input_len())
            .map(Tokens::from_raw)
            .collect();
        module.forward(&module.labels, &clouds, engine)
    }
}
