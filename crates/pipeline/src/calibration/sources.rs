//! Finds out which videos and images belong to which camera, where no rig names the cameras yet.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use embercap_core::{Error, InFile, Result, files, limits, names};
use embercap_io::camera_matching::{find_camera_by_name, list_recordings, recording_name};
use embercap_io::images::is_image;
use embercap_io::video::is_video;

use crate::footage::list_images;
use crate::recording::Recording;

/// The names of the subfolder with a recording for each lens alone.
pub const LENS_FOLDERS: [&str; 2] = ["intrinsics", "intrinsic"];
/// The names of the subfolder with the board on the floor.
pub const FLOOR_FOLDERS: [&str; 1] = ["floor"];
/// The names of the subfolder with the recordings that the cameras made together.
const SIMULTANEOUS_FOLDERS: [&str; 2] = ["extrinsics", "extrinsic"];
/// The frame's number is one of the last so many numbers in an image's name.
const MAX_NUMBERS_IN_NAME: usize = 4;

/// A camera's recording.
pub struct NamedRecording {
    pub name: String,
    pub recording: Recording,
}

impl NamedRecording {
    /// Opens a video, a folder or a single image, and names the camera after it.
    fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            name: recording_name(path),
            recording: Recording::open(path)?,
        })
    }

    /// Names the camera after the `folder` of its `images`.
    fn of_folder(folder: &Path, images: Vec<PathBuf>) -> Self {
        Self {
            name: files::folder_name(folder),
            recording: Recording::from_images(folder, images),
        }
    }
}

/// Opens the recordings that show the board at the same instants: those in one folder, or each of
/// several `inputs`.
pub fn open_simultaneous(inputs: &[PathBuf]) -> Result<Vec<NamedRecording>> {
    let [input] = inputs else {
        return open_paths(inputs.to_vec());
    };
    if !std::fs::metadata(input).in_file(input)?.is_dir() {
        return open_paths(inputs.to_vec());
    }

    let folder = files::find(input, &SIMULTANEOUS_FOLDERS).unwrap_or(input.clone());
    let paths = list_entries(&folder)?;
    // With the lenses from elsewhere, a single picture from each camera will do.
    if folder != *input
        && paths.iter().all(|path| is_image(path))
        && group_by_name(paths.clone()).len() == 1
    {
        return open_each(&paths);
    }
    open_paths(paths)
}

/// Opens each camera's recording in a `folder`.
pub fn open_folder(folder: &Path) -> Result<Vec<NamedRecording>> {
    open_paths(list_entries(folder)?)
}

/// Opens the recording in a `folder` of each of the `cameras` that has one.
pub fn open_for_cameras(folder: &Path, cameras: &[&str]) -> Result<Vec<Option<Recording>>> {
    let paths = list_entries(folder)?;
    let mut recordings = open_paths(paths.clone())?;
    // So few images are one from each camera, and not the frames of one.
    if recordings.len() < paths.len() && paths.len() <= cameras.len() {
        recordings = open_each(&paths)?;
    }

    let mut matched: Vec<Option<Recording>> = cameras.iter().map(|_| None).collect();
    for NamedRecording { name, recording } in recordings {
        let Some(camera) =
            find_camera_by_name(&name, cameras).filter(|&camera| matched[camera].is_none())
        else {
            let cause = format!(
                "is not named after one of the cameras {}",
                cameras.join(", ")
            );
            return Err(Error::at(&recording.path, cause));
        };
        matched[camera] = Some(recording);
    }
    Ok(matched)
}

/// Lists the cameras' videos and folders in a `folder` or, if it has none, its images.
fn list_entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let reserved_names = [&LENS_FOLDERS[..], &FLOOR_FOLDERS, &SIMULTANEOUS_FOLDERS].concat();
    let mut entries = list_recordings(folder)?;
    entries.retain(|path| {
        !(path.is_dir() && reserved_names.contains(&files::name(path).to_lowercase().as_str()))
    });

    let (images, recordings): (Vec<_>, Vec<_>) =
        entries.into_iter().partition(|path| is_image(path));
    if !recordings.is_empty() {
        return Ok(recordings);
    }
    if images.is_empty() {
        list_images(folder)
    } else {
        Ok(images)
    }
}

fn open_each(paths: &[PathBuf]) -> Result<Vec<NamedRecording>> {
    paths
        .iter()
        .map(|path| NamedRecording::open(path))
        .collect()
}

/// Opens `paths` of which each is a camera's video or folder, or an image of the camera that its
/// name begins with.
fn open_paths(paths: Vec<PathBuf>) -> Result<Vec<NamedRecording>> {
    let (images, videos_and_folders): (Vec<_>, Vec<_>) =
        paths.into_iter().partition(|path| is_image(path));
    let mut cameras = group_images(images);
    for path in videos_and_folders {
        if !std::fs::metadata(&path).in_file(&path)?.is_dir() && !is_video(&path) {
            return Err(Error::at(&path, "is no video, image or folder"));
        }
        cameras.push(NamedRecording::open(&path)?);
    }

    cameras.sort_by_cached_key(|camera| names::natural_key(&camera.name));
    if let Some([_, duplicate]) = cameras
        .array_windows()
        .find(|[first, second]| first.name == second.name)
    {
        return Err(Error::at(
            &duplicate.recording.path,
            "has the name of another camera",
        ));
    }
    limits::CAMERAS.check(cameras.len())?;
    Ok(cameras)
}

/// Groups images into cameras by their folders or, if they lie in one, by their names.
fn group_images(mut images: Vec<PathBuf>) -> Vec<NamedRecording> {
    images.sort_by_cached_key(|path| names::natural_key(&files::name(path)));
    let mut images_by_folder = BTreeMap::<PathBuf, Vec<PathBuf>>::new();
    for path in images {
        images_by_folder
            .entry(files::parent_folder(&path).into())
            .or_default()
            .push(path);
    }

    if images_by_folder.len() == 1 {
        return images_by_folder
            .into_values()
            .flat_map(group_by_name)
            .collect();
    }
    images_by_folder
        .into_iter()
        .map(|(folder, images)| NamedRecording::of_folder(&folder, images))
        .collect()
}

/// Groups the images of one folder: `left01.jpg` and `cam2_0001.png` are frames of `left` and
/// `cam2`.
fn group_by_name(images: Vec<PathBuf>) -> Vec<NamedRecording> {
    struct Group {
        camera: String,
        images: Vec<PathBuf>,
    }

    // The frame's number is the one that varies most.
    let image_names: Vec<ImageName> = images.iter().map(|path| ImageName::new(path)).collect();
    let count_distinct = |rank: &usize| {
        let numbers: BTreeSet<&str> = image_names
            .iter()
            .filter_map(|name| name.number(*rank))
            .collect();
        numbers.len()
    };
    let frame_rank = (0..MAX_NUMBERS_IN_NAME)
        .rev()
        .max_by_key(count_distinct)
        .unwrap_or(0);

    let mut groups = BTreeMap::<String, Group>::new();
    for (path, image_name) in images.iter().zip(image_names) {
        let camera = image_name.without_number(frame_rank);
        let group = groups.entry(names::fold_case(&camera)).or_insert(Group {
            camera,
            images: Vec::new(),
        });
        group.images.push(path.clone());
    }

    // Names with the time in them differ in more than a number.
    let folder = images
        .first()
        .map_or(PathBuf::new(), |first| files::parent_folder(first).into());
    let single_count = groups
        .values()
        .filter(|group| group.images.len() == 1)
        .count();
    if 2 * single_count > groups.len() || groups.keys().eq([""]) {
        return vec![NamedRecording::of_folder(&folder, images)];
    }

    let to_recording = |Group { camera, images }| {
        let recording = Recording::from_images(&folder.join(format!("{camera}*")), images);
        NamedRecording {
            name: camera,
            recording,
        }
    };
    groups
        .into_values()
        .filter(|group| group.images.len() > 1)
        .map(to_recording)
        .collect()
}

/// The name of an image, split into numbers and the text between them.
///
/// A number's rank counts from the end of the name, and skips the number of a camera, as in
/// `cam2_0001`.
struct ImageName {
    parts: Vec<String>,
}

impl ImageName {
    fn new(path: &Path) -> Self {
        let letters: Vec<char> = files::stem(path).chars().collect();
        let parts = letters.chunk_by(|left, right| left.is_ascii_digit() == right.is_ascii_digit());
        Self {
            parts: parts.map(|part| part.iter().collect()).collect(),
        }
    }

    fn number(&self, rank: usize) -> Option<&str> {
        Some(&self.parts[self.index_of_number(rank)?])
    }

    fn without_number(mut self, rank: usize) -> String {
        if let Some(index) = self.index_of_number(rank) {
            self.parts.remove(index);
        }
        self.parts
            .concat()
            .trim_matches(|letter: char| !letter.is_alphanumeric())
            .to_owned()
    }

    fn index_of_number(&self, rank: usize) -> Option<usize> {
        let is_number =
            |index: usize| self.parts[index].starts_with(|letter: char| letter.is_ascii_digit());
        (0..self.parts.len())
            .rev()
            .filter(|&index| is_number(index) && !self.is_camera_number(index))
            .nth(rank)
    }

    fn is_camera_number(&self, index: usize) -> bool {
        let word_before = self.parts[..index]
            .last()
            .and_then(|text| names::name_parts(text).pop());
        index + 1 < self.parts.len()
            && word_before.is_some_and(|word| word == "cam" || word == "camera")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lists the cameras that some images are grouped into, each with its number of frames.
    fn describe_groups(names: &str) -> String {
        let cameras = group_by_name(
            names
                .split(' ')
                .map(|name| Path::new("shots").join(name))
                .collect(),
        );
        let describe = |camera: &NamedRecording| {
            format!(
                "{} {}",
                camera.name,
                camera.recording.frame_count().unwrap()
            )
        };
        cameras.iter().map(describe).collect::<Vec<_>>().join(", ")
    }

    #[test]
    fn loose_images_are_grouped_by_what_their_names_share() {
        for (names, expected) in [
            (
                "left01.jpg Left02.jpg right01.jpg right02.jpg board.png",
                "left 2, right 2",
            ),
            (
                "1_cam1.png 1_cam2.png 2_cam1.png 2_cam2.png 3_cam1.png 3_cam2.png",
                "cam1 3, cam2 3",
            ),
            (
                "cam1_1.png cam1_2.png cam2_1.png cam2_2.png cam3_1.png cam3_2.png",
                "cam1 2, cam2 2, cam3 2",
            ),
            ("1.png 2.png", "shots 2"),
            ("10h15m.png 11h16m.png 12h17m.png", "shots 3"),
        ] {
            assert_eq!(describe_groups(names), expected);
        }
    }
}
