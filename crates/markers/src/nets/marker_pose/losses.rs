//! The Wing and Jensen-Shannon losses (Chatzitofis et al. 2021, section 4.3).

use std::f32::consts::LN_2;
use std::ops::Range;

use burn::tensor::{Device, Tensor};
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;
use embercap_nn::Loss;
use embercap_nn::ops::{tensor, to_vec};

use super::data::PoseSample;
use super::decoding::{DecodedKeypoints, cell_centres};
use super::rendering::to_view;

/// The floor of a Gaussian. It keeps the logarithms finite, and the numbers clear of the slow
/// denormal range.
const MIN_DENSITY: f32 = 1e-9;

/// The settings of the losses.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Losses {
    wing_weight: f64,
    /// The Wing loss's `w` and `ε`.
    wing: [f64; 2],
    /// The length of the cube's side in the Wing loss's units.
    wing_scale: f64,
    divergence_weight: f64,
    /// The deviation of the Gaussian that a heatmap is drawn towards, in its pixels.
    sigma: f64,
    /// Whether a sample has all views and is judged after fusion, or has one of them, at less cost.
    pub fused: bool,
}

impl Losses {
    pub fn validate(&self) -> Result<()> {
        let [width, epsilon] = self.wing;
        let numbers = [
            width,
            epsilon,
            self.wing_scale,
            self.sigma,
            self.wing_weight + self.divergence_weight,
        ];
        let are_positive = numbers.iter().all(|number| (1e-3..1e6).contains(number));
        let has_valid_weights = self.wing_weight.min(self.divergence_weight) >= 0.0;
        require(
            are_positive && has_valid_weights,
            "model.losses",
            "positive numbers; one weight may be 0",
        )
    }

    /// Returns the loss of the network's `output` for a batch (eq. 10), whose first keypoints are
    /// markers.
    pub fn batch_loss(
        &self,
        output: DecodedKeypoints,
        batch: &[PoseSample],
        marker_count: usize,
        device: &Device,
    ) -> Loss {
        let [clouds, keypoints, _] = output.positions.dims();
        let targets = batch.iter().flat_map(|sample| &sample.targets);
        let coordinates =
            targets.flat_map(|target| <[f32; 3]>::from(target.unwrap_or_default().cast::<f32>()));
        let residuals =
            output.positions - tensor(coordinates.collect(), [clouds, keypoints, 3], device);

        let views = batch[0].input.views.len();
        let divergence = self.divergence(output.log_heatmaps, &targets_in_views(batch));
        let divergence = divergence.reshape([clouds, views, keypoints]).sum_dim(1);
        let losses = self.wing(residuals.clone()) * self.wing_weight
            + divergence.reshape([clouds, keypoints, 1]) * self.divergence_weight;

        let weights = keypoint_weights(batch, marker_count, keypoints);
        let mut marker_error_mm = 0.0;
        let mut joint_error_mm = 0.0;
        for (index, (residual, &weight)) in to_vec(residuals).chunks(3).zip(&weights).enumerate() {
            let cube_size = &batch[index / keypoints].input.cube.size;
            let metres = Vector3::from_row_slice(residual)
                .cast()
                .component_mul(cube_size)
                .norm();
            let mean = if index % keypoints < marker_count {
                &mut marker_error_mm
            } else {
                &mut joint_error_mm
            };
            *mean += 1000.0 * metres * f64::from(weight);
        }

        Loss::new((losses * tensor(weights, [clouds, keypoints, 1], device)).sum())
            .with_metric("mpjpe_mm", joint_error_mm)
            .with_metric("mpmpe_mm", marker_error_mm)
    }

    /// Returns the Wing loss of each residual, which lies along the last dimension (eq. 8).
    fn wing(&self, residuals: Tensor<3>) -> Tensor<3> {
        let [width, epsilon] = self.wing;
        let distances =
            ((residuals.clone() * residuals).sum_dim(2) + 1e-10).sqrt() * self.wing_scale;
        let clamped = distances.clone().clamp_max(width);
        (clamped.clone() / epsilon).log1p() * width + distances - clamped
    }

    /// Returns each heatmap's Jensen-Shannon divergence from a Gaussian about its target in the
    /// view (eq. 9).
    fn divergence(&self, log_heatmaps: Tensor<3>, targets: &[Vector3<f64>]) -> Tensor<3> {
        let [images, keypoints, area] = log_heatmaps.dims();
        let device = log_heatmaps.device();

        let mut gaussians = Vec::with_capacity(images * keypoints * area);
        // The terms that do not depend on the heatmaps.
        let mut constants = Vec::new();
        for target in targets {
            let along_x = self.gaussian(target.x, area.isqrt());
            let along_y = self.gaussian(target.y, area.isqrt());
            for row in &along_y {
                gaussians.extend(along_x.iter().map(|column| row * column));
            }
            let negative_entropy: f32 = along_x
                .iter()
                .chain(&along_y)
                .map(|density| density * density.ln())
                .sum();
            constants.push(0.5 * negative_entropy + LN_2);
        }

        let heatmaps = log_heatmaps.clone().exp();
        let sums = heatmaps.clone() + tensor(gaussians, [images, keypoints, area], &device);
        let integrand = heatmaps * log_heatmaps - sums.clone() * sums.log();
        integrand.sum_dim(2) * 0.5 + tensor(constants, [images, keypoints, 1], &device)
    }

    /// Returns a normalised Gaussian over `side` pixels, about a `mean` from 0 to 1.
    fn gaussian(&self, mean: f64, side: usize) -> Vec<f32> {
        let mean = (mean as f32).clamp(0.0, 1.0);
        let densities = cell_centres(side).map(|centre| {
            let deviations = (centre - mean) * side as f32 / self.sigma as f32;
            (-0.5 * deviations.powi(2)).exp().max(MIN_DENSITY)
        });
        let sum: f32 = densities.clone().sum();
        densities.map(|density| density / sum).collect()
    }
}

/// Returns each sample's weight for each keypoint, such that the markers' mean and the joints' mean
/// count alike.
fn keypoint_weights(batch: &[PoseSample], marker_count: usize, keypoint_count: usize) -> Vec<f32> {
    let weight_in_mean = |keypoints: Range<usize>| {
        let known = batch
            .iter()
            .flat_map(|sample| sample.targets[keypoints.clone()].iter().flatten())
            .count();
        1.0 / known.max(1) as f32
    };
    let marker_weight = weight_in_mean(0..marker_count);
    let joint_weight = weight_in_mean(marker_count..keypoint_count);

    let targets = batch
        .iter()
        .flat_map(|sample| sample.targets.iter().enumerate());
    let weights = targets.map(|(keypoint, target)| match target {
        None => 0.0,
        Some(_) if keypoint < marker_count => marker_weight,
        Some(_) => joint_weight,
    });
    weights.collect()
}

/// Returns the targets by sample, view and keypoint.
fn targets_in_views(batch: &[PoseSample]) -> Vec<Vector3<f64>> {
    let mut targets = Vec::new();
    for sample in batch {
        for view in sample.input.views.clone() {
            targets.extend(
                sample
                    .targets
                    .iter()
                    .map(|target| to_view(view, &target.unwrap_or_default())),
            );
        }
    }
    targets
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOSSES: Losses = Losses {
        wing_weight: 2.0,
        wing: [10.0, 2.0],
        wing_scale: 1.0,
        divergence_weight: 1.0,
        sigma: 1.0,
        fused: true,
    };

    #[test]
    fn wing_is_logarithmic_near_zero_and_then_straight() {
        let losses = to_vec(LOSSES.wing(tensor(
            vec![3.0, 0.0, 4.0, 0.0, 12.0, 0.0],
            [1, 2, 3],
            &Device::flex(),
        )));
        assert!((losses[0] - 10.0 * 3.5f32.ln()).abs() < 1e-4);
        assert!((losses[1] - 2.0 - 10.0 * 6f32.ln()).abs() < 1e-4);
    }

    #[test]
    fn the_divergence_agrees_with_its_definition() {
        let gaussian = (0..64u8).map(|pixel| {
            let x = f32::from(pixel % 8) - 1.5;
            let y = f32::from(pixel / 8) - 3.5;
            (-0.5 * (x.powi(2) + y.powi(2))).exp()
        });
        let sum: f32 = gaussian.clone().sum();
        let from_mixture = |p: f32, q: f32| 0.5 * p * (2.0 * p / (p + q)).ln();
        let expected: f32 = gaussian
            .map(|q| from_mixture(q / sum, 1.0 / 64.0) + from_mixture(1.0 / 64.0, q / sum))
            .sum();

        let uniform = tensor(vec![-(64f32.ln()); 64], [1, 1, 64], &Device::flex());
        let divergence = to_vec(LOSSES.divergence(uniform, &[Vector3::new(0.25, 0.5, 0.0)]))[0];
        assert!((divergence - expected).abs() < 1e-4);
    }
}
