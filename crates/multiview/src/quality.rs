//! The quality metrics of a take.

use serde::{Deserialize, Serialize};

use embercap_core::statistics::Summary;
use embercap_pipeline::{BodyQuality, OrderedMap};

/// How well one person was captured. [`Take::quality`](embercap_pipeline::Take::quality) reads it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Quality {
    /// The mean number of triangulated keypoints in a frame.
    pub points_per_frame: f64,
    /// The distances from the keypoints' projections to the detections that they were triangulated
    /// from.
    pub reprojection_px: Option<Summary>,
    /// What each camera contributed, by its name and in the rig's order.
    pub cameras: OrderedMap<CameraQuality>,
    /// The names of the cameras that disagree with the others about this person.
    pub disagreeing_cameras: Vec<String>,
    /// The height of the fitted body.
    pub height_m: f64,
    /// The fraction of the frames in which a foot is planted on the ground.
    #[serde(rename = "planted_share")]
    pub planted_fraction: Option<f64>,
    /// The number of frames that were fitted to a point cloud.
    pub cloud_frames: usize,
    /// The frames that had too few keypoints, and were posed by optical flow.
    pub bridged_frames: Vec<usize>,
    /// How well the body fits the keypoints.
    pub body: BodyQuality,
    /// Each camera's whole time offset in frames, applied or not, where that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame_offsets: Option<OrderedMap<Option<isize>>>,
}

/// What one camera contributed to a take.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CameraQuality {
    /// The number of its detected keypoints that were triangulated.
    pub used: usize,
    /// Their mean reprojection error.
    pub reprojection_px: Option<f64>,
}
