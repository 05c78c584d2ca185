//! The scans that a take keeps as PLY files.

use std::fs;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::SurfaceScan;
use embercap_core::{InFile, Result, files, names};
use embercap_io::ply::write_surface;
use embercap_io::take::SCANS;

/// The folder of the scans that are pending until the take is written, so that a failure leaves an
/// earlier take whole.
const PENDING_SCANS: &str = ".new-scans";

/// Removes the pending scans that an earlier capture left in `take_folder`.
pub fn remove_pending_scans(take_folder: &Path) -> Result<()> {
    remove_plys(&take_folder.join(PENDING_SCANS))
}

/// Writes each sensor's scan of a `frame`, unless it is empty, as pending for [`publish_scans`].
pub fn write_pending_scans(
    take_folder: &Path,
    sensor_names: &[String],
    frame: usize,
    scans: &[SurfaceScan],
) -> Result<()> {
    let with_points = sensor_names
        .par_iter()
        .zip(scans)
        .filter(|(_, scan)| !scan.normals.is_empty());
    with_points.try_for_each(|(name, scan)| {
        let path = take_folder
            .join(PENDING_SCANS)
            .join(names::sanitise_file_name(name))
            .join(format!("{frame:06}.ply"));
        let points: Vec<_> = scan.oriented_points().collect();
        write_surface(&path, &points, scan.triangles())
    })
}

/// Moves the pending scans into the take. If it `replaces_take`, deletes the old scans first, so
/// that they are not mixed with the new.
pub fn publish_scans(take_folder: &Path, replaces_take: bool) -> Result<()> {
    let pending = take_folder.join(PENDING_SCANS);
    let kept = take_folder.join(SCANS);
    if replaces_take {
        remove_plys(&kept)?;
    }

    for path in list_plys(&pending) {
        let destination = kept.join(path.strip_prefix(&pending).unwrap_or(&path));
        fs::create_dir_all(files::parent_folder(&destination)).in_file(&destination)?;
        fs::rename(&path, &destination).in_file(&destination)?;
    }
    if pending.is_dir() {
        fs::remove_dir_all(&pending).in_file(&pending)?;
    }
    Ok(())
}

/// Lists the PLY files in a `folder` and below it: none if it is missing or cannot be listed.
fn list_plys(folder: &Path) -> Vec<PathBuf> {
    files::list_recursively(folder)
        .into_iter()
        .flatten()
        .filter(|path| files::extension(path) == "ply")
        .collect()
}

fn remove_plys(folder: &Path) -> Result<()> {
    for path in list_plys(folder) {
        files::remove_if_present(&path)?;
    }
    Ok(())
}
