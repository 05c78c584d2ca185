//! The settings file of `capture multiview`.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::{Settings, require, require_fraction};

/// The settings of markerless capture, as its TOML file holds them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MultiviewSettings {
    /// Keypoints with less confidence are ignored. From 0 to 1.
    #[serde(rename = "least_confidence", alias = "min_confidence")]
    pub min_confidence: f64,
    /// Whether the frames are unrelated poses.
    pub independent_frames: bool,
    /// Whether a camera that disagrees with three or more others is rotated to agree.
    #[serde(rename = "turn_cameras", alias = "realign_cameras")]
    pub realign_cameras: bool,
    /// Whether the body is fitted to point clouds, where there are some.
    pub icp: bool,
    /// Whether the body's surface is then displaced onto the clouds.
    pub clothes: bool,
    /// How often the fit is propagated by optical flow, where there are videos. At most 20.
    pub flow_rounds: usize,
    /// Whether a foot that touches the ground is kept from sliding.
    pub plant_feet: bool,
}

impl Default for MultiviewSettings {
    fn default() -> Self {
        Self {
            min_confidence: 0.15,
            independent_frames: false,
            realign_cameras: true,
            icp: true,
            clothes: true,
            flow_rounds: 3,
            plant_feet: true,
        }
    }
}

impl Settings for MultiviewSettings {
    fn check(&self) -> Result<()> {
        require_fraction(self.min_confidence, "least_confidence")?;
        require(self.flow_rounds <= 20, "flow_rounds", "at most 20")
    }
}
