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
mod leg;
mod lifted_pose;
mod material;
mod mesh;
mod motion;
mod suit_layout;
mod suit_view;
mod surface_scan;
mod take;
mod track_header;

pub use annotation::{Annotation, CodedSquare};
pub use board::{Board, CharucoSpec, GridCell};
pub use camera::{Camera, Lens, PixelWithDepth, Rig};
pub use cloud::POSE_JOINTS;
pub use code::{Alphabet, Code};
pub use fringes::{FringeSetup, PatternGroup, StationNames};
pub use garment::{Garment, GarmentVertex, ScaleReference};
pub use leg::{AnnotatedFoot, FOOT_POINTS, LowerLeg};
pub use lifted_pose::LiftedPose;
pub use material::Material;
pub use mesh::{Mesh, MeshAnchor, OrientedPoint};
pub use motion::{Joint, Motion, Pose, Rotation, Skeleton, slerp};
pub use suit_layout::{LayoutSquare, SuitLayout};
pub use suit_view::{LabelledCorner, SuitCorner, SuitQuad, SuitView};
pub use surface_scan::SurfaceScan;
pub use take::{ASSUMED_RATE, FRAME_RATES, Method, TakeManifest};
pub use track_header::TrackHeader;

/// A position in an image. The centre of the first pixel is (0, 0); x runs right and y down.
pub type Pixel = nalgebra::Point2<f64>;

/// Red, green and blue in sRGB, from 0 to 1.
pub type Colour = nalgebra::Vector3<f32>;

/// A position in space, in metres.
pub type Point = nalgebra::Point3<f64>;
