//! Markerless capture from calibrated views and their 2D keypoints (Joo et al. 2018).

mod bootstrap;
mod clouds;
mod examination;
mod feet;
mod flow;
mod pipeline;
mod reel;
mod settings;
mod take;
mod tracker;

pub use bootstrap::label_feet;
pub use clouds::Clouds;
pub use pipeline::{Pipeline, Stage};
pub use reel::Reel;
pub use settings::MultiviewSettings;
pub use take::write_performance;
pub use tracker::{KeypointFrame, KeypointTracker, Person};
