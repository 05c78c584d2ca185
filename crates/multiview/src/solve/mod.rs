//! Groups the keypoints that several cameras detect into people, and fits a body to each (Total
//! Capture, Joo et al. 2018, section 4).

mod association;
mod contact;
mod face;
mod fingers;
mod observations;
mod person_fit;
mod posing;
mod shape;
mod sides;
mod smoothing;
pub mod surface;
mod tracks;

pub use observations::KeypointObservations;
pub use person_fit::{FlowObservation, PersonFit};
pub use tracks::{PersonTrack, TrackedPeople, track_people};

use embercap_core::scene::keypoints::Detection;

/// The detections of one person in one frame, by camera.
pub type PersonViews = Vec<Option<Detection>>;
