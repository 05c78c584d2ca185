//! CornerdetNet: whether a patch has a checkerboard corner in its central cell, and where.

use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

use super::convnet::{ConvNet, Layers};
use super::{Initialiser, Loss, Network, Trained, binary_cross_entropy, numbers, share_of, sigmoid, tensor};
use crate::base::Result;
use crate::base::random::Random;
use crate::base::settings::require;
use crate::scene::Pixel;
use crate::vision::saddle::{self, Saddle};
use crate::vision::{GrayImage, Level, Neighbours, Pyramid};

/// A patch has a corner from this probability on.
pub const CORNER_FROM: f32 = 0.5;
/// Of two corners this near, the less confident is dropped. In pixels of their pyramid level.
const LEAST_SPACING: f64 = 3.0;
/// A coarse level adds only corners with no finer one this near, in its own pixels: where finer
/// levels see the pattern, what they reject is no corner.
const COARSE_CLEARANCE: f64 = 10.0;
/// The saddles that are tried on their own promise, on the finest level: more than a suit shows.
const SEEDS: usize = 1200;
/// Black against white keeps this much even when blurred and hazy.
const LEAST_PROMISE: f32 = 0.03;
/// Pixels from a corner within which other saddles are tried.
const GROWTH_REACH: f64 = 40.0;
/// Of that corner's strength. Weaker saddles are noise, or the background's texture.
const LEAST_RELATIVE_STRENGTH: f32 = 0.15;
/// Bounds the time that a level full of noise or texture can take.
const MOST_CANDIDATES: usize = 12_000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cornerdet {
    /// The side of the input, in pixels.
    pub patch: usize,
    /// The side of the central cell that a corner must lie in.
    pub cell: usize,
    /// A position is the mean over patches shifted by up to this many pixels each way.
    shifts: usize,
    position_loss: PositionLoss,
    position_weight: f64,
    layers: Layers,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum PositionLoss {
    /// Half the squared error, in cells.
    Squared,
    /// The error's length in cells, which hard samples do not dominate.
    Distance,
}

pub struct CornerSample {
    pub input: GrayImage,
    /// Pixels from the patch's centre to its corner.
    pub offset: Option<Vector2<f64>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Corner {
    pub position: Pixel,
    pub confidence: f32,
    /// The scale of the pyramid level that it was found on.
    pub scale: f64,
}

impl Cornerdet {
    /// The centre of the patch that is best centred on a place.
    pub fn patch_centre(&self, near: Pixel) -> Pixel {
        let half = (self.patch - 1) as f64 / 2.0;
        near.map(|coordinate| (coordinate - half).round() + half)
    }

    pub fn encode(&self, image: &GrayImage, patch_centre: Pixel) -> GrayImage {
        let half = (self.patch - 1) as f64 / 2.0;
        image
            .window([patch_centre.x, patch_centre.y].map(|centre| (centre - half).round() as isize), [self.patch; 2])
            .standardised()
    }

    fn decode_offset(&self, output: &[f32]) -> Vector2<f64> {
        Vector2::new(output[1], output[2]).cast() * self.cell as f64
    }
}

impl Network for Cornerdet {
    const NAME: &str = "cornerdet";
    const SHIPPED: &[u8] = include_bytes!("../../checkpoints/cornerdet.safetensors");
    type Module = ConvNet;
    type Sample = CornerSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<ConvNet> {
        require(2 <= self.cell && self.cell < self.patch && self.patch <= 40, "model", "2 ≤ cell < patch ≤ 40")?;
        require(2 * self.shifts < self.cell, "model.shifts", "less than half the cell")?;
        self.layers.build(self.patch, &[3], initialiser)
    }

    fn loss(&self, module: &ConvNet, batch: &[CornerSample], dropout: Option<&mut Random>) -> Loss {
        let outputs = module.forward(batch.iter().map(|sample| &sample.input), dropout);
        let (count, device) = (batch.len(), outputs.device());
        let positives = batch.iter().filter(|sample| sample.offset.is_some()).count().max(1);
        let targets = batch
            .iter()
            .flat_map(|sample| <[f32; 2]>::from((sample.offset.unwrap_or_default() / self.cell as f64).cast()));
        let weights = batch.iter().map(|sample| f32::from(sample.offset.is_some()) / positives as f32);
        let squared =
            (outputs.clone().narrow(1, 1, 2) - tensor(targets.collect(), [count, 2], &device)).square().sum_dim(1);
        let misses = match self.position_loss {
            PositionLoss::Squared => squared * 0.5,
            // The constant keeps the gradient finite at a perfect hit.
            PositionLoss::Distance => (squared + 1e-5).sqrt(),
        };
        let value =
            binary_cross_entropy(outputs.clone().narrow(1, 0, 1), batch.iter().map(|sample| sample.offset.is_some()))
                + (misses * tensor(weights.collect(), [count, 1], &device)).sum() * self.position_weight;
        let outputs = numbers(outputs);
        let pairs = || outputs.chunks(3).zip(batch);
        let error: f64 =
            pairs().filter_map(|(output, sample)| Some((self.decode_offset(output) - sample.offset?).norm())).sum();
        let accuracy = share_of(pairs().map(|(output, sample)| (output[0] > 0.0) == sample.offset.is_some()));
        Loss { value, metrics: vec![("accuracy", accuracy), ("error_px", error / positives as f64)] }
    }
}

impl Trained<Cornerdet> {
    /// Every corner of at least `least_confidence`, each from the finest level that shows it.
    pub fn detect(&self, pyramid: &Pyramid, least_confidence: f32) -> Vec<Corner> {
        let mut corners: Vec<Corner> = Vec::new();
        for level in pyramid.levels() {
            let finer = Neighbours::new(corners.iter().map(|corner| level.level_from_base(corner.position)));
            let mut saddles = saddle::find(level.image);
            saddles.retain(|saddle| !finer.any_within(saddle.position, COARSE_CLEARANCE));
            let mut found = self.grow(level, saddles, least_confidence);
            found.sort_by(|a, b| b.confidence.total_cmp(&a.confidence));
            let rivals = Neighbours::new(found.iter().map(|corner| corner.position));
            let is_best =
                |rank: usize| rivals.within(found[rank].position, LEAST_SPACING).iter().all(|&rival| rival >= rank);
            let mut found: Vec<Corner> =
                (0..found.len()).filter(|&rank| is_best(rank)).map(|rank| found[rank]).collect();
            if self.architecture.shifts > 0 {
                let places: Vec<Pixel> = found.iter().map(|corner| corner.position).collect();
                let refined = self.examine(level.image, &places, self.architecture.shifts as i32);
                found.iter_mut().zip(refined).for_each(|(corner, refined)| corner.position = refined.position);
            }
            corners.extend(found.into_iter().map(|corner| Corner {
                position: level.base_from_level(corner.position),
                scale: level.scale,
                ..corner
            }));
        }
        corners
    }

    /// Tries the most promising saddles, and then any saddle near a corner that was found. A
    /// cluttered room has thousands, and a corner at a limb's outline shows no promise at all.
    fn grow(&self, level: Level, mut saddles: Vec<Saddle>, least_confidence: f32) -> Vec<Corner> {
        let seeds = saddles.partition_point(|saddle| saddle.promise > LEAST_PROMISE).min(SEEDS / level.scale as usize);
        let (mut untried, mut found, mut tried) = (saddles.split_off(seeds), Vec::new(), 0);
        while !saddles.is_empty() && tried < MOST_CANDIDATES {
            let answers =
                self.examine(level.image, &saddles.iter().map(|saddle| saddle.position).collect::<Vec<_>>(), 0);
            let accepted: Vec<_> =
                answers.into_iter().zip(&saddles).filter(|(corner, _)| corner.confidence >= least_confidence).collect();
            let near = Neighbours::new(accepted.iter().map(|(corner, _)| corner.position));
            let adjoins = |saddle: &mut Saddle| {
                near.nearest(saddle.position, GROWTH_REACH)
                    .is_some_and(|index| saddle.strength > LEAST_RELATIVE_STRENGTH * accepted[index].1.strength)
            };
            let next = untried.extract_if(.., adjoins).collect();
            found.extend(accepted.iter().map(|(corner, _)| *corner));
            (tried, saddles) = (tried + saddles.len(), next);
        }
        found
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
