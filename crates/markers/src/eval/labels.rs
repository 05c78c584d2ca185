//! Scores `marker-label`.

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::statistics::fraction_of;
use embercap_core::{Observer, Result, Stage};
use embercap_pipeline::OrderedMap;
use embercap_pipeline::eval::Confusion;

use super::test_data::Benchmark;
use super::{CHUNK_CLOUDS, Options, TestDataSummary};
use crate::nets::{CloudView, MarkerLabel};

/// The scores of `marker-label`.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LabelScores {
    /// What it was scored on.
    #[serde(flatten)]
    pub test_data: TestDataSummary,
    /// The fraction of all points that got the right class.
    pub accuracy: Option<f64>,
    /// The fraction of the ghosts that were taken for ghosts.
    pub ghost_recall: Option<f64>,
    /// The accuracy for each trial or motion.
    pub by_action: OrderedMap<ActionAccuracy>,
    /// Which classes were taken for which. The last is the ghost.
    pub confusion: Confusion,
}

/// The score of `marker-label` on one trial or motion.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ActionAccuracy {
    /// The fraction of its points that got the right class.
    pub accuracy: Option<f64>,
}

/// Scores `marker-label` frame by frame, where each point gets its likeliest class.
pub fn evaluate_labels(options: &Options, observer: &dyn Observer) -> Result<LabelScores> {
    let Benchmark {
        network,
        set,
        actions,
        summary,
    } = Benchmark::<MarkerLabel>::load(options)?;
    let stage = Stage::start(observer, "scoring", Some(summary.clouds));
    let ghost = set.markers.len();

    let mut confusion = Confusion::new(set.labels().into_iter().chain(["ghost".to_owned()]));
    let mut by_action = OrderedMap::default();
    for action in actions {
        let mut correct = 0;
        let mut total = 0;
        for clouds in action.clouds.chunks(CHUNK_CLOUDS) {
            let views: Vec<CloudView> = clouds
                .iter()
                .map(|cloud| CloudView::new(cloud.positions(), false))
                .collect();
            let points = clouds.iter().flat_map(|cloud| &cloud.points);
            for (probabilities, point) in network.label(&views).iter().flatten().zip(points) {
                let true_class = point.marker.unwrap_or(ghost);
                let likeliest =
                    (0..=ghost).max_by(|&i, &j| probabilities[i].total_cmp(&probabilities[j]));
                let predicted_class = likeliest.unwrap_or(ghost);

                confusion.add(true_class, predicted_class);
                correct += usize::from(predicted_class == true_class);
                total += 1;
            }
            stage.advance_by(clouds.len())?;
        }
        by_action.insert(
            action.name,
            ActionAccuracy {
                accuracy: fraction_of(correct, total),
            },
        );
    }

    Ok(LabelScores {
        test_data: summary,
        accuracy: confusion.accuracy(),
        ghost_recall: confusion.recall(ghost),
        by_action,
        confusion,
    })
}
