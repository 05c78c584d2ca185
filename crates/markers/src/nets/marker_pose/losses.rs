//! The Wing and Jensen-Shannon losses (Chatzitofis et al. 2021, section 4.3).

use std::f32::consts::LN_2;

use burn::tensor::Tensor;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;
use embercap_nn::ops::tensor;

use super::decoding::centres;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Losses {
    pub wing_weight: f64,
    /// Its `w` and `ε`.
    wing: [f64; 2],
    /// The length of the cube's side in Wing's units.
    wing_scale: f64,
    pub divergence_weight: f64,
    /// Of the Gaussian that a heatmap is drawn towards, in its pixels.
    sigma: f64,
    /// Whether a sample has all views and is judged after fusion, or has one of them, at less cost.
    pub fused: bool,
}

impl Losses {
    pub fn check(&self) -> Result<()> {
        let Self { wing_weight, wing: [w, epsilon], wing_scale, divergence_weight, sigma, .. } = *self;
        let is_sane = [w, epsilon, wing_scale, sigma, wing_weight + divergence_weight]
            .iter()
            .all(|value| (1e-3..1e6).contains(value));
        require(
            is_sane && wing_weight.min(divergence_weight) >= 0.0,
            "model.losses",
            "positive numbers; one weight may be 0",
        )
    }

    /// Of each miss along the last dimension (eq. 8).
    pub fn wing(&self, misses: Tensor<3>) -> Tensor<3> {
        let ([w, epsilon], distances) =
            (self.wing, ((misses.clone() * misses).sum_dim(2) + 1e-10).sqrt() * self.wing_scale);
        let within = distances.clone().clamp_max(w);
        (within.clone() / epsilon).log1p() * w + distances - within
    }

    /// Of each heatmap from a Gaussian about its true place in the view (eq. 9).
    pub fn divergence(&self, log_heat: Tensor<3>, truths: impl Iterator<Item = Vector3<f64>>) -> Tensor<3> {
        // Keeps the logarithms finite, and the numbers clear of the slow denormal range.
        const FLOOR: f32 = 1e-9;
        let ([images, count, area], device) = (log_heat.dims(), log_heat.device());
        let bell = |middle: f64| {
            let distance =
                |centre: f32| (centre - (middle as f32).clamp(0.0, 1.0)) * area.isqrt() as f32 / self.sigma as f32;
            let values = centres(area.isqrt()).map(|centre| (-0.5 * distance(centre).powi(2)).exp().max(FLOOR));
            let sum: f32 = values.clone().sum();
            Vec::from_iter(values.map(|value| value / sum))
        };
        let (mut gaussians, mut constants) = (Vec::with_capacity(images * count * area), Vec::new());
        for [across, down] in truths.map(|truth| [bell(truth.x), bell(truth.y)]) {
            gaussians.extend(down.iter().flat_map(|down| across.iter().map(move |across| down * across)));
            constants.push(0.5 * across.iter().chain(&down).map(|share| share * share.ln()).sum::<f32>() + LN_2);
        }
        let heat = log_heat.clone().exp();
        let both = heat.clone() + tensor(gaussians, [images, count, area], &device);
        (heat * log_heat - both.clone() * both.log()).sum_dim(2) * 0.5 + tensor(constants, [images, count, 1], &device)
    }
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use embercap_nn::ops::to_vec;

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
        let values = to_vec(LOSSES.wing(tensor(vec![3.0, 0.0, 4.0, 0.0, 12.0, 0.0], [1, 2, 3], &Device::flex())));
        assert!((values[0] - 10.0 * 3.5f32.ln()).abs() < 1e-4 && (values[1] - 2.0 - 10.0 * 6f32.ln()).abs() < 1e-4);
    }

    #[test]
    fn the_divergence_agrees_with_its_definition() {
        let gaussian = (0..64u8)
            .map(|pixel| (-0.5 * ((f32::from(pixel % 8) - 1.5).powi(2) + (f32::from(pixel / 8) - 3.5).powi(2))).exp());
        let sum: f32 = gaussian.clone().sum();
        let from_mixture = |own: f32, other: f32| 0.5 * own * (2.0 * own / (own + other)).ln();
        let expected: f32 =
            gaussian.map(|q| from_mixture(q / sum, 1.0 / 64.0) + from_mixture(1.0 / 64.0, q / sum)).sum();
        let uniform = tensor(vec![-(64f32.ln()); 64], [1, 1, 64], &Device::flex());
        assert!(
            (to_vec(LOSSES.divergence(uniform, [Vector3::new(0.25, 0.5, 0.0)].into_iter()))[0] - expected).abs() < 1e-4
        );
    }
}
