//! From infrared and depth frames to clouds (Chatzitofis et al. 2021, section 3.4).

mod blobs;
mod detections;
mod offsets;
mod reader;
mod shard_record;

pub use self::detections::SensorDetections;
pub use self::reader::DepthSensors;

use crate::solve::alignment::BlobObservation;

/// The blobs that each sensor sees in one frame.
pub type FrameBlobs = Vec<Vec<BlobObservation>>;
