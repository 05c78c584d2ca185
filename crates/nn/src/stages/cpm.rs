//! A stage of a convolutional pose machine (Wei et al. 2016): large kernels, then two 1×1.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

use super::blocks::{Chain, Mason};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CpmSizes {
    /// In each super-stage.
    pub stages: usize,
    /// The kernel and the width of the very first stage, which has no heatmaps to look at.
    first: [usize; 2],
    /// The kernels of every other stage.
    kernels: Vec<usize>,
    width: usize,
}

impl CpmSizes {
    /// A stage up to its head, with the width of its features.
    pub fn build(&self, inputs: usize, is_first: bool, mason: &mut Mason) -> Result<(Chain, usize)> {
        let Self { first: [first_kernel, first_width], kernels, width, .. } = self;
        super::require_widths([first_width, width], "model.backbone.cpm")?;
        let is_sane =
            kernels.len() <= 16 && kernels.iter().chain([first_kernel]).all(|kernel| kernel % 2 == 1 && *kernel < 32);
        require(is_sane, "model.backbone.cpm", "up to 16 odd kernels below 32")?;
        let (kernels, width) = if is_first { (&[*first_kernel][..], *first_width) } else { (&kernels[..], *width) };
        let unit =
            |(index, &kernel): (usize, &usize)| mason.unit(if index == 0 { inputs } else { width }, width, kernel, 1.0);
        Ok((Chain { units: kernels.iter().chain(&[1]).enumerate().map(unit).collect() }, width))
    }
}
