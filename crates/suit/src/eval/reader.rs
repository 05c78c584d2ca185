//! Scores the three networks together, on whole annotated images.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::{Pixel, SuitLayout, SuitView};
use embercap_core::statistics::fraction_of;
use embercap_core::vision::PixelIndex;
use embercap_core::{Observer, Result};
use embercap_pipeline::eval::Evaluation;

use super::SuitEvaluation;
use super::corners::{CornerMetrics, CornerScorer, MATCH_RADIUS};
use super::examples::{EvalData, Example, Examples};
use crate::SuitReader;
use crate::nets::data::RequiredLabels;

/// How well a [`SuitReader`] finds corners, codes and IDs.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ReaderMetrics {
    /// How well the corners are found.
    pub detection: CornerMetrics,
    /// How many annotated squares are given their codes.
    pub squares: LabelMetrics,
    /// How many corners of those squares are given their IDs, if there is a layout.
    pub corners_of_squares: Option<LabelMetrics>,
}

/// How many annotated squares or corners are labelled.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LabelMetrics {
    /// The number that are annotated.
    pub annotated: usize,
    /// The fraction of those that are given the right label.
    pub labelled: Option<f64>,
    /// The number that are given a wrong label.
    pub mislabelled: usize,
}

/// Scores a reader on whole images. Corner IDs are scored too if there is a `layout`.
pub fn evaluate_reader(
    reader: &SuitReader,
    layout: Option<&SuitLayout>,
    data: &EvalData,
    observer: &dyn Observer,
) -> Result<SuitEvaluation<ReaderMetrics>> {
    let examples = Examples::open(data, RequiredLabels::WholeImage)?;
    let mut scorer = ReaderScorer::default();
    examples.predict_and_score(
        |example| Ok(reader.read(&example.image, layout)),
        |example, view| scorer.add(example, &view, layout),
        observer,
    )?;

    let metrics = ReaderMetrics {
        detection: scorer.corners.metrics(),
        squares: scorer.squares.metrics(),
        corners_of_squares: layout.map(|_| scorer.ids.metrics()),
    };
    Ok(examples.to_suit_evaluation(
        "suit",
        Evaluation {
            metrics,
            confusion: None,
            worst: scorer.corners.worst,
        },
    ))
}

#[derive(Default)]
struct LabelCounts {
    annotated: usize,
    right: usize,
    wrong: usize,
}

impl LabelCounts {
    /// `is_right` is `None` if no label was given.
    fn add(&mut self, is_right: Option<bool>) {
        self.annotated += 1;
        self.right += usize::from(is_right == Some(true));
        self.wrong += usize::from(is_right == Some(false));
    }

    fn metrics(&self) -> LabelMetrics {
        LabelMetrics {
            annotated: self.annotated,
            labelled: fraction_of(self.right, self.annotated),
            mislabelled: self.wrong,
        }
    }
}

#[derive(Default)]
struct ReaderScorer {
    corners: CornerScorer,
    squares: LabelCounts,
    ids: LabelCounts,
}

impl ReaderScorer {
    fn add(&mut self, example: &Example, view: &SuitView, layout: Option<&SuitLayout>) {
        let detections: Vec<Pixel> = view.corners.iter().map(|corner| corner.position).collect();
        self.corners.add(example, &detections);

        let index = PixelIndex::new(detections);
        let mut detections_by_true_id = BTreeMap::new();
        for square in &example.annotation.squares {
            let found = square
                .corners
                .map(|corner| index.nearest(corner, MATCH_RADIUS));
            let quad = view.quads.iter().find(|quad| {
                quad.corners
                    .iter()
                    .all(|&corner| found.contains(&Some(corner)))
            });
            self.squares
                .add(quad.map(|quad| quad.code == square.code && quad.corners.map(Some) == found));

            if let Some(layout_square) = layout.and_then(|layout| layout.square(square.code)) {
                detections_by_true_id.extend(layout_square.corners.into_iter().zip(found));
            }
        }

        for (true_id, detection) in detections_by_true_id {
            let given_id = detection.and_then(|detection| view.corners[detection].id);
            self.ids.add(given_id.map(|id| id == true_id));
        }
    }
}
