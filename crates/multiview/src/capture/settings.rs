//! The settings of `capture multiview`.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::{Settings, require, require_fraction};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MultiviewSettings {
    /// Keypoints with less confidence are ignored.
    pub least_confidence: f64,
    /// Whether the frames are unrelated poses.
    pub independent_frames: bool,
    /// Whether a camera that disagrees with three or more others is turned to agree.
    pub turn_cameras: bool,
    /// Whether the body is fitted to point clouds, where there are some.
    pub icp: bool,
    /// Whether its surface is then displaced onto them.
    pub clothes: bool,
    /// How often the fit is propagated by optical flow, where there are videos.
    pub flow_rounds: usize,
    pub plant_feet: bool,
}

impl Default for MultiviewSettings {
    fn default() -> Self {
        Self {
            least_confidence: 0.15,
            independent_frames: false,
            turn_cameras: true,
            icp: true,
            clothes: true,
            flow_rounds: 3,
            plant_feet: true,
        }
    }
}

impl Settings for MultiviewSettings {
    fn check(&self) -> Result<()> {
        require_fraction(self.least_confidence, "least_confidence")?;
        require(self.flow_rounds <= 20, "flow_rounds", "at most 20")
    }
}
