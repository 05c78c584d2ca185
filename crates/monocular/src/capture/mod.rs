//! The stages of monocular capture, and the tracker that runs them in memory.

mod actor;
mod camera;
mod input_paths;
mod preprocessor;
mod recorder;
mod sequence;
mod take_files;
mod template;
mod texture;
mod threads;
mod tracker;
mod tracking;
mod video;

pub use actor::MonocularActor;
pub use camera::CaptureCamera;
pub use input_paths::InputPaths;
pub use sequence::ActorSequence;
pub use take_files::write_take_files;
pub use template::build_template;
pub use tracker::{MonocularFrame, MonocularTracker};
pub use tracking::track_video;
pub use video::KeypointVideo;
