//! The stages of a capture: from phase images, or from scans, to a tracked and coloured body.

mod input;
mod kept_scans;
mod numbered_files;
mod phase_images;
mod recorder;
mod scan_files;
mod sensor_stats;
mod source;
mod station;
mod station_set;
mod take_tracker;
mod template_search;
mod tracker;

pub use input::FringeInput;
pub use kept_scans::publish_scans;
pub use station::FringeStation;
pub use take_tracker::TakeTracker;
pub use tracker::{ScanFrame, ScanTracker};
