//! Motion capture with phase-shifted structured light (Garcia and Zakhor 2015), or with the scans
//! of depth cameras.
//!
//! Each station, a projector with two cameras, turns three phase images into two scans. The first
//! scans of the actor give a rigged template, which is then tracked through the rest. The method
//! has no networks.
//!
//! ```no_run
//! use embercap_core::Silent;
//! use embercap_fringe::{Options, Quality, capture};
//!
//! let mut options = Options::default();
//! options.keep_scans = true;
//! let take = capture("my-capture", "my-take", &options, &Silent)?;
//! println!("{} points a frame", take.quality::<Quality>()?.points_per_frame);
//! # Ok::<(), embercap_core::Error>(())
//! ```
//!
//! [`FringeStation`] and [`ScanTracker`] do the same a frame at a time, in memory.
//! [`write_patterns`] draws what the projectors show, and [`decode`] decodes one camera's images of
//! a still scene.

#![warn(missing_docs)]

mod capture;
mod decoding;
mod options;
mod patterns;
mod pipeline;
mod quality;
mod report;
mod solve;
pub mod synth;

pub use self::capture::{FringeStation, ScanFrame, ScanTracker};
pub use self::decoding::{DecodeMetrics, DecodeOptions, DecodeSummary, decode};
pub use self::options::Options;
pub use self::patterns::{PatternOptions, write_patterns};
pub use self::pipeline::{FringeMethod, capture};
pub use self::quality::{Quality, SensorQuality};
pub use self::solve::{
    FringeSettings, PoseSolver, ScanSettings, TemplateSettings, TrackingSettings,
};
pub use embercap_core::scene::PatternGroup;
pub use embercap_core::vision::fringe::PhaseSettings;
pub use embercap_pipeline::fringe_photos::AxisMetrics;
