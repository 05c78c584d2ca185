//! The metrics of a take against its truth.

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::statistics::Summary;

use super::PoseMetrics;
use crate::OrderedMap;

/// How near a take is to its truth. `None` stands for what the take or the truth cannot tell.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct TakeMetrics {
    /// The number of frames of the take.
    pub frames: usize,
    /// The number of measured points that have a true one, over all frames.
    pub points: usize,
    /// The fraction of the true points that were measured.
    pub coverage: Option<f64>,
    /// The number of measured points that have the label of another point.
    pub wrong_labels: Option<usize>,
    /// The distances from the measured points to the true ones.
    pub error_mm: Option<Summary>,
    /// The distances from the points' projections to their detections, as the take states them.
    pub reprojection_px: Option<Summary>,
    /// The errors of the points that fill the gaps.
    pub filled: Option<FilledPointMetrics>,
    /// The distances from the skinned body to the measured points, as the take states them.
    pub fit_mm: Option<Summary>,
    /// The distances from the joints to the true ones.
    pub joint_error_mm: Option<Summary>,
    /// The errors of the poses.
    pub pose: Option<PoseMetrics>,
    /// The errors by part of the body, for a markerless take from several cameras.
    #[serde(flatten)]
    pub body_parts: Option<BodyPartErrors>,
    /// The errors that do not depend on size and distance, for a take from one camera.
    #[serde(flatten)]
    pub single_view: Option<SingleViewMetrics>,
    /// The drift and the errors of the scans, for a take from scans.
    #[serde(flatten)]
    pub scanned: Option<ScannedTakeMetrics>,
    /// The folder of the person that the take was compared with, if the truth has several people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truth: Option<String>,
    /// The overlap of the mesh with the true silhouettes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub silhouette: Option<SilhouetteMetrics>,
    /// The errors of the vertices, if the truth has vertices. It is `Some(None)` if they are of
    /// another scan.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vertex_error_mm: Option<Option<VertexErrors>>,
    /// The distances from the true surface to the mesh, if the truth has a surface. It is
    /// `Some(None)` if the take has nobody in those frames.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub surface_error_mm: Option<Option<Summary>>,
}

/// The errors of the points that were not measured, but filled in from the body.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct FilledPointMetrics {
    /// The number of such points, over all frames.
    pub points: usize,
    /// Their distances from the true ones.
    pub error_mm: Option<Summary>,
    /// How much their offsets from the truth change from one frame to the next.
    pub step_mm: Option<Summary>,
    /// The errors of those that are measured in no frame.
    pub never_seen: NeverSeenMetrics,
}

/// The errors of the points that are measured in no frame.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct NeverSeenMetrics {
    /// The number of such points, over all frames.
    pub points: usize,
    /// Their mean distance from the true ones.
    pub mean_error_mm: Option<f64>,
}

/// Mean errors by part of the body.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct BodyPartErrors {
    /// The mean error of the joints, without the fingers.
    pub body_joint_error_mm: Option<f64>,
    /// The mean error of the fingers' joints, if the take has keypoints of hands.
    pub finger_joint_error_mm: Option<f64>,
    /// The mean error of the keypoints on toes and heels.
    pub foot_error_mm: Option<f64>,
}

/// The errors of a take from one view, which cannot tell a person's size or distance.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SingleViewMetrics {
    /// The mean error of the limbs' joints in each frame, after the similarity that fits them best.
    pub aligned_limb_error_mm: Option<Summary>,
    /// The most frames in a row in which the track is lost, if the take is in the world of a rig.
    pub longest_loss_frames: Option<usize>,
}

/// The errors of a take that was tracked through scans.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ScannedTakeMetrics {
    /// The mean error of the joints in parts of the take, which shows drift.
    pub joint_error_through_time_mm: JointErrorOverTime,
    /// How far a joint goes beyond its limits, as the take states it.
    pub beyond_limits_deg: Option<f64>,
    /// The errors of the scans themselves, if the take kept them.
    pub scans: Option<ScanMetrics>,
}

/// The mean error of the joints in parts of a take, in millimetres.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct JointErrorOverTime {
    /// Over the first fifth of the frames.
    pub first_fifth: Option<f64>,
    /// Over the last fifth of the frames.
    pub last_fifth: Option<f64>,
    /// In the frame where it is largest.
    pub worst_frame: Option<f64>,
}

/// The errors of scans from structured light.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ScanMetrics {
    /// The number of scans that were scored, each of one camera in one frame.
    pub views: usize,
    /// The number of their points.
    pub points: usize,
    /// The fraction of the points that lie in the right period of the fringes.
    pub right_period: Option<f64>,
    /// The fraction of the lit pixels that have such a point.
    pub coverage: Option<f64>,
    /// The distances from the points to the true surface.
    pub distance_mm: Option<Summary>,
}

/// The overlap of a mesh with true silhouettes, as intersection over union.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SilhouetteMetrics {
    /// The mean over all images.
    pub overlap: f64,
    /// The standard deviation over all images.
    pub deviation: f64,
    /// The number of images.
    pub images: usize,
    /// The mean of each camera.
    pub by_camera: OrderedMap<Option<f64>>,
}

/// The mean distances from a template's vertices to their true positions, in millimetres.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct VertexErrors {
    /// Over all vertices.
    pub all: Option<f64>,
    /// Over those of loose clothes.
    pub loose: Option<f64>,
    /// Over those of the head.
    pub head: Option<f64>,
}
