//! Trains the neural networks of human motion capture, and serves them to geometric solvers.
//!
//! Each way to capture is a module with `Options` and a function `capture`: [`suit`], [`markers`],
//! [`multiview`], [`monocular`] and [`fringe`]. Each gives a [`Take`].
//!
//! ```no_run
//! use embercap::{Silent, markers};
//!
//! let take = markers::capture("trial.c3d", "my-take", &markers::Options::default(), &Silent)?;
//! let joints = take.joints()?;
//! println!("{:?}", joints.track("LeftFoot"));
//! take.export("markers.trc")?;
//! # Ok::<(), embercap::Error>(())
//! ```
//!
//! [`nn`] defines, trains and runs networks, the built-in ones and your own. Long work reports to
//! an [`Observer`]. Lengths are in metres, with Z up; pixels and lenses are as in OpenCV. The
//! manual's page `docs/library.md` and the programs in `examples/` teach the rest.
//!
//! The stages also work in memory. Here three cameras see a person's keypoints, and a body is
//! fitted to them:
//!
//! ```
//! use embercap::nalgebra::{Isometry3, Matrix3, Vector3};
//! use embercap::{Camera, Detection, KeypointLayout, KeypointTracker, Point, Rig};
//!
//! // COCO's keypoints: the nose, then each one on the left and its mirror image.
//! let left_side = [
//!     [0.03, -0.09, 1.63], [0.08, 0.0, 1.61], [0.18, 0.0, 1.41], [0.28, 0.0, 1.14],
//!     [0.35, -0.08, 0.92], [0.1, 0.0, 0.92], [0.12, -0.02, 0.5], [0.13, 0.02, 0.08],
//! ];
//! let mut person = vec![Point::new(0.0, -0.11, 1.59)];
//! for [x, y, z] in left_side {
//!     person.extend([Point::new(x, y, z), Point::new(-x, y, z)]);
//! }
//!
//! let matrix = Matrix3::new(1000.0, 0.0, 640.0, 0.0, 1000.0, 360.0, 0.0, 0.0, 1.0);
//! let target = Point::new(0.0, 0.0, 1.0);
//! let mut cameras = Vec::new();
//! let mut frame = Vec::new();
//! for (name, x, y) in [("left", 3.0, -2.0), ("right", -3.0, -2.0), ("back", 0.0, 4.0)] {
//!     let pose = Isometry3::face_towards(&Point::new(x, y, 1.5), &target, &-Vector3::z());
//!     let camera = Camera::new(name, matrix, pose.inverse());
//!     let pixels = person.iter().filter_map(|point| camera.project(point));
//!     let keypoints: Vec<[f64; 3]> = pixels.map(|pixel| [pixel.x, pixel.y, 1.0]).collect();
//!     frame.push(vec![Detection::new(KeypointLayout::Coco17, &keypoints)]);
//!     cameras.push(camera);
//! }
//!
//! let people = KeypointTracker::new(&Rig::new(cameras)).track(vec![frame; 3], 30.0, 1)?;
//! let hips = people[0].frames[0].pose.root;
//! assert!((hips - Point::new(0.0, 0.0, 0.95)).norm() < 0.1);
//! # Ok::<(), embercap::Error>(())
//! ```

#![warn(missing_docs)]

mod cli;
#[doc(hidden)]
pub mod experiment;
mod inspect;
mod networks;

pub use embercap_fringe as fringe;
pub use embercap_markers as markers;
pub use embercap_monocular as monocular;
pub use embercap_multiview as multiview;
pub use embercap_nn as nn;
pub use embercap_pipeline::calibration;
pub use embercap_suit as suit;
pub use nalgebra;
pub use serde_json;
pub use toml;

pub use embercap_core::body::{MarkerSet, Skinning};
pub use embercap_core::scene::keypoints::{Detection, KeypointLayout};
pub use embercap_core::scene::{
    Alphabet, Camera, Code, FRAME_RATES, Joint, LayoutSquare, Lens, Mesh, Method, Motion, Pixel,
    Point, Pose, Rig, Rotation, Skeleton, SuitCorner, SuitLayout, SuitQuad, SuitView, SurfaceScan,
    TakeManifest,
};
pub use embercap_core::vision::{ColourImage, GrayImage};
pub use embercap_core::{Device, Error, Event, Observer, Result, Silent, Stage};
pub use embercap_io::axes::UpAxis;
pub use embercap_io::export::ExportFormat;
pub use embercap_pipeline::{
    BodyQuality, CameraOffset, CameraOptions, CameraRotation, CaptureOptions, CommonQuality,
    LearningFit, Points, SyncOptions, Take,
};

pub use self::cli::run_command_line;
pub use self::formats::{read_colour_image, read_image, read_layout, read_rig};
pub use self::fringe::{FringeStation, ScanFrame, ScanTracker};
pub use self::markers::{MarkerFrame, MarkerTracker};
pub use self::monocular::{MonocularActor, MonocularFrame, MonocularTracker};
pub use self::multiview::{KeypointFrame, KeypointTracker, Person};
pub use self::networks::{network_named, networks};
pub use self::suit::{
    BodySettings, FillSettings, SuitActor, SuitNetworks, SuitReader, SuitSettings,
};

/// Body models: learning one from takes, giving it finer parts, and its file.
pub mod body {
    pub use embercap_core::body::WholeBody;
    pub use embercap_io::body_model::write_body_model;
    pub use embercap_solve::modelling::{
        AttachmentSite, BodyModelSummary, LearntBody, attach_part_from_file, export_mean_mesh,
        learn_body_from_takes, open_body,
    };
}

/// Scores against the truth: their types, their tables and their reports.
pub mod eval {
    pub use embercap_core::statistics::Summary;
    pub use embercap_core::vision::features::{ClassicalDetector, FeatureSettings};
    pub use embercap_pipeline::OrderedMap;
    pub use embercap_pipeline::eval::{
        BodyPartErrors, Confusion, FilledPointMetrics, ImageScores, JointErrorOverTime,
        NeverSeenMetrics, PckCurves, PoseMetrics, PoseTotals, ScanMetrics, ScannedTakeMetrics,
        SilhouetteMetrics, SingleViewMetrics, TakeMetrics, TakeScores, Truth, TruthMasks,
        VertexErrors,
    };
    pub use embercap_pipeline::report::{
        brief_take_metrics, check_score_folder, image_scores_text, metrics_text, pose_scores_text,
        write_pose_scores, write_scores,
    };
}

/// Paths, and writing that destroys no other work.
pub mod files {
    pub use embercap_core::InFile;
    pub use embercap_core::files::{extension, name, parent_folder, sha256, stem, write};
    pub use embercap_core::output::{check_file, check_folder};
}

/// Readers and writers of files. For points in C3D, TRC and CSV, see [`Points`](crate::Points).
pub mod formats {
    pub use embercap_io::board::{parse_grid_size, parse_length};
    pub use embercap_io::bvh::write as write_bvh;
    pub use embercap_io::convert::{ConvertOptions, Converted, convert};
    pub use embercap_io::fringe::{FRINGE_TOML, parse_period, parse_sequence};
    pub use embercap_io::images::{read_colour_image, read_image};
    pub use embercap_io::motion::read_motion;
    pub use embercap_io::rig::{read_rig, write_rig};
    pub use embercap_io::suit_layout::{layout_to_json, read_layout};
    pub use embercap_io::take::{REPORT, folders_of_people};

    pub use crate::inspect::{FileSummary, inspect};
}

/// Capture that is generic over the method, and capture in shards.
pub mod pipeline {
    pub use embercap_io::shard::{MAX_SHARDS, SHARDS_FOLDER, Shard};
    pub use embercap_pipeline::sharding::{ShardOutcome, ShardRequest};
    pub use embercap_pipeline::{CaptureMethod, OutputFolder, capture, capture_shards};
}

/// Settings in TOML.
pub mod settings {
    pub use embercap_core::settings::{Settings, overlay, unknown_name_error};
}

/// What the synthetic scenes share, and those of a calibration board. Each method's own are in its
/// module `synth`.
pub mod synth {
    pub use embercap_synth::board::{
        BoardPrint, default_scene as default_board_scene, render as render_board,
    };
    pub use embercap_synth::exercises::Exercise;
    pub use embercap_synth::options::SceneOptions;
    pub use embercap_synth::{SyntheticMethod, render_scene};
}

/// The encoding of text files, and lists in messages.
pub mod text {
    pub use embercap_core::encoding::{files_read_as_windows_1252, find_code_page, set_fallback};
    pub use embercap_core::text::format_list;
}

/// Has the tests compile the code in the manual.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;
