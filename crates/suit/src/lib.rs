pub mod capture;
pub mod eval;
pub mod nets;
pub mod report;
pub mod solve;
pub mod synth;

pub use self::capture::{BodySettings, SuitActor, SuitNetworks, SuitReader, SuitSettings};
pub use self::solve::filling::FillSettings;
