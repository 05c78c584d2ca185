//! `marker-pose`: DeMoCap's staged network, from a cloud to every marker and joint (Chatzitofis et al. 2021).

pub mod data;
mod decoding;
mod losses;
mod splats;
mod widening;

use std::ops::Range;

use burn::module::Module;
use burn::tensor::Tensor;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::scene::cloud::AnnotatedCloud;
use embercap_core::scene::{POSE_JOINTS, Point};
use embercap_nn::engine::{Engine, Maps, Then};
use embercap_nn::ops::{tensor, to_vec};
use embercap_nn::stages::{Backbone, Mason, Stem, SuperStage, Unit};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network};

use self::decoding::{Decoded, Decoder, Fusion, fuse};
use self::losses::Losses;
use self::splats::{Cube, Rendering, in_view};
use super::vocabulary::Roster;

/// What the two super-stages give.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Variant {
    #[serde(rename = "pose")]
    Pose,
    #[serde(rename = "markers+pose")]
    MarkersAndPose,
    #[serde(rename = "markers-to-pose")]
    MarkersToPose,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MarkerPose {
    pub marker_sets: Roster,
    variant: Variant,
    /// Whether the heatmaps of the stages are summed (eq. 3), or only the last are used.
    aggregate: bool,
    decoder: Decoder,
    #[serde(default)]
    fusion: Fusion,
    pub rendering: Rendering,
    backbone: Backbone,
    losses: Losses,
}

#[derive(Module, Debug)]
pub struct Regressor {
    stem: Stem,
    super_stages: Vec<SuperStage>,
    /// One for each of the parts, if the decoder reads depth from maps.
    depth_heads: Vec<Unit>,
}

/// A cloud's images.
pub struct Views {
    cube: Cube,
    views: Range<usize>,
    pub pixels: Vec<f32>,
}

pub struct PoseSample {
    pub input: Views,
    /// In the cube, for each of the network's keypoints: its markers, then the joints.
    truths: Vec<Option<Vector3<f64>>>,
}

/// What the network makes of a cloud.
#[derive(Debug, Clone)]
pub struct Estimate {
    /// Empty if the network gives only the pose.
    pub markers: Vec<Point>,
    /// The [`POSE_JOINTS`].
    pub joints: Vec<Point>,
}

impl MarkerPose {
    fn marker_count(&self) -> usize {
        if self.variant == Variant::Pose { 0 } else { self.marker_sets.markers.len() }
    }

    /// The keypoints of each super-stage.
    fn counts(&self) -> [usize; 2] {
        match self.variant {
            Variant::MarkersToPose => [self.marker_count(), POSE_JOINTS.len()],
            Variant::Pose | Variant::MarkersAndPose => [self.marker_count() + POSE_JOINTS.len(); 2],
        }
    }

    fn render(&self, cloud: &[Point], views: Range<usize>) -> Views {
        let cube = self.rendering.cube(cloud);
        Views { pixels: views.clone().flat_map(|view| self.rendering.draw(cloud, &cube, view)).collect(), cube, views }
    }

    /// `random` is given in training, which may draw just one of the views.
    pub fn sample(&self, cloud: &AnnotatedCloud, set: Option<usize>, random: Option<&mut Random>) -> PoseSample {
        let one = random.filter(|_| !self.losses.fused).map(|random| random.index(self.rendering.views));
        let input = self.render(&cloud.positions(), one.map_or(0..self.rendering.views, |view| view..view + 1));
        let mut truths = vec![None; self.marker_count()];
        for (&output, marker) in set.iter().flat_map(|&set| &self.marker_sets.outputs[set]).zip(&cloud.markers) {
            truths.get_mut(output).into_iter().for_each(|truth| *truth = *marker);
        }
        truths.extend((0..POSE_JOINTS.len()).map(|joint| cloud.joints.get(joint).copied().flatten()));
        PoseSample { truths: truths.iter().map(|truth| Some(input.cube.place(truth.as_ref()?))).collect(), input }
    }

    /// For each part of the keypoints: its logits, and its depth maps if the decoder reads them.
    pub(super) fn heatmaps(&self, module: &Regressor, images: Maps) -> Vec<(Maps, Option<Maps>)> {
        let (features, mut earlier, mut parts) = (module.stem.forward(images), None, Vec::new());
        for (index, super_stage) in module.super_stages.iter().enumerate() {
            let staged = super_stage.forward(&features, earlier.as_ref());
            let carried = earlier.take().filter(|_| self.variant != Variant::MarkersToPose);
            let stages = carried.into_iter().chain(staged.heatmaps);
            earlier = stages.reduce(|sum, own| if self.aggregate { own.plus(&sum) } else { own });
            if let Some(heatmaps) = earlier.clone().filter(|_| index == 1 || self.variant == Variant::MarkersToPose) {
                let head = module.depth_heads.get(parts.len());
                parts.push((heatmaps, head.map(|head| head.forward(&staged.features, Then::Nothing))));
            }
        }
        parts
    }

    /// Each image's heatmaps, and each cloud's places in its cube.
    fn forward(&self, module: &Regressor, inputs: &[&Views], engine: &Engine) -> Decoded {
        let views = Vec::from_iter(inputs.iter().flat_map(|input| input.views.clone()));
        let pixels = inputs.iter().map(|input| &input.pixels[..]).collect::<Vec<_>>().concat();
        let parts = self.heatmaps(module, engine.maps(pixels, self.rendering.channels(), self.rendering.side));
        let parts = parts
            .into_iter()
            .map(|(heatmaps, depths)| self.decoder.decode(heatmaps.into_tensor(), depths.map(Maps::into_tensor)));
        let (places, log_heat) = parts.map(|part| (part.places, part.log_heat)).unzip();
        let (places, log_heat) = (Tensor::cat(places, 1), Tensor::cat(log_heat, 1));
        let by_view = Decoded { places, log_heat: log_heat.clone() };
        Decoded { places: fuse(by_view, &views, views.len() / inputs.len(), self.fusion), log_heat }
    }
}

impl Network for MarkerPose {
    const NAME: &str = "marker-pose";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::MARKER_POSE);
    const INFERENCE_BATCH: usize = 1;
    type Module = Regressor;
    type Sample = PoseSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<Regressor> {
        self.rendering.check()?;
        self.losses.check()?;
        let mason = &mut Mason { initialiser, batch_norm: self.backbone.batch_norm };
        let (stem, _, features) = self.backbone.stem(self.rendering.side, self.rendering.channels(), mason)?;
        let (mut module, mut earlier) = (Regressor { stem, super_stages: Vec::new(), depth_heads: Vec::new() }, 0);
        for (index, count) in self.counts().into_iter().enumerate() {
            let (super_stage, width) =
                self.backbone.super_stage(features, earlier, count * self.decoder.planes(), mason)?;
            module.super_stages.push(super_stage);
            if self.decoder == Decoder::DepthMap && (index == 1 || self.variant == Variant::MarkersToPose) {
                module.depth_heads.push(mason.head(width, count));
            }
            earlier = count * self.decoder.planes();
        }
        Ok(module)
    }

    fn loss(&self, module: &Regressor, batch: &[PoseSample], _: &mut Mode) -> Loss {
        let (device, markers) = (module.stem.device(), self.marker_count());
        let Decoded { places, log_heat } = self.forward(
            module,
            &Vec::from_iter(batch.iter().map(|sample| &sample.input)),
            &Engine::Burn(device.clone()),
        );
        let ([clouds, count, _], views) = (places.dims(), batch[0].input.views.len());
        // The markers' mean and the joints' mean count alike (eq. 10).
        let known =
            |part: Range<usize>| batch.iter().flat_map(|sample| sample.truths[part.clone()].iter().flatten()).count();
        let shares = [0..markers, markers..count].map(|part| 1.0 / known(part).max(1) as f32);
        let truths = || batch.iter().flat_map(|sample| sample.truths.iter().enumerate());
        let weights = truths().map(|(keypoint, truth)| truth.map_or(0.0, |_| shares[usize::from(keypoint >= markers)]));
        let weights: Vec<f32> = weights.collect();
        let targets = truths().flat_map(|(_, truth)| <[f32; 3]>::from(truth.unwrap_or_default().cast::<f32>()));
        let misses = places - tensor(targets.collect(), [clouds, count, 3], &device);
        let in_views = batch.iter().flat_map(|sample| {
            sample
                .input
                .views
                .clone()
                .flat_map(|view| sample.truths.iter().map(move |truth| in_view(view, &truth.unwrap_or_default())))
        });
        let divergence = self.losses.divergence(log_heat, in_views).reshape([clouds, views, count]).sum_dim(1);
        let each = self.losses.wing(misses.clone()) * self.losses.wing_weight
            + divergence.reshape([clouds, count, 1]) * self.losses.divergence_weight;
        let mut millimetres = [0.0; 2];
        for (index, (miss, weight)) in to_vec(misses).chunks(3).zip(&weights).enumerate() {
            let metres =
                Vector3::from_row_slice(miss).cast().component_mul(&batch[index / count].input.cube.size).norm();
            millimetres[usize::from(index % count >= markers)] += 1000.0 * metres * f64::from(*weight);
        }
        Loss {
            value: (each * tensor(weights, [clouds, count, 1], &device)).sum(),
            metrics: vec![("mpjpe_mm", millimetres[1]), ("mpmpe_mm", millimetres[0])],
        }
    }

    fn inherit(&self, earlier: &Model<Self>) -> Option<Regressor> {
        self.widen(earlier)
    }

    fn illustrate(&self, sample: &Self::Sample) -> Option<Illustration> {
        Some(data::illustrate(self, sample))
    }
}

pub trait MarkerPoseModel {
    fn estimate(&self, clouds: &[&[Point]], outputs: &[usize]) -> Vec<Estimate>;
}

impl MarkerPoseModel for Model<MarkerPose> {
    /// The markers with these `outputs`, and the joints.
    fn estimate(&self, clouds: &[&[Point]], outputs: &[usize]) -> Vec<Estimate> {
        let (net, markers) = (self.architecture(), self.architecture().marker_count());
        self.map_batches(clouds, |batch| {
            let inputs: Vec<Views> = batch.iter().map(|cloud| net.render(cloud, 0..net.rendering.views)).collect();
            let places = to_vec(net.forward(self.module(), &Vec::from_iter(&inputs), self.engine()).places);
            let estimate = |(input, places): (&Views, &[f32])| {
                let mut points: Vec<Point> =
                    places.chunks(3).map(|place| input.cube.point(&Vector3::from_row_slice(place).cast())).collect();
                let joints = points.split_off(markers);
                Estimate { markers: outputs.iter().filter_map(|&output| points.get(output).copied()).collect(), joints }
            };
            inputs.iter().zip(places.chunks(places.len() / inputs.len())).map(estimate).collect()
        })
    }
}
