//! `foot`: a convolutional pose machine for the toes, the heel and the ball of a foot (Joo et al. 2018, section 4.1).

mod crop;
pub mod data;

use burn::module::Module;
use burn::tensor::Tensor;
use burn::tensor::activation::log_softmax;
use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::keypoints::DetectedKeypoint;
use embercap_core::scene::{AnnotatedFoot, FOOT_POINTS, LowerLeg};
use embercap_core::settings::require;
use embercap_core::vision::GrayImage;
use embercap_nn::engine::{Engine, Maps};
use embercap_nn::ops::{tensor, to_vec};
use embercap_nn::stages::{Backbone, Mason, Stem, SuperStage};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network};

pub use crop::Crop;

const POINTS: usize = FOOT_POINTS.len();

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Foot {
    /// Of a crop, in pixels.
    pub side: usize,
    /// Of the Gaussian that a heatmap is drawn towards, in its pixels.
    sigma: f64,
    backbone: Backbone,
}

#[derive(Module, Debug)]
pub struct Machine {
    stem: Stem,
    stages: SuperStage,
}

impl Machine {
    /// Each stage's logits.
    pub(super) fn heatmaps(&self, crops: Maps) -> Vec<Maps> {
        self.stages.forward(&self.stem.forward(crops), None).heatmaps
    }
}

/// The logarithm of each cell's probability, by crop and point.
fn log_heat(heatmaps: Maps) -> Tensor<3> {
    log_softmax(heatmaps.into_tensor().flatten(2, 3), 2)
}

pub struct FootSample {
    pub input: GrayImage,
    /// In the crop; `None` where a point is not labelled, or lies outside.
    pub truths: [Option<Vector2<f64>>; POINTS],
}

/// The centre of each cell of a heatmap, row by row, in cells.
fn cells(side: usize) -> impl Iterator<Item = Vector2<f64>> + Clone {
    (0..side * side).map(move |cell| Vector2::new((cell % side) as f64 + 0.5, (cell / side) as f64 + 0.5))
}

impl Foot {
    pub fn encode(&self, image: &GrayImage, leg: &LowerLeg) -> GrayImage {
        Crop::of(leg).cut(image, self.side)
    }

    pub fn sample(&self, image: &GrayImage, foot: &AnnotatedFoot) -> FootSample {
        let is_inside = |place: &Vector2<f64>| place.iter().all(|share| (0.0..1.0).contains(share));
        let truths = foot.points.map(|point| Some(Crop::of(&foot.leg).place(&point?)).filter(is_inside));
        FootSample { input: self.encode(image, &foot.leg), truths }
    }

    /// A crop with a black dot in a white ring at each of some `places`, of which the first is the largest.
    pub fn marked(crop: &GrayImage, places: [Option<Vector2<f64>>; POINTS]) -> GrayImage {
        GrayImage::from_fn(crop.width(), crop.height(), |x, y| {
            let here = Vector2::new(x as f64 + 0.5, y as f64 + 0.5) / crop.width() as f64;
            let radii = places
                .iter()
                .zip([0.042, 0.03, 0.03, 0.022])
                .filter_map(|(place, radius)| Some(((*place)? - here).norm() / radius));
            match radii.fold(f64::MAX, f64::min) {
                ..0.5 => -2.0,
                0.5..1.0 => 3.0,
                _ => crop.at(x, y),
            }
        })
    }

    fn stacked<'a>(&self, inputs: impl Iterator<Item = &'a GrayImage>, engine: &Engine) -> Maps {
        engine.maps(Vec::from_iter(inputs.map(GrayImage::pixels)).concat(), 1, self.side)
    }

    /// The centre of mass about the peak, in the crop, and the share of the heatmap that lies close to it.
    fn decode(&self, log_heat: &[f32]) -> (Vector2<f64>, f64) {
        let side = log_heat.len().isqrt();
        let heat = || cells(side).zip(log_heat.iter().map(|own| f64::from(own.exp())));
        let peak = heat().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default().0;
        let near = heat().filter(|own| (own.0 - peak).amax() <= 3.0 * self.sigma + 0.5);
        let (sum, mass) = near.fold((Vector2::zeros(), 1e-12), |(sum, mass), own| (sum + own.0 * own.1, mass + own.1));
        // The overlap with the Gaussian of a perfect answer is a half.
        let overlap: f64 = heat().map(|own| own.1 * self.bell(&own.0, &(sum / mass))).sum();
        (sum / mass / side as f64, (2.0 * overlap).clamp(1e-6, 1.0))
    }

    fn bell(&self, cell: &Vector2<f64>, middle: &Vector2<f64>) -> f64 {
        // The floor keeps clear of the slow denormal range.
        (-0.5 * (cell - middle).norm_squared() / self.sigma.powi(2)).max(-25.0).exp()
    }

    /// The answers of a `last` stage, by crop and point.
    fn answers(&self, last: Option<Tensor<3>>) -> Vec<(Vector2<f64>, f64)> {
        let of_stage = |last: Tensor<3>| {
            let area = last.dims()[2];
            Vec::from_iter(to_vec(last).chunks(area).map(|own| self.decode(own)))
        };
        last.map(of_stage).unwrap_or_default()
    }
}

impl Network for Foot {
    const NAME: &str = "foot";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::FOOT);
    const INFERENCE_BATCH: usize = 4;
    type Module = Machine;
    type Sample = FootSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<Machine> {
        require((16..=512).contains(&self.side), "model.side", "from 16 to 512")?;
        require((0.3..=16.0).contains(&self.sigma), "model.sigma", "from 0.3 to 16")?;
        let mason = &mut Mason { initialiser, batch_norm: self.backbone.batch_norm };
        let (stem, _, features) = self.backbone.stem(self.side, 1, mason)?;
        Ok(Machine { stem, stages: self.backbone.super_stage(features, 0, POINTS, mason)?.0 })
    }

    /// Every stage's cross-entropy with Gaussians about the labelled points.
    fn loss(&self, module: &Machine, batch: &[FootSample], _: &mut Mode) -> Loss {
        let crops = self.stacked(batch.iter().map(|sample| &sample.input), &Engine::Burn(module.stem.device()));
        let mut stages = Vec::from_iter(module.heatmaps(crops).into_iter().map(log_heat));
        let (shape, truths) = (stages[0].dims(), || batch.iter().flat_map(|sample| sample.truths));
        let (side, known) = (shape[2].isqrt(), truths().flatten().count().max(1) as f64);
        let target = |truth: Option<Vector2<f64>>| {
            let bell = Vec::from_iter(
                cells(side).map(|cell| truth.map_or(0.0, |truth| self.bell(&cell, &(truth * side as f64)))),
            );
            let sum = bell.iter().sum::<f64>().max(1e-12) * known * stages.len() as f64;
            bell.into_iter().map(move |value| (value / sum) as f32)
        };
        let targets = tensor(truths().flat_map(target).collect(), shape, &module.stem.device());
        let value = -(stages[1..].iter().fold(stages[0].clone(), |sum, own| sum + own.clone()) * targets).sum();
        let misses = self
            .answers(stages.pop())
            .into_iter()
            .zip(truths())
            .filter_map(|(own, truth)| Some((own.0 - truth?).norm()));
        Loss { value, metrics: vec![("error_px", misses.sum::<f64>() * self.side as f64 / known)] }
    }

    fn illustrate(&self, sample: &Self::Sample) -> Option<Illustration> {
        Some(data::illustrate(self, sample))
    }
}

pub trait FootModel {
    fn find(&self, crops: &[(GrayImage, LowerLeg)]) -> Vec<[DetectedKeypoint; POINTS]>;
}

impl FootModel for Model<Foot> {
    /// The [`FOOT_POINTS`] of each leg, from its crop as [`Foot::encode`] gives it.
    fn find(&self, crops: &[(GrayImage, LowerLeg)]) -> Vec<[DetectedKeypoint; POINTS]> {
        let net = self.architecture();
        self.map_batches(crops, |batch| {
            let crops = net.stacked(batch.iter().map(|crop| &crop.0), self.engine());
            let answers = net.answers(self.module().heatmaps(crops).pop().map(log_heat));
            let in_image = |(answers, (_, leg)): (&[_; POINTS], &(GrayImage, LowerLeg))| {
                answers.map(|(place, confidence)| DetectedKeypoint { pixel: Crop::of(leg).pixel(place), confidence })
            };
            answers.as_chunks().0.iter().zip(batch).map(in_image).collect()
        })
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::Pixel;
    use embercap_core::{Device, settings};

    use super::*;

    /// With its backbone at a `side` that is quick to run.
    fn preset(text: &str, side: usize) -> Foot {
        let mut table = settings::parse(include_str!("presets/shipped.toml")).unwrap();
        settings::overlay(&mut table, settings::parse(text).unwrap());
        Foot { side, ..table["model"].clone().try_into().unwrap() }
    }

    #[test]
    fn a_gaussian_is_decoded_to_its_middle_with_full_confidence_and_a_flat_map_with_none() {
        let (net, middle) = (preset("", 64), Vector2::new(5.3, 9.8));
        let sum: f64 = cells(16).map(|cell| net.bell(&cell, &middle)).sum();
        let (place, confidence) =
            net.decode(&Vec::from_iter(cells(16).map(|cell| (net.bell(&cell, &middle) / sum).ln() as f32)));
        assert!(
            (place * 16.0 - middle).norm() < 0.01 && confidence > 0.95 && net.decode(&[-256f32.ln(); 256]).1 < 0.03
        );
    }

    #[test]
    fn the_paper_preset_has_millions_of_weights_and_a_point_without_a_label_costs_nothing() {
        let network = Model::new(preset(include_str!("presets/paper.toml"), 16), Device::Cpu, 1).unwrap();
        let (net, image) = (network.architecture(), GrayImage::from_fn(16, 16, |x, y| (x * y) as f32));
        let sample =
            |toe| net.sample(&image, &AnnotatedFoot { leg: Crop::filling(16, false), points: [toe, None, None, None] });
        let loss = |batch: &[FootSample]| {
            net.loss(network.module(), batch, &mut Mode::validation(&network.engine().device())).to_f64()
        };
        let toe = Some(Pixel::new(4.0, 9.0));
        assert!(network.module().num_params() > 10_000_000 && loss(&[sample(toe)]) > 0.5);
        assert!((loss(&[sample(toe)]) - loss(&[sample(toe), sample(None)])).abs() < 1e-4);
    }
}
