//! `foot`: a convolutional pose machine for the toes, the heel and the ball of a foot (Joo et al.
//! 2018, section 4.1).

pub mod crop;
pub mod data;
mod heatmap;
mod predict;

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
use embercap_nn::stages::{Backbone, LayerBuilder, Stem, SuperStage};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Network, Predict, RawForward};

use self::crop::{FootCrop, draw_points};
use self::heatmap::Peak;
pub use self::predict::{FootPoint, FootPrediction, LegOptions, predict_foot};

const POINT_COUNT: usize = FOOT_POINTS.len();

/// The big toe, the small toe, the heel and the ball of a foot, in the pixels of the whole image.
pub type FootKeypoints = [DetectedKeypoint; POINT_COUNT];

/// The network that finds the toes, the heel and the ball of a foot in a crop around its ankle.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Foot {
    /// The side of a crop, in pixels.
    side: usize,
    /// The deviation of the Gaussian that a heatmap is trained towards, in its cells.
    sigma: f64,
    backbone: Backbone,
}

/// The layers of [`Foot`].
#[derive(Module, Debug)]
pub struct FootNet {
    stem: Stem,
    stages: SuperStage,
}

impl FootNet {
    /// Returns each stage's heatmaps, as logits.
    fn forward(&self, crops: Maps) -> Vec<Maps> {
        self.stages
            .forward(&self.stem.forward(crops), None)
            .heatmaps
    }
}

/// One foot as the network takes it. [`Foot::encode`] makes it.
#[derive(Clone)]
pub struct FootInput {
    pub(crate) crop: GrayImage,
    leg: LowerLeg,
}

/// A crop with its labels, for training.
pub struct FootSample {
    crop: GrayImage,
    /// The points' positions in the crop; `None` where one is not labelled, or lies outside.
    positions: [Option<Vector2<f64>>; POINT_COUNT],
}

impl Foot {
    /// Cuts the foot of a `leg` out of an image.
    pub fn encode(&self, image: &GrayImage, leg: &LowerLeg) -> FootInput {
        FootInput {
            crop: FootCrop::new(leg).extract(image, self.side),
            leg: *leg,
        }
    }

    fn sample(&self, image: &GrayImage, foot: &AnnotatedFoot) -> FootSample {
        let crop = FootCrop::new(&foot.leg);
        let is_inside = |position: &Vector2<f64>| {
            position
                .iter()
                .all(|coordinate| (0.0..1.0).contains(coordinate))
        };
        let positions = foot
            .points
            .map(|pixel| Some(crop.position_of(&pixel?)).filter(is_inside));
        FootSample {
            crop: crop.extract(image, self.side),
            positions,
        }
    }

    fn stack<'a>(&self, crops: impl Iterator<Item = &'a GrayImage>, engine: &Engine) -> Maps {
        let pixels: Vec<&[f32]> = crops.map(GrayImage::pixels).collect();
        engine.maps(pixels.concat(), 1, self.side)
    }

    /// Returns the peaks of one stage's heatmaps, by crop and then by point.
    fn decode(&self, log_probabilities: Tensor<3>) -> Vec<Peak> {
        let [_, _, cell_count] = log_probabilities.dims();
        to_vec(log_probabilities)
            .chunks(cell_count)
            .map(|heatmap| heatmap::decode(heatmap, self.sigma))
            .collect()
    }

    /// Returns the weight of each cell in the cross-entropy, for heatmaps of `side` cells. Those of
    /// a labelled point are a Gaussian that sums to one over all points and stages.
    fn targets(
        &self,
        labels: &[Option<Vector2<f64>>],
        side: usize,
        stage_count: usize,
    ) -> Vec<f32> {
        let labelled_count = count_labelled(labels);
        let mut targets = Vec::with_capacity(labels.len() * side * side);
        for label in labels {
            let gaussian = match label {
                Some(position) => {
                    heatmap::gaussian_heatmap(side, &(position * side as f64), self.sigma)
                }
                None => vec![0.0; side * side],
            };
            let normaliser =
                gaussian.iter().sum::<f64>().max(1e-12) * labelled_count * stage_count as f64;
            targets.extend(gaussian.iter().map(|weight| (weight / normaliser) as f32));
        }
        targets
    }
}

/// Counts the labelled points, but at least one, so that a mean over them exists.
fn count_labelled(labels: &[Option<Vector2<f64>>]) -> f64 {
    labels.iter().flatten().count().max(1) as f64
}

/// Returns the logarithm of each cell's probability, by crop, point and cell.
fn log_probabilities(logits: Maps) -> Tensor<3> {
    log_softmax(logits.into_tensor().flatten(2, 3), 2)
}

impl Network for Foot {
    const NAME: &str = "foot";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::FOOT);
    const INFERENCE_BATCH: usize = 4;

    type Module = FootNet;
    type Sample = FootSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<FootNet> {
        require(
            (16..=512).contains(&self.side),
            "model.side",
            "from 16 to 512",
        )?;
        require(
            (0.3..=16.0).contains(&self.sigma),
            "model.sigma",
            "from 0.3 to 16",
        )?;

        let builder = &mut LayerBuilder {
            initialiser,
            batch_norm: self.backbone.batch_norm,
        };
        let (stem, _, feature_channels) = self.backbone.build_stem(self.side, 1, builder)?;
        let (stages, _) =
            self.backbone
                .build_super_stage(feature_channels, 0, POINT_COUNT, builder)?;
        Ok(FootNet { stem, stages })
    }

    /// Computes every stage's cross-entropy with Gaussians about the labelled points.
    fn loss(&self, module: &FootNet, batch: &[FootSample], mode: &mut Mode) -> Loss {
        let crops = self.stack(
            batch.iter().map(|sample| &sample.crop),
            &Engine::Burn(mode.device().clone()),
        );
        let stages: Vec<Tensor<3>> = module
            .forward(crops)
            .into_iter()
            .map(log_probabilities)
            .collect();
        let labels: Vec<Option<Vector2<f64>>> =
            batch.iter().flat_map(|sample| sample.positions).collect();

        let shape @ [_, _, cell_count] = stages[0].dims();
        let targets = tensor(
            self.targets(&labels, cell_count.isqrt(), stages.len()),
            shape,
            mode.device(),
        );
        let sum_of_stages = stages[1..]
            .iter()
            .fold(stages[0].clone(), |sum, stage| sum + stage.clone());
        let cross_entropy = -(sum_of_stages * targets).sum();

        let peaks = self.decode(stages[stages.len() - 1].clone());
        let errors = peaks
            .iter()
            .zip(&labels)
            .filter_map(|(peak, &label)| Some((peak.position - label?).norm()));
        let mean_error_px = errors.sum::<f64>() * self.side as f64 / count_labelled(&labels);
        Loss::new(cross_entropy).with_metric("error_px", mean_error_px)
    }

    fn illustrate(&self, sample: &FootSample) -> Option<Illustration> {
        Some(Illustration::new(
            draw_points(&sample.crop, sample.positions),
            String::new(),
        ))
    }
}

impl Predict for Foot {
    type Input = FootInput;
    type Output = FootKeypoints;

    fn predict(
        &self,
        module: &FootNet,
        inputs: &[FootInput],
        engine: &Engine,
    ) -> Vec<FootKeypoints> {
        let crops = self.stack(inputs.iter().map(|input| &input.crop), engine);
        let Some(last_stage) = module.forward(crops).pop() else {
            return Vec::new();
        };
        let peaks = self.decode(log_probabilities(last_stage));
        let (peaks_by_foot, _) = peaks.as_chunks::<POINT_COUNT>();

        let mut feet = Vec::with_capacity(inputs.len());
        for (peaks, input) in peaks_by_foot.iter().zip(inputs) {
            let crop = FootCrop::new(&input.leg);
            feet.push(peaks.map(|peak| DetectedKeypoint {
                pixel: crop.pixel_at(peak.position),
                confidence: peak.confidence,
            }));
        }
        feet
    }
}

impl RawForward for Foot {
    fn input_len(&self) -> usize {
        self.side.pow(2)
    }

    fn forward_raw(&self, module: &FootNet, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        let last_stage = module.forward(engine.maps(inputs, 1, self.side)).pop();
        last_stage.map(Maps::into_vec).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::Pixel;
    use embercap_core::{Device, settings};
    use embercap_nn::Model;

    use super::crop::leg_filling_image;
    use super::*;

    /// Returns the architecture of a preset, with crops of a `side` that is quick to run.
    fn architecture(preset: &str, side: usize) -> Foot {
        let mut table = settings::parse(include_str!("presets/shipped.toml")).unwrap();
        settings::overlay(&mut table, settings::parse(preset).unwrap());
        Foot {
            side,
            ..table["model"].clone().try_into().unwrap()
        }
    }

    #[test]
    fn a_gaussian_is_decoded_to_its_centre_with_full_confidence_and_a_flat_map_with_none() {
        let sigma = architecture("", 64).sigma;
        let centre = Vector2::new(5.3, 9.8);
        let gaussian = heatmap::gaussian_heatmap(16, &centre, sigma);
        let sum: f64 = gaussian.iter().sum();
        let log_probabilities: Vec<f32> = gaussian
            .iter()
            .map(|weight| (weight / sum).ln() as f32)
            .collect();

        let peak = heatmap::decode(&log_probabilities, sigma);
        assert!((peak.position * 16.0 - centre).norm() < 0.01);
        assert!(peak.confidence > 0.95);
        assert!(heatmap::decode(&[-256f32.ln(); 256], sigma).confidence < 0.03);
    }

    #[test]
    fn the_paper_preset_has_millions_of_weights_and_a_point_without_a_label_costs_nothing() {
        let model = Model::new(
            architecture(include_str!("presets/paper.toml"), 16),
            Device::Cpu,
            1,
        )
        .unwrap();
        assert!(model.module().num_params() > 10_000_000);

        let network = model.architecture();
        let image = GrayImage::from_fn(16, 16, |x, y| (x * y) as f32);
        let leg = leg_filling_image(16, false);
        let sample = |toe| {
            network.sample(
                &image,
                &AnnotatedFoot {
                    leg,
                    points: [toe, None, None, None],
                },
            )
        };
        let loss = |batch: &[FootSample]| {
            network
                .loss(
                    model.module(),
                    batch,
                    &mut Mode::validation(&model.engine().device()),
                )
                .to_f64()
        };

        let toe = Some(Pixel::new(4.0, 9.0));
        let labelled_loss = loss(&[sample(toe)]);
        assert!(labelled_loss > 0.5);
        assert!((labelled_loss - loss(&[sample(toe), sample(None)])).abs() < 1e-4);
    }
}
