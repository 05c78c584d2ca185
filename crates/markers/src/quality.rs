//! The quality metrics of a marker take.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use embercap_pipeline::{BodyQuality, OrderedMap};

/// The quality metrics of a marker take, which `Take::quality` reads.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Quality {
    /// The mean number of measured markers in a frame.
    pub points_per_frame: f64,
    /// The mean number of points in a frame that are no marker.
    pub unlabelled_per_frame: f64,
    /// How well the body fits the markers.
    pub body: BodyQuality,
    /// The frames by which each depth sensor is out of step; `None` for one whose offset is
    /// unknown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame_offsets: Option<OrderedMap<Option<isize>>>,
}
