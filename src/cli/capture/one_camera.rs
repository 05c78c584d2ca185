//! Finds one camera's video, images and keypoints in folders that may hold those of several.

use std::path::{Path, PathBuf};

use crate::base::{Error, Result, files, names};
use crate::capture::footage::list_images;
use crate::formats::keypoints::is_keypoints;
use crate::formats::matching::{camera_named, recordings, title};
use crate::formats::picture::is_image;

/// What a capture folder may hold beside the video, by these names.
pub const AIDS: [&str; 3] = ["background", "masks", "labels"];

/// The one of some `paths` that is a camera's, going by its `name`. A lone one answers to any.
fn named<'a>(paths: &'a [PathBuf], name: &str) -> Option<&'a PathBuf> {
    let titles = Vec::from_iter(paths.iter().map(|path| title(path)));
    camera_named(name, &Vec::from_iter(titles.iter().map(String::as_str))).map(|own| &paths[own])
}

fn ambiguous(place: &Path, what: &str, names: impl Iterator<Item = String>) -> Error {
    Error::at(place, format!("has several {what}: {}", Vec::from_iter(names).join(", ")))
        .with_help("name one with `--camera`")
}

/// Whether a `folder` is itself a sequence of images, whatever else it holds.
fn holds_frames(folder: &Path) -> Result<bool> {
    let is_frame = |path: &&PathBuf| names::last_number(&files::stem(path)).is_some();
    Ok(list_images(folder)?.iter().filter(is_frame).count() > 4 && files::find(folder, &["videos"]).is_none())
}

/// The capture folder, if `input` is one, and the video.
pub fn video_in<'a>(input: &'a Path, camera: Option<&str>) -> Result<(Option<&'a Path>, PathBuf)> {
    let is_moving = |path: &PathBuf| !is_image(path) && !AIDS.contains(&title(path).to_lowercase().as_str());
    let found = if input.is_dir() && !holds_frames(input)? {
        Vec::from_iter(recordings(input)?.into_iter().filter(is_moving))
    } else {
        Vec::new()
    };
    match named(&found, camera.unwrap_or_default()) {
        _ if found.is_empty() => Ok((None, input.to_owned())),
        Some(video) => Ok((Some(input), video.clone())),
        None => Err(ambiguous(input, "videos", found.iter().map(|own| files::name(own)))),
    }
}

/// The video or the images of one `camera` at a place that may hold those of several.
pub fn images_in(place: PathBuf, camera: &str) -> Result<PathBuf> {
    match video_in(&place, Some(camera))?.1 {
        own if own.is_dir() && list_images(&own)?.is_empty() => Err(Error::at(&own, "holds no images")),
        own => Ok(own),
    }
}

/// The keypoints of one `camera` at a place that may hold those of several.
pub fn keypoints_in(place: &Path, camera: &str) -> Result<PathBuf> {
    let inside = if place.is_dir() {
        Vec::from_iter(files::list(place)?.into_iter().filter(|own| is_keypoints(own)))
    } else {
        Vec::new()
    };
    let is_whole = |path: &PathBuf| path.is_dir() || files::extension(path) == "csv";
    let is_list = |path: &PathBuf| files::read_text(path).is_ok_and(|text| !text.contains("\"people\""));
    if inside.iter().any(is_whole) || inside.first().is_some_and(is_list) {
        named(&inside, camera)
            .cloned()
            .ok_or_else(|| ambiguous(place, "cameras' keypoints", inside.iter().map(|own| files::name(own))))
    } else {
        Ok(place.to_owned())
    }
}
