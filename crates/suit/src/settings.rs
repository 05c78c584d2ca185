//! The settings of suit capture.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::body::Skinning;
use embercap_core::settings::{Settings, require, require_fraction};

use crate::nets::cornerdet::CORNER_THRESHOLD;
use crate::solve::filling::FillSettings;

/// The thresholds of suit capture.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SuitSettings {
    /// The probability that CornerdetNet must give a corner that is on no coded square.
    pub corner_confidence: f64,
    /// The probability that RejectorNet must give an upright, legible code. It is low because codes
    /// such as `BC` look like mirror images, which it learns to reject.
    pub validity: f64,
    /// The probability that RecogNet must give a code that a layout can check.
    pub code_confidence: f64,
    /// The same without a layout, where nothing would expose a misreading.
    pub unchecked_code_confidence: f64,
    /// Whether a layout supplies the codes that the networks are unsure of.
    pub extend_labels: bool,
    /// The largest reprojection error of a 3D point in any camera that it uses, in pixels.
    #[serde(alias = "max_error_px")]
    pub most_error_px: f64,
    /// Whether a point leaves out the cameras that disagree with the others. If not, it takes them
    /// all at any error.
    pub filter_outliers: bool,
    /// Whether points that too few cameras read, or that do not fit their neighbours in the layout,
    /// are dropped.
    #[serde(alias = "drop_outliers")]
    pub drop_strays: bool,
    /// How a body is fitted to the points.
    pub body: BodySettings,
}

impl Default for SuitSettings {
    fn default() -> Self {
        Self {
            corner_confidence: CORNER_THRESHOLD.into(),
            validity: 0.25,
            code_confidence: 0.9,
            unchecked_code_confidence: 0.999,
            extend_labels: true,
            most_error_px: 1.5,
            filter_outliers: true,
            drop_strays: true,
            body: BodySettings::default(),
        }
    }
}

impl Settings for SuitSettings {
    fn check(&self) -> Result<()> {
        require_fraction(self.corner_confidence, "corner_confidence")?;
        require_fraction(self.validity, "validity")?;
        require_fraction(self.code_confidence, "code_confidence")?;
        require_fraction(self.unchecked_code_confidence, "unchecked_code_confidence")?;
        require(
            self.most_error_px > 0.0 && self.most_error_px < 1e6,
            "most_error_px",
            "above 0",
        )?;
        self.body.validate()
    }
}

/// How an actor is learnt and followed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BodySettings {
    /// The skinning of an actor that is learnt. One that is read from a file keeps the file's.
    pub skinning: Skinning,
    /// The number of a take's frames that an actor is learnt from.
    pub learning_frames: usize,
    /// The rounds of optimising rest shape, joints, weights and poses; 0 leaves the built-in body
    /// as registered.
    pub refinement_rounds: usize,
    /// Whether a take's frames are unrelated poses, so that no temporal term applies.
    pub independent_frames: bool,
    /// What hole filling keeps smooth.
    pub fill: FillSettings,
}

impl Default for BodySettings {
    fn default() -> Self {
        Self {
            skinning: Skinning::Linear,
            learning_frames: 100,
            refinement_rounds: 20,
            independent_frames: false,
            fill: FillSettings::default(),
        }
    }
}

impl BodySettings {
    pub(crate) fn validate(&self) -> Result<()> {
        require(
            (1..=2000).contains(&self.learning_frames),
            "body.learning_frames",
            "from 1 to 2000",
        )?;
        require(
            self.refinement_rounds <= 1000,
            "body.refinement_rounds",
            "at most 1000",
        )?;
        require(
            (0.0..=1e3).contains(&self.fill.spatial_weight),
            "body.fill.spatial_weight",
            "from 0 to 1000",
        )?;
        require(
            (0.0..=1.0).contains(&self.fill.bending_length),
            "body.fill.bending_length",
            "from 0 to 1",
        )?;
        require(
            (0.0..=1e6).contains(&self.fill.temporal_weight),
            "body.fill.temporal_weight",
            "from 0 to a million",
        )
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::settings::parse;

    use super::*;

    #[test]
    fn an_alias_sets_the_same_value_as_the_stored_key() {
        for text in [
            "most_error_px = 2.5\ndrop_strays = false",
            "max_error_px = 2.5\ndrop_outliers = false",
        ] {
            let settings = SuitSettings::from_table(parse(text).unwrap()).unwrap();
            assert_eq!(settings.most_error_px, 2.5);
            assert!(!settings.drop_strays);
        }
    }
}
