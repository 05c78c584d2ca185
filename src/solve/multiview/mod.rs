//! Groups the keypoints that several cameras detect into people, and fits a body to each (Total Capture, Joo et al.
//! 2018, section 4).

mod association;
mod contact;
mod evidence;
mod face;
mod fingers;
mod identity;
mod performer;
mod physique;
mod posing;
mod sides;
mod steadying;
pub mod surface;

pub use evidence::Evidence;
pub use identity::follow_people;
pub use performer::{Performer, Step};
pub use posing::is_rigid;

use crate::scene::keypoints::Detection;

/// The detections of one person in one frame, by camera.
//=> PersonViews
pub type Views = Vec<Option<Detection>>;
