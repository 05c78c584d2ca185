//! Calibrations in OpenCV's storage: of one camera, of a stereo pair, and EasyMocap's of many.

use std::path::Path;

use serde_json::Value;

use super::{Fields, lens, of_camera, size, storage};
use crate::base::{Error, InFile, Result, files, limits};
use crate::formats::json::{field, text};
use crate::scene::Camera;

/// The stems of files that hold lenses and poses apart.
const PAIRS: [[&str; 2]; 2] = [["intri", "extri"], ["intrinsics", "extrinsics"]];
const MATRIX: [&str; 8] =
    ["camera_matrix", "cameraMatrix", "K", "M", "mtx", "intrinsic", "intrinsics", "intrinsic_matrix"];
const DISTORTION: [&str; 8] = [
    "distortion_coefficients",
    "distCoeffs",
    "dist_coeffs",
    "dist_coeff",
    "D",
    "dist",
    "distortion",
    "distortion_coeffs",
];
const ROTATION: [&str; 4] = ["R", "Rot", "rvec", "rotation"];
const TRANSLATION: [&str; 3] = ["T", "tvec", "translation"];

/// The camera whose keys end in `suffix`.
fn camera(name: &str, tree: &Value, suffix: &str) -> Result<Camera> {
    let own = tree
        .as_object()
        .into_iter()
        .flatten()
        .filter_map(|(key, value)| Some((key.strip_suffix(suffix)?, value.clone())));
    let own = Value::from_iter(own);
    let (fields, says) = (Fields(&own), |keys: &[&str], words: &[&str]| {
        field(tree, keys).is_some_and(|value| words.contains(&text(value).to_lowercase().as_str()))
    });
    let is_fisheye =
        says(&["fisheye_model", "fisheye"], &["1", "true"]) || says(&["distortion_model"], &["equidistant", "fisheye"]);
    let side =
        |keys: &[&str]| [&own, tree].into_iter().find_map(|own| Fields(own).array::<1>(keys).ok()).map(|own| own[0]);
    let sides = side(&["image_width", "W", "width"]).zip(side(&["image_height", "H", "height"])).map(<[f64; 2]>::from);
    let sides = sides.or(Fields(tree).array(&["image_size", "imageSize", "cameraResolution"]).ok());
    let pose = fields.has(&TRANSLATION).then(|| fields.pose(&ROTATION, &TRANSLATION, 1.0)).transpose()?;
    Ok(Camera {
        // EasyMocap writes −1 for a size that it does not know.
        size: sides.filter(|sides| sides[0] > 0.0).map(size).transpose()?,
        lens: lens(&fields.list(&DISTORTION)?, is_fisheye)?,
        ..Camera::new(name, fields.matrix(&MATRIX)?, pose.unwrap_or_default())
    })
}

/// With what the other file of its pair holds.
fn whole_tree(path: &Path, source: &str) -> Result<Value> {
    let (mut tree, stem) = (storage::parse(source)?, files::stem(path).to_lowercase());
    let other = PAIRS.iter().find(|pair| pair.contains(&stem.as_str())).and_then(|pair| {
        files::find(
            files::folder_of(path),
            &[&format!("{}.{}", pair[usize::from(pair[0] == stem)], files::extension(path))],
        )
    });
    if let Some((other, fields)) = other.zip(tree.as_object_mut()) {
        fields.extend(
            storage::parse(&files::read_text(&other)?).in_file(&other)?.as_object().cloned().unwrap_or_default(),
        );
    }
    Ok(tree)
}

pub fn read(path: &Path, source: &str) -> Result<Vec<Camera>> {
    let tree = whole_tree(path, source)?;
    let named = |name: &str, suffix: &str| camera(name, &tree, suffix).map_err(of_camera(name));
    if let Some(names) = field(&tree, &["names"]) {
        let names =
            Vec::from_iter(names.as_array().map_or(std::slice::from_ref(names), Vec::as_slice).iter().map(text));
        limits::CAMERAS.check(names.len())?;
        let is_posed = |name: &&String| Fields(&tree).has(&[&format!("T_{name}")]);
        if let Some(name) =
            names.iter().find(|name| !is_posed(name)).filter(|_| names.iter().any(|name| is_posed(&name)))
        {
            return Err(Error::new(format!("camera \"{name}\" has no `T_{name}`, though other cameras have a pose")));
        }
        return names.iter().map(|name| named(name, &format!("_{name}"))).collect();
    }
    let has_matrix = |suffix: &str| MATRIX.iter().any(|key| Fields(&tree).has(&[&format!("{key}{suffix}")]));
    match [["1", "2"], ["_1", "_2"], ["_left", "_right"]].into_iter().find(|pair| has_matrix(pair[0])) {
        // `R1` and `R2` rectify the pair. The right camera's pose is `R` and `T`.
        Some([left, right]) => {
            let camera_from_world = Fields(&tree).pose(&ROTATION, &TRANSLATION, 1.0)?;
            Ok(vec![named("left", left)?, Camera { camera_from_world, ..named("right", right)? }])
        }
        None => Ok(vec![camera(&field(&tree, &["camera_name"]).map_or(files::stem(path), text), &tree, "")?]),
    }
}
