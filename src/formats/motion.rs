//! What the skeletal motion formats share.

use std::path::Path;

use nalgebra::Vector3;

use super::axes::Up;
use super::{acclaim, bvh};
use crate::base::{Error, Result, files};
use crate::scene::{Motion, Rotation};

pub fn read_motion(path: &Path) -> Result<Motion> {
    match files::extension(path).as_str() {
        "bvh" => bvh::read(path),
        "amc" => acclaim::read(path),
        _ => Err(Error::at(path, "is not a .bvh or .amc file")),
    }
}

/// 0, 1 or 2 for x, y or z.
pub(super) fn axis(letter: char) -> Option<usize> {
    "xyz".find(letter.to_ascii_lowercase())
}

/// A turn about an axis of a file with Y up, in our axes.
pub(super) fn turn(axis: usize, radians: f64) -> Rotation {
    Rotation::new(Up::Y.read(Vector3::ith(axis, radians)))
}
