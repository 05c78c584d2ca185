//! Camera calibrations, with a module for each program's format.

mod colmap;
mod fields;
mod json;
mod opencv;
mod qualisys;
mod storage;
mod toml;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Matrix3, Rotation3, Vector3};

use embercap_core::scene::{Camera, Lens, Rig, Rotation};
use embercap_core::{Error, InFile, Result, files, limits, names};

pub use toml::write_rig;

/// Many files state no unit. No capture volume is this many metres wide, and every one is more
/// millimetres wide.
const MAX_RIG_WIDTH_M: f64 = 200.0;
/// The names that programs give to their calibrations.
const STANDARD_FILE_NAMES: [&str; 6] = [
    "rig.toml",
    "cam_params.json",
    "calibration.toml",
    "camera_array.toml",
    "intri.yml",
    "cameras.txt",
];

/// Returns the path of the calibration in a folder, if it has one under a standard name.
pub fn find_rig(folder: &Path) -> Option<PathBuf> {
    files::find(folder, &STANDARD_FILE_NAMES)
}

/// Returns whether a path is a calibration, judging by its name and by keywords in it.
pub fn is_rig(path: &Path) -> bool {
    if path.is_dir() {
        return files::find(path, &["intri.yml", "cameras.txt"]).is_some();
    }
    let contains_any = |keywords: &[&str]| {
        files::read_text(path).is_ok_and(|text| keywords.iter().any(|word| text.contains(word)))
    };
    match files::extension(path).as_str() {
        "toml" | "yml" | "yaml" | "qca" => true,
        "xml" => contains_any(&["<opencv_storage", "<calibration"]),
        "json" => contains_any(&[
            "\"cam_params\"",
            "\"distCoef\"",
            "opencv-matrix",
            "\"camera_matrix\"",
        ]),
        _ => colmap::is_model_file(path) || files::name(path).to_lowercase().ends_with(".qca.txt"),
    }
}

/// Reads a camera calibration, in metres.
///
/// It may be the TOML of embercap, Anipose, Pose2Sim or Caliscope; OpenCV's YAML, XML or JSON;
/// EasyMocap's `intri.yml` and `extri.yml`; Qualisys's `.qca.txt`; the JSON of the Panoptic Studio
/// or of Chen et al.; or COLMAP's text model. For a pair of files, `path` may name either one, or
/// their folder.
pub fn read_rig(path: &Path) -> Result<Rig> {
    read_rig_with_unit(path, None)
}

/// Reads a calibration as [`read_rig`] does, and multiplies its lengths by `metres_per_unit`.
/// Without that, the width of the rig decides between metres and millimetres.
pub fn read_rig_with_unit(path: &Path, metres_per_unit: Option<f64>) -> Result<Rig> {
    if path.is_dir() {
        let Some(file) = find_rig(path) else {
            return Err(Error::at(
                path,
                format!("has none of {}", STANDARD_FILE_NAMES.join(", ")),
            ));
        };
        return read_rig_with_unit(&file, metres_per_unit);
    }

    let mut rig = read_any_format(path).in_file(path)?;
    validate(&rig).in_file(path)?;
    let metres_per_unit = metres_per_unit.unwrap_or_else(|| guess_unit(&rig));
    for camera in &mut rig.cameras {
        camera.camera_from_world.translation.vector *= metres_per_unit;
    }
    Ok(rig)
}

/// Returns the likely unit of a rig's lengths, in metres.
fn guess_unit(rig: &Rig) -> f64 {
    let first_centre = rig.cameras[0].centre();
    let is_in_millimetres = rig
        .cameras
        .iter()
        .any(|camera| (camera.centre() - first_centre).norm() > MAX_RIG_WIDTH_M);
    if is_in_millimetres { 0.001 } else { 1.0 }
}

fn read_any_format(path: &Path) -> Result<Rig> {
    if colmap::is_model_file(path) {
        return colmap::read(path).map(Rig::new);
    }
    let text = files::read_text(path)?;
    let first_character = text.trim_start().chars().next();
    let cameras = match (first_character, files::extension(path).as_str()) {
        (Some('<'), _) if !text.contains("<opencv_storage") => qualisys::parse(&text)?,
        (Some('{'), _) if text.contains("\"cam_params\"") || text.contains("\"cameras\"") => {
            json::parse(&text)?
        }
        (Some('<' | '{' | '%'), _) | (_, "yml" | "yaml" | "json") => opencv::read(path, &text)?,
        _ => return toml::parse(&text),
    };
    Ok(Rig::new(cameras))
}

fn has_finite_numbers(camera: &Camera) -> bool {
    let pose = &camera.camera_from_world;
    let pose_numbers = pose.translation.vector.iter().chain(&pose.rotation.coords);
    camera
        .matrix
        .iter()
        .chain(pose_numbers)
        .chain(camera.lens.coefficients())
        .all(|number| number.abs() < 1e30)
}

fn is_intrinsic_matrix(matrix: &Matrix3<f64>) -> bool {
    matrix.m11 > 0.0
        && matrix.m22 > 0.0
        && [matrix.m21, matrix.m31, matrix.m32, matrix.m33] == [0.0, 0.0, 0.0, 1.0]
}

fn validate(rig: &Rig) -> Result<()> {
    if rig.cameras.is_empty() {
        return Err(Error::new("has no cameras"));
    }
    limits::CAMERAS.check(rig.cameras.len())?;

    let mut seen_names = BTreeSet::new();
    for camera in &rig.cameras {
        let invalid = |cause: &str| Err(Error::new(format!("camera \"{}\" {cause}", camera.name)));
        if !has_finite_numbers(camera) {
            return invalid("has a number that is not finite");
        }
        if !is_intrinsic_matrix(&camera.matrix) {
            return invalid(
                "needs a matrix [[fx, skew, cx], [0, fy, cy], [0, 0, 1]] with fx and fy above 0",
            );
        }
        if !seen_names.insert(&camera.name) {
            return invalid("is named twice");
        }
    }
    Ok(())
}

/// Returns the intrinsic matrix without skew for the focal lengths and the principal point, in
/// pixels.
pub fn pinhole_matrix([fx, fy, cx, cy]: [f64; 4]) -> Matrix3<f64> {
    Matrix3::new(fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0)
}

/// Builds a lens from its first distortion coefficients. Any beyond those of the lens model must be
/// zero.
fn build_lens(coefficients: &[f64], is_fisheye: bool) -> Result<Lens> {
    let mut lens = if is_fisheye {
        Lens::Fisheye([0.0; 4])
    } else {
        Lens::Rational([0.0; 8])
    };
    let model_count = lens.coefficients().len();
    let given_count = coefficients.len();
    if coefficients
        .iter()
        .skip(model_count)
        .any(|&coefficient| coefficient != 0.0)
    {
        let cause = format!(
            "its lens model has {model_count} distortion coefficients, and {given_count} are given"
        );
        return Err(Error::new(cause));
    }

    let count = model_count.min(given_count);
    lens.coefficients_mut()[..count].copy_from_slice(&coefficients[..count]);
    Ok(lens)
}

/// Builds a pose from a rotation, which is a Rodrigues vector or the rows of a matrix, and a
/// translation.
fn build_pose(rotation: &[f64], translation: Vector3<f64>) -> Result<Isometry3<f64>> {
    let matrix = match rotation.len() {
        3 => {
            return Ok(Isometry3::new(
                translation,
                Vector3::from_row_slice(rotation),
            ));
        }
        9 => Matrix3::from_row_slice(rotation),
        count => {
            return Err(Error::new(format!(
                "its rotation has {count} numbers, not 3 or 9"
            )));
        }
    };
    let is_orthonormal = (matrix * matrix.transpose() - Matrix3::identity()).norm() < 0.01;
    if !(is_orthonormal && matrix.determinant() > 0.0) {
        return Err(Error::new("its rotation is no rotation matrix"));
    }

    let rotation = Rotation::from_rotation_matrix(&Rotation3::from_matrix_unchecked(matrix));
    Ok(Isometry3::from_parts(
        translation.into(),
        Rotation::new_normalize(*rotation),
    ))
}

/// Checks a width and a height, and rounds them to whole pixels.
fn to_image_size(sides: [f64; 2]) -> Result<[usize; 2]> {
    if !sides.iter().all(|side| (1.0..1e6).contains(side)) {
        return Err(Error::new(
            "its size must be a width and a height in pixels",
        ));
    }
    Ok(sides.map(|side| side.round() as usize))
}

/// Returns a function that adds a camera's name to an error.
fn in_camera(name: &str) -> impl Fn(Error) -> Error {
    move |cause| Error::new(format!("camera \"{name}\": {cause}"))
}

fn sort_by_name(cameras: &mut [Camera]) {
    cameras.sort_by_cached_key(|camera| names::natural_key(&camera.name));
}
