//! The shared parts of the capture methods: options and inputs, footage, shards, the take with its
//! report and scores, and calibration.

pub mod body_writer;
pub mod calibration;
pub mod camera_log;
mod camera_options;
mod capture;
pub mod eval;
pub mod footage;
mod frame_rate;
pub mod fringe_photos;
pub mod input;
pub mod keypoints;
mod loose_points;
pub mod offsets;
mod options;
mod ordered_map;
mod output_folder;
mod points;
mod quality;
pub mod recording;
pub mod report;
pub mod sharding;
mod still;
mod take;
pub mod take_writer;
mod timeline;
pub mod warnings;

pub use self::camera_options::{CameraOffset, CameraOptions, CameraRotation, SyncOptions};
pub use self::capture::{CaptureMethod, capture, capture_shards};
pub use self::eval::{TakeMetrics, TakeScores, Truth};
pub use self::options::{CaptureOptions, FrameRate, RigFile};
pub use self::ordered_map::OrderedMap;
pub use self::output_folder::OutputFolder;
pub use self::points::Points;
pub use self::quality::{BodyQuality, CommonQuality, LearningFit};
pub use self::take::Take;
