//! CornerdetNet: whether a patch has a checkerboard corner in its central cell, and where.

pub mod data;
pub mod detection;

use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::Pixel;
use embercap_core::settings::require;
use embercap_core::vision::GrayImage;
use embercap_nn::convnet::{ConvNet, Layers};
use embercap_nn::ops::{binary_cross_entropy, fraction_true, tensor, to_vec};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Network};

/// A patch has a corner from this probability on.
pub const CORNER_FROM: f32 = 0.5;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cornerdet {
    /// The side of the input, in pixels.
    pub patch: usize,
    /// The side of the central cell that a corner must lie in.
    pub cell: usize,
    /// A position is the mean over patches shifted by up to this many pixels each way.
    pub(super) shifts: usize,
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

impl Cornerdet {
    /// The centre of the patch that is best centred on a place.
    pub fn patch_centre(&self, near: Pixel) -> Pixel {
        let half = (self.patch - 1) as f64 / 2.0;
        near.map(|coordinate| (coordinate - half).round() + half)
    }

    pub fn encode(&self, image: &GrayImage, patch_centre: Pixel) -> GrayImage {
        let half = (self.patch - 1) as f64 / 2.0;
        image
            .crop([patch_centre.x, patch_centre.y].map(|centre| (centre - half).round() as isize), [self.patch; 2])
            .standardised()
    }

    pub(super) fn decode_offset(&self, output: &[f32]) -> Vector2<f64> {
        Vector2::new(output[1], output[2]).cast() * self.cell as f64
    }
}

impl Network for Cornerdet {
    const NAME: &str = "cornerdet";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::CORNERDET);
    const INFERENCE_BATCH: usize = 24;
    type Module = ConvNet;
    type Sample = CornerSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<ConvNet> {
        require(2 <= self.cell && self.cell < self.patch && self.patch <= 40, "model", "2 ≤ cell < patch ≤ 40")?;
        require(2 * self.shifts < self.cell, "model.shifts", "less than half the cell")?;
        self.layers.build(self.patch, &[3], initialiser)
    }

    fn loss(&self, module: &ConvNet, batch: &[CornerSample], mode: &mut Mode) -> Loss {
        let outputs = module.forward(batch.iter().map(|sample| &sample.input), mode.dropout());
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
        let outputs = to_vec(outputs);
        let pairs = || outputs.chunks(3).zip(batch);
        let error: f64 =
            pairs().filter_map(|(output, sample)| Some((self.decode_offset(output) - sample.offset?).norm())).sum();
        let accuracy = fraction_true(pairs().map(|(output, sample)| (output[0] > 0.0) == sample.offset.is_some()));
        Loss { value, metrics: vec![("accuracy", accuracy), ("error_px", error / positives as f64)] }
    }

    fn illustrate(&self, sample: &Self::Sample) -> Option<Illustration> {
        Some(data::illustrate(self, sample))
    }
}
