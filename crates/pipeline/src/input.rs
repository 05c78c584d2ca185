//! Finds a capture's input files, and records them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::{Error, Result};
use embercap_io::camera_matching::list_recordings;
use embercap_io::take::{ACTOR, POINTS, TAKE_JSON};
use embercap_io::tracks::is_track_file;

/// Returns the folder that `path` names, directly or by the `take.json` in it.
pub fn folder_named_by(path: &Path) -> Option<&Path> {
    if path.is_dir() {
        Some(path)
    } else {
        path.parent().filter(|_| path.ends_with(TAKE_JSON))
    }
}

/// Returns the file of points that `input` is, or that it holds in place of footage, as a take
/// does.
pub fn find_points(input: &Path) -> Result<Option<PathBuf>> {
    let Some(folder) = folder_named_by(input) else {
        if is_track_file(input) {
            return Ok(Some(input.to_owned()));
        }
        return Err(Error::at(
            input,
            "is no capture folder, and no .c3d, .trc or .csv file",
        ));
    };

    let has_no_footage = folder.join(TAKE_JSON).exists() || list_recordings(folder)?.is_empty();
    let points = folder.join(POINTS);
    Ok((has_no_footage && points.exists()).then_some(points))
}

/// Returns the actor model that `path` names: a take's, or the file itself.
pub fn actor_file(path: &Path) -> PathBuf {
    if path.is_dir() {
        path.join(ACTOR)
    } else {
        path.to_owned()
    }
}

/// Lists the inputs that were used by their roles, for a take's manifest.
pub fn inputs_by_role(roles: &[(&str, Option<&Path>)]) -> BTreeMap<String, String> {
    roles
        .iter()
        .filter_map(|&(role, path)| Some((role.to_owned(), path?.display().to_string())))
        .collect()
}

/// Says that a capture folder lacks a file, and which flag names one.
pub fn missing_file(folder: &Path, file: &str, flag: &str) -> Error {
    Error::at(folder, format!("has no {file}"))
        .with_help(format!("put it there, or pass `--{flag} FILE`"))
}
