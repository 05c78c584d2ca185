pub mod capture;
pub mod eval;
pub mod nets;
pub mod solve;
pub mod synth;

pub use self::capture::{MonocularActor, MonocularFrame, MonocularTracker};
