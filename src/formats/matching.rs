//! Pairs a rig's cameras with the videos and image folders of a capture folder, by name.

use std::path::{Path, PathBuf};

use crate::base::{Error, Result, files, names};
use crate::formats::picture::is_image;
use crate::formats::take::ACCOUNT;
use crate::formats::video::is_video;

/// The last resort of [`distance`].
const BY_NUMBERS: usize = 3;

/// The videos and folders of images at the top and under `videos/`, or else single images.
pub fn recordings(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut entries = files::list(folder)?;
    if let Some(index) =
        entries.iter().position(|entry| entry.is_dir() && files::name(entry).eq_ignore_ascii_case("videos"))
    {
        let videos = entries.remove(index);
        entries.extend(files::list(&videos)?);
    }
    let holds_images = |entry: &Path| {
        entry.is_dir()
            && !entry.join(ACCOUNT).exists()
            && files::list(entry).is_ok_and(|inside| inside.iter().any(|file| is_image(file)))
    };
    let (moving, others): (Vec<_>, Vec<_>) =
        entries.into_iter().partition(|entry| is_video(entry) || holds_images(entry));
    Ok(if moving.len() > 1 {
        moving
    } else {
        moving.into_iter().chain(others.into_iter().filter(|entry| is_image(entry))).collect()
    })
}

pub fn title(recording: &Path) -> String {
    if recording.is_dir() { files::name(recording) } else { files::stem(recording) }
}

/// How alike two names are; 0 is best, and `None` is not at all.
fn distance(camera: &str, title: &str) -> Option<usize> {
    let [ours, theirs] = [camera, title].map(names::name_parts);
    let holds =
        |whole: &[String], part: &[String]| !part.is_empty() && whole.windows(part.len()).any(|window| window == part);
    let numbers = |parts: &[String]| {
        parts.iter().filter(|part| part.starts_with(|c: char| c.is_ascii_digit())).cloned().collect::<Vec<_>>()
    };
    let same_numbers = !numbers(&ours).is_empty() && numbers(&ours) == numbers(&theirs);
    [camera == title, ours == theirs, holds(&theirs, &ours) || holds(&ours, &theirs), same_numbers]
        .iter()
        .position(|&alike| alike)
}

/// Which of some `cameras` a `name` is most like, if just one. A lone camera answers to any name.
pub fn camera_named(name: &str, cameras: &[&str]) -> Option<usize> {
    let best = cameras.iter().filter_map(|camera| distance(camera, name)).min();
    match Vec::from_iter((0..cameras.len()).filter(|&own| distance(cameras[own], name) == best))[..] {
        [only] => Some(only),
        _ => None,
    }
}

/// The recording of each camera.
pub fn match_cameras(cameras: &[&str], recordings: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let names =
        |paths: &mut dyn Iterator<Item = &PathBuf>| paths.map(|path| files::name(path)).collect::<Vec<_>>().join(", ");
    let fault = |cause: String, way_out: &str| {
        let found = if recordings.is_empty() {
            "no videos or folders of images".to_owned()
        } else {
            names(&mut recordings.iter())
        };
        Error::new(format!("{cause}\n  the rig has: {}\n  the folder has: {found}", cameras.join(", ")))
            .with_help(way_out)
    };
    // A recording is for the cameras that it is most like.
    let mut distances: Vec<Vec<Option<usize>>> = recordings
        .iter()
        .map(|recording| cameras.iter().map(|camera| distance(camera, &title(recording))).collect())
        .collect();
    // Where some names match, a folder that only shares a number is no camera's.
    if distances.iter().flatten().flatten().any(|&distance| distance < BY_NUMBERS) {
        distances.iter_mut().flatten().for_each(|distance| _ = distance.take_if(|distance| *distance == BY_NUMBERS));
    }
    let mut matched: Vec<PathBuf> = Vec::new();
    for (index, camera) in cameras.iter().enumerate() {
        let claims = || {
            distances.iter().zip(recordings).filter_map(|(row, recording)| {
                Some((row[index].filter(|own| row.iter().flatten().min() == Some(own))?, recording))
            })
        };
        let best = claims().map(|claim| claim.0).min();
        let rename = "name each video or folder after its camera";
        match claims().filter(|claim| Some(claim.0) == best).map(|claim| claim.1).collect::<Vec<_>>()[..] {
            [] => {
                return Err(fault(
                    format!("camera \"{camera}\" is missing: it has no video or folder of images"),
                    &format!("{rename}, or pass `--without {camera}`"),
                ));
            }
            [only] if matched.contains(only) => {
                return Err(fault(format!("{} is ambiguous: it fits more than one camera", files::name(only)), rename));
            }
            [only] => matched.push(only.clone()),
            ref several => {
                return Err(fault(
                    format!("camera \"{camera}\" is ambiguous: it fits {}", names(&mut several.iter().copied())),
                    rename,
                ));
            }
        }
    }
    Ok(matched)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matched(cameras: &[&str], recordings: &[&str]) -> Result<Vec<String>> {
        let recordings: Vec<PathBuf> = recordings.iter().map(PathBuf::from).collect();
        Ok(match_cameras(cameras, &recordings)?.iter().map(|path| files::stem(path)).collect())
    }

    #[test]
    fn names_match_across_spellings() {
        assert_eq!(matched(&["cam_01", "cam_10"], &["cam10.mp4", "Cam1.mp4"]).unwrap(), ["Cam1", "cam10"]);
        assert_eq!(matched(&["0", "1"], &["camera01.mp4", "camera00.mp4"]).unwrap(), ["camera00", "camera01"]);
        assert_eq!(
            matched(&["int_cam01_img", "left"], &["left_take2.mov", "cam01.mp4"]).unwrap(),
            ["cam01", "left_take2"]
        );
    }

    #[test]
    fn a_missing_or_ambiguous_camera_lists_both_sides() {
        let error = matched(&["cam_1", "cam_2"], &["cam1.mp4", "cam3.mp4"]).unwrap_err().to_string();
        assert!(
            error.contains("\"cam_2\" is missing")
                && error.contains("cam_1, cam_2")
                && error.contains("cam1.mp4, cam3.mp4"),
            "{error}"
        );
        assert!(matched(&["cam_1", "cam_2"], &["cam1.mp4", "calibration_2.mp4"]).is_err());
        assert!(matched(&["cam_1"], &["cam1.mp4", "cam01.avi"]).unwrap_err().to_string().contains("ambiguous"));
    }
}
