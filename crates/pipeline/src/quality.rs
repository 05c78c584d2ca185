//! The quality metrics that the takes of all methods share.

use serde::Deserialize;

use embercap_core::statistics::Summary;

/// The part of every method's `Quality` that does not depend on the method.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CommonQuality {
    /// The mean number of measured points in a frame.
    pub points_per_frame: Option<f64>,
    /// The distances from the points' projections to their detections.
    pub reprojection_px: Option<Summary>,
    /// How well the body fits, if the take has one.
    pub body: Option<BodyQuality>,
}

/// How well a take's body fits its points.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BodyQuality {
    /// The distances from the skinned body to the measured points.
    pub fit_mm: Option<Summary>,
}
