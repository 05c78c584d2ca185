//! `marker-pose`: DeMoCap's staged network, from a cloud to every marker and joint (Chatzitofis et
//! al. 2021).

mod data;
mod decoding;
mod losses;
mod rendering;
#[cfg(test)]
mod tests;
mod widening;

use burn::module::Module;
use burn::tensor::Tensor;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::{POSE_JOINTS, Point};
use embercap_nn::engine::{Activation, Engine, Maps};
use embercap_nn::ops::to_vec;
use embercap_nn::stages::{Backbone, ConvUnit, LayerBuilder, Stem, SuperStage};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network, Predict, RawForward};

use self::data::PoseSample;
use self::decoding::{DecodedKeypoints, Decoder, Fusion};
use self::losses::Losses;
use self::rendering::{CloudRenderSettings, RenderedCloud};
use super::MarkerVocabulary;

/// What the two super-stages give.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Variant {
    /// Both give the joints.
    #[serde(rename = "pose")]
    Pose,
    /// Both give the markers and the joints.
    #[serde(rename = "markers+pose")]
    MarkersAndPose,
    /// The first gives the markers, and the second the joints.
    #[serde(rename = "markers-to-pose")]
    MarkersToPose,
}

/// The network `marker-pose`, which regresses every marker and joint from depth images of a cloud
/// (Chatzitofis et al. 2021).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MarkerPose {
    /// The sets that it is trained for.
    pub marker_sets: MarkerVocabulary,
    variant: Variant,
    /// Whether the heatmaps of the stages are summed (eq. 3), or only the last are used.
    aggregate: bool,
    decoder: Decoder,
    #[serde(default)]
    fusion: Fusion,
    rendering: CloudRenderSettings,
    backbone: Backbone,
    losses: Losses,
}

/// The layers of [`MarkerPose`].
#[derive(Module, Debug)]
pub struct MarkerPoseNet {
    stem: Stem,
    super_stages: Vec<SuperStage>,
    /// One for each super-stage that is decoded, if the decoder reads depth from maps.
    depth_heads: Vec<ConvUnit>,
}

/// The output of a super-stage that is decoded.
struct KeypointMaps {
    logits: Maps,
    depths: Option<Maps>,
}

/// The markers and joints that the network gives for a cloud, in the cloud's coordinates.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PoseEstimate {
    /// One for each of the network's outputs. It is empty if the network gives only the pose.
    pub markers: Vec<Point>,
    /// DeMoCap's joints, in the order of a take's `joints.c3d`.
    pub joints: Vec<Point>,
}

impl PoseEstimate {
    /// Keeps the markers of one set, whose `outputs` [`MarkerVocabulary::outputs_for`] gives.
    #[doc(hidden)]
    pub fn select_markers(self, outputs: &[usize]) -> Self {
        let markers = outputs
            .iter()
            .filter_map(|&output| self.markers.get(output).copied())
            .collect();
        Self {
            markers,
            joints: self.joints,
        }
    }
}

impl MarkerPose {
    fn marker_count(&self) -> usize {
        if self.variant == Variant::Pose {
            0
        } else {
            self.marker_sets.markers.len()
        }
    }

    /// Returns the number of keypoints of each super-stage.
    fn keypoint_counts(&self) -> [usize; 2] {
        match self.variant {
            Variant::MarkersToPose => [self.marker_count(), POSE_JOINTS.len()],
            Variant::Pose | Variant::MarkersAndPose => [self.marker_count() + POSE_JOINTS.len(); 2],
        }
    }

    /// Whether a super-stage's heatmaps are decoded, or only passed on to the next.
    fn is_decoded(&self, super_stage: usize) -> bool {
        super_stage == 1 || self.variant == Variant::MarkersToPose
    }

    /// Runs the layers on images that are laid end to end.
    fn keypoint_maps(
        &self,
        module: &MarkerPoseNet,
        pixels: Vec<f32>,
        engine: &Engine,
    ) -> Vec<KeypointMaps> {
        let features = module.stem.forward(engine.maps(
            pixels,
            self.rendering.channels(),
            self.rendering.side,
        ));

        let mut heatmaps = None;
        let mut outputs = Vec::new();
        for (index, super_stage) in module.super_stages.iter().enumerate() {
            let output = super_stage.forward(&features, heatmaps.as_ref());
            // Heatmaps of markers are not added to those of joints.
            let carried = heatmaps
                .take()
                .filter(|_| self.variant != Variant::MarkersToPose);
            let stages = carried.into_iter().chain(output.heatmaps);
            heatmaps = stages.reduce(|sum, stage| {
                if self.aggregate {
                    stage.add(&sum)
                } else {
                    stage
                }
            });

            if self.is_decoded(index)
                && let Some(logits) = heatmaps.clone()
            {
                let depth_head = module.depth_heads.get(outputs.len());
                let depths =
                    depth_head.map(|head| head.forward(&output.features, Activation::Identity));
                outputs.push(KeypointMaps { logits, depths });
            }
        }
        outputs
    }

    /// Returns each image's heatmaps, and each cloud's fused positions in its cube.
    fn forward(
        &self,
        module: &MarkerPoseNet,
        inputs: &[&RenderedCloud],
        engine: &Engine,
    ) -> DecodedKeypoints {
        let views: Vec<usize> = inputs
            .iter()
            .flat_map(|input| input.views.clone())
            .collect();
        let pixels: Vec<&[f32]> = inputs.iter().map(|input| input.pixels.as_slice()).collect();

        let mut positions = Vec::new();
        let mut log_heatmaps = Vec::new();
        for KeypointMaps { logits, depths } in self.keypoint_maps(module, pixels.concat(), engine) {
            let decoded = self
                .decoder
                .decode(logits.into_tensor(), depths.map(Maps::into_tensor));
            positions.push(decoded.positions);
            log_heatmaps.push(decoded.log_heatmaps);
        }

        let positions = Tensor::cat(positions, 1);
        let log_heatmaps = Tensor::cat(log_heatmaps, 1);
        let by_view = DecodedKeypoints {
            positions,
            log_heatmaps: log_heatmaps.clone(),
        };
        DecodedKeypoints {
            positions: self
                .fusion
                .fuse(by_view, &views, views.len() / inputs.len()),
            log_heatmaps,
        }
    }
}

impl Network for MarkerPose {
    const NAME: &str = "marker-pose";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::MARKER_POSE);
    const INFERENCE_BATCH: usize = 1;
    type Module = MarkerPoseNet;
    type Sample = PoseSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<MarkerPoseNet> {
        self.rendering.validate()?;
        self.losses.validate()?;

        let builder = &mut LayerBuilder {
            initialiser,
            batch_norm: self.backbone.batch_norm,
        };
        let (stem, _, stem_channels) =
            self.backbone
                .build_stem(self.rendering.side, self.rendering.channels(), builder)?;

        let mut super_stages = Vec::new();
        let mut depth_heads = Vec::new();
        let mut earlier_heatmaps = 0;
        for (index, keypoints) in self.keypoint_counts().into_iter().enumerate() {
            let heatmaps = keypoints * self.decoder.planes();
            let (super_stage, width) = self.backbone.build_super_stage(
                stem_channels,
                earlier_heatmaps,
                heatmaps,
                builder,
            )?;
            super_stages.push(super_stage);
            if self.decoder == Decoder::DepthMap && self.is_decoded(index) {
                depth_heads.push(builder.head(width, keypoints));
            }
            earlier_heatmaps = heatmaps;
        }
        Ok(MarkerPoseNet {
            stem,
            super_stages,
            depth_heads,
        })
    }

    fn loss(&self, module: &MarkerPoseNet, batch: &[PoseSample], mode: &mut Mode) -> Loss {
        let inputs: Vec<&RenderedCloud> = batch.iter().map(|sample| &sample.input).collect();
        let output = self.forward(module, &inputs, &Engine::Burn(mode.device().clone()));
        self.losses
            .batch_loss(output, batch, self.marker_count(), mode.device())
    }

    fn inherit(&self, earlier: &Model<Self>) -> Option<MarkerPoseNet> {
        self.widen(earlier)
    }

    fn illustrate(&self, sample: &PoseSample) -> Option<Illustration> {
        Some(sample.illustrate(&self.rendering))
    }
}

/// An input is a cloud's points, in metres and in any order.
impl Predict for MarkerPose {
    type Input = Vec<Point>;
    type Output = PoseEstimate;

    fn predict(
        &self,
        module: &MarkerPoseNet,
        clouds: &[Vec<Point>],
        engine: &Engine,
    ) -> Vec<PoseEstimate> {
        let rendered: Vec<RenderedCloud> = clouds
            .iter()
            .map(|cloud| self.rendering.render(cloud, 0..self.rendering.views))
            .collect();
        let inputs: Vec<&RenderedCloud> = rendered.iter().collect();
        let positions = to_vec(self.forward(module, &inputs, engine).positions);

        let mut estimates = Vec::new();
        for (input, positions) in inputs
            .iter()
            .zip(positions.chunks(positions.len() / inputs.len()))
        {
            let in_world = |position: &[f32]| {
                input
                    .cube
                    .denormalise(&Vector3::from_row_slice(position).cast())
            };
            let mut markers: Vec<Point> = positions.chunks(3).map(in_world).collect();
            let joints = markers.split_off(self.marker_count());
            estimates.push(PoseEstimate { markers, joints });
        }
        estimates
    }
}

/// An input is a cloud's views.
impl RawForward for MarkerPose {
    fn input_len(&self) -> usize {
        self.rendering.views * self.rendering.channels() * self.rendering.side.pow(2)
    }

    fn forward_raw(&self, module: &MarkerPoseNet, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        let mut all_maps = Vec::new();
        for KeypointMaps { logits, depths } in self.keypoint_maps(module, inputs, engine) {
            all_maps.push(logits);
            all_maps.extend(depths);
        }
        let joined = all_maps
            .into_iter()
            .reduce(|joined, maps| joined.concat(&maps));
        joined.map(Maps::into_vec).unwrap_or_default()
    }
}
