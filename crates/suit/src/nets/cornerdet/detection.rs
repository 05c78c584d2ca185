//! CornerdetNet on a whole image: which patches it is asked about, and on which pyramid level.
//!
//! Distances are in pixels of the pyramid level.

use nalgebra::Vector2;

use embercap_core::scene::Pixel;
use embercap_core::statistics::median;
use embercap_core::vision::saddle::{self, Saddle};
use embercap_core::vision::{GrayImage, PixelIndex, Pyramid};
use embercap_nn::Model;
use embercap_nn::ops::sigmoid;

use super::{CORNER_THRESHOLD, Cornerdet, PatchPrediction};
use crate::nets::inference::predict_lazily;

/// Of two corners this near, the less confident is dropped.
const SUPPRESSION_RADIUS: f64 = 3.0;
/// A coarse level adds only corners with no finer one this near: where finer levels see the
/// pattern, what they reject is no corner.
const COARSE_CLEARANCE: f64 = 10.0;
/// The most saddles that the finest level tries for their corner score alone.
const MAX_SEEDS: usize = 1600;
/// Black against white keeps this corner score even when blurred and hazy.
const MIN_CORNER_SCORE: f32 = 0.03;
/// The saddles of each level that are tried to find the image's best corners.
const PROBES_PER_LEVEL: usize = 36;
/// How many of the best corners set the image's thresholds.
const BEST_CORNERS: usize = 16;
/// The fraction of the best corners' score that a seed needs.
const MIN_RELATIVE_SCORE: f32 = 0.4;
/// The fraction of the best corners' normalised response that any saddle needs.
const MIN_RELATIVE_RESPONSE: f32 = 0.2;
/// Any saddle this near a corner is tried, since a corner at a limb's outline has a low score.
const GROWTH_RADIUS: f64 = 40.0;
/// An initial detection below this confidence is final.
const REFINE_THRESHOLD: f32 = 0.03;
/// A second answer from this confidence on needs no rotated or mirrored patches.
const SKIP_AUGMENTATION_THRESHOLD: f32 = 0.99;
/// The most saddles of a level, which bounds the time that an image full of checks can take.
const MAX_CANDIDATES: usize = 40_000;
/// A patch is augmented to its four rotations, and then to the mirror images of those.
const AUGMENTATIONS: usize = 8;

/// A corner that the network found.
#[derive(Debug, Clone, Copy)]
pub struct DetectedCorner {
    pub position: Pixel,
    pub confidence: f32,
    /// The scale of the pyramid level that it was found on.
    pub scale: f64,
}

/// The network's initial detection at a saddle.
#[derive(Clone, Copy)]
struct InitialDetection {
    corner: DetectedCorner,
    saddle_position: Pixel,
}

/// What a saddle needs for the network to be asked about it.
struct SaddleThresholds {
    /// The score above which it is tried without a corner nearby.
    seed_score: f32,
    normalised_response: f32,
}

/// Returns the position of each checkerboard corner in an image that is more likely than not.
pub fn find_corners(model: &Model<Cornerdet>, image: &GrayImage) -> Vec<Pixel> {
    let corners = detect_corners(model, &Pyramid::new(image), CORNER_THRESHOLD);
    corners.iter().map(|corner| corner.position).collect()
}

/// Returns every corner of at least `min_confidence`, each from the finest level that shows it.
pub fn detect_corners(
    model: &Model<Cornerdet>,
    pyramid: &Pyramid,
    min_confidence: f32,
) -> Vec<DetectedCorner> {
    let saddles_by_level = saddle::find_on_levels(pyramid);
    let thresholds = estimate_thresholds(model, pyramid, &saddles_by_level);

    let mut corners: Vec<DetectedCorner> = Vec::new();
    for (level, mut saddles) in pyramid.levels().zip(saddles_by_level) {
        let confident = corners
            .iter()
            .filter(|corner| corner.confidence >= CORNER_THRESHOLD);
        let finer_corners =
            PixelIndex::new(confident.map(|corner| level.level_from_base(corner.position)));
        saddles.retain(|saddle| {
            saddle.normalised_response > thresholds.normalised_response
                && !finer_corners.any_within(saddle.position, COARSE_CLEARANCE)
        });
        saddles.truncate(MAX_CANDIDATES);

        let high_scoring =
            saddles.partition_point(|saddle| saddle.corner_score > thresholds.seed_score);
        let seed_count = high_scoring.min(MAX_SEEDS / level.scale as usize);
        let answers = grow_from_seeds(
            model,
            level.image,
            saddles,
            seed_count,
            REFINE_THRESHOLD.min(min_confidence),
        );
        let answers = non_max_suppression(answers, |answer| &answer.corner);

        for corner in refine(model, level.image, answers) {
            if corner.confidence >= min_confidence {
                let position = level.base_from_level(corner.position);
                corners.push(DetectedCorner {
                    position,
                    scale: level.scale,
                    ..corner
                });
            }
        }
    }
    corners
}

/// Derives the thresholds from the image's best corners. The network does not see contrast, and so
/// cannot tell a mottled carpet from a blurred checkerboard.
fn estimate_thresholds(
    model: &Model<Cornerdet>,
    pyramid: &Pyramid,
    saddles_by_level: &[Vec<Saddle>],
) -> SaddleThresholds {
    let mut best: Vec<&Saddle> = Vec::new();
    for (level, saddles) in pyramid.levels().zip(saddles_by_level) {
        let probes = saddles
            .iter()
            .take(PROBES_PER_LEVEL)
            .map(|saddle| saddle.position);
        for (saddle, corner) in saddles
            .iter()
            .zip(classify_patches(model, level.image, probes, 0))
        {
            if corner.confidence >= CORNER_THRESHOLD {
                best.push(saddle);
            }
        }
    }
    best.sort_by(|left, right| right.corner_score.total_cmp(&left.corner_score));
    best.truncate(BEST_CORNERS);

    let median_of = |measure: fn(&Saddle) -> f32| {
        median(best.iter().map(|saddle| measure(saddle).into()).collect()).unwrap_or(0.0) as f32
    };
    SaddleThresholds {
        seed_score: (MIN_RELATIVE_SCORE * median_of(|saddle| saddle.corner_score))
            .max(MIN_CORNER_SCORE),
        normalised_response: MIN_RELATIVE_RESPONSE * median_of(|saddle| saddle.normalised_response),
    }
}

/// Asks the network about the first `seed_count` saddles, and then, wave by wave, about those near
/// a corner that it has confirmed. Returns the answers of at least `min_confidence`.
fn grow_from_seeds(
    model: &Model<Cornerdet>,
    image: &GrayImage,
    mut untried: Vec<Saddle>,
    seed_count: usize,
    min_confidence: f32,
) -> Vec<InitialDetection> {
    let mut answers = Vec::new();
    let mut wave: Vec<Saddle> = untried.drain(..seed_count).collect();
    while !wave.is_empty() {
        let corners = classify_patches(model, image, wave.iter().map(|saddle| saddle.position), 0);

        let mut confirmed = Vec::new();
        for (saddle, corner) in wave.iter().zip(corners) {
            if corner.confidence >= min_confidence {
                answers.push(InitialDetection {
                    corner,
                    saddle_position: saddle.position,
                });
            }
            if corner.confidence >= CORNER_THRESHOLD {
                confirmed.push(saddle.position);
            }
        }

        let confirmed = PixelIndex::new(confirmed);
        wave = untried
            .extract_if(.., |saddle| {
                confirmed.any_within(saddle.position, GROWTH_RADIUS)
            })
            .collect();
    }
    answers
}

/// Asks again with each corner in the middle of its patch, where the network is most exact.
fn refine(
    model: &Model<Cornerdet>,
    image: &GrayImage,
    mut answers: Vec<InitialDetection>,
) -> Vec<DetectedCorner> {
    let network = model.architecture();
    let needs_second_pass = |answer: &InitialDetection| {
        network.max_shift > 0
            || network.patch_centre(answer.corner.position)
                != network.patch_centre(answer.saddle_position)
    };

    let to_repeat: Vec<&mut InitialDetection> = answers
        .iter_mut()
        .filter(|answer| needs_second_pass(answer))
        .collect();
    let positions = to_repeat.iter().map(|answer| answer.corner.position);
    let recentred = classify_patches(model, image, positions, network.max_shift as i32);
    for (answer, corner) in to_repeat.into_iter().zip(recentred) {
        answer.corner = corner;
    }

    let mut corners: Vec<DetectedCorner> =
        answers.into_iter().map(|answer| answer.corner).collect();
    let doubtful = corners
        .iter_mut()
        .filter(|corner| corner.confidence < SKIP_AUGMENTATION_THRESHOLD);
    average_over_augmentations(model, image, doubtful.collect());
    non_max_suppression(corners, |corner| corner)
}

/// Replaces each corner by the mean answer over the rotations and mirror images of its patch.
fn average_over_augmentations(
    model: &Model<Cornerdet>,
    image: &GrayImage,
    corners: Vec<&mut DetectedCorner>,
) {
    let network = model.architecture();
    let mut patches = Vec::with_capacity(AUGMENTATIONS * corners.len());
    for corner in &corners {
        let centre = network.patch_centre(corner.position);
        patches.extend((0..AUGMENTATIONS).map(|augmentation| (centre, augmentation)));
    }
    let predictions = predict_lazily(model, &patches, |&(centre, augmentation)| {
        let rotated = network.encode(image, centre).rotated(augmentation);
        if augmentation < 4 {
            rotated
        } else {
            rotated.mirrored()
        }
    });

    for (corner, predictions) in corners.into_iter().zip(predictions.chunks(AUGMENTATIONS)) {
        let offsets = predictions.iter().enumerate();
        let offset_sum: Vector2<f64> = offsets
            .map(|(augmentation, prediction)| undo_augmentation(prediction.offset, augmentation))
            .sum();
        let logit_sum: f32 = predictions.iter().map(|prediction| prediction.logit).sum();

        corner.position = network.patch_centre(corner.position) + offset_sum / AUGMENTATIONS as f64;
        corner.confidence = sigmoid(logit_sum / AUGMENTATIONS as f32);
    }
}

/// Maps an offset in an augmented patch back to the image's axes.
fn undo_augmentation(mut offset: Vector2<f64>, augmentation: usize) -> Vector2<f64> {
    if augmentation >= 4 {
        offset.x = -offset.x;
    }
    for _ in 0..augmentation % 4 {
        offset = Vector2::new(-offset.y, offset.x);
    }
    offset
}

/// Returns the network's mean answer about each position, over patches shifted by up to `max_shift`
/// pixels.
fn classify_patches(
    model: &Model<Cornerdet>,
    image: &GrayImage,
    positions: impl Iterator<Item = Pixel>,
    max_shift: i32,
) -> Vec<DetectedCorner> {
    let network = model.architecture();
    let steps = || -max_shift..=max_shift;
    let shifts: Vec<Vector2<f64>> = steps()
        .flat_map(|y| steps().map(move |x| Vector2::new(x, y).cast()))
        .collect();
    let shifted_centres = |position| {
        shifts
            .iter()
            .map(move |shift| network.patch_centre(position) + shift)
    };
    let centres: Vec<Pixel> = positions.flat_map(shifted_centres).collect();

    let predictions = predict_lazily(model, &centres, |&centre| network.encode(image, centre));
    let by_position = centres
        .chunks(shifts.len())
        .zip(predictions.chunks(shifts.len()));
    by_position
        .map(|(centres, predictions)| average_over_shifts(centres, predictions))
        .collect()
}

/// Returns the mean position, with the confidence of the patch that is not shifted.
fn average_over_shifts(centres: &[Pixel], predictions: &[PatchPrediction]) -> DetectedCorner {
    let positions = centres
        .iter()
        .zip(predictions)
        .map(|(centre, prediction)| centre.coords + prediction.offset);
    DetectedCorner {
        position: (positions.sum::<Vector2<f64>>() / centres.len() as f64).into(),
        confidence: predictions[centres.len() / 2].confidence(),
        scale: 1.0,
    }
}

/// Keeps the detections with no more confident one nearby, the most confident first.
fn non_max_suppression<T: Copy>(
    mut detections: Vec<T>,
    corner_of: impl Fn(&T) -> &DetectedCorner,
) -> Vec<T> {
    detections.sort_by(|left, right| {
        corner_of(right)
            .confidence
            .total_cmp(&corner_of(left).confidence)
    });
    let index = PixelIndex::new(
        detections
            .iter()
            .map(|detection| corner_of(detection).position),
    );

    let mut kept = Vec::new();
    for (rank, detection) in detections.iter().enumerate() {
        let neighbours = index.within(corner_of(detection).position, SUPPRESSION_RADIUS);
        if neighbours.iter().all(|&neighbour| neighbour >= rank) {
            kept.push(*detection);
        }
    }
    kept
}
