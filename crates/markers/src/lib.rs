//! Motion capture from reflective markers.
//!
//! The input is a cloud of unlabelled points for each frame, from a file or from infrared and depth
//! sensors (DeMoCap; Chatzitofis et al. 2021). A network says which marker each point is, its votes
//! are pooled along each point's path, and a body that is calibrated to the actor corrects the
//! labels and fills the gaps.
//!
//! [`capture()`] writes a take, and [`MarkerTracker`] does the same work in memory.
//! [`fit_marker_set`] makes a marker set from labelled trials, and [`align_rig`] moves depth
//! sensors into the frame of another marker system.
//!
//! ```no_run
//! use embercap_core::Silent;
//! use embercap_markers::{Options, Quality, capture};
//!
//! let mut options = Options::default();
//! options.marker_set = Some("cmu41".into());
//!
//! let take = capture("trial.c3d", "my-take", &options, &Silent)?;
//! let quality: Quality = take.quality()?;
//! println!("{:.1} markers a frame", quality.points_per_frame);
//! # Ok::<(), embercap_core::Error>(())
//! ```

#![warn(missing_docs)]

mod align;
mod capture;
pub mod eval;
mod marker_set;
pub mod nets;
mod options;
mod pipeline;
mod predict;
mod quality;
mod settings;
mod solve;
pub mod synth;
mod tracker;

pub use self::align::{
    AlignOptions, AlignmentReprojection, RigAlignment, SensorAlignment, align_rig,
};
pub use self::marker_set::{FittedMarkerSet, MarkerSetOptions, fit_marker_set};
pub use self::options::{Labelling, Options};
pub use self::pipeline::{MarkersMethod, capture, capture_shards};
pub use self::predict::{
    LabelPrediction, PosePrediction, PredictOptions, PredictedLabels, PredictedPose,
    predict_labels, predict_pose,
};
pub use self::quality::Quality;
pub use self::settings::{MarkerSettings, SensorSettings, Stages};
pub use self::tracker::{MarkerFrame, MarkerTracker};
