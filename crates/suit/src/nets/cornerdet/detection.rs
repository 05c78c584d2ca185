//! CornerdetNet on a whole image: which places it is asked about, and on which pyramid level.

use nalgebra::Vector2;

use embercap_core::scene::Pixel;
use embercap_core::statistics::median;
use embercap_core::vision::saddle::{self, Saddle};
use embercap_core::vision::{GrayImage, PixelIndex, Pyramid};
use embercap_nn::Model;
use embercap_nn::ops::sigmoid;

use super::{CORNER_FROM, Cornerdet};

/// Of two corners this near, the less confident is dropped. Like the distances below, it is in
/// pixels of their pyramid level.
const LEAST_SPACING: f64 = 3.0;
/// A coarse level adds only corners with no finer one this near: where finer levels see the
/// pattern, what they reject is no corner.
const COARSE_CLEARANCE: f64 = 10.0;
/// The most saddles that the finest level tries on their own promise.
const MOST_SEEDS: usize = 1600;
/// Black against white keeps this much promise even when blurred and hazy.
const LEAST_PROMISE: f32 = 0.03;
/// The saddles of each level that are tried to find the image's best corners, and how many of those count.
const PROBES: usize = 36;
const BEST_CORNERS: usize = 16;
/// Of the promise of the image's best corners, what a seed needs.
const LEAST_RELATIVE_PROMISE: f32 = 0.4;
/// Of their clarity, what any saddle needs.
const LEAST_RELATIVE_CLARITY: f32 = 0.2;
/// Any saddle this near a corner is tried, since a corner at a limb's outline shows no promise.
const GROWTH_REACH: f64 = 40.0;
/// A first answer below this confidence is final.
const WORTH_A_SECOND_LOOK: f32 = 0.03;
/// A second answer from this confidence on needs no turned or mirrored patches.
const BEYOND_DOUBT: f32 = 0.99;
/// Bounds the time that a level full of checks can take.
const MOST_CANDIDATES: usize = 40_000;

#[derive(Debug, Clone, Copy)]
pub struct Corner {
    pub position: Pixel,
    pub confidence: f32,
    /// The scale of the pyramid level that it was found on.
    pub scale: f64,
}

pub trait CornerdetModel {
    fn find(&self, image: &GrayImage) -> Vec<Pixel>;
    fn detect(&self, pyramid: &Pyramid, least_confidence: f32) -> Vec<Corner>;
    fn thresholds(&self, pyramid: &Pyramid, saddles: &[Vec<Saddle>]) -> (f32, f32);
    fn refined(&self, image: &GrayImage, found: Vec<(Corner, Pixel)>) -> Vec<Corner>;
    fn examine(&self, image: &GrayImage, places: impl Iterator<Item = Pixel>, shifts: i32) -> Vec<Corner>;
}

impl CornerdetModel for Model<Cornerdet> {
    /// The places of the corners that it is more sure of than not.
    fn find(&self, image: &GrayImage) -> Vec<Pixel> {
        self.detect(&Pyramid::new(image), CORNER_FROM).iter().map(|corner| corner.position).collect()
    }

    /// Every corner of at least `least_confidence`, each from the finest level that shows it.
    fn detect(&self, pyramid: &Pyramid, least_confidence: f32) -> Vec<Corner> {
        let saddles = saddle::find_on_levels(pyramid);
        let (least_promise, least_clarity) = self.thresholds(pyramid, &saddles);
        let mut corners: Vec<Corner> = Vec::new();
        for (level, mut untried) in pyramid.levels().zip(saddles) {
            let sure = corners.iter().filter(|corner| corner.confidence >= CORNER_FROM);
            let finer = PixelIndex::new(sure.map(|corner| level.level_from_base(corner.position)));
            untried.retain(|saddle| {
                saddle.normalised_response > least_clarity && !finer.any_within(saddle.position, COARSE_CLEARANCE)
            });
            untried.truncate(MOST_CANDIDATES);
            let seeds = untried
                .partition_point(|saddle| saddle.corner_score > least_promise)
                .min(MOST_SEEDS / level.scale as usize);
            let (mut wave, mut found): (Vec<Saddle>, _) = (untried.drain(..seeds).collect(), Vec::new());
            while !wave.is_empty() {
                let answers = self.examine(level.image, wave.iter().map(|saddle| saddle.position), 0);
                for (saddle, corner) in wave.iter().zip(&answers) {
                    if corner.confidence >= WORTH_A_SECOND_LOOK.min(least_confidence) {
                        found.push((*corner, saddle.position));
                    }
                }
                let confirmed: Vec<Saddle> = wave
                    .into_iter()
                    .zip(answers)
                    .filter(|(_, corner)| corner.confidence >= CORNER_FROM)
                    .map(|pair| pair.0)
                    .collect();
                let near = PixelIndex::new(confirmed.iter().map(|saddle| saddle.position));
                wave = untried.extract_if(.., |saddle| near.any_within(saddle.position, GROWTH_REACH)).collect();
            }
            let mut found = self.refined(level.image, without_rivals(found, |own| &own.0));
            found.retain(|corner| corner.confidence >= least_confidence);
            corners.extend(found.into_iter().map(|corner| Corner {
                position: level.base_from_level(corner.position),
                scale: level.scale,
                ..corner
            }));
        }
        corners
    }

    /// The least promise and clarity, from the image's best corners. The network does not see
    /// contrast, and so cannot tell a mottled carpet from a blurred checkerboard.
    fn thresholds(&self, pyramid: &Pyramid, saddles: &[Vec<Saddle>]) -> (f32, f32) {
        let mut best: Vec<&Saddle> = Vec::new();
        for (level, saddles) in pyramid.levels().zip(saddles) {
            let answers = self.examine(level.image, saddles.iter().take(PROBES).map(|saddle| saddle.position), 0);
            best.extend(
                saddles.iter().zip(answers).filter(|(_, corner)| corner.confidence >= CORNER_FROM).map(|pair| pair.0),
            );
        }
        best.sort_by(|a, b| b.corner_score.total_cmp(&a.corner_score));
        let usual = |measure: fn(&Saddle) -> f32| {
            median(best.iter().take(BEST_CORNERS).map(|saddle| measure(saddle).into()).collect()).unwrap_or(0.0) as f32
        };
        (
            (LEAST_RELATIVE_PROMISE * usual(|saddle| saddle.corner_score)).max(LEAST_PROMISE),
            LEAST_RELATIVE_CLARITY * usual(|saddle| saddle.normalised_response),
        )
    }

    /// Asks again with each corner in the middle of its patch, where the network is most exact.
    /// Where it is in doubt, the patch is shown turned and mirrored too, and the answers averaged.
    /// Each of the `found` comes with the place that the network was asked about.
    fn refined(&self, image: &GrayImage, mut found: Vec<(Corner, Pixel)>) -> Vec<Corner> {
        let net = self.architecture();
        let is_off_centre = |(corner, asked): &&mut (Corner, Pixel)| {
            net.shifts > 0 || net.patch_centre(corner.position) != net.patch_centre(*asked)
        };
        let again = Vec::from_iter(found.iter_mut().filter(is_off_centre));
        let answers = self.examine(image, again.iter().map(|own| own.0.position), net.shifts as i32);
        again.into_iter().zip(answers).for_each(|(own, answer)| own.0 = answer);
        let mut corners = Vec::from_iter(found.into_iter().map(|own| own.0));
        let mut doubtful: Vec<&mut Corner> =
            corners.iter_mut().filter(|corner| corner.confidence < BEYOND_DOUBT).collect();
        let views: Vec<(Pixel, usize)> =
            doubtful.iter().flat_map(|corner| (0..8).map(|view| (net.patch_centre(corner.position), view))).collect();
        let outputs = self.run(&views, |&(centre, view)| {
            let patch = net.encode(image, centre).rotated(view);
            if view < 4 { patch } else { patch.mirrored() }
        });
        for (corner, outputs) in doubtful.iter_mut().zip(outputs.chunks(8)) {
            let offsets = outputs.iter().enumerate().map(|(view, output)| {
                let offset =
                    net.decode_offset(output).component_mul(&Vector2::new(if view < 4 { 1.0 } else { -1.0 }, 1.0));
                (0..view % 4).fold(offset, |offset, _| Vector2::new(-offset.y, offset.x))
            });
            corner.position = net.patch_centre(corner.position) + offsets.sum::<Vector2<f64>>() / 8.0;
            corner.confidence = sigmoid(outputs.iter().map(|output| output[0]).sum::<f32>() / 8.0);
        }
        without_rivals(corners, |own| own)
    }

    /// The network's mean answer about each place, over patches shifted by up to `shifts` pixels.
    fn examine(&self, image: &GrayImage, places: impl Iterator<Item = Pixel>, shifts: i32) -> Vec<Corner> {
        let net = self.architecture();
        let steps: Vec<Vector2<f64>> =
            (-shifts..=shifts).flat_map(|y| (-shifts..=shifts).map(move |x| Vector2::new(x, y).cast())).collect();
        let centres: Vec<Pixel> =
            places.flat_map(|place| steps.iter().map(move |step| net.patch_centre(place) + step)).collect();
        let outputs = self.run(&centres, |&centre| net.encode(image, centre));
        let answers = centres.chunks(steps.len()).zip(outputs.chunks(steps.len())).map(|(centres, outputs)| {
            let sum: Vector2<f64> =
                centres.iter().zip(outputs).map(|(centre, output)| centre.coords + net.decode_offset(output)).sum();
            Corner {
                position: (sum / steps.len() as f64).into(),
                confidence: sigmoid(outputs[steps.len() / 2][0]),
                scale: 1.0,
            }
        });
        answers.collect()
    }
}

fn without_rivals<T: Copy>(mut all: Vec<T>, corner: impl Fn(&T) -> &Corner) -> Vec<T> {
    all.sort_by(|a, b| corner(b).confidence.total_cmp(&corner(a).confidence));
    let rivals = PixelIndex::new(all.iter().map(|own| corner(own).position));
    let is_best =
        |rank: usize| rivals.within(corner(&all[rank]).position, LEAST_SPACING).iter().all(|&rival| rival >= rank);
    (0..all.len()).filter(|&rank| is_best(rank)).map(|rank| all[rank]).collect()
}
