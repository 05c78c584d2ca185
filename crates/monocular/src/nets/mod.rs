//! The network of monocular capture.

pub(crate) mod lift;

use embercap_nn::{NetworkEntry, entry};

pub use embercap_core::scene::LiftedPose;

pub use self::lift::{
    KeypointHistory, KeypointWindow, Lift, LiftData, LiftSample, LiftedFrame, LiftedSequence,
    Lifter, lift_file,
};

/// Lists the method's networks.
pub fn entries() -> Vec<Box<dyn NetworkEntry>> {
    vec![entry::<Lift>()]
}
