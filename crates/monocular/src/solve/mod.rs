//! Pose and surface from one video (LiveCap, Habermann et al. 2019). All coordinates are in the
//! camera's frame.

mod appearance;
mod block_matching;
mod garment_rotation;
mod person_selection;
mod photometry;
mod posing;
mod projection;
mod rigging;
mod segmentation;
mod settings;
mod silhouette;
mod skinned;
mod surface;
mod template;
mod template_builder;
mod terms;
mod tracking;

pub use appearance::{retexture_clothes, vertex_colours};
pub use person_selection::{PersonSelector, pixels_per_metre};
pub use posing::PersonObservation;
pub use rigging::rig_scan;
pub use segmentation::{ForegroundCue, SilhouetteSource};
pub use settings::{MonocularSettings, PoseSettings, SurfaceSettings};
pub use template::ActorTemplate;
pub use template_builder::TemplateBuilder;
pub use tracking::{MonocularObservation, MonocularSolver, TrackedSurface};
