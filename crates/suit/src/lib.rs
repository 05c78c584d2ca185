//! Motion capture from a coded checkerboard suit (Chen et al. 2021).
//!
//! Each white square of the suit carries a code of two symbols. Three small networks find the
//! corners in each image and read the codes, which give the corners their IDs. The corners are
//! triangulated, and a body is learnt from them that fills the holes.
//!
//! [`capture()`] does all that for a capture folder, and writes a take:
//!
//! ```no_run
//! use embercap_core::Silent;
//! use embercap_suit::{Options, Quality, capture};
//!
//! let mut options = Options::default();
//! options.capture.max_frames = Some(100);
//!
//! let take = capture("my-capture", "my-take", &options, &Silent)?;
//! let quality: Quality = take.quality()?;
//! println!("{:?} points in a frame", quality.points_per_frame);
//! # Ok::<(), embercap_core::Error>(())
//! ```
//!
//! [`SuitReader`] and [`SuitActor`] are the same stages for images and points in memory. For a new
//! suit, [`synth::sewing_pattern`] draws the cloth, [`learn_layout`] recovers its layout from
//! images, and [`annotate_take`] makes data for fine-tuning the [`nets`].

#![warn(missing_docs)]

mod annotate;
mod capture;
mod check;
pub mod eval;
mod layout_learning;
pub mod nets;
mod options;
mod pipeline;
mod predict;
mod quality;
mod report;
mod settings;
mod solve;
pub mod synth;

pub use self::annotate::{AnnotateOptions, AnnotateSummary, annotate_take};
pub use self::capture::actor::SuitActor;
pub use self::capture::reader::{SuitNetworks, SuitReader};
pub use self::capture::triangulation::triangulate_point;
pub use self::check::{AnnotationCheck, check_annotations};
pub use self::layout_learning::{LayoutOptions, LearntLayout, learn_layout};
pub use self::options::{Options, find_layout};
pub use self::pipeline::{SuitMethod, capture, capture_shards};
pub use self::predict::{
    CornerPrediction, PredictedCorner, PredictedQuad, PredictionFiles, SuitPrediction,
    predict_corners, predict_suit,
};
pub use self::quality::{CameraQuality, FootageQuality, Quality};
pub use self::settings::{BodySettings, SuitSettings};
pub use self::solve::filling::FillSettings;
