//! Calibrations in OpenCV's `FileStorage`: of one camera, of a stereo pair, and EasyMocap's of many
//! cameras.

use std::path::{Path, PathBuf};

use nalgebra::Isometry3;
use serde_json::Value;

use embercap_core::scene::Camera;
use embercap_core::{Error, InFile, Result, files, limits};

use super::fields::CameraFields;
use super::{build_lens, in_camera, storage, to_image_size};
use crate::json::{find_field, to_text};

const MATRIX_KEYS: [&str; 8] = [
    "camera_matrix",
    "cameraMatrix",
    "K",
    "M",
    "mtx",
    "intrinsic",
    "intrinsics",
    "intrinsic_matrix",
];
const DISTORTION_KEYS: [&str; 8] = [
    "distortion_coefficients",
    "distCoeffs",
    "dist_coeffs",
    "dist_coeff",
    "D",
    "dist",
    "distortion",
    "distortion_coeffs",
];
const ROTATION_KEYS: [&str; 4] = ["R", "Rot", "rvec", "rotation"];
const TRANSLATION_KEYS: [&str; 3] = ["T", "tvec", "translation"];
/// The endings of the keys of a stereo pair's left and right cameras.
const STEREO_SUFFIXES: [[&str; 2]; 3] = [["1", "2"], ["_1", "_2"], ["_left", "_right"]];

/// Returns the fields whose keys end in `suffix`, with that removed.
fn fields_with_suffix(tree: &Value, suffix: &str) -> Value {
    let fields = tree.as_object().into_iter().flatten();
    fields
        .filter_map(|(key, field)| Some((key.strip_suffix(suffix)?, field.clone())))
        .collect()
}

fn is_fisheye(tree: &Value) -> bool {
    let is_one_of = |keys: &[&str], words: &[&str]| {
        find_field(tree, keys)
            .is_some_and(|field| words.contains(&to_text(field).to_lowercase().as_str()))
    };
    is_one_of(&["fisheye_model", "fisheye"], &["1", "true"])
        || is_one_of(&["distortion_model"], &["equidistant", "fisheye"])
}

/// Returns the width and the height that are stated for a camera, or else for the whole file.
fn stated_size(camera: CameraFields, file: CameraFields) -> Option<[f64; 2]> {
    let side = |keys: &[&str]| camera.number(keys).or_else(|_| file.number(keys)).ok();
    let size = match (
        side(&["image_width", "W", "width"]),
        side(&["image_height", "H", "height"]),
    ) {
        (Some(width), Some(height)) => [width, height],
        _ => file
            .array(&["image_size", "imageSize", "cameraResolution"])
            .ok()?,
    };
    // EasyMocap writes −1 for a size that it does not know.
    (size[0] > 0.0).then_some(size)
}

/// Parses the camera whose keys end in `suffix`.
fn parse_camera(name: &str, tree: &Value, suffix: &str) -> Result<Camera> {
    let camera_tree = fields_with_suffix(tree, suffix);
    let fields = CameraFields::new(&camera_tree);
    let pose = if fields.has(&TRANSLATION_KEYS) {
        fields.pose(&ROTATION_KEYS, &TRANSLATION_KEYS, 1.0)?
    } else {
        Isometry3::identity()
    };
    Ok(Camera::new(name, fields.matrix(&MATRIX_KEYS)?, pose)
        .with_size(
            stated_size(fields, CameraFields::new(tree))
                .map(to_image_size)
                .transpose()?,
        )
        .with_lens(build_lens(
            &fields.numbers(&DISTORTION_KEYS)?,
            is_fisheye(tree),
        )?))
}

/// Parses EasyMocap's cameras, whose keys end in `_` and one of the `names`.
fn parse_named_cameras(tree: &Value, names: &Value) -> Result<Vec<Camera>> {
    let names: Vec<String> = match names {
        Value::Array(list) => list.iter().map(to_text).collect(),
        single_name => vec![to_text(single_name)],
    };
    limits::CAMERAS.check(names.len())?;

    let has_pose = |name: &String| CameraFields::new(tree).has(&[&format!("T_{name}")]);
    if names.iter().any(has_pose)
        && let Some(name) = names.iter().find(|name| !has_pose(name))
    {
        return Err(Error::new(format!(
            "camera \"{name}\" has no `T_{name}`, though other cameras have a pose"
        )));
    }
    names
        .iter()
        .map(|name| parse_camera(name, tree, &format!("_{name}")).map_err(in_camera(name)))
        .collect()
}

fn parse_stereo_pair(tree: &Value, [left_suffix, right_suffix]: [&str; 2]) -> Result<Vec<Camera>> {
    // The right camera's pose is `R` and `T`. `R1` and `R2` only rectify the pair.
    let camera_from_world = CameraFields::new(tree).pose(&ROTATION_KEYS, &TRANSLATION_KEYS, 1.0)?;
    let left = parse_camera("left", tree, left_suffix).map_err(in_camera("left"))?;
    let right = parse_camera("right", tree, right_suffix).map_err(in_camera("right"))?;
    Ok(vec![left, right.with_pose(camera_from_world)])
}

/// Finds the other file of a pair that keeps the intrinsics and the extrinsics apart.
fn find_companion(path: &Path) -> Option<PathBuf> {
    let companion_stem = match files::stem(path).to_lowercase().as_str() {
        "intri" => "extri",
        "extri" => "intri",
        "intrinsics" => "extrinsics",
        "extrinsics" => "intrinsics",
        _ => return None,
    };
    files::find(
        files::parent_folder(path),
        &[&format!("{companion_stem}.{}", files::extension(path))],
    )
}

/// Parses a file's `text`, and adds the fields of its companion if it has one.
fn parse_with_companion(path: &Path, text: &str) -> Result<Value> {
    let mut tree = storage::parse(text)?;
    if let Some(companion) = find_companion(path)
        && let Some(fields) = tree.as_object_mut()
        && let Value::Object(more_fields) =
            storage::parse(&files::read_text(&companion)?).in_file(&companion)?
    {
        fields.extend(more_fields);
    }
    Ok(tree)
}

/// Reads the cameras of the file at `path`, whose contents are `text`.
pub fn read(path: &Path, text: &str) -> Result<Vec<Camera>> {
    let tree = parse_with_companion(path, text)?;
    if let Some(names) = find_field(&tree, &["names"]) {
        return parse_named_cameras(&tree, names);
    }

    let fields = CameraFields::new(&tree);
    let has_matrix = |suffix: &str| {
        MATRIX_KEYS
            .iter()
            .any(|key| fields.has(&[&format!("{key}{suffix}")]))
    };
    if let Some(suffixes) = STEREO_SUFFIXES
        .into_iter()
        .find(|[left_suffix, _]| has_matrix(left_suffix))
    {
        return parse_stereo_pair(&tree, suffixes);
    }

    let name = find_field(&tree, &["camera_name"]).map_or(files::stem(path), to_text);
    Ok(vec![parse_camera(&name, &tree, "")?])
}
