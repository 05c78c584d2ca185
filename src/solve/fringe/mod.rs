//! Turns phases into scans, and tracks a template through the scans (Garcia and Zakhor 2015).

mod backdrop;
mod branches;
mod completion;
mod detail;
mod joint;
mod matching;
mod meshing;
mod normals;
mod pairing;
mod settings;
mod stage;
mod stereo;
mod tailoring;
mod template;
mod texture;
mod tracking;
mod window;
mod witness;

pub use normals::normals_of;
pub use settings::FringeSettings;
pub use stage::Stage;
pub use stereo::Stereo;
pub use template::build_template;
pub use texture::{Texture, seen_by, seen_in};
pub use tracking::{Tracked, Tracking};
