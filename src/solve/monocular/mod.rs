//! Pose and surface from one video (LiveCap, Habermann et al. 2019). All coordinates are in the camera's frame.

mod appearance;
mod following;
mod likeness;
mod photometry;
mod portrait;
mod posing;
mod projection;
mod rigging;
mod segmentation;
mod settings;
mod silhouette;
mod skinned;
mod slip;
mod surface;
mod terms;
mod tracking;
mod twirl;

pub use appearance::{dressed_in, vertex_colours};
pub use following::{Follower, pixels_per_metre};
pub use likeness::Likeness;
pub use portrait::Sitting;
pub use posing::Sighting;
pub use rigging::rig;
pub use segmentation::{Cue, Source};
pub use settings::MonocularSettings;
pub use tracking::{Observation, Tracked, Tracking};
