//! Pins the API of the first release (commit 20af1ea), by path and by full signature.
//!
//! If this file stops compiling, so do users' programs: mend the library, not the test. Structs and
//! enums that were `#[non_exhaustive]` or had private fields may grow, so only their old members
//! are named.

// The signatures are spelt out on purpose.
#![allow(clippy::type_complexity)]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::str::FromStr;

use clap::ValueEnum;
use embercap::nalgebra::{Isometry3, Matrix3, Point2, Point3, UnitQuaternion, Vector3};
use embercap::{
    BodySettings, Camera, Code, ColourImage, Detection, Device, Error, FillSettings, FringeStation,
    GrayImage, KeypointFrame, KeypointLayout, KeypointTracker, LayoutSquare, Lens, MarkerFrame,
    MarkerSet, MarkerTracker, MonocularActor, MonocularFrame, MonocularTracker, Person, Pixel,
    Point, Pose, Result, Rig, ScanFrame, ScanTracker, Skinning, SuitActor, SuitCorner, SuitLayout,
    SuitNetworks, SuitQuad, SuitReader, SuitSettings, SuitView, SurfaceScan,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Compiles only if each type has the bounds.
macro_rules! implements {
    ($($name:ty),+ : $($bounds:tt)+) => {{
        fn check<T: $($bounds)+>() {}
        $(check::<$name>();)+
    }};
}

/// Compiles only if the struct has these public fields, of exactly these types.
macro_rules! has_fields {
    ($name:ty { $($field:ident: $kind:ty),+ $(,)? }) => {
        $(let _: fn(&mut $name) -> *mut $kind = |value| &raw mut value.$field;)+
    };
}

#[test]
fn functions_and_aliases() {
    let _: fn() -> ExitCode = embercap::run_command_line;
    let _: fn(&Path) -> Result<ColourImage> = embercap::read_colour_image;
    let _: fn(&Path) -> Result<GrayImage> = embercap::read_image;
    let _: fn(&Path) -> Result<SuitLayout> = embercap::read_layout;
    let _: fn(&Path) -> Result<Rig> = embercap::read_rig;

    let _: fn(Pixel) -> Point2<f64> = |pixel| pixel;
    let _: fn(Point) -> Point3<f64> = |point| point;
    let _: fn(Result<u8>) -> std::result::Result<u8, Error> = |result| result;
    let _: fn(Result<u8, String>) -> std::result::Result<u8, String> = |result| result;
}

#[test]
fn errors() {
    implements!(Error: Debug + Clone + Display + std::error::Error);
    implements!(Error: From<String> + From<std::io::Error> + From<serde_json::Error>);
    let _: fn(&Error) -> Option<&Path> = Error::file;

    assert_eq!(Error::from("no file is at fault".to_string()).file(), None);
}

#[test]
fn devices() {
    implements!(Device: Debug + Copy + Eq + Default + Display + ValueEnum);

    let names = [Device::Cpu, Device::Wgpu, Device::Tch].map(|device| device.to_string());
    assert_eq!(names, ["cpu", "wgpu", "tch"]);
    assert_eq!(Device::default(), Device::Cpu);
}

#[test]
fn cameras() {
    implements!(Camera, Rig: Debug + Clone + PartialEq);
    has_fields!(Camera {
        name: String,
        size: Option<[usize; 2]>,
        matrix: Matrix3<f64>,
        lens: Lens,
        camera_from_world: Isometry3<f64>,
    });
    fn new(name: impl Into<String>, matrix: Matrix3<f64>, pose: Isometry3<f64>) -> Camera {
        Camera::new(name, matrix, pose)
    }
    let _: fn(&Camera, &Point) -> Option<Pixel> = Camera::project;

    implements!(Lens: Debug + Copy + PartialEq);
    let _: fn([f64; 8]) -> Lens = Lens::Rational;
    let _: fn([f64; 4]) -> Lens = Lens::Fisheye;

    has_fields!(Rig { cameras: Vec<Camera>, rate: Option<f64> });
    let _: fn(Vec<Camera>) -> Rig = Rig::new;

    let matrix = Matrix3::new(1000.0, 0.0, 640.0, 0.0, 1000.0, 360.0, 0.0, 0.0, 1.0);
    let camera = new("front", matrix, Isometry3::identity());
    let pixel = camera.project(&Point::new(0.5, -0.25, 2.0)).unwrap();
    assert!((pixel - Pixel::new(890.0, 235.0)).norm() < 1e-9);
}

#[test]
fn images() {
    implements!(ColourImage, GrayImage: Debug + Clone + PartialEq);
    let _: fn(usize, usize, Vec<u8>) -> Result<ColourImage> = ColourImage::from_rgb;
    let _: fn(&ColourImage) -> [usize; 2] = ColourImage::size;
    let _: fn(&ColourImage) -> &[u8] = ColourImage::bytes;

    let _: fn(usize, usize, Vec<f32>) -> Result<GrayImage> = GrayImage::from_pixels;
    let _: fn(&GrayImage) -> usize = GrayImage::width;
    let _: fn(&GrayImage) -> usize = GrayImage::height;
    let _: fn(&GrayImage) -> &[f32] = GrayImage::pixels;

    let image = GrayImage::from_pixels(2, 1, vec![0.0, 1.0]).unwrap();
    assert_eq!([image.width(), image.height()], [2, 1]);
}

#[test]
fn poses() {
    implements!(Pose: Debug + Clone + PartialEq);
    has_fields!(Pose { root: Point, rotations: Vec<UnitQuaternion<f64>> });

    implements!(Skinning: Debug + Copy + Default + PartialEq + Serialize + DeserializeOwned);
    let _: [Skinning; 2] = [Skinning::Linear, Skinning::DualQuaternion];
}

#[test]
fn suit_layouts() {
    implements!(Code: Debug + Copy + Ord + Hash + Display + Serialize + DeserializeOwned);
    implements!(Code: FromStr<Err = Error> + TryFrom<String, Error = Error>);
    implements!(String: From<Code>);
    let _: fn(Code) -> [char; 2] = Code::symbols;

    implements!(LayoutSquare: Debug + Copy + PartialEq + Serialize + DeserializeOwned);
    has_fields!(LayoutSquare {
        code: Code,
        corners: [usize; 4]
    });

    implements!(SuitLayout: Debug + Clone + PartialEq);
    let _: fn(usize, Vec<LayoutSquare>) -> Result<SuitLayout> = SuitLayout::new;
    let _: fn(&SuitLayout) -> usize = SuitLayout::corner_count;
    let _: fn(&SuitLayout) -> &[LayoutSquare] = SuitLayout::squares;
    let _: fn(&SuitLayout, Code) -> Option<&LayoutSquare> = SuitLayout::square;

    // The one struct that users can build by a literal and match in full. It can never grow.
    let square = LayoutSquare {
        code: "a7".parse().unwrap(),
        corners: [0, 1, 2, 3],
    };
    let LayoutSquare { code, corners } = square;
    assert_eq!((code.symbols(), corners), (['A', '7'], [0, 1, 2, 3]));
}

#[test]
fn suit_settings() {
    implements!(SuitSettings, BodySettings, FillSettings: Debug + Clone + Default + PartialEq);
    implements!(SuitSettings, BodySettings, FillSettings: Serialize + DeserializeOwned);
    has_fields!(SuitSettings {
        corner_confidence: f64,
        validity: f64,
        code_confidence: f64,
        unchecked_code_confidence: f64,
        extend_labels: bool,
        most_error_px: f64,
        filter_outliers: bool,
        drop_strays: bool,
        body: BodySettings,
    });
    has_fields!(BodySettings {
        skinning: Skinning,
        learning_frames: usize,
        refinement_rounds: usize,
        independent_frames: bool,
        fill: FillSettings,
    });
    has_fields!(FillSettings {
        spatial_weight: f64,
        bending_length: f64,
        temporal_weight: f64,
    });
}

#[test]
fn suit_reader() {
    implements!(SuitNetworks: Debug + Clone + Default);
    has_fields!(SuitNetworks { checkpoints: Vec<PathBuf>, device: Device });

    let _: fn(&SuitNetworks, SuitSettings) -> Result<SuitReader> = SuitReader::new;
    let _: fn(&SuitReader, &GrayImage, Option<&SuitLayout>) -> SuitView = SuitReader::read;
    let _: fn(&SuitReader, &[(&Camera, SuitView)], &SuitLayout) -> Vec<Option<Point>> =
        SuitReader::triangulate;

    implements!(SuitView: Debug + Clone + Default + PartialEq);
    implements!(SuitCorner, SuitQuad: Debug + Copy + PartialEq);
    has_fields!(SuitView { corners: Vec<SuitCorner>, quads: Vec<SuitQuad> });
    has_fields!(SuitCorner { position: Pixel, confidence: f32, id: Option<usize> });
    has_fields!(SuitQuad {
        code: Code,
        corners: [usize; 4],
        is_read: bool
    });
}

#[test]
fn suit_actor() {
    type Frames = [Vec<Option<Point>>];
    let _: fn(&SuitLayout, &Frames, &BodySettings) -> Result<SuitActor> = SuitActor::learn;
    let _: fn(&Path, &SuitLayout) -> Result<SuitActor> = SuitActor::read;
    let _: fn(&SuitActor, &Path) -> Result<()> = SuitActor::write;
    let _: fn(&SuitActor) -> &[[usize; 3]] = SuitActor::triangles;
    let _: fn(&SuitActor, &Frames, Option<f64>) -> Result<Vec<Pose>> = SuitActor::poses;
    let _: fn(&SuitActor, &Frames, &[Pose], Option<f64>, &BodySettings) -> Result<Vec<Vec<Point>>> =
        SuitActor::fill;
}

#[test]
fn markers() {
    implements!(MarkerSet: Debug + Clone + PartialEq + Serialize + DeserializeOwned);
    fn open(name_or_file: impl AsRef<Path>) -> Result<MarkerSet> {
        MarkerSet::open(name_or_file)
    }
    let _: fn(&MarkerSet) -> Vec<String> = MarkerSet::labels;

    let _: fn(MarkerSet, Option<&Path>, Device) -> Result<MarkerTracker> = MarkerTracker::new;
    let _: fn(&MarkerTracker) -> Vec<String> = MarkerTracker::joint_names;
    let _: fn(&MarkerTracker, &[Vec<Point>], Option<f64>) -> Result<Vec<MarkerFrame>> =
        MarkerTracker::track;

    implements!(MarkerFrame: Debug + Clone);
    has_fields!(MarkerFrame {
        measured: Vec<Option<Point>>,
        filled: Vec<Point>,
        joints: Vec<Point>,
        pose: Pose,
        is_guessed: bool,
    });

    assert_eq!(open("cmu41").unwrap().labels().len(), 41);
}

#[test]
fn keypoints() {
    implements!(Detection: Debug + Clone + Default + PartialEq);
    let _: fn(KeypointLayout, &[[f64; 3]]) -> Detection = Detection::new;

    implements!(KeypointLayout: Debug + Copy + PartialEq + Serialize + ValueEnum);
    let _: [KeypointLayout; 8] = [
        KeypointLayout::Body25,
        KeypointLayout::Body25b,
        KeypointLayout::Coco17,
        KeypointLayout::Coco18,
        KeypointLayout::Coco23,
        KeypointLayout::Halpe26,
        KeypointLayout::Halpe136,
        KeypointLayout::Wholebody133,
    ];

    let _: fn(&Rig) -> KeypointTracker = KeypointTracker::new;
    let _: fn(&KeypointTracker, Vec<Vec<Vec<Detection>>>, f64, usize) -> Result<Vec<Person>> =
        KeypointTracker::track;

    implements!(Person, KeypointFrame: Debug + Clone);
    has_fields!(Person {
        labels: Vec<String>,
        joint_names: Vec<String>,
        frames: Vec<KeypointFrame>,
        warnings: Vec<String>,
    });
    has_fields!(KeypointFrame {
        measured: Vec<Option<Point>>,
        joints: Vec<Point>,
        pose: Pose,
        expression: Vec<f64>,
        is_guessed: bool,
    });
}

#[test]
fn monocular_actor() {
    implements!(MonocularActor: Clone);
    let _: fn(&Path) -> Result<MonocularActor> = MonocularActor::from_scan;
    let _: fn(&Camera, f64, &[(ColourImage, Vec<Detection>)]) -> Result<MonocularActor> =
        MonocularActor::from_frames;
    let _: fn(MonocularActor, f64) -> Result<MonocularActor> = MonocularActor::with_height;
    let _: fn(&MonocularActor) -> &[[usize; 3]] = MonocularActor::triangles;
    let _: fn(&MonocularActor) -> Vec<[f32; 3]> = MonocularActor::colours;
    let _: fn(&MonocularActor) -> Vec<String> = MonocularActor::joint_names;
    let _: fn(&MonocularActor) -> &[String] = MonocularActor::warnings;
}

#[test]
fn monocular_tracker() {
    type Tracked = Result<Option<MonocularFrame>>;
    let _: fn(&MonocularActor, &Camera, [usize; 2], f64) -> Result<MonocularTracker> =
        MonocularTracker::new;
    let _: fn(&mut MonocularTracker, &ColourImage) -> Result<()> =
        MonocularTracker::learn_background;
    let _: fn(&mut MonocularTracker, ColourImage, Vec<Detection>) -> Tracked =
        MonocularTracker::track;
    let _: fn(&mut MonocularTracker, ColourImage, GrayImage, Vec<Detection>) -> Tracked =
        MonocularTracker::track_masked;
    fn _track_all(
        tracker: &mut MonocularTracker,
        frames: impl Iterator<Item = (ColourImage, Vec<Detection>)> + Send,
        answer: impl FnMut(Option<MonocularFrame>),
    ) -> Result<()> {
        MonocularTracker::track_all(tracker, frames, answer)
    }

    implements!(MonocularFrame: Debug + Clone);
    has_fields!(MonocularFrame {
        pose: Pose,
        joints: Vec<Point>,
        vertices: Vec<Point>,
        is_carried: bool,
    });
}

#[test]
fn scans() {
    implements!(SurfaceScan: Debug + Clone + Default);
    has_fields!(SurfaceScan { delay: f64 });
    fn _new(points: impl IntoIterator<Item = (Point, Vector3<f64>)>) -> SurfaceScan {
        SurfaceScan::new(points)
    }
    fn _retain(scan: &mut SurfaceScan, wanted: impl Fn(&Point, &Vector3<f64>) -> bool) {
        SurfaceScan::retain(scan, wanted)
    }
    let _: fn(&SurfaceScan) -> &[Point] = SurfaceScan::points;
    let _: fn(&SurfaceScan) -> &[Vector3<f64>] = SurfaceScan::normals;
    let _: fn(&SurfaceScan) -> &[[usize; 3]] = SurfaceScan::triangles;

    let _: fn(&Camera, [&Camera; 2], f64) -> Result<FringeStation> = FringeStation::new;
    let _: fn(&mut FringeStation, [&[GrayImage; 3]; 2]) -> Result<[SurfaceScan; 2]> =
        FringeStation::scan;

    let _: fn(&[SurfaceScan]) -> Result<ScanTracker> = ScanTracker::new;
    let _: fn(&ScanTracker) -> Vec<String> = ScanTracker::joint_names;
    let _: fn(&ScanTracker) -> &[[usize; 3]] = ScanTracker::triangles;
    let _: fn(&mut ScanTracker, &[SurfaceScan]) -> Option<ScanFrame> = ScanTracker::track;

    implements!(ScanFrame: Debug + Clone);
    has_fields!(ScanFrame {
        pose: Pose,
        joints: Vec<Point>,
        vertices: Vec<Point>,
        unexplained: f64,
    });
}

#[test]
fn every_type_can_cross_threads() {
    implements!(Error, Device, Camera, Lens, Rig, ColourImage, GrayImage: Send + Sync);
    implements!(Pose, Skinning, Code, LayoutSquare, SuitLayout: Send + Sync);
    implements!(SuitSettings, BodySettings, FillSettings, SuitNetworks: Send + Sync);
    implements!(SuitReader, SuitView, SuitCorner, SuitQuad, SuitActor: Send + Sync);
    implements!(MarkerSet, MarkerTracker, MarkerFrame: Send + Sync);
    implements!(Detection, KeypointLayout, KeypointTracker, KeypointFrame, Person: Send + Sync);
    implements!(MonocularActor, MonocularTracker, MonocularFrame: Send + Sync);
    implements!(SurfaceScan, FringeStation, ScanTracker, ScanFrame: Send + Sync);
}
