//! Files of points whose labels and order mean nothing.

use std::path::Path;

use super::c3d::C3dWriter;
use crate::base::Result;
use crate::scene::{Point, Tracks};

/// A C3D file as wide as the fullest cloud. Its labels are `*1` and on, as Vicon names what it has not labelled.
pub fn write_clouds(path: &Path, clouds: &[Vec<Point>], timing: &Tracks) -> Result<()> {
    let width = clouds.iter().map(Vec::len).fold(1, usize::max);
    let labels = (1..=width).map(|number| format!("*{number}")).collect();
    let mut writer = C3dWriter::create(path, Tracks { labels, ..*timing })?;
    for cloud in clouds {
        writer.push(&Vec::from_iter((0..width).map(|column| cloud.get(column).copied())))?;
    }
    writer.finish()
}
