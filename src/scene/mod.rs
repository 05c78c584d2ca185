//! The plain types that describe a scene: cameras, points, meshes, skeletons and suits.
//!
//! Units are metres, seconds and radians. The world is right-handed, with Z up.

mod annotation;
mod board;
mod camera;
pub mod cloud;
mod code;
mod fringes;
mod garment;
pub mod keypoints;
mod layout;
mod leg;
mod lifted;
mod material;
mod mesh;
mod motion;
mod surface_scan;
mod take;
mod tracks;
mod view;

pub use annotation::{Annotation, CodedSquare};
pub use board::{Board, Cell, Markers};
pub use camera::{Camera, Lens, Rig};
pub use cloud::POSE_JOINTS;
pub use code::{Alphabet, Code};
pub use fringes::{FringeSetup, Run, StationNames};
pub use garment::{Binding, Garment};
pub use layout::{LayoutSquare, SuitLayout};
pub use leg::{FOOT_POINTS, KnownFoot, Leg};
pub use lifted::Lifted;
pub use material::Material;
pub use mesh::{Anchor, Mesh, Oriented};
pub use motion::{Joint, Motion, Pose, Rotation, Skeleton, blend};
pub use surface_scan::SurfaceScan;
pub use take::{ASSUMED_RATE, FRAME_RATES, Take};
pub use tracks::Tracks;
pub use view::{LabelledCorner, SuitCorner, SuitQuad, SuitView};

/// A position in an image. The centre of the first pixel is (0, 0); x runs right and y down.
pub type Pixel = nalgebra::Point2<f64>;

/// Red, green and blue in sRGB, from 0 to 1.
pub type Colour = nalgebra::Vector3<f32>;

/// A position in space, in metres.
pub type Point = nalgebra::Point3<f64>;
