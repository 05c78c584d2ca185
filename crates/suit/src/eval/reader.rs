//! The whole suit pipeline on annotated images.

use std::collections::BTreeMap;

use serde_json::json;

use embercap_core::Result;
use embercap_core::scene::{CodedSquare, Pixel, SuitLayout, SuitView};
use embercap_core::statistics::fraction_of;
use embercap_core::vision::{GrayImage, PixelIndex};
use embercap_pipeline::eval::Evaluation;

use super::corners::{CornerScore, MATCH_RADIUS};
use super::examples::{Example, Examples};

/// Of some annotated things, how many were given the right label and how many a wrong one.
#[derive(Default)]
struct Tally {
    all: usize,
    right: usize,
    wrong: usize,
}

impl Tally {
    fn add(&mut self, is_right: Option<bool>) {
        self.all += 1;
        self.right += usize::from(is_right == Some(true));
        self.wrong += usize::from(is_right == Some(false));
    }

    fn figures(&self) -> serde_json::Value {
        json!({ "annotated": self.all, "labelled": fraction_of(self.right, self.all), "mislabelled": self.wrong })
    }
}

/// Corner IDs are scored if there is a `layout`, on the corners of annotated squares.
pub fn evaluate(
    read: impl Fn(&GrayImage) -> SuitView + Sync,
    layout: Option<&SuitLayout>,
    examples: &Examples,
    stepped: &dyn Fn(),
) -> Result<Evaluation> {
    let (mut corners, mut squares, mut ids) = (CornerScore::default(), Tally::default(), Tally::default());
    let score = |example: &Example, view: SuitView| {
        let detections: Vec<Pixel> = view.corners.iter().map(|corner| corner.position).collect();
        corners.add(example, &detections);
        let (near, mut true_ids) = (PixelIndex::new(detections), BTreeMap::new());
        for CodedSquare { corners, code } in &example.annotation.squares {
            let found = corners.map(|corner| near.nearest(corner, MATCH_RADIUS));
            let quad = view.quads.iter().find(|quad| quad.corners.iter().all(|&corner| found.contains(&Some(corner))));
            squares.add(quad.map(|quad| quad.code == *code && quad.corners.map(Some) == found));
            true_ids.extend(
                layout
                    .and_then(|layout| layout.square(*code))
                    .into_iter()
                    .flat_map(|square| square.corners.into_iter().zip(found)),
            );
        }
        true_ids
            .into_iter()
            .for_each(|(id, found)| ids.add(found.and_then(|index| view.corners[index].id).map(|given| given == id)));
    };
    examples.for_each(|example| Ok(read(&example.image)), score, stepped)?;
    let figures = json!({ "detection": corners.figures(), "squares": squares.figures(), "corners_of_squares": layout.map(|_| ids.figures()) });
    Ok(Evaluation { figures, confusion: None, worst: corners.worst })
}
