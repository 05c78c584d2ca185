//! Trains the neural networks of human motion capture, and serves them to geometric solvers.
//!
//! [`SuitReader`] turns an image of a coded checkerboard suit into labelled corners, and
//! [`SuitReader::triangulate`] turns those of several [`Camera`]s into 3D points. [`SuitActor`] learns
//! a person from such points, poses them, and fills the holes. [`MarkerTracker`] labels the clouds of a
//! [`MarkerSet`], fills their gaps and poses a skeleton. [`KeypointTracker`] fits people to the 2D keypoints of
//! several cameras, and [`MonocularTracker`] follows a [`MonocularActor`] and their clothes through one video, a frame
//! at a time. A [`FringeStation`] turns structured light into [`SurfaceScan`]s, and [`ScanTracker`] follows a person
//! through those. Lengths are in metres, with Z up; pixels and lenses are as in OpenCV.
//!
//! Three cameras see a person's keypoints, and a body is fitted to them:
//!
//! ```
//! use embercap::nalgebra::{Isometry3, Matrix3, Vector3};
//! use embercap::{Camera, Detection, KeypointLayout, KeypointTracker, Point, Rig};
//!
//! // COCO's keypoints: the nose, then each one of the left side and its twin.
//! let left = [[0.03, -0.09, 1.63], [0.08, 0.0, 1.61], [0.18, 0.0, 1.41], [0.28, 0.0, 1.14], [0.35, -0.08, 0.92]];
//! let left = left.into_iter().chain([[0.1, 0.0, 0.92], [0.12, -0.02, 0.5], [0.13, 0.02, 0.08]]);
//! let mut person = vec![Point::new(0.0, -0.11, 1.59)];
//! person.extend(left.flat_map(|[x, y, z]| [Point::new(x, y, z), Point::new(-x, y, z)]));
//!
//! let cameras = [[3.0, -2.0], [-3.0, -2.0], [0.0, 4.0]].map(|[x, y]| {
//!     let pose = Isometry3::face_towards(&Point::new(x, y, 1.5), &Point::new(0.0, 0.0, 1.0), &-Vector3::z());
//!     Camera::new(format!("at {x}"), Matrix3::new(1000.0, 0.0, 640.0, 0.0, 1000.0, 360.0, 0.0, 0.0, 1.0), pose.inverse())
//! });
//! let detect = |camera: &Camera| {
//!     let pixels = person.iter().filter_map(|point| camera.project(point)).map(|pixel| [pixel.x, pixel.y, 1.0]);
//!     vec![Detection::new(KeypointLayout::Coco17, &pixels.collect::<Vec<_>>())]
//! };
//! let frame: Vec<Vec<Detection>> = cameras.iter().map(detect).collect();
//!
//! let people = KeypointTracker::new(&Rig::new(cameras.into())).track(vec![frame; 3], 30.0, 1)?;
//! let hips = people[0].frames[0].pose.root;
//! assert!((hips - Point::new(0.0, 0.0, 0.95)).norm() < 0.1);
//! # Ok::<(), embercap::Error>(())
//! ```

#![warn(missing_docs)]

mod cli;
pub mod experiment;
mod inspect;
mod networks;

pub use self::inspect::{FileSummary, inspect};
pub use self::networks::{network_named, networks};
pub use crate::cli::run_command_line;
pub use embercap_core::Device;
pub use embercap_core::body::{MarkerSet, Skinning};
pub use embercap_core::scene::keypoints::{Detection, KeypointLayout};
pub use embercap_core::scene::{
    Camera, Code, LayoutSquare, Lens, Pixel, Point, Pose, Rig, SuitCorner, SuitLayout, SuitQuad, SuitView, SurfaceScan,
};
pub use embercap_core::scene::{Mesh, Method, Motion};
pub use embercap_core::statistics::Summary;
pub use embercap_core::vision::{ColourImage, GrayImage};
pub use embercap_core::{Error, Result};
pub use embercap_core::{Event, Observer, Silent};
pub use embercap_fringe as fringe;
pub use embercap_fringe::{FringeStation, ScanFrame, ScanTracker};
pub use embercap_io::axes::UpAxis;
pub use embercap_io::convert::{ConvertOptions, Converted, convert};
pub use embercap_io::images::{read_colour_image, read_image};
pub use embercap_io::rig::read_rig;
pub use embercap_io::suit_layout::read_layout;
pub use embercap_markers as markers;
pub use embercap_markers::{MarkerFrame, MarkerTracker};
pub use embercap_monocular as monocular;
pub use embercap_monocular::{MonocularActor, MonocularFrame, MonocularTracker};
pub use embercap_multiview as multiview;
pub use embercap_multiview::{KeypointFrame, KeypointTracker, Person};
pub use embercap_nn as nn;
pub use embercap_pipeline::{CaptureOptions, OrderedMap, Points, Take, TakeMetrics, TakeScores, Truth};
pub use embercap_suit as suit;
pub use embercap_suit::FillSettings;
pub use embercap_suit::{BodySettings, SuitActor, SuitNetworks, SuitReader, SuitSettings};
pub use nalgebra;
