//! COLMAP's text model: lenses in `cameras.txt`, and a pose for each image in `images.txt`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use nalgebra::{Isometry3, Quaternion, Translation3};

use super::{lens, pinhole, size, sorted};
use crate::base::{Error, InFile, Result, files, limits};
use crate::formats::words::{lines, numbers, on_line};
use crate::scene::{Camera, Rotation};

const PARTS: [&str; 2] = ["cameras.txt", "images.txt"];
/// Each model's name, its focal lengths and its distortion coefficients.
const MODELS: [(&str, usize, usize); 9] = [
    ("SIMPLE_PINHOLE", 1, 0),
    ("PINHOLE", 2, 0),
    ("SIMPLE_RADIAL", 1, 1),
    ("RADIAL", 1, 2),
    ("OPENCV", 2, 4),
    ("FULL_OPENCV", 2, 8),
    ("SIMPLE_RADIAL_FISHEYE", 1, 1),
    ("RADIAL_FISHEYE", 1, 2),
    ("OPENCV_FISHEYE", 2, 4),
];

pub fn is_part(path: &Path) -> bool {
    PARTS.contains(&files::name(path).to_lowercase().as_str())
}

/// By their IDs, without names or poses.
fn parse_lenses(text: &str) -> Result<BTreeMap<&str, Camera>> {
    let mut lenses = BTreeMap::new();
    for (line, words) in lines(text) {
        let model = words.get(1).copied().unwrap_or_default();
        let Some(&(name, focals, coefficients)) = MODELS.iter().find(|own| own.0.eq_ignore_ascii_case(model)) else {
            return Err(on_line(line, format!("the camera model \"{model}\" is not supported"))
                .with_help(format!("use one of {}", MODELS.map(|own| own.0).join(", "))));
        };
        let numbers = numbers(line, &words[2..], 4 + focals + coefficients)?;
        // COLMAP has the centre of the first pixel at (0.5, 0.5).
        let matrix = pinhole([numbers[2], numbers[1 + focals], numbers[2 + focals] - 0.5, numbers[3 + focals] - 0.5]);
        let camera = Camera {
            size: Some(size([numbers[0], numbers[1]]).map_err(|cause| on_line(line, cause))?),
            lens: lens(&numbers[4 + focals..], name.ends_with("FISHEYE"))?,
            ..Camera::new("", matrix, Isometry3::identity())
        };
        lenses.insert(words[0], camera);
    }
    Ok(lenses)
}

fn parse_images(text: &str, lenses: &BTreeMap<&str, Camera>) -> Result<Vec<Camera>> {
    // The line of 2D points under each image's may be empty, or lost.
    let is_of_points = |words: &[&str]| words.len().is_multiple_of(3) && words[words.len() - 1].parse::<f64>().is_ok();
    let mut cameras = Vec::new();
    for (line, words) in lines(text).filter(|own| !is_of_points(&own.1)) {
        if words.len() < 10 {
            return Err(on_line(line, "an image needs an ID, a quaternion, a translation, a camera and a name"));
        }
        let pose = numbers(line, &words[1..8], 7)?;
        let rotation = Rotation::try_new(Quaternion::new(pose[0], pose[1], pose[2], pose[3]), 0.5);
        let rotation = rotation.ok_or_else(|| on_line(line, "its quaternion is no rotation"))?;
        let lens =
            lenses.get(words[8]).ok_or_else(|| on_line(line, format!("{} has no camera {}", PARTS[0], words[8])))?;
        let camera_from_world = Isometry3::from_parts(Translation3::new(pose[4], pose[5], pose[6]), rotation);
        cameras.push(Camera { name: words[9..].join(" ").replace('\\', "/"), camera_from_world, ..lens.clone() });
        limits::CAMERAS.check(cameras.len())?;
    }
    Ok(cameras)
}

/// A camera is named after its image's folder if that tells them all apart, and else after the image.
fn rename(cameras: &mut [Camera]) {
    let namings: [fn(&Path) -> String; 3] = [
        |path| files::name(files::folder_of(path)),
        files::stem,
        |path| path.with_extension("").to_string_lossy().replace('/', "_"),
    ];
    let named = |naming: &fn(&Path) -> String| Vec::from_iter(cameras.iter().map(|own| naming(own.name.as_ref())));
    let tells_apart =
        |names: &Vec<String>| BTreeSet::from_iter(names.iter().filter(|own| !own.is_empty())).len() == names.len();
    let names = namings.iter().map(named).find(tells_apart).unwrap_or_default();
    cameras.iter_mut().zip(names).for_each(|(camera, name)| camera.name = name);
}

pub fn read(either: &Path) -> Result<Vec<Camera>> {
    let [lenses, images] = PARTS.map(|name| {
        files::find(files::folder_of(either), &[name])
            .ok_or_else(|| Error::at(either, format!("has no {name} beside it")))
    });
    let (lenses, images) = (lenses?, images?);
    let text = files::read_text(&lenses)?;
    let mut cameras =
        parse_images(&files::read_text(&images)?, &parse_lenses(&text).in_file(&lenses)?).in_file(&images)?;
    rename(&mut cameras);
    Ok(sorted(cameras))
}
