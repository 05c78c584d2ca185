//! A body that wears markers: calibrated to an actor, posed, tracked through time, and used to
//! label and fill gaps.

pub mod alignment;
mod calibration;
mod filling;
mod labelling;
mod posing;
mod size;
mod tracklets;

pub use calibration::{ActorCalibration, CalibratedActor};
pub use filling::gap_filled_rest_offsets;
pub use labelling::{
    BodyLabeller, FixedLabels, LabelHypothesis, LabelPrior, LikeliestLabels, MarkerLabels,
};
pub use posing::MarkerPoseSolver;
pub use size::{sample_usable_frames, validate_cloud_size, wrong_size_error};
pub use tracklets::{LabelVotes, Tracklets};

use embercap_core::scene::Point;

/// The position of each marker of a set in one frame, or `None` for a gap. DeMoCap's joints may
/// follow the markers.
pub type MarkerPositions = Vec<Option<Point>>;
