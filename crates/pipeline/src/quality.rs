//! The quality metrics that the takes of all methods share.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct BodyQuality {
    /// The number of vertices of the mesh.
    pub vertices: usize,
    /// The number of triangles of the mesh.
    pub triangles: usize,
    /// The distances from the skinned body to the measured points.
    pub fit_mm: Option<Summary>,
    /// The fraction of the points that were not measured, but filled in from the body. Stored as
    /// `filled_share`.
    #[serde(rename = "filled_share")]
    pub filled_fraction: Option<f64>,
    /// The distances from the vertices in `body.glb` to the exact ones.
    pub glb_error_mm: Option<Summary>,
    /// The frames that have too few points for a pose, so that every point is filled in.
    pub filled_frames: Vec<usize>,
    /// The labels of the points that are measured in no frame.
    pub never_seen: Vec<String>,
    /// The labels of the points that have no position on the actor model.
    pub unplaced: Vec<String>,
    /// The labels of the points that lie off the body in some frames. Stored as `strays`.
    #[serde(rename = "strays")]
    pub outliers: Vec<String>,
    /// How well the actor model fitted while it was learnt, if it was learnt from this take.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub learning_fit_mm: Option<LearningFit>,
}

/// The distances from an actor model to the points that it was learnt from, in millimetres.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct LearningFit {
    /// Before the model was refined.
    pub initial: Option<Summary>,
    /// After it was refined.
    pub refined: Option<Summary>,
}

impl LearningFit {
    /// Pairs the distances before and after the model was refined.
    #[doc(hidden)]
    pub fn new(initial: Option<Summary>, refined: Option<Summary>) -> Self {
        Self { initial, refined }
    }
}
