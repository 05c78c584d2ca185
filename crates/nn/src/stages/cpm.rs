//! A stage of a convolutional pose machine (Wei et al. 2016): large kernels, then two 1×1.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

use super::blocks::{ConvChain, LayerBuilder};
use super::require_widths;

/// The sizes of a pose machine's stages.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CpmSizes {
    /// The number of stages in each super-stage.
    pub stages: usize,
    /// The kernel and the width of the very first stage, which has no heatmaps to look at.
    first: [usize; 2],
    /// The kernels of every other stage.
    kernels: Vec<usize>,
    width: usize,
}

impl CpmSizes {
    /// Builds a stage up to its head, and returns it with the width of its features.
    pub fn build(
        &self,
        mut inputs: usize,
        is_first: bool,
        builder: &mut LayerBuilder,
    ) -> Result<(ConvChain, usize)> {
        self.validate()?;
        let [first_kernel, first_width] = self.first;
        let kernels = if is_first {
            &[first_kernel][..]
        } else {
            &self.kernels
        };
        let width = if is_first { first_width } else { self.width };

        let mut units = Vec::new();
        for &kernel in kernels.iter().chain(&[1]) {
            units.push(builder.same_size(inputs, width, kernel, 1.0));
            inputs = width;
        }
        Ok((ConvChain { units }, width))
    }

    fn validate(&self) -> Result<()> {
        const KEY: &str = "model.backbone.cpm";

        let [first_kernel, first_width] = self.first;
        require_widths(&[first_width, self.width], KEY)?;

        let is_valid = |kernel: &usize| kernel % 2 == 1 && *kernel < 32;
        let kernels_are_valid = self.kernels.len() <= 16
            && self.kernels.iter().all(is_valid)
            && is_valid(&first_kernel);
        require(kernels_are_valid, KEY, "up to 16 odd kernels below 32")
    }
}
