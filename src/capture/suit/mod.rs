//! Capture from a coded checkerboard suit (Chen et al. 2021).

mod actor;
mod body;
mod import;
mod labels;
mod lattice;
mod points;
mod quads;
mod reader;
mod settings;
mod take;

pub use actor::SuitActor;
pub use body::BodyCapture;
pub use import::import;
pub use reader::{SuitNetworks, SuitReader};
pub use settings::{BodySettings, SuitSettings};
pub use take::SuitCapture;
