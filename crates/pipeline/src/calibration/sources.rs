//! Which videos and images are which camera's, where no rig names the cameras yet.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use embercap_core::{Error, InFile, Result, files, limits, names};
use embercap_io::camera_matching::{find_camera_by_name, list_recordings, recording_name};
use embercap_io::images::is_image;
use embercap_io::video::is_video;

use crate::footage::list_images;
use crate::recording::Recording;

/// Subfolders with a purpose of their own.
pub const LENSES: [&str; 2] = ["intrinsics", "intrinsic"];
pub const FLOOR: [&str; 1] = ["floor"];
const TOGETHER: [&str; 2] = ["extrinsics", "extrinsic"];

/// A camera's name, and its recording.
pub type Source = (String, Recording);

/// `left01.jpg` and `cam2_0001.png` are frames of `left` and `cam2`. The frame's number is the one that varies most.
fn by_prefix(images: Vec<PathBuf>) -> Vec<Source> {
    let runs = |path: &PathBuf| {
        let letters = Vec::from_iter(files::stem(path).chars());
        Vec::from_iter(letters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(String::from_iter))
    };
    let split = Vec::from_iter(images.iter().map(runs));
    let is_of_a_camera = |runs: &[String], place: usize| {
        let word = runs[..place].last().and_then(|own| names::name_parts(own).pop());
        place + 1 < runs.len() && word.is_some_and(|own| own == "cam" || own == "camera")
    };
    let place_of = |runs: &[String], number: usize| {
        (0..runs.len())
            .rev()
            .filter(|&own| runs[own].starts_with(|own: char| own.is_ascii_digit()) && !is_of_a_camera(runs, own))
            .nth(number)
    };
    let variety = |number: &usize| {
        BTreeSet::from_iter(split.iter().filter_map(|runs| Some(&runs[place_of(runs, *number)?]))).len()
    };
    let (number, mut groups) =
        ((0..4).rev().max_by_key(variety).unwrap_or(0), BTreeMap::<String, (String, Vec<PathBuf>)>::new());
    for (path, mut runs) in images.iter().zip(split.clone()) {
        place_of(&runs, number).into_iter().for_each(|place| runs[place].clear());
        let name = runs.concat().trim_matches(|own: char| !own.is_alphanumeric()).to_owned();
        groups.entry(names::fold_case(&name)).or_insert((name, Vec::new())).1.push(path.clone());
    }
    let folder = &images.first().map_or(PathBuf::new(), |first| files::parent_folder(first).into());
    // Names with the time in them differ in more than a number.
    if groups.values().filter(|own| own.1.len() == 1).count() * 2 > groups.len() || groups.keys().eq([""]) {
        return vec![(files::folder_name(folder), Recording::of_images(folder, images))];
    }
    groups.retain(|_, own| own.1.len() > 1);
    groups
        .into_values()
        .map(|(name, images)| (name.clone(), Recording::of_images(&folder.join(name + "*"), images)))
        .collect()
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let is_special = |path: &PathBuf| {
        path.is_dir() && [&LENSES[..], &FLOOR, &TOGETHER].concat().contains(&files::name(path).to_lowercase().as_str())
    };
    let (mut found, images): (Vec<_>, Vec<_>) =
        list_recordings(folder)?.into_iter().filter(|path| !is_special(path)).partition(|path| !is_image(path));
    if found.is_empty() {
        found = if images.is_empty() { list_images(folder)? } else { images };
    }
    Ok(found)
}

/// Each of the `paths` is a camera's video or folder, or else an image of the camera that its name begins with.
fn open(paths: Vec<PathBuf>) -> Result<Vec<Source>> {
    let (mut images, others): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| is_image(path));
    images.sort_by_cached_key(|path| names::natural_key(&files::name(path)));
    let mut folders = BTreeMap::<PathBuf, Vec<PathBuf>>::new();
    images.into_iter().for_each(|path| folders.entry(files::parent_folder(&path).into()).or_default().push(path));
    let mut sources = match folders.len() {
        1 => folders.into_values().flat_map(by_prefix).collect(),
        _ => Vec::from_iter(
            folders
                .into_iter()
                .map(|(folder, images)| (files::folder_name(&folder), Recording::of_images(&folder, images))),
        ),
    };
    for path in others {
        if !std::fs::metadata(&path).in_file(&path)?.is_dir() && !is_video(&path) {
            return Err(Error::at(&path, "is no video, image or folder"));
        }
        sources.push((recording_name(&path), Recording::open(&path)?));
    }
    sources.sort_by_cached_key(|own| names::natural_key(&own.0));
    if let Some([_, (_, twin)]) = sources.array_windows().find(|[one, other]| one.0 == other.0) {
        return Err(Error::at(&twin.path, "has the name of another camera"));
    }
    limits::CAMERAS.check(sources.len()).map(|()| sources)
}

/// The recordings that show the board at the same instants: those in one folder, or each of several `inputs`.
pub fn together(inputs: &[PathBuf]) -> Result<Vec<Source>> {
    let [folder] = inputs else { return open(inputs.to_vec()) };
    if !std::fs::metadata(folder).in_file(folder)?.is_dir() {
        return open(inputs.to_vec());
    }
    let inside = files::find(folder, &TOGETHER).unwrap_or(folder.clone());
    let mut paths = entries(&inside)?;
    // With the lenses from elsewhere, a single picture from each camera will do.
    if inside != *folder && paths.iter().all(|path| is_image(path)) && by_prefix(paths.clone()).len() == 1 {
        return paths.drain(..).map(|path| Ok((recording_name(&path), Recording::open(&path)?))).collect();
    }
    open(paths)
}

/// The recordings in a `folder`, by camera.
pub fn in_folder(folder: &Path) -> Result<Vec<Source>> {
    open(entries(folder)?)
}

/// The recording in a `folder` of each of some `cameras` that has one.
pub fn of_cameras(folder: &Path, cameras: &[&str]) -> Result<Vec<Option<Recording>>> {
    let paths = entries(folder)?;
    let mut sources = open(paths.clone())?;
    if sources.len() < paths.len() && paths.len() <= cameras.len() {
        sources = paths.iter().map(|path| Ok((recording_name(path), Recording::open(path)?))).collect::<Result<_>>()?;
    }
    let mut matched: Vec<Option<Recording>> = Vec::from_iter(cameras.iter().map(|_| None));
    for (name, recording) in sources {
        let camera = find_camera_by_name(&name, cameras).filter(|&camera| matched[camera].is_none());
        let stray =
            || Error::at(&recording.path, format!("is not named after one of the cameras {}", cameras.join(", ")));
        let camera = camera.ok_or_else(stray)?;
        matched[camera] = Some(recording);
    }
    Ok(matched)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loose_images_are_grouped_by_what_their_names_share() {
        let grouped = |names: &str| {
            let sources = by_prefix(names.split(' ').map(|name| Path::new("shots").join(name)).collect());
            Vec::from_iter(sources.iter().map(|own| format!("{} {}", own.0, own.1.frame_count().unwrap()))).join(", ")
        };
        assert_eq!(grouped("left01.jpg Left02.jpg right01.jpg right02.jpg board.png"), "left 2, right 2");
        assert_eq!(grouped("1_cam1.png 1_cam2.png 2_cam1.png 2_cam2.png 3_cam1.png 3_cam2.png"), "cam1 3, cam2 3");
        assert_eq!(
            grouped("cam1_1.png cam1_2.png cam2_1.png cam2_2.png cam3_1.png cam3_2.png"),
            "cam1 2, cam2 2, cam3 2"
        );
        assert_eq!([grouped("1.png 2.png"), grouped("10h15m.png 11h16m.png 12h17m.png")], ["shots 2", "shots 3"]);
    }
}
