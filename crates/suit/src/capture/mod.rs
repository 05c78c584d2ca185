//! Capture from a coded checkerboard suit (Chen et al. 2021).

mod actor;
mod annotating;
mod body;
pub mod import;
mod labels;
mod lattice;
mod mapping;
mod points;
mod quads;
mod reader;
mod settings;
mod take;

pub use actor::SuitActor;
pub use annotating::annotate_frame;
pub use body::BodyCapture;
pub use import::import;
pub use mapping::Survey;
pub use reader::{SuitNetworks, SuitReader};
pub use settings::{BodySettings, SuitSettings};
pub use take::{Filmed, SuitCapture};
