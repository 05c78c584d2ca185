//! COLMAP's text model: intrinsics in `cameras.txt`, and a pose for each image in `images.txt`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use nalgebra::{Isometry3, Quaternion, Translation3};

use embercap_core::scene::{Camera, Rotation};
use embercap_core::{Error, InFile, Result, files, limits};

use super::{build_lens, pinhole_matrix, sort_by_name, to_image_size};
use crate::words::{line_error, parse_numbers, split_lines};

const CAMERAS_TXT: &str = "cameras.txt";
const IMAGES_TXT: &str = "images.txt";

/// One of COLMAP's camera models, with the number of its parameters of each kind.
struct CameraModel {
    name: &'static str,
    focal_lengths: usize,
    distortion_coefficients: usize,
}

const CAMERA_MODELS: [CameraModel; 9] = [
    CameraModel {
        name: "SIMPLE_PINHOLE",
        focal_lengths: 1,
        distortion_coefficients: 0,
    },
    CameraModel {
        name: "PINHOLE",
        focal_lengths: 2,
        distortion_coefficients: 0,
    },
    CameraModel {
        name: "SIMPLE_RADIAL",
        focal_lengths: 1,
        distortion_coefficients: 1,
    },
    CameraModel {
        name: "RADIAL",
        focal_lengths: 1,
        distortion_coefficients: 2,
    },
    CameraModel {
        name: "OPENCV",
        focal_lengths: 2,
        distortion_coefficients: 4,
    },
    CameraModel {
        name: "FULL_OPENCV",
        focal_lengths: 2,
        distortion_coefficients: 8,
    },
    CameraModel {
        name: "SIMPLE_RADIAL_FISHEYE",
        focal_lengths: 1,
        distortion_coefficients: 1,
    },
    CameraModel {
        name: "RADIAL_FISHEYE",
        focal_lengths: 1,
        distortion_coefficients: 2,
    },
    CameraModel {
        name: "OPENCV_FISHEYE",
        focal_lengths: 2,
        distortion_coefficients: 4,
    },
];

pub fn is_model_file(path: &Path) -> bool {
    [CAMERAS_TXT, IMAGES_TXT].contains(&files::name(path).to_lowercase().as_str())
}

/// Parses a line of `cameras.txt`, which is `ID MODEL WIDTH HEIGHT PARAMETERS`, into a camera
/// without a name or a pose.
fn parse_intrinsics(line: usize, words: &[&str]) -> Result<Camera> {
    let model_name = words.get(1).copied().unwrap_or_default();
    let Some(model) = CAMERA_MODELS
        .iter()
        .find(|model| model.name.eq_ignore_ascii_case(model_name))
    else {
        return Err(line_error(
            line,
            format!("the camera model \"{model_name}\" is not supported"),
        )
        .with_help(format!(
            "use one of {}",
            CAMERA_MODELS.map(|model| model.name).join(", ")
        )));
    };

    let parameters = parse_numbers(
        line,
        &words[2..],
        4 + model.focal_lengths + model.distortion_coefficients,
    )?;
    let (size, rest) = parameters.split_at(2);
    let (focal_lengths, rest) = rest.split_at(model.focal_lengths);
    let (principal_point, distortion) = rest.split_at(2);
    let fx = focal_lengths[0];
    let fy = focal_lengths[model.focal_lengths - 1];
    // COLMAP has the centre of the first pixel at (0.5, 0.5).
    let matrix = pinhole_matrix([fx, fy, principal_point[0] - 0.5, principal_point[1] - 0.5]);
    Ok(Camera::new("", matrix, Isometry3::identity())
        .with_size(Some(
            to_image_size([size[0], size[1]]).map_err(|cause| line_error(line, cause))?,
        ))
        .with_lens(build_lens(distortion, model.name.ends_with("FISHEYE"))?))
}

/// Parses `cameras.txt` into intrinsics by ID.
fn parse_cameras(text: &str) -> Result<BTreeMap<&str, Camera>> {
    split_lines(text)
        .map(|(line, words)| Ok((words[0], parse_intrinsics(line, &words)?)))
        .collect()
}

/// Each image's line is followed by one of 2D points. That may be empty or lost, so it is
/// recognised by its contents.
fn is_line_of_points(words: &[&str]) -> bool {
    words.len().is_multiple_of(3) && words[words.len() - 1].parse::<f64>().is_ok()
}

/// Parses `images.txt`, whose lines are `ID QW QX QY QZ TX TY TZ CAMERA_ID NAME`, into a camera for
/// each image.
fn parse_images(text: &str, intrinsics_by_id: &BTreeMap<&str, Camera>) -> Result<Vec<Camera>> {
    let mut cameras = Vec::new();
    for (line, words) in split_lines(text).filter(|(_, words)| !is_line_of_points(words)) {
        if words.len() < 10 {
            return Err(line_error(
                line,
                "an image needs an ID, a quaternion, a translation, a camera and a name",
            ));
        }
        let pose = parse_numbers(line, &words[1..8], 7)?;
        let Some(rotation) =
            Rotation::try_new(Quaternion::new(pose[0], pose[1], pose[2], pose[3]), 0.5)
        else {
            return Err(line_error(line, "its quaternion is no rotation"));
        };
        let camera_from_world =
            Isometry3::from_parts(Translation3::new(pose[4], pose[5], pose[6]), rotation);

        let camera_id = words[8];
        let Some(intrinsics) = intrinsics_by_id.get(camera_id) else {
            return Err(line_error(
                line,
                format!("{CAMERAS_TXT} has no camera {camera_id}"),
            ));
        };
        let name = words[9..].join(" ").replace('\\', "/");
        cameras.push(
            intrinsics
                .clone()
                .with_name(name)
                .with_pose(camera_from_world),
        );
        limits::CAMERAS.check(cameras.len())?;
    }
    Ok(cameras)
}

/// Names each camera after its image's folder, or else its stem, or else its whole path: the first
/// that is unique.
fn shorten_names(cameras: &mut [Camera]) {
    let schemes: [fn(&Path) -> String; 3] = [
        |path| files::name(files::parent_folder(path)),
        files::stem,
        |path| path.with_extension("").to_string_lossy().replace('/', "_"),
    ];
    for scheme in schemes {
        let names: Vec<String> = cameras
            .iter()
            .map(|camera| scheme(Path::new(&camera.name)))
            .collect();
        let distinct_names: BTreeSet<&String> =
            names.iter().filter(|name| !name.is_empty()).collect();
        if distinct_names.len() == names.len() {
            for (camera, name) in cameras.iter_mut().zip(names) {
                camera.name = name;
            }
            return;
        }
    }
}

/// Reads a model, given the path of either of its files.
pub fn read(path: &Path) -> Result<Vec<Camera>> {
    let find_beside = |name: &str| {
        files::find(files::parent_folder(path), &[name])
            .ok_or_else(|| Error::at(path, format!("has no {name} beside it")))
    };
    let cameras_path = find_beside(CAMERAS_TXT)?;
    let images_path = find_beside(IMAGES_TXT)?;
    let cameras_text = files::read_text(&cameras_path)?;
    let images_text = files::read_text(&images_path)?;

    let intrinsics_by_id = parse_cameras(&cameras_text).in_file(&cameras_path)?;
    let mut cameras = parse_images(&images_text, &intrinsics_by_id).in_file(&images_path)?;
    shorten_names(&mut cameras);
    sort_by_name(&mut cameras);
    Ok(cameras)
}
