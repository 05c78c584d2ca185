//! Capture from one video and its 2D keypoints (Habermann et al. 2019).

mod actor;
mod film;
mod job;
mod pipeline;
mod take;
mod tracker;
mod watcher;

pub use actor::MonocularActor;
pub use film::Film;
pub use job::{Aids, Job};
pub use tracker::{MonocularFrame, MonocularTracker};
pub use watcher::{USUAL_VIEW, guessed_camera};
