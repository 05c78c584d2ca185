//! CornerdetNet on a whole image: which places it is asked about, and on which pyramid level.

use nalgebra::Vector2;

use super::cornerdet::Cornerdet;
use super::{Trained, sigmoid};
use crate::scene::Pixel;
use crate::vision::saddle::{self, Saddle};
use crate::vision::{GrayImage, Neighbours, Pyramid};

/// Of two corners this near, the less confident is dropped. Like the distances below, it is in
/// pixels of their pyramid level.
const LEAST_SPACING: f64 = 3.0;
/// A coarse level adds only corners with no finer one this near: where finer levels see the
/// pattern, what they reject is no corner.
const COARSE_CLEARANCE: f64 = 10.0;
/// The most saddles that the finest level tries on their own promise.
const MOST_SEEDS: usize = 1200;
const SEEDS_AT_ONCE: usize = 150;
/// Black against white keeps this much promise even when blurred and hazy.
const LEAST_PROMISE: f32 = 0.03;
/// Once some corners are known, a seed needs this share of the promise of the tenth best. The
/// network does not see contrast, and so cannot tell mottled carpet from a blurred checkerboard.
const LEAST_RELATIVE_PROMISE: f32 = 0.45;
/// Any saddle this near a corner is tried, since a corner at a limb's outline shows no promise.
const GROWTH_REACH: f64 = 40.0;
/// Of that corner's strength. Weaker saddles are noise, or the background's texture.
const LEAST_RELATIVE_STRENGTH: f32 = 0.15;
/// Bounds the time that a level full of checks can take.
const MOST_CANDIDATES: usize = 40_000;

#[derive(Debug, Clone, Copy)]
pub struct Corner {
    pub position: Pixel,
    pub confidence: f32,
    /// The scale of the pyramid level that it was found on.
    pub scale: f64,
}

impl Trained<Cornerdet> {
    /// Every corner of at least `least_confidence`, each from the finest level that shows it.
    pub fn detect(&self, pyramid: &Pyramid, least_confidence: f32) -> Vec<Corner> {
        let (mut corners, mut promises) = (Vec::<Corner>::new(), Vec::<f32>::new());
        for level in pyramid.levels() {
            let finer = Neighbours::new(corners.iter().map(|corner| level.level_from_base(corner.position)));
            let mut untried = saddle::find(level.image);
            untried.retain(|saddle| !finer.any_within(saddle.position, COARSE_CLEARANCE));
            let (mut found, most_left) = (Vec::new(), untried.len().saturating_sub(MOST_CANDIDATES));
            for _ in (0..MOST_SEEDS / level.scale as usize).step_by(SEEDS_AT_ONCE) {
                promises.sort_by(|a, b| b.total_cmp(a));
                let least = promises.get(9).map_or(0.0, |tenth| LEAST_RELATIVE_PROMISE * tenth).max(LEAST_PROMISE);
                let seeds = untried.partition_point(|saddle| saddle.promise > least).min(SEEDS_AT_ONCE);
                let mut wave: Vec<Saddle> = untried.drain(..seeds).collect();
                while !wave.is_empty() && untried.len() >= most_left {
                    let places: Vec<Pixel> = wave.iter().map(|saddle| saddle.position).collect();
                    let mut answers: Vec<_> = self.examine(level.image, &places, 0).into_iter().zip(wave).collect();
                    answers.retain(|(corner, _)| corner.confidence >= least_confidence);
                    wave = take_adjoining(&mut untried, &answers);
                    promises.extend(answers.iter().map(|(_, saddle)| saddle.promise));
                    found.extend(answers.into_iter().map(|(corner, _)| corner));
                }
            }
            let found = self.refined(level.image, without_rivals(found));
            corners.extend(found.into_iter().map(|corner| Corner {
                position: level.base_from_level(corner.position),
                scale: level.scale,
                ..corner
            }));
        }
        corners
    }

    /// Asks again with each corner in the middle of its patch, where the network is most exact.
    fn refined(&self, image: &GrayImage, corners: Vec<Corner>) -> Vec<Corner> {
        let places: Vec<Pixel> = corners.iter().map(|corner| corner.position).collect();
        let answers = self.examine(image, &places, self.architecture.shifts as i32);
        without_rivals(
            corners
                .into_iter()
                .zip(answers)
                .map(|(first, second)| Corner { position: second.position, ..first })
                .collect(),
        )
    }

    /// The network's mean answer about each place, over patches shifted by up to `shifts` pixels.
    fn examine(&self, image: &GrayImage, places: &[Pixel], shifts: i32) -> Vec<Corner> {
        let net = &self.architecture;
        let steps: Vec<Vector2<f64>> =
            (-shifts..=shifts).flat_map(|y| (-shifts..=shifts).map(move |x| Vector2::new(x, y).cast())).collect();
        let centres: Vec<Pixel> =
            places.iter().flat_map(|&place| steps.iter().map(move |step| net.patch_centre(place) + step)).collect();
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

fn take_adjoining(untried: &mut Vec<Saddle>, found: &[(Corner, Saddle)]) -> Vec<Saddle> {
    let near = Neighbours::new(found.iter().map(|(corner, _)| corner.position));
    let weakest = found.iter().map(|(_, saddle)| saddle.strength).fold(f32::MAX, f32::min);
    let adjoins = |saddle: &mut Saddle| {
        let rivals = |strength: f32| saddle.strength > LEAST_RELATIVE_STRENGTH * strength;
        rivals(weakest)
            && near.nearest(saddle.position, GROWTH_REACH).is_some_and(|index| rivals(found[index].1.strength))
    };
    untried.extract_if(.., adjoins).collect()
}

fn without_rivals(mut corners: Vec<Corner>) -> Vec<Corner> {
    corners.sort_by(|a, b| b.confidence.total_cmp(&a.confidence));
    let rivals = Neighbours::new(corners.iter().map(|corner| corner.position));
    let is_best = |rank: usize| rivals.within(corners[rank].position, LEAST_SPACING).iter().all(|&rival| rival >= rank);
    (0..corners.len()).filter(|&rank| is_best(rank)).map(|rank| corners[rank]).collect()
}
