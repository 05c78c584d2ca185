//! Writes unlabelled points, whose order means nothing.

use std::path::Path;

use super::c3d::C3dWriter;
use crate::base::Result;
use crate::scene::{Point, Tracks};

/// Writes a cloud for each frame as a C3D file, with as many columns as the largest cloud has points. The labels are
/// `*1`, `*2` and so on, as Vicon names what it has not labelled.
//=> write_unlabelled_c3d
pub fn write_clouds(path: &Path, clouds: &[Vec<Point>], timing: &Tracks) -> Result<()> {
    let column_count = clouds.iter().map(Vec::len).fold(1, usize::max);
    let labels = (1..=column_count).map(|number| format!("*{number}")).collect();

    let mut writer = C3dWriter::create(path, Tracks { labels, ..*timing })?;
    for cloud in clouds {
        let frame: Vec<_> = (0..column_count).map(|column| cloud.get(column).copied()).collect();
        writer.push(&frame)?;
    }
    writer.finish()
}
