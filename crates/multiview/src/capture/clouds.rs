//! The point clouds of a capture folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::scene::OrientedPoint;
use embercap_core::{Error, Result, files, names};
use embercap_io::axes::UpAxis;
use embercap_io::ply::read_ply;

use crate::Options;

/// A PLY file for each of some frames, in the rig's axes and in metres.
pub struct CloudFiles {
    folder: PathBuf,
    paths_by_frame: BTreeMap<usize, PathBuf>,
    up: UpAxis,
}

impl CloudFiles {
    /// Returns the clouds that the options name, or else those of a capture folder, unless the
    /// settings ignore them.
    ///
    /// They are numbered as the keypoints are, whose first frame has `first_number`.
    pub fn find(
        capture_folder: &Path,
        first_number: u64,
        options: &Options,
    ) -> Result<Option<Self>> {
        if !options.settings.icp {
            return Ok(None);
        }
        let has_files = |folder: &PathBuf| files::list(folder).is_ok_and(|paths| !paths.is_empty());
        let folder = options
            .clouds
            .clone()
            .or_else(|| files::find(capture_folder, &["clouds"]).filter(has_files));
        let Some(folder) = folder else {
            return Ok(None);
        };

        let paths_by_frame = list_by_number(&folder)?
            .into_iter()
            .filter_map(|(number, path)| Some((number.checked_sub(first_number)? as usize, path)))
            .collect();
        Ok(Some(Self {
            folder,
            paths_by_frame,
            up: options.capture.up.unwrap_or_default(),
        }))
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Returns the frames that have a cloud, in ascending order.
    pub fn frames(&self) -> Vec<usize> {
        self.paths_by_frame.keys().copied().collect()
    }

    /// Reads the cloud of one of [`Self::frames`], with Z up.
    pub fn read(&self, frame: usize) -> Result<Vec<OrientedPoint>> {
        let points = read_ply(&self.paths_by_frame[&frame])?.point_cloud();
        let import = |point: OrientedPoint| OrientedPoint {
            position: self.up.import_vector(point.position.coords).into(),
            normal: self.up.import_vector(point.normal),
        };
        Ok(points.into_iter().map(import).collect())
    }
}

/// Lists the PLY files in a folder by the last number in their names.
fn list_by_number(folder: &Path) -> Result<BTreeMap<u64, PathBuf>> {
    let mut paths = BTreeMap::new();
    for path in files::list(folder)?
        .into_iter()
        .filter(|path| files::extension(path) == "ply")
    {
        let Some(number) =
            names::last_number(&files::stem(&path)).filter(|number| !paths.contains_key(number))
        else {
            return Err(Error::at(
                &path,
                "has no frame number of its own in its name",
            ));
        };
        paths.insert(number, path);
    }
    if paths.is_empty() {
        return Err(Error::at(folder, "holds no PLY files"));
    }
    Ok(paths)
}
