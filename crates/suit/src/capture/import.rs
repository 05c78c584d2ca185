//! Starts a take from a file of corners that are labelled already.

use std::path::Path;

use embercap_core::scene::{Method, SuitLayout, TakeManifest, TrackHeader};
use embercap_core::statistics::fraction_of;
use embercap_core::text::format_list;
use embercap_core::{Error, Result};
use embercap_io::c3d::C3dWriter;
use embercap_io::tracks::TrackReader;
use embercap_pipeline::warnings::count_warning;

use crate::Quality;

/// How the columns of a file of points map to a layout's corners.
struct CornerColumns<'a> {
    /// The column of each corner, by ID.
    by_id: Vec<Option<usize>>,
    /// The labels that name no corner.
    other_labels: Vec<&'a String>,
}

/// Copies up to `frame_limit` frames to `destination`, with a label for each corner of the layout,
/// in order.
pub fn import_points(
    source: TrackReader,
    layout: &SuitLayout,
    frame_limit: usize,
    destination: &Path,
) -> Result<TakeManifest> {
    let CornerColumns {
        by_id: columns,
        other_labels,
    } = match_columns(&source.header.labels, layout)?;
    if source.header.frame_count == 0 {
        return Err(Error::new("has no frames"));
    }

    let mut manifest = TakeManifest::new(Method::Suit);
    manifest.rate = source.header.rate;
    manifest.frames = source.header.frame_count.min(frame_limit);
    manifest.warnings = source.warnings.clone();
    manifest.warnings.extend(count_warning(
        &other_labels,
        "label(s) are no corners, and are left out",
    ));

    let header = TrackHeader {
        labels: layout.corner_names(),
        frame_count: manifest.frames,
        ..source.header
    };
    let mut writer = C3dWriter::create(destination, header)?;
    let mut point_count = 0;
    for frame in source.frames.take(frame_limit) {
        let frame = frame?;
        let corners: Vec<_> = columns.iter().map(|&column| frame[column?]).collect();
        point_count += corners.iter().flatten().count();
        writer.push(&corners)?;
    }
    writer.finish()?;

    manifest.quality = serde_json::to_value(Quality {
        corners: layout.corner_count(),
        points_per_frame: fraction_of(point_count, manifest.frames),
        ..Quality::default()
    })?;
    Ok(manifest)
}

fn match_columns<'a>(labels: &'a [String], layout: &SuitLayout) -> Result<CornerColumns<'a>> {
    let corner_count = layout.corner_count();
    let mut by_id = vec![None; corner_count];
    let mut other_labels = Vec::new();

    for (column, label) in labels.iter().enumerate() {
        let Some(id) = parse_corner_id(label) else {
            other_labels.push(label);
            continue;
        };
        if id >= corner_count {
            return Err(Error::new(format!(
                "has the corner {label}, but the layout has {corner_count} corners"
            ))
            .with_help("pass the `--layout` of the suit that was worn"));
        }
        if by_id[id].is_some() {
            return Err(Error::new(format!("has the corner {label} twice"))
                .with_help("export one person to a file"));
        }
        by_id[id] = Some(column);
    }

    if other_labels.len() == labels.len() {
        let labels = format_list(&other_labels);
        return Err(Error::new(format!(
            "has no corner labelled C0000 or the like; its labels are: {labels}"
        )));
    }
    Ok(CornerColumns {
        by_id,
        other_labels,
    })
}

/// Returns the ID in a label such as `C0042`, also after a subject's name and a colon.
fn parse_corner_id(label: &str) -> Option<usize> {
    let digits = label.rsplit(':').next()?.strip_prefix(['C', 'c'])?;
    let is_id = digits.len() == 4 && digits.bytes().all(|byte| byte.is_ascii_digit());
    if is_id { digits.parse().ok() } else { None }
}
