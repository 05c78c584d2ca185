//! A body that wears markers: calibrated to an actor, posed, tracked through time, and used to label and fill gaps.

mod filling;
mod following;
mod posing;
mod size;
mod tailoring;
mod tracklets;

pub use filling::details;
pub use following::{Evidence, Follower, Given, Labels, Reading};
pub use posing::Poser;
pub use size::{check_unit, full_frames, wrong_size};
pub use tailoring::{Tailor, Wearer};
pub use tracklets::{Ballot, Tracklets};

use crate::scene::Point;

/// The position of each marker of a set in one frame, or `None` for a gap. DeMoCap's joints may follow the markers.
//=> MarkerPositions
pub type Marked = Vec<Option<Point>>;
