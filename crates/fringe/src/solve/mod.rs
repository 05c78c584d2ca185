//! Turns phases into scans, and tracks a template through the scans (Garcia and Zakhor 2015).

mod background;
mod body_fit;
mod branch_solver;
mod capture_volume;
mod completion;
mod detail;
mod joint_solver;
mod matching;
mod meshing;
mod normals;
mod settings;
mod stereo;
mod stereo_check;
mod template;
mod texture;
mod tracking;
mod triangulation;
mod window;

pub use capture_volume::CaptureVolume;
pub use normals::estimate_normals;
pub use settings::{FringeSettings, PoseSolver, ScanSettings, TemplateSettings, TrackingSettings};
pub use stereo::{MisorderedImages, StereoScanner};
pub use template::build_template;
pub use texture::{VertexColourAccumulator, vertex_colours_from_scans, vertex_colours_from_views};
pub use tracking::{ScanTemplateTracker, TrackedScanFrame};
