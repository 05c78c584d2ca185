//! A body in markers: fitted to an actor, posed, followed through time, and used to label and to fill.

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

/// For each marker of a set, its place or a gap. The joints of DeMoCap may follow.
pub type Marked = Vec<Option<Point>>;
