//! RejectorNet and RecogNet on the crops of annotated squares.

use std::collections::BTreeSet;

use serde_json::json;

use embercap_core::Result;
use embercap_core::scene::{Alphabet, Code};
use embercap_core::statistics::fraction_of;
use embercap_core::vision::{GrayImage, Pyramid, rectify};
use embercap_nn::Model;
use embercap_pipeline::eval::{Confusion, Evaluation, Gallery};

use super::examples::{Example, Examples};
use crate::nets::recog::Reading;
use crate::nets::rejector::{Rejector, RejectorModel, VALID_FROM};

fn crops(Example { image, annotation, is_crop, .. }: &Example) -> Vec<(GrayImage, Code)> {
    let pyramid = Pyramid::new(image);
    let crop = |corners| {
        if *is_crop { image.clone() } else { rectify::rectify_from_pyramid(&pyramid, corners, rectify::CROP_SIDE) }
    };
    annotation.squares.iter().map(|square| (crop(&square.corners), square.code)).collect()
}

/// `read` gives a reading of each crop, where it has one. The confusion matrix is of the symbols of those.
pub fn evaluate_reader(
    read: impl Fn(&[GrayImage]) -> Result<Vec<Option<Reading>>> + Sync,
    alphabet: &Alphabet,
    examples: &Examples,
    stepped: &dyn Fn(),
) -> Result<Evaluation> {
    let (mut confusion, mut worst) = (Confusion::new(alphabet.symbols()), Gallery::default());
    // Each code's writing, whether it was read rightly, and how many of its symbols were.
    let mut outcomes: Vec<(Option<String>, bool, usize)> = Vec::new();
    let predict = |example: &Example| {
        let (crops, truths): (Vec<_>, Vec<_>) = crops(example).into_iter().unzip();
        read(&crops).map(|readings| Vec::from_iter(readings.into_iter().zip(crops).zip(truths)))
    };
    let score = |example: &Example, readings: Vec<((Option<Reading>, _), _)>| {
        for ((reading, crop), truth) in readings {
            let (code, mut symbols) = (reading.map(|own| own.code), 0);
            if let (Some(truth), Some(read)) = (alphabet.indices(truth), code.and_then(|code| alphabet.indices(code))) {
                (0..2).for_each(|side| confusion.add(truth[side], read[side]));
                symbols = (0..2).filter(|&side| truth[side] == read[side]).count();
            }
            outcomes.push((example.writing.clone(), code == Some(truth), symbols));
            match reading {
                None => worst.offer(0.0, || (crop, format!("{truth} unread"))),
                Some(Reading { code, confidence }) if code != truth => {
                    worst.offer(confidence.into(), || (crop, format!("{truth}>{code} {confidence:.2}")))
                }
                Some(_) => {}
            }
        }
    };
    examples.for_each(predict, score, stepped)?;
    let tally = |writing: Option<&String>| {
        let own = || outcomes.iter().filter(|own| writing.is_none() || own.0.as_ref() == writing);
        json!({ "codes": own().count(), "accuracy": fraction_of(own().filter(|own| own.1).count(), own().count()) })
    };
    let (mut figures, writings) = (tally(None), BTreeSet::from_iter(outcomes.iter().filter_map(|own| own.0.as_ref())));
    figures["symbol_accuracy"] = json!(fraction_of(outcomes.iter().map(|own| own.2).sum(), 2 * outcomes.len()));
    writings.into_iter().for_each(|writing| figures["by_writing"][writing] = tally(Some(writing)));
    Ok(Evaluation { figures, confusion: Some(confusion), worst })
}

/// One of the eight ways to lay a crop down: mirrored or not, and then turned.
#[derive(Clone, Copy)]
struct Placement {
    is_mirrored: bool,
    turns: usize,
}

impl Placement {
    fn of(self, crop: &GrayImage) -> GrayImage {
        if self.is_mirrored { crop.mirrored().rotated(self.turns) } else { crop.rotated(self.turns) }
    }

    /// Whether a code still is one: `AM` in a mirror is `MA`, and `BC` on its head is `BC`.
    fn keeps(self, code: Code) -> bool {
        let symmetric = match (self.is_mirrored, self.turns) {
            (true, 0) => "AHIMOTUVWXY08",
            (true, 2) => "BCDEHIKOX038",
            _ => "",
        };
        code.symbols().iter().all(|&symbol| symmetric.contains(symbol))
    }
}

/// Each upright crop should be accepted, and its three rotations and four mirror images rejected.
pub fn evaluate_rejector(network: &Model<Rejector>, examples: &Examples, stepped: &dyn Fn()) -> Result<Evaluation> {
    const KINDS: [&str; 4] = ["upright", "turned", "mirrored", "symmetric"];
    let placements: [Placement; 8] =
        std::array::from_fn(|index| Placement { is_mirrored: index >= 4, turns: index % 4 });
    // By kind: how many were accepted, and how many there are.
    let (mut confusion, mut worst, mut tallies) =
        (Confusion::new(["valid", "invalid"]), Gallery::default(), [(0, 0); 4]);
    let predict = |example: &Example| {
        let judged = |(crop, code)| (network.validity(&placements, |placement| placement.of(&crop)), crop, code);
        Ok(crops(example).into_iter().map(judged).collect())
    };
    let score = |_: &Example, results: Vec<(Vec<f32>, GrayImage, Code)>| {
        for (validities, crop, code) in results {
            for (placement, validity) in placements.into_iter().zip(validities) {
                let kind =
                    if placement.is_mirrored { 2 + usize::from(placement.keeps(code)) } else { placement.turns.min(1) };
                let is_accepted = validity >= VALID_FROM;
                tallies[kind] = (tallies[kind].0 + usize::from(is_accepted), tallies[kind].1 + 1);
                confusion.add(kind.min(1), usize::from(!is_accepted));
                if is_accepted != (kind == 0) {
                    worst.offer((validity - VALID_FROM).abs().into(), || {
                        (placement.of(&crop), format!("{} {validity:.2}", KINDS[kind]))
                    });
                }
            }
        }
    };
    examples.for_each(predict, score, stepped)?;
    let accepted = |kinds: std::ops::Range<usize>| {
        fraction_of(
            tallies[kinds.clone()].iter().map(|tally| tally.0).sum(),
            tallies[kinds].iter().map(|tally| tally.1).sum(),
        )
    };
    let figures = json!({
        "crops": tallies[0].1,
        "precision": confusion.precision(0),
        "recall": confusion.recall(0),
        "accepted": {
            "rotations_and_mirror_images": accepted(1..4),
            "rotations": accepted(1..2),
            "mirror_images_that_are_no_code": accepted(2..3),
            "mirror_images_that_are_codes": accepted(3..4),
        },
        "mirror_images_that_are_codes": tallies[3].1,
    });
    Ok(Evaluation { figures, confusion: Some(confusion), worst })
}
