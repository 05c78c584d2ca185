//! Camera calibrations, with a file for each program's.

mod colmap;
mod json;
mod opencv;
mod qualisys;
mod storage;
mod toml;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Matrix3, Rotation3, Vector3};
use serde_json::Value;

pub use self::toml::write_rig;
use super::json::{field, numbers};
use crate::base::{Error, InFile, Result, files, limits};
use crate::scene::{Camera, Lens, Rig, Rotation};

/// Many files state no unit. No capture volume is this many metres wide, and each is more millimetres.
const WIDEST_RIG: f64 = 200.0;
/// The names that programs give to their calibrations.
const USUAL_NAMES: [&str; 6] =
    ["rig.toml", "cam_params.json", "calibration.toml", "camera_array.toml", "intri.yml", "cameras.txt"];

/// The calibration in a folder, if it has one under a usual name.
pub fn find_rig(folder: &Path) -> Option<PathBuf> {
    files::find(folder, &USUAL_NAMES)
}

/// Whether a file is a calibration, by its name and some words in it.
pub fn is_rig(path: &Path) -> bool {
    let mentions =
        |words: &[&str]| files::read_text(path).is_ok_and(|text| words.iter().any(|word| text.contains(word)));
    match files::extension(path).as_str() {
        _ if path.is_dir() => files::find(path, &["intri.yml", "cameras.txt"]).is_some(),
        "toml" | "yml" | "yaml" | "qca" => true,
        "xml" => mentions(&["<opencv_storage", "<calibration"]),
        "json" => mentions(&["\"cam_params\"", "\"distCoef\"", "opencv-matrix", "\"camera_matrix\""]),
        _ => colmap::is_part(path) || files::name(path).to_lowercase().ends_with(".qca.txt"),
    }
}

/// Reads the TOML of embercap, Anipose, Pose2Sim or Caliscope; OpenCV's YAML, XML or JSON; EasyMocap's `intri.yml` and
/// `extri.yml`; Qualisys's `.qca.txt`; the JSON of the Panoptic Studio or of Chen et al.; or COLMAP's text model.
/// Of a pair of files, either may be named, or their folder.
pub fn read_rig(path: &Path) -> Result<Rig> {
    read_rig_in(path, None)
}

/// The same, with `metres` to a unit of a file that states none.
pub fn read_rig_in(path: &Path, metres: Option<f64>) -> Result<Rig> {
    if path.is_dir() {
        let inside =
            find_rig(path).ok_or_else(|| Error::at(path, format!("has none of {}", USUAL_NAMES.join(", "))))?;
        return read_rig_in(&inside, metres);
    }
    let mut rig = parse(path).and_then(checked).in_file(path)?;
    let is_wide = rig.cameras.iter().any(|camera| (camera.centre() - rig.cameras[0].centre()).norm() > WIDEST_RIG);
    let metres = metres.unwrap_or(if is_wide { 0.001 } else { 1.0 });
    rig.cameras.iter_mut().for_each(|camera| camera.camera_from_world.translation.vector *= metres);
    Ok(rig)
}

fn parse(path: &Path) -> Result<Rig> {
    if colmap::is_part(path) {
        return colmap::read(path).map(Rig::new);
    }
    let text = files::read_text(path)?;
    let cameras = match (text.trim_start().chars().next(), files::extension(path).as_str()) {
        (Some('<'), _) if !text.contains("<opencv_storage") => qualisys::parse(&text)?,
        (Some('{'), _) if text.contains("\"cam_params\"") || text.contains("\"cameras\"") => json::parse(&text)?,
        (Some('<' | '{' | '%'), _) | (_, "yml" | "yaml" | "json") => opencv::read(path, &text)?,
        _ => return toml::parse(&text),
    };
    Ok(Rig::new(cameras))
}

fn checked(rig: Rig) -> Result<Rig> {
    if rig.cameras.is_empty() {
        return Err(Error::new("has no cameras"));
    }
    limits::CAMERAS.check(rig.cameras.len())?;
    let mut names = BTreeSet::new();
    for camera in &rig.cameras {
        let (k, pose) = (&camera.matrix, &camera.camera_from_world);
        let mut numbers =
            k.iter().chain(&pose.translation.vector).chain(&pose.rotation.coords).chain(camera.lens.coefficients());
        let fault = if !numbers.all(|number| number.abs() < 1e30) {
            "has a number that is not finite"
        } else if k.m11 <= 0.0 || k.m22 <= 0.0 || [k.m21, k.m31, k.m32, k.m33] != [0.0, 0.0, 0.0, 1.0] {
            "needs a matrix [[fx, skew, cx], [0, fy, cy], [0, 0, 1]] with fx and fy above 0"
        } else if !names.insert(&camera.name) {
            "is named twice"
        } else {
            continue;
        };
        return Err(Error::new(format!("camera \"{}\" {fault}", camera.name)));
    }
    Ok(rig)
}

/// A camera's matrix without skew.
pub fn pinhole([fx, fy, cx, cy]: [f64; 4]) -> Matrix3<f64> {
    Matrix3::new(fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0)
}

/// The model's first coefficients; any more than it has must be zero.
fn lens(given: &[f64], is_fisheye: bool) -> Result<Lens> {
    let mut lens = if is_fisheye { Lens::Fisheye([0.0; 4]) } else { Lens::Rational([0.0; 8]) };
    let count = lens.coefficients().len();
    if given.iter().skip(count).any(|&coefficient| coefficient != 0.0) {
        return Err(Error::new(format!(
            "its lens model has {count} distortion coefficients, and {} are given",
            given.len()
        )));
    }
    lens.coefficients_mut().iter_mut().zip(given).for_each(|(own, given)| *own = *given);
    Ok(lens)
}

/// From a Rodrigues vector or the rows of a matrix, and a translation.
fn pose(rotation: &[f64], translation: Vector3<f64>) -> Result<Isometry3<f64>> {
    let matrix = match *rotation {
        [x, y, z] => return Ok(Isometry3::new(translation, Vector3::new(x, y, z))),
        _ if rotation.len() == 9 => Matrix3::from_row_slice(rotation),
        _ => return Err(Error::new(format!("its rotation has {} numbers, not 3 or 9", rotation.len()))),
    };
    if !((matrix * matrix.transpose() - Matrix3::identity()).norm() < 0.01 && matrix.determinant() > 0.0) {
        return Err(Error::new("its rotation is no rotation matrix"));
    }
    let rotation = Rotation::from_rotation_matrix(&Rotation3::from_matrix_unchecked(matrix));
    Ok(Isometry3::from_parts(translation.into(), Rotation::new_normalize(*rotation)))
}

fn size(sides: [f64; 2]) -> Result<[usize; 2]> {
    match sides.iter().all(|side| (1.0..1e6).contains(side)) {
        true => Ok(sides.map(|side| side.round() as usize)),
        false => Err(Error::new("its size must be a width and a height in pixels")),
    }
}

/// The fields of one camera, each under any of several keys.
struct Fields<'a>(&'a Value);

impl Fields<'_> {
    fn optional(&self, keys: &[&str]) -> Result<Option<Vec<f64>>> {
        let Some(value) = field(self.0, keys).filter(|value| *value != "null") else { return Ok(None) };
        // OpenCV and ROS wrap a matrix's numbers.
        let numbers = numbers(field(value, &["data"]).unwrap_or(value));
        numbers.map(Some).ok_or_else(|| Error::new(format!("`{}` has something that is not a finite number", keys[0])))
    }

    fn list(&self, keys: &[&str]) -> Result<Vec<f64>> {
        self.optional(keys)?.ok_or_else(|| Error::new(format!("missing field `{}`", keys[0])))
    }

    fn array<const N: usize>(&self, keys: &[&str]) -> Result<[f64; N]> {
        let miscounted = |given: Vec<f64>| Error::new(format!("`{}` has {} numbers, not {N}", keys[0], given.len()));
        self.list(keys)?.try_into().map_err(miscounted)
    }

    fn has(&self, keys: &[&str]) -> bool {
        field(self.0, keys).is_some_and(|value| *value != "null")
    }

    fn matrix(&self, keys: &[&str]) -> Result<Matrix3<f64>> {
        Ok(Matrix3::from_row_slice(&self.array::<9>(keys)?))
    }

    fn pose(&self, rotation: &[&str], translation: &[&str], metres: f64) -> Result<Isometry3<f64>> {
        pose(&self.list(rotation)?, Vector3::from(self.array::<3>(translation)?) * metres)
    }
}

fn of_camera(name: &str) -> impl Fn(Error) -> Error {
    move |cause| Error::new(format!("camera \"{name}\": {cause}"))
}

fn sorted(mut cameras: Vec<Camera>) -> Vec<Camera> {
    cameras.sort_by_cached_key(|camera| crate::base::names::natural_key(&camera.name));
    cameras
}
