//! Decodes images of structured light to positions in the projector. Phases are measured in
//! periods.

mod gamma;
mod gray_code;
mod patches;
mod phase;
mod phase_map;
mod ripples;
mod unwrapping;

pub use gray_code::GrayCode;
pub use patches::PhaseSample;
pub use phase::{DecodedFringes, IMAGE_ORDERS, PhaseSettings};
pub use phase_map::{PhaseMap, wrap_phase};
pub use ripples::remove_ripples;
pub use unwrapping::{FringeOrderVotes, RegionEvidence, unwrap_phase};
