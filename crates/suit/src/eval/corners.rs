//! Detected corners against annotated ones.

use serde_json::{Value, json};

use embercap_core::Result;
use embercap_core::scene::Pixel;
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_core::vision::{GrayImage, PixelIndex, saddle};
use embercap_pipeline::eval::{Confusion, Evaluation, Gallery};

use super::examples::{Example, Examples};

/// A detection this many pixels from a corner, or nearer, has found it.
pub(super) const MATCH_RADIUS: f64 = 2.0;

#[derive(Default)]
pub(super) struct CornerScore {
    errors: Histogram,
    missed: usize,
    false_corners: usize,
    unclear: usize,
    unclear_found: usize,
    pub worst: Gallery,
}

impl CornerScore {
    pub fn add(&mut self, Example { image, annotation, .. }: &Example, detections: &[Pixel]) {
        let picture = |place: Pixel, caption: String| {
            move || (image.crop([place.x, place.y].map(|centre| centre.round() as isize - 15), [31; 2]), caption)
        };
        let (near, mut is_used) = (PixelIndex::new(detections.iter().copied()), vec![false; detections.len()]);
        let mut claim = |corner: Pixel| {
            near.within(corner, MATCH_RADIUS).into_iter().find(|&index| !std::mem::replace(&mut is_used[index], true))
        };
        for &corner in &annotation.corners {
            if let Some(index) = claim(corner) {
                let error = (detections[index] - corner).norm();
                self.errors.add(error);
                self.worst.offer(error, picture(corner, format!("{error:.2} px off")));
            } else {
                self.missed += 1;
                self.worst.offer(MATCH_RADIUS, picture(corner, "missed".into()));
            }
        }
        self.unclear += annotation.unclear_corners.len();
        self.unclear_found += annotation.unclear_corners.iter().filter_map(|&corner| claim(corner)).count();
        for (&detection, _) in detections.iter().zip(is_used).filter(|(_, is_used)| !is_used) {
            self.false_corners += 1;
            self.worst.offer(MATCH_RADIUS, picture(detection, "false".into()));
        }
    }

    pub fn figures(&self) -> Value {
        let (found, all_found) = (self.errors.count(), self.errors.count() + self.unclear_found);
        json!({
            "corners": found + self.missed,
            "recall": fraction_of(found, found + self.missed),
            "precision": fraction_of(all_found, all_found + self.false_corners),
            "missed": self.missed,
            "false_corners": self.false_corners,
            "error_px": self.errors.summary(),
            "unclear_corners": self.unclear,
            "recall_with_unclear": fraction_of(all_found, found + self.missed + self.unclear),
        })
    }
}

/// The confusion matrix counts as rightly rejected the saddle test's candidates that lie at no corner.
pub fn evaluate(
    detect: impl Fn(&GrayImage) -> Vec<Pixel> + Sync,
    examples: &Examples,
    stepped: &dyn Fn(),
) -> Result<Evaluation> {
    let predict = |Example { image, annotation, .. }: &Example| {
        let detections = detect(image);
        let taken =
            PixelIndex::new(detections.iter().chain(&annotation.corners).chain(&annotation.unclear_corners).copied());
        let rejected =
            saddle::find(image).iter().filter(|saddle| taken.nearest(saddle.position, MATCH_RADIUS).is_none()).count();
        Ok((detections, rejected))
    };
    let (mut score, mut rejected) = (CornerScore::default(), 0);
    let add = |example: &Example, (detections, more): (Vec<Pixel>, usize)| {
        score.add(example, &detections);
        rejected += more;
    };
    examples.for_each(predict, add, stepped)?;
    let counts = vec![vec![score.errors.count(), score.missed], vec![score.false_corners, rejected]];
    Ok(Evaluation {
        figures: score.figures(),
        confusion: Some(Confusion { counts, ..Confusion::new(["corner", "none"]) }),
        worst: score.worst,
    })
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::Annotation;
    use embercap_core::vision::GrayImage;

    use super::*;

    #[test]
    fn a_second_detection_of_a_corner_is_false_and_an_unclear_corner_is_free() {
        let places = |xs: &[f64]| xs.iter().map(|&x| Pixel::new(x, 5.0)).collect::<Vec<_>>();
        let annotation =
            Annotation { corners: places(&[10.0, 20.0]), unclear_corners: places(&[30.0, 40.0]), squares: Vec::new() };
        let mut score = CornerScore::default();
        score.add(
            &Example { image: GrayImage::filled(50, 10, 0.0), annotation, is_crop: false, writing: None },
            &places(&[11.0, 10.25, 30.5, 45.0]),
        );
        let figures = score.figures();
        assert_eq!([&figures["recall"], &figures["precision"], &figures["error_px"]["mean"]], [0.5, 0.5, 0.25]);
    }
}
