//! The quality metrics of a suit's take.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use embercap_core::statistics::Summary;
use embercap_pipeline::{BodyQuality, OrderedMap};

/// The quality metrics in the manifest of a suit's take.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Quality {
    /// The number of corners in the suit's layout.
    pub corners: usize,
    /// The mean number of measured points in a frame.
    pub points_per_frame: Option<f64>,
    /// How well the cameras agree, unless the take was made from a file of points.
    #[serde(flatten)]
    pub footage: Option<FootageQuality>,
    /// How well the body fits, if the take has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<BodyQuality>,
}

/// How well the cameras of a take agree.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FootageQuality {
    /// The mean number of corners in a frame that several cameras labelled, but that gave no point.
    pub rejected_per_frame: Option<f64>,
    /// The distances from the points' projections to their detections.
    pub reprojection_px: Option<Summary>,
    /// What each camera contributed, by its name.
    pub cameras: OrderedMap<CameraQuality>,
    /// Each camera's estimated offset in frames, by its name; `None` where too little moves to
    /// tell.
    #[serde(default)]
    pub frame_offsets: OrderedMap<Option<isize>>,
}

/// What one camera contributed to a take.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CameraQuality {
    /// The number of corners that it gave an ID, over all frames.
    pub labelled: usize,
    /// How many of those went into 3D points.
    pub used: usize,
    /// The distances from those points' projections to its detections.
    pub reprojection_px: Option<Summary>,
}
