//! Finds the marker set and the size of actor that `marker-label` recognises best in some clouds.

use embercap_core::body::MarkerSet;
use embercap_core::scene::Point;
use embercap_core::{Device, Observer, Result};
use embercap_nn::{Checkpoint, Model};
use embercap_solve::assignment::max_gain_assignment;

use super::clusters::Clusters;
use crate::nets::{CloudView, LabelProbabilities, MarkerLabel, MarkerVocabulary, ModelForSet};
use crate::solve::sample_usable_frames;

/// The sizes of actors that are tried, children too, as fractions of the usual size.
const ACTOR_SIZES: [f64; 4] = [1.0, 1.15, 0.83, 0.69];
/// The factor by which another size must beat the usual one, and another set the given one.
const MARGIN: f64 = 1.04;
/// The number of frames that a score is taken from.
const SAMPLE_FRAMES: usize = 12;

/// How well a given set matches some clouds.
pub struct SetMatch<'a> {
    /// The size at which it matches best.
    pub actor_size: f64,
    /// Another of the network's sets that matches clearly better at that size.
    pub better_set: Option<&'a MarkerSet>,
}

/// Returns the only set of a `vocabulary`, or else the one that a checkpoint of `marker-label`
/// finds most of.
pub fn guess_set(
    vocabulary: &MarkerVocabulary,
    labeller: &Checkpoint,
    clouds: &[Vec<Point>],
    device: Device,
    observer: &dyn Observer,
) -> Result<MarkerSet> {
    if let [only] = vocabulary.sets() {
        return Ok(only.clone());
    }
    let _span = tracing::info_span!("guessing the marker set");
    let model = Model::<MarkerLabel>::from_checkpoint(labeller, device)?;
    let MarkerVocabulary { sets, outputs, .. } = &model.architecture().marker_sets;

    let score_at_best_size = |outputs: &Vec<usize>| {
        ACTOR_SIZES
            .iter()
            .map(|&size| score(&model, outputs, clouds, size))
            .fold(0.0, f64::max)
    };
    let scores: Vec<f64> = outputs.iter().map(score_at_best_size).collect();
    let set = &sets[index_of_max(&scores)];
    observer.note(format!(
        "taking the markers for {}; `--marker-set` names another set",
        set.name
    ));
    Ok(set.clone())
}

/// Matches the `set` that a network was loaded for.
pub fn match_set<'a>(
    network: &'a ModelForSet<MarkerLabel>,
    set: &MarkerSet,
    clouds: &[Vec<Point>],
) -> SetMatch<'a> {
    let _span = tracing::info_span!("matching the marker set");
    let model = &network.model;
    let scores = ACTOR_SIZES.map(|size| score(model, &network.outputs, clouds, size));
    let mut favouring_usual_size = scores;
    favouring_usual_size[0] *= MARGIN;
    let best = index_of_max(&favouring_usual_size);
    let actor_size = ACTOR_SIZES[best];

    let MarkerVocabulary { sets, outputs, .. } = &model.architecture().marker_sets;
    let is_better = |index: &usize| {
        sets[*index].name != set.name
            && score(model, &outputs[*index], clouds, actor_size) > MARGIN * scores[best]
    };
    SetMatch {
        actor_size,
        better_set: (0..sets.len()).find(is_better).map(|index| &sets[index]),
    }
}

/// Scales the cloud of an actor of some size to the usual size.
pub fn to_usual_size(cloud: &[Point], actor_size: f64) -> Vec<Point> {
    cloud.iter().map(|point| point / actor_size).collect()
}

/// Scores a set from 0 to 1, by how many of its markers the network expects to have found.
fn score(
    model: &Model<MarkerLabel>,
    outputs: &[usize],
    clouds: &[Vec<Point>],
    actor_size: f64,
) -> f64 {
    let frames = sample_usable_frames(clouds, SAMPLE_FRAMES);
    let sample: Vec<Vec<Point>> = frames
        .iter()
        .map(|&frame| to_usual_size(&clouds[frame], actor_size))
        .collect();
    let clusters = Clusters::find(&sample);
    let views: Vec<CloudView> = sample
        .into_iter()
        .map(|cloud| CloudView::new(cloud, false))
        .collect();

    let answers = model.predict(&views);
    let scores = answers
        .iter()
        .zip(&clusters.members)
        .map(|(logits, members)| {
            score_frame(&logits.probabilities(outputs), members, outputs.len())
        });
    scores.sum::<f64>() / frames.len().max(1) as f64
}

/// Returns the expected number of right labels, over the geometric mean of the numbers of markers
/// and of clusters.
fn score_frame(
    probabilities: &LabelProbabilities,
    members: &[Vec<usize>],
    marker_count: usize,
) -> f64 {
    let probability =
        |marker: usize, cluster: usize| f64::from(probabilities[members[cluster][0]][marker]);
    let assignment = max_gain_assignment(marker_count, members.len(), probability)
        .into_iter()
        .enumerate();
    let expected_correct: f64 = assignment
        .filter_map(|(marker, cluster)| Some(probability(marker, cluster?)))
        .sum();
    expected_correct / (marker_count * members.len()).isqrt() as f64
}

/// Returns the index of the highest score; of equal ones, the last.
fn index_of_max(scores: &[f64]) -> usize {
    (0..scores.len())
        .max_by(|&i, &j| scores[i].total_cmp(&scores[j]))
        .unwrap_or(0)
}
