//! Skeletal motion in any supported format, and what those formats share.

use std::path::Path;

use nalgebra::Vector3;

use embercap_core::scene::{Motion, Rotation};
use embercap_core::{Error, Result, files};

use crate::axes::UpAxis;
use crate::{acclaim, bvh};

/// Reads a BVH file, or an AMC file with its ASF skeleton, according to the extension.
pub fn read_motion(path: &Path) -> Result<Motion> {
    match files::extension(path).as_str() {
        "bvh" => bvh::read(path),
        "amc" => acclaim::read_amc(path),
        _ => Err(Error::at(path, "is not a .bvh or .amc file")),
    }
}

/// Returns 0, 1 or 2 for x, y or z, in either case.
pub(super) fn axis_index(letter: char) -> Option<usize> {
    "xyz".find(letter.to_ascii_lowercase())
}

/// Returns, in embercap's axes, the rotation about an axis of a file with Y up.
pub(super) fn rotation_about(axis: usize, radians: f64) -> Rotation {
    Rotation::new(UpAxis::Y.import_vector(Vector3::ith(axis, radians)))
}
