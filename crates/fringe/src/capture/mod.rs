//! Structured light: from phase images, or from scans, to a tracked and textured body.

mod casting;
mod clouds;
mod job;
mod library;
mod reel;
mod source;
mod station;
mod studio;
mod take;

pub use clouds::ScanFiles;
pub use job::{Job, NEW_SCANS};
pub use library::{ScanFrame, ScanTracker};
pub use source::{Exposure, Source};
pub use station::FringeStation;
pub use studio::Studio;
