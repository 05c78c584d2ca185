//! The scans that a take keeps as PLY files.

use std::fs;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::SurfaceScan;
use embercap_core::{InFile, Result, files, names};
use embercap_io::ply::write_surface;
use embercap_io::take::SCANS;

/// The scans wait in this folder until the take is written, so that a failure leaves an earlier
/// take whole.
const PENDING_SCANS: &str = ".new-scans";

/// Removes the scans that an earlier capture into `out` left waiting.
pub fn remove_pending_scans(out: &Path) -> Result<()> {
    remove_plys(&out.join(PENDING_SCANS))
}

/// Writes each sensor's scan of a `frame`, unless it is empty, to wait for [`publish_scans`].
pub fn write_pending_scans(
    out: &Path,
    sensor_names: &[String],
    frame: usize,
    scans: &[SurfaceScan],
) -> Result<()> {
    let with_points = sensor_names
        .par_iter()
        .zip(scans)
        .filter(|(_, scan)| !scan.normals.is_empty());
    with_points.try_for_each(|(name, scan)| {
        let path = out
            .join(PENDING_SCANS)
            .join(names::sanitise_file_name(name))
            .join(format!("{frame:06}.ply"));
        let points: Vec<_> = scan.oriented_points().collect();
        write_surface(&path, &points, scan.triangles())
    })
}

/// Moves the waiting scans into the take. If it `replaces_take`, the old scans go, as they would
/// pass for new ones.
pub fn publish_scans(out: &Path, replaces_take: bool) -> Result<()> {
    let pending = out.join(PENDING_SCANS);
    let kept = out.join(SCANS);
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

/// Lists the PLY files in a `folder` and below it, if it exists.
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
