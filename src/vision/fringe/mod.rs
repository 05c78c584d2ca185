//! Decodes images of structured light to positions in the projector. Phases are measured in periods.

mod field;
mod gamma;
mod gray_code;
mod patches;
mod phase;
mod ripples;
mod unwrapping;

pub use field::{Field, wrapped};
pub use gray_code::GrayCode;
pub use patches::Sample;
pub use phase::{Fringes, ORDERS, PhaseSettings};
pub use ripples::remove_ripples;
pub use unwrapping::{Verdict, Votes, unwrap};
