pub mod capture;
pub mod report;
pub mod solve;
pub mod synth;

pub use self::capture::{FringeStation, ScanFrame, ScanTracker};
