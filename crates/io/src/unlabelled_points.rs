//! Writes unlabelled points: a column is not the same point from frame to frame.

use std::path::Path;

use embercap_core::Result;
use embercap_core::scene::{Point, TrackHeader};

use crate::c3d::C3dWriter;

/// Writes a cloud for each frame as a C3D file, with as many columns as the largest cloud has
/// points. The labels are `*1`, `*2` and so on, as Vicon names what it has not labelled. The
/// labels of `timing` are ignored.
pub fn write_unlabelled_c3d(
    path: &Path,
    clouds: &[Vec<Point>],
    timing: &TrackHeader,
) -> Result<()> {
    // At least one column, even if every cloud is empty.
    let column_count = clouds.iter().map(Vec::len).max().unwrap_or(0).max(1);
    let labels = (1..=column_count)
        .map(|number| format!("*{number}"))
        .collect();

    let mut writer = C3dWriter::create(path, TrackHeader { labels, ..*timing })?;
    for cloud in clouds {
        let frame: Vec<_> = (0..column_count)
            .map(|column| cloud.get(column).copied())
            .collect();
        writer.push(&frame)?;
    }
    writer.finish()
}
