//! The settings of one convolutional layer.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

/// The most channels or features that a layer may have.
pub(crate) const MAX_WIDTH: usize = 4096;

/// The sizes of a square convolution, which
/// [`Initialiser::convolution`](crate::Initialiser::convolution) builds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Convolution {
    /// The number of output channels.
    pub channels: usize,
    /// The side of the kernel, in pixels.
    pub kernel: usize,
    /// The step from one window to the next, in pixels.
    #[serde(default = "default_stride")]
    pub stride: usize,
    /// The pixels of zeros on each side of the input.
    #[serde(default)]
    pub padding: usize,
    /// Whether the network applies a 2×2 max-pool after it.
    #[serde(default)]
    pub pool: bool,
}

impl Convolution {
    /// Creates one that is padded so that only the stride shrinks the maps.
    pub fn padded(channels: usize, kernel: usize, stride: usize) -> Self {
        Self {
            channels,
            kernel,
            stride,
            padding: kernel / 2,
            pool: false,
        }
    }

    /// Returns the side of the maps after it and its pool. Fails if a size is out of range, naming
    /// the setting `key`.
    pub(crate) fn output_side(&self, input_side: usize, key: &str) -> Result<usize> {
        let &Self {
            channels,
            kernel,
            stride,
            padding,
            pool,
        } = self;
        let is_valid =
            (1..=MAX_WIDTH).contains(&channels) && stride > 0 && padding < kernel && kernel <= 31;
        require(
            is_valid,
            key,
            "1 to 4096 channels, a stride from 1, and a kernel up to 31 that exceeds its padding",
        )?;

        let convolved_side = (input_side + 2 * padding + stride).saturating_sub(kernel) / stride;
        let side = if pool {
            convolved_side / 2
        } else {
            convolved_side
        };
        require(
            side > 0,
            key,
            &format!("small enough for its input of {input_side}×{input_side}"),
        )?;
        Ok(side)
    }
}

fn default_stride() -> usize {
    1
}
