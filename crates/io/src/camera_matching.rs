//! Pairs a rig's cameras with the videos and image folders of a capture folder, by name.

use std::path::{Path, PathBuf};

use embercap_core::{Error, Result, files, names};

use crate::images::is_image;
use crate::take::TAKE_JSON;
use crate::video::is_video;

/// How well two names match. The best kind comes first, and so is the smallest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum NameMatch {
    Exact,
    /// The same words and numbers, as in `cam_01` and `Cam1`.
    SameParts,
    /// One name contains the other, as `left_take2` does `left`.
    Contained,
    /// Only the numbers are the same, as in `0` and `camera00`.
    SameNumbers,
}

fn is_image_folder(path: &Path) -> bool {
    let is_take = path.join(TAKE_JSON).exists();
    path.is_dir()
        && !is_take
        && files::list(path).is_ok_and(|entries| entries.iter().any(|entry| is_image(entry)))
}

/// Lists the videos and folders of images in `folder` and in its `videos/`. If there are fewer than
/// two, single images are listed too.
pub fn list_recordings(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut entries = files::list(folder)?;
    let is_videos_folder =
        |entry: &PathBuf| entry.is_dir() && files::name(entry).eq_ignore_ascii_case("videos");
    if let Some(index) = entries.iter().position(is_videos_folder) {
        let videos_folder = entries.remove(index);
        entries.extend(files::list(&videos_folder)?);
    }

    let (mut found, other_entries): (Vec<_>, Vec<_>) = entries
        .into_iter()
        .partition(|entry| is_video(entry) || is_image_folder(entry));
    if found.len() < 2 {
        found.extend(other_entries.into_iter().filter(|entry| is_image(entry)));
    }
    Ok(found)
}

/// Returns the name of a folder, or that of a file without its extension.
pub fn recording_name(recording: &Path) -> String {
    if recording.is_dir() {
        files::name(recording)
    } else {
        files::stem(recording)
    }
}

fn contains_sequence(parts: &[String], sequence: &[String]) -> bool {
    !sequence.is_empty()
        && parts
            .windows(sequence.len())
            .any(|window| window == sequence)
}

fn numeric_parts(parts: &[String]) -> Vec<&String> {
    parts
        .iter()
        .filter(|part| part.starts_with(|first: char| first.is_ascii_digit()))
        .collect()
}

fn compare_names(camera: &str, name: &str) -> Option<NameMatch> {
    let camera_parts = names::name_parts(camera);
    let name_parts = names::name_parts(name);
    let camera_numbers = numeric_parts(&camera_parts);

    if camera == name {
        Some(NameMatch::Exact)
    } else if camera_parts == name_parts {
        Some(NameMatch::SameParts)
    } else if contains_sequence(&name_parts, &camera_parts)
        || contains_sequence(&camera_parts, &name_parts)
    {
        Some(NameMatch::Contained)
    } else if !camera_numbers.is_empty() && camera_numbers == numeric_parts(&name_parts) {
        Some(NameMatch::SameNumbers)
    } else {
        None
    }
}

/// Returns the index of the camera that matches `name` best, unless there is a tie. A lone camera
/// matches any name.
pub fn find_camera_by_name(name: &str, cameras: &[&str]) -> Option<usize> {
    let matches: Vec<Option<NameMatch>> = cameras
        .iter()
        .map(|camera| compare_names(camera, name))
        .collect();
    let best = matches.iter().flatten().min().copied();
    let best_cameras: Vec<usize> = (0..cameras.len())
        .filter(|&camera| matches[camera] == best)
        .collect();
    match best_cameras[..] {
        [camera] => Some(camera),
        _ => None,
    }
}

/// Returns how each recording (row) matches each camera (column). A recording only keeps its best
/// matches.
fn match_table(cameras: &[&str], paths: &[PathBuf]) -> Vec<Vec<Option<NameMatch>>> {
    let mut table: Vec<Vec<Option<NameMatch>>> = Vec::new();
    for path in paths {
        let name = recording_name(path);
        table.push(
            cameras
                .iter()
                .map(|camera| compare_names(camera, &name))
                .collect(),
        );
    }

    // Where some names match, a recording that only shares a number belongs to no camera.
    let has_name_matches = table
        .iter()
        .flatten()
        .flatten()
        .any(|&kind| kind < NameMatch::SameNumbers);
    for row in &mut table {
        let best = row.iter().flatten().min().copied();
        let is_too_weak = has_name_matches && best == Some(NameMatch::SameNumbers);
        for entry in row {
            if is_too_weak || *entry != best {
                *entry = None;
            }
        }
    }
    table
}

fn join_file_names<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> String {
    let file_names: Vec<String> = paths.into_iter().map(|path| files::name(path)).collect();
    file_names.join(", ")
}

/// Returns the recording of each camera, in the order of `cameras`. Fails if one is missing or
/// ambiguous.
pub fn match_cameras(cameras: &[&str], paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    const RENAME_HELP: &str = "name each video or folder after its camera";
    let mismatch = |cause: String, help: &str| {
        let found = if paths.is_empty() {
            "no videos or folders of images".to_owned()
        } else {
            join_file_names(paths)
        };
        Error::new(format!(
            "{cause}\n  the rig has: {}\n  the folder has: {found}",
            cameras.join(", ")
        ))
        .with_help(help)
    };

    let table = match_table(cameras, paths);
    let mut matched: Vec<PathBuf> = Vec::new();
    for (index, camera) in cameras.iter().enumerate() {
        let Some(best) = table.iter().filter_map(|row| row[index]).min() else {
            let cause =
                format!("camera \"{camera}\" is missing: it has no video or folder of images");
            return Err(mismatch(
                cause,
                &format!("{RENAME_HELP}, or pass `--without {camera}`"),
            ));
        };
        let candidates: Vec<&PathBuf> = table
            .iter()
            .zip(paths)
            .filter(|(row, _)| row[index] == Some(best))
            .map(|(_, path)| path)
            .collect();
        let [path] = candidates[..] else {
            let cause = format!(
                "camera \"{camera}\" is ambiguous: it fits {}",
                join_file_names(candidates)
            );
            return Err(mismatch(cause, RENAME_HELP));
        };
        if matched.contains(path) {
            let cause = format!(
                "{} is ambiguous: it fits more than one camera",
                files::name(path)
            );
            return Err(mismatch(cause, RENAME_HELP));
        }
        matched.push(path.clone());
    }
    Ok(matched)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn match_stems(cameras: &[&str], file_names: &[&str]) -> Result<Vec<String>> {
        let paths: Vec<PathBuf> = file_names.iter().map(PathBuf::from).collect();
        Ok(match_cameras(cameras, &paths)?
            .iter()
            .map(|path| files::stem(path))
            .collect())
    }

    #[test]
    fn names_match_across_spellings() {
        assert_eq!(
            match_stems(&["cam_01", "cam_10"], &["cam10.mp4", "Cam1.mp4"]).unwrap(),
            ["Cam1", "cam10"]
        );
        assert_eq!(
            match_stems(&["0", "1"], &["camera01.mp4", "camera00.mp4"]).unwrap(),
            ["camera00", "camera01"]
        );
        assert_eq!(
            match_stems(&["int_cam01_img", "left"], &["left_take2.mov", "cam01.mp4"]).unwrap(),
            ["cam01", "left_take2"]
        );
    }

    #[test]
    fn a_missing_or_ambiguous_camera_lists_both_sides() {
        let error = match_stems(&["cam_1", "cam_2"], &["cam1.mp4", "cam3.mp4"])
            .unwrap_err()
            .to_string();
        for expected in ["\"cam_2\" is missing", "cam_1, cam_2", "cam1.mp4, cam3.mp4"] {
            assert!(error.contains(expected), "{error}");
        }
        assert!(match_stems(&["cam_1", "cam_2"], &["cam1.mp4", "calibration_2.mp4"]).is_err());
        assert!(
            match_stems(&["cam_1"], &["cam1.mp4", "cam01.avi"])
                .unwrap_err()
                .to_string()
                .contains("ambiguous")
        );
    }
}
