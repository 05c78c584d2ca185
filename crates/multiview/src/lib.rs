//! Markerless capture from several calibrated cameras (Total Capture, Joo et al. 2018).
//!
//! A pose detector's 2D keypoints are grouped into people and triangulated, and a body with hands
//! and a face is fitted to each person. Videos add the feet, which a network finds, and optical
//! flow. Point clouds add the shape of the body and its clothes.
//!
//! [`capture()`] turns a capture folder into a take for each person:
//!
//! ```no_run
//! use embercap_core::Silent;
//! use embercap_multiview::{Options, Quality, capture};
//!
//! let mut options = Options::default();
//! options.keypoints.people = 2;
//! for take in capture("my-trial", "my-takes", &options, &Silent)? {
//!     let quality: Quality = take.quality()?;
//!     println!("{}: {:.2} m tall", take.folder().display(), quality.height_m);
//! }
//! # Ok::<(), embercap_core::Error>(())
//! ```
//!
//! [`KeypointTracker`] fits people to detections that are in memory, and [`bootstrap()`] fine-tunes
//! the foot network on a capture folder without manual labels.

#![warn(missing_docs)]

mod bootstrap;
mod capture;
pub mod eval;
pub mod nets;
mod options;
mod pipeline;
mod quality;
mod report;
mod settings;
mod solve;
pub mod synth;
mod tracker;

pub use self::bootstrap::{BootstrapOptions, bootstrap};
pub use self::options::{FootSource, KeypointOptions, Options};
pub use self::pipeline::{MultiviewMethod, capture};
pub use self::quality::{CameraQuality, Quality};
pub use self::settings::MultiviewSettings;
pub use self::tracker::{KeypointFrame, KeypointTracker, Person, triangulate_keypoints};
