//! Capture from a coded checkerboard suit (Chen et al. 2021).

mod labels;
mod points;
mod quads;
mod reader;
mod settings;
mod take;

pub use reader::{SuitNetworks, SuitReader};
pub use settings::SuitSettings;
pub use take::SuitCapture;
