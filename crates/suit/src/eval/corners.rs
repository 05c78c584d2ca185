//! Scores detected corners against annotated ones.

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::Pixel;
use embercap_core::statistics::{Histogram, Summary, fraction_of};
use embercap_core::vision::features::{ClassicalDetector, FeatureSettings};
use embercap_core::vision::{GrayImage, PixelIndex, saddle};
use embercap_core::{Observer, Result};
use embercap_nn::Model;
use embercap_pipeline::eval::{Confusion, Evaluation, Gallery};

use super::SuitEvaluation;
use super::examples::{EvalData, Example, Examples};
use crate::nets::data::RequiredLabels;
use crate::nets::{Cornerdet, find_corners};

/// A detection this many pixels from a corner, or nearer, has found it.
pub const MATCH_RADIUS: f64 = 2.0;
/// The pixels that a picture of an error shows on each side of it.
const PICTURE_RADIUS: usize = 15;

/// How well corners are detected. A detection within 2 pixels of a corner has found it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct CornerMetrics {
    /// The number of annotated corners, without the unclear ones.
    pub corners: usize,
    /// The fraction of those that were found.
    pub recall: Option<f64>,
    /// The fraction of the detections that lie at a corner, clear or not.
    pub precision: Option<f64>,
    /// The number of corners that were not found.
    pub missed: usize,
    /// The number of detections at no corner.
    pub false_corners: usize,
    /// The distances from the corners that were found to their detections.
    pub error_px: Option<Summary>,
    /// The number of corners that are annotated as unclear, and need not be found.
    pub unclear_corners: usize,
    /// The recall if the unclear corners count too.
    pub recall_with_unclear: Option<f64>,
}

/// Scores CornerdetNet.
///
/// The confusion matrix counts as rightly rejected the saddle test's candidates that lie at no
/// corner.
pub fn evaluate_cornerdet(
    model: &Model<Cornerdet>,
    data: &EvalData,
    observer: &dyn Observer,
) -> Result<SuitEvaluation<CornerMetrics>> {
    evaluate_detector(
        "cornerdet",
        |image| find_corners(model, image),
        data,
        observer,
    )
}

/// Scores a classical corner detector, as a baseline for [`evaluate_cornerdet`].
pub fn evaluate_feature_detector(
    detector: ClassicalDetector,
    settings: &FeatureSettings,
    data: &EvalData,
    observer: &dyn Observer,
) -> Result<SuitEvaluation<CornerMetrics>> {
    evaluate_detector(
        "baseline for cornerdet",
        |image| detector.detect(image, settings),
        data,
        observer,
    )
}

fn evaluate_detector(
    subject: &'static str,
    detect: impl Fn(&GrayImage) -> Vec<Pixel> + Sync,
    data: &EvalData,
    observer: &dyn Observer,
) -> Result<SuitEvaluation<CornerMetrics>> {
    let examples = Examples::open(data, RequiredLabels::WholeImage)?;
    let mut scorer = CornerScorer::default();
    let mut true_negatives = 0;
    examples.predict_and_score(
        |example| {
            let detections = detect(&example.image);
            let rejected = count_rejected_saddles(example, &detections);
            Ok((detections, rejected))
        },
        |example, (detections, rejected)| {
            scorer.add(example, &detections);
            true_negatives += rejected;
        },
        observer,
    )?;

    let mut confusion = Confusion::new(["corner", "none"]);
    confusion.counts = vec![
        vec![scorer.errors.count(), scorer.missed],
        vec![scorer.false_corners, true_negatives],
    ];
    let evaluation = Evaluation {
        metrics: scorer.metrics(),
        confusion: Some(confusion),
        worst: scorer.worst,
    };
    Ok(examples.to_suit_evaluation(subject, evaluation))
}

/// Counts the saddles that lie neither at a corner nor at a detection.
fn count_rejected_saddles(
    Example {
        image, annotation, ..
    }: &Example,
    detections: &[Pixel],
) -> usize {
    let corners = detections
        .iter()
        .chain(&annotation.corners)
        .chain(&annotation.unclear_corners);
    let index = PixelIndex::new(corners.copied());
    saddle::find(image)
        .iter()
        .filter(|saddle| index.nearest(saddle.position, MATCH_RADIUS).is_none())
        .count()
}

/// Running totals of detections against annotations.
#[derive(Default)]
pub struct CornerScorer {
    errors: Histogram,
    missed: usize,
    false_corners: usize,
    unclear: usize,
    unclear_found: usize,
    pub worst: Gallery,
}

impl CornerScorer {
    /// Scores the detections in one image. Each finds at most one corner.
    pub fn add(
        &mut self,
        Example {
            image, annotation, ..
        }: &Example,
        detections: &[Pixel],
    ) {
        let picture_at = |position: Pixel| {
            let top_left = [position.x, position.y]
                .map(|centre| centre.round() as isize - PICTURE_RADIUS as isize);
            image.crop(top_left, [2 * PICTURE_RADIUS + 1; 2])
        };
        let index = PixelIndex::new(detections.iter().copied());
        let mut is_matched = vec![false; detections.len()];
        let mut match_detection = |corner: Pixel| {
            let detection = index
                .within(corner, MATCH_RADIUS)
                .into_iter()
                .find(|&detection| !is_matched[detection])?;
            is_matched[detection] = true;
            Some(detections[detection])
        };

        for &corner in &annotation.corners {
            if let Some(detection) = match_detection(corner) {
                let error = (detection - corner).norm();
                self.errors.add(error);
                self.worst.keep_if_among_worst(error, || {
                    (picture_at(corner), format!("{error:.2} px off"))
                });
            } else {
                self.missed += 1;
                self.worst.keep_if_among_worst(MATCH_RADIUS, || {
                    (picture_at(corner), "missed".to_owned())
                });
            }
        }
        for &corner in &annotation.unclear_corners {
            self.unclear += 1;
            self.unclear_found += usize::from(match_detection(corner).is_some());
        }
        for (&detection, is_matched) in detections.iter().zip(is_matched) {
            if !is_matched {
                self.false_corners += 1;
                self.worst.keep_if_among_worst(MATCH_RADIUS, || {
                    (picture_at(detection), "false".to_owned())
                });
            }
        }
    }

    pub fn metrics(&self) -> CornerMetrics {
        let found = self.errors.count();
        let corners = found + self.missed;
        let found_with_unclear = found + self.unclear_found;
        CornerMetrics {
            corners,
            recall: fraction_of(found, corners),
            precision: fraction_of(found_with_unclear, found_with_unclear + self.false_corners),
            missed: self.missed,
            false_corners: self.false_corners,
            error_px: self.errors.summary(),
            unclear_corners: self.unclear,
            recall_with_unclear: fraction_of(found_with_unclear, corners + self.unclear),
        }
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::Annotation;

    use super::*;

    fn in_a_row(columns: &[f64]) -> Vec<Pixel> {
        columns.iter().map(|&x| Pixel::new(x, 5.0)).collect()
    }

    #[test]
    fn a_second_detection_of_a_corner_is_false_and_an_unclear_corner_is_free() {
        let annotation = Annotation {
            corners: in_a_row(&[10.0, 20.0]),
            unclear_corners: in_a_row(&[30.0, 40.0]),
            squares: Vec::new(),
        };
        let example = Example::whole_image(GrayImage::filled(50, 10, 0.0), annotation);

        let mut scorer = CornerScorer::default();
        scorer.add(&example, &in_a_row(&[11.0, 10.25, 30.5, 45.0]));

        let metrics = scorer.metrics();
        assert_eq!(metrics.recall, Some(0.5));
        assert_eq!(metrics.precision, Some(0.5));
        assert_eq!(metrics.error_px.unwrap().mean, 0.25);
    }
}
