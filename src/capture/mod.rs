//! A folder for each method, each ending in a take, and one for calibration. The files are what they share.

mod body_writer;
pub mod calibration;
pub mod camera_log;
pub mod footage;
pub mod fringe;
mod loose_points;
pub mod markers;
pub mod monocular;
pub mod multiview;
pub mod offsets;
pub mod recording;
mod remarks;
pub mod sharding;
pub mod suit;
mod timeline;
