//! The point clouds of a capture folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::scene::OrientedPoint;
use embercap_core::{Error, Result, files, names};
use embercap_io::axes::UpAxis;
use embercap_io::ply::read_ply;

/// A PLY file for each of some frames, in the rig's axes and metres.
pub struct Clouds {
    pub folder: PathBuf,
    pub files: BTreeMap<usize, PathBuf>,
    up: UpAxis,
}

impl Clouds {
    /// They are numbered as the keypoints are, which start at `first`.
    pub fn find(folder: &Path, first: u64, up: UpAxis) -> Result<Self> {
        let mut numbered = BTreeMap::new();
        for path in files::list(folder)?.into_iter().filter(|path| files::extension(path) == "ply") {
            let number = names::last_number(&files::stem(&path)).filter(|number| !numbered.contains_key(number));
            numbered
                .insert(number.ok_or_else(|| Error::at(&path, "has no frame number of its own in its name"))?, path);
        }
        if numbered.is_empty() {
            return Err(Error::at(folder, "holds no PLY files"));
        }
        let files = numbered
            .into_iter()
            .filter_map(|(number, path)| Some((number.checked_sub(first)? as usize, path)))
            .collect();
        Ok(Self { folder: folder.to_owned(), files, up })
    }

    pub fn read(&self, frame: usize) -> Result<Vec<OrientedPoint>> {
        let points = read_ply(&self.files[&frame])?.point_cloud().into_iter();
        Ok(points
            .map(|own| OrientedPoint {
                position: self.up.import_vector(own.position.coords).into(),
                normal: self.up.import_vector(own.normal),
            })
            .collect())
    }
}
