//! The cross-entropy of the labels and of the regions.

use burn::tensor::activation::log_softmax;
use burn::tensor::{Device, Tensor};

use embercap_core::body::REGION_COUNT;
use embercap_nn::ops::{tensor, to_vec};
use embercap_nn::{Engine, Loss};

use super::MarkerLabelNet;
use super::attention::MASKED_LOGIT;
use super::data::LabelSample;
use super::tokens::{Tokens, padded_length};
use crate::nets::MarkerVocabulary;

/// The number of clouds that are padded to one length. More would waste work on padding, and leave
/// the cache.
const GROUP_SIZE: usize = 8;
/// The weight of the regions' loss, beside the labels'.
const REGION_WEIGHT: f32 = 0.4;

/// How many of a head's answers are right.
#[derive(Default)]
struct Accuracy {
    correct: usize,
    total: usize,
}

impl Accuracy {
    fn fraction(&self) -> f64 {
        self.correct as f64 / self.total.max(1) as f64
    }
}

#[derive(Default)]
struct Accuracies {
    labels: Accuracy,
    regions: Accuracy,
}

/// Returns the mean loss over the tokens of a batch.
pub fn batch_loss(
    module: &MarkerLabelNet,
    vocabulary: &MarkerVocabulary,
    batch: &[LabelSample],
    device: &Device,
) -> Loss {
    let mut by_length: Vec<&LabelSample> = batch.iter().collect();
    by_length.sort_by_key(|sample| sample.targets.len());

    let mut accuracies = Accuracies::default();
    let mut losses = Vec::new();
    for group in by_length.chunks(GROUP_SIZE) {
        losses.push(group_loss(
            module,
            vocabulary,
            group,
            device,
            &mut accuracies,
        ));
    }

    let token_count = accuracies.regions.total.max(1) as f64;
    Loss::new(Tensor::cat(losses, 0).sum() / token_count)
        .with_metric("accuracy", accuracies.labels.fraction())
        .with_metric("region_accuracy", accuracies.regions.fraction())
}

/// Returns the summed loss of a group, and counts its right answers.
fn group_loss(
    module: &MarkerLabelNet,
    vocabulary: &MarkerVocabulary,
    group: &[&LabelSample],
    device: &Device,
    accuracies: &mut Accuracies,
) -> Tensor<1> {
    let clouds: Vec<&Tokens> = group.iter().map(|sample| &sample.tokens).collect();
    let length = padded_length(&clouds);
    let rows = module
        .encoder
        .forward(&clouds, length, &Engine::Burn(device.clone()))
        .into_tensor();

    let ghost = vocabulary.markers.len();
    let mut masks = Vec::new();
    let mut true_labels = Vec::new();
    let mut true_regions = Vec::new();
    for sample in group {
        let outputs = sample.set.map(|set| vocabulary.outputs[set].as_slice());
        masks.extend(class_mask(outputs.unwrap_or_default(), ghost));
        for target in &sample.targets {
            true_labels
                .push(outputs.map(|outputs| target.map_or(ghost, |target| outputs[target.marker])));
            true_regions.push(Some(target.map_or(REGION_COUNT, |target| target.region)));
        }
        for _padding in sample.targets.len()..length {
            true_labels.push(None);
            true_regions.push(None);
        }
    }

    let masks = tensor(masks, [group.len(), 1, ghost + 1], device);
    let label_logits =
        module
            .labels
            .forward(rows.clone())
            .reshape([group.len(), length, ghost + 1])
            + masks;
    let label_loss = cross_entropy(
        label_logits.flatten(0, 1),
        &true_labels,
        &mut accuracies.labels,
    );
    let region_loss = cross_entropy(
        module.regions.forward(rows),
        &true_regions,
        &mut accuracies.regions,
    );
    label_loss + region_loss * REGION_WEIGHT
}

/// Returns what is added to the logits so that only `outputs` and the `ghost`, which is last, can
/// win.
fn class_mask(outputs: &[usize], ghost: usize) -> Vec<f32> {
    let mut mask = vec![MASKED_LOGIT; ghost + 1];
    for &output in outputs {
        mask[output] = 0.0;
    }
    mask[ghost] = 0.0;
    mask
}

/// Sums the cross-entropy over the rows that have a true class, and counts those that are right.
fn cross_entropy(
    logits: Tensor<2>,
    true_classes: &[Option<usize>],
    accuracy: &mut Accuracy,
) -> Tensor<1> {
    let [_, class_count] = logits.dims();
    let values = to_vec(logits.clone());

    let mut negative_one_hot = vec![0.0; values.len()];
    for (row, true_class) in true_classes.iter().enumerate() {
        let Some(true_class) = *true_class else {
            continue;
        };
        negative_one_hot[row * class_count + true_class] = -1.0;

        let row_logits = &values[row * class_count..][..class_count];
        accuracy.correct += usize::from(
            row_logits
                .iter()
                .all(|&logit| logit <= row_logits[true_class]),
        );
        accuracy.total += 1;
    }

    let negative_one_hot = tensor(negative_one_hot, logits.dims(), &logits.device());
    (log_softmax(logits, 1) * negative_one_hot).sum()
}
