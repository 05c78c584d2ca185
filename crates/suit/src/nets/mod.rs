//! The three networks of suit capture (Chen et al. 2021, section 4).
//!
//! [`Cornerdet`] finds checkerboard corners, [`Rejector`] accepts the quads that hold an upright
//! code, and [`Recog`] reads that code. [`SuitReader`](crate::SuitReader) runs them as one
//! pipeline.

pub(crate) mod cornerdet;
pub(crate) mod data;
pub(crate) mod inference;
mod photographs;
pub(crate) mod recog;
pub(crate) mod rejector;

use embercap_nn::{NetworkEntry, entry};

pub use self::cornerdet::detection::find_corners;
pub use self::cornerdet::{CornerSample, Cornerdet, PatchPrediction};
pub use self::data::SuitData;
pub use self::recog::{CodeSample, Reading, Recog};
pub use self::rejector::{Rejector, ValiditySample};

/// Lists the networks, for choosing one by its name.
pub fn entries() -> Vec<Box<dyn NetworkEntry>> {
    vec![entry::<Cornerdet>(), entry::<Rejector>(), entry::<Recog>()]
}
