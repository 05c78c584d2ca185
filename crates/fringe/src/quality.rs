//! The quality metrics of a take.

use serde::{Deserialize, Serialize};

use embercap_core::statistics::Summary;
use embercap_pipeline::{BodyQuality, OrderedMap};

/// How well the template follows the scans. [`Take::quality`](embercap_pipeline::Take::quality)
/// returns it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Quality {
    /// The mean number of the template's vertices that are measured in a frame.
    pub points_per_frame: f64,
    /// The fraction of each frame's scans that lies off the template.
    #[serde(rename = "unexplained_share")]
    pub unexplained_fraction: Option<Summary>,
    /// The largest angle by which a joint passes its limits.
    pub beyond_limits_deg: f64,
    /// The names of the joints that are out of view.
    pub unseen_joints: Vec<String>,
    /// The frames in which the actor is not found.
    pub empty_frames: Vec<usize>,
    /// The frames in which so much lies off the template that a limb may be lost.
    pub doubtful_frames: Vec<usize>,
    /// How well the skinned template fits.
    pub body: BodyQuality,
    /// What each camera gave, by name.
    pub sensors: OrderedMap<SensorQuality>,
    /// The height of the floor, if the scans show one.
    pub floor_m: Option<f64>,
}

/// What one camera gave to a take.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SensorQuality {
    /// The mean number of points in its scans.
    pub points: Option<f64>,
    /// The frames in which it gave nothing.
    pub dropped_frames: Vec<usize>,
    /// The projector's gamma as this camera sees it. `None` for a depth camera, and `Some(None)` if
    /// it is unknown.
    #[serde(
        skip_serializing_if = "Option::is_none",
        deserialize_with = "deserialize_some"
    )]
    pub gamma: Option<Option<f64>>,
}

/// Reads a null as `Some(None)`, to tell it from a missing key.
fn deserialize_some<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Option<f64>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}
