//! CornerdetNet: whether a patch has a checkerboard corner in its central cell, and where.

mod data;
pub mod detection;

use burn::tensor::{Device, Tensor};
use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::Pixel;
use embercap_core::settings::require;
use embercap_core::vision::GrayImage;
use embercap_nn::convnet::{ConvNet, ConvNetSizes};
use embercap_nn::ops::{binary_cross_entropy, fraction_true, sigmoid, tensor, to_vec};
use embercap_nn::{Engine, Illustration, Initialiser, Loss, Mode, Network, Predict, RawForward};

use super::inference::{forward_images, forward_pixels};

/// The probability from which a patch counts as having a corner.
pub const CORNER_THRESHOLD: f32 = 0.5;
/// The outputs for a patch: the logit of a corner, and the corner's x and y offsets in cells.
const OUTPUTS: usize = 3;

/// CornerdetNet, which says whether a patch has a checkerboard corner in its central cell, and
/// where.
///
/// [`find_corners`](super::find_corners) runs it on a whole image.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cornerdet {
    /// The side of the input, in pixels.
    patch: usize,
    /// The side of the central cell that a corner must lie in, in pixels.
    cell: usize,
    /// A position is the mean over patches that are shifted by up to this many pixels each way.
    #[serde(rename = "shifts")]
    max_shift: usize,
    position_loss: PositionLoss,
    position_weight: f64,
    layers: ConvNetSizes,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum PositionLoss {
    /// Half the squared error, in cells.
    Squared,
    /// The error's length in cells, which hard samples do not dominate.
    Distance,
}

/// A training sample of CornerdetNet.
pub struct CornerSample {
    /// A patch from [`Cornerdet::encode`].
    pub input: GrayImage,
    /// The pixels from the patch's centre to its corner, if it has one.
    pub offset: Option<Vector2<f64>>,
}

/// CornerdetNet's answer for one patch.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PatchPrediction {
    /// The log of the odds that the central cell has a corner.
    pub logit: f32,
    /// The pixels from the patch's centre to that corner.
    pub offset: Vector2<f64>,
}

impl PatchPrediction {
    /// Returns the probability that the central cell has a corner.
    pub fn confidence(&self) -> f32 {
        sigmoid(self.logit)
    }
}

impl Cornerdet {
    /// Returns the centre of the patch of whole pixels that is best centred on a position.
    pub fn patch_centre(&self, position: Pixel) -> Pixel {
        let half = (self.patch - 1) as f64 / 2.0;
        position.map(|coordinate| (coordinate - half).round() + half)
    }

    /// Cuts the patch around a [`Self::patch_centre`], and standardises it for the network.
    pub fn encode(&self, image: &GrayImage, patch_centre: Pixel) -> GrayImage {
        let half = (self.patch - 1) as f64 / 2.0;
        let top_left =
            [patch_centre.x, patch_centre.y].map(|coordinate| (coordinate - half).round() as isize);
        image.crop(top_left, [self.patch; 2]).standardised()
    }

    fn decode(&self, outputs: &[f32]) -> Vec<PatchPrediction> {
        let decode = |output: &[f32]| PatchPrediction {
            logit: output[0],
            offset: Vector2::new(output[1], output[2]).cast() * self.cell as f64,
        };
        outputs.chunks(OUTPUTS).map(decode).collect()
    }

    /// Returns the mean loss of the predicted `offsets`, over the `positives` samples that have a
    /// corner.
    fn offset_loss(
        &self,
        offsets: Tensor<2>,
        batch: &[CornerSample],
        positives: usize,
        device: &Device,
    ) -> Tensor<1> {
        let target_in_cells = |sample: &CornerSample| {
            <[f32; 2]>::from((sample.offset.unwrap_or_default() / self.cell as f64).cast())
        };
        let targets = tensor(
            batch.iter().flat_map(target_in_cells).collect(),
            [batch.len(), 2],
            device,
        );

        let squared_errors = (offsets - targets).square().sum_dim(1);
        let losses = match self.position_loss {
            PositionLoss::Squared => squared_errors * 0.5,
            // The constant keeps the gradient finite at a perfect hit.
            PositionLoss::Distance => (squared_errors + 1e-5).sqrt(),
        };

        let weights = batch
            .iter()
            .map(|sample| f32::from(sample.offset.is_some()) / positives as f32);
        (losses * tensor(weights.collect(), [batch.len(), 1], device)).sum()
    }
}

impl Network for Cornerdet {
    const NAME: &str = "cornerdet";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::CORNERDET);
    const INFERENCE_BATCH: usize = 24;

    type Module = ConvNet;
    type Sample = CornerSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<ConvNet> {
        require(
            2 <= self.cell && self.cell < self.patch && self.patch <= 40,
            "model",
            "2 ≤ cell < patch ≤ 40",
        )?;
        require(
            2 * self.max_shift < self.cell,
            "model.shifts",
            "less than half the cell",
        )?;
        self.layers.build(self.patch, &[OUTPUTS], initialiser)
    }

    fn loss(&self, module: &ConvNet, batch: &[CornerSample], mode: &mut Mode) -> Loss {
        let outputs = module.forward(batch.iter().map(|sample| &sample.input), mode.dropout());
        let has_corner = |sample: &CornerSample| sample.offset.is_some();
        let positives = batch
            .iter()
            .filter(|sample| has_corner(sample))
            .count()
            .max(1);

        let offset_loss = self.offset_loss(
            outputs.clone().narrow(1, 1, 2),
            batch,
            positives,
            mode.device(),
        );
        let presence_loss = binary_cross_entropy(
            outputs.clone().narrow(1, 0, 1),
            batch.iter().map(has_corner),
        );

        let predictions = self.decode(&to_vec(outputs));
        let pairs = || predictions.iter().zip(batch);
        let are_right =
            pairs().map(|(prediction, sample)| (prediction.logit > 0.0) == has_corner(sample));
        let errors = pairs()
            .filter_map(|(prediction, sample)| Some((prediction.offset - sample.offset?).norm()));

        Loss::new(presence_loss + offset_loss * self.position_weight)
            .with_metric("accuracy", fraction_true(are_right))
            .with_metric("error_px", errors.sum::<f64>() / positives as f64)
    }

    fn illustrate(&self, sample: &CornerSample) -> Option<Illustration> {
        let caption = match sample.offset {
            Some(offset) => format!("{:.1} {:.1}", offset.x, offset.y),
            None => "NO".to_owned(),
        };
        Some(Illustration::new(sample.input.clone(), caption))
    }
}

impl Predict for Cornerdet {
    /// A patch from [`Cornerdet::encode`].
    type Input = GrayImage;
    type Output = PatchPrediction;

    fn predict(
        &self,
        module: &ConvNet,
        patches: &[GrayImage],
        engine: &Engine,
    ) -> Vec<PatchPrediction> {
        self.decode(&forward_images(self, module, patches, engine))
    }
}

impl RawForward for Cornerdet {
    fn input_len(&self) -> usize {
        self.patch.pow(2)
    }

    fn forward_raw(&self, module: &ConvNet, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        forward_pixels(module, inputs, self.patch, engine)
    }
}
