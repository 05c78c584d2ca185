//! Starts a take from a file of corners that are labelled already.

use std::path::Path;

use serde_json::json;

use embercap_core::scene::{Method, SuitLayout, TakeManifest, TrackHeader};
use embercap_core::statistics::fraction_of;
use embercap_core::text::format_list;
use embercap_core::{Error, Result};
use embercap_io::c3d::C3dWriter;
use embercap_io::tracks::TrackReader;
use embercap_pipeline::remarks::counted;

/// The ID in `C0042`, also after a subject's name and a colon.
fn corner_id(label: &str) -> Option<usize> {
    let digits = label.rsplit(':').next()?.strip_prefix(['C', 'c'])?;
    (digits.len() == 4 && digits.bytes().all(|byte| byte.is_ascii_digit())).then(|| digits.parse().ok())?
}

/// Writes up to `limit` frames to `destination`, with a label for each corner of the layout, in order.
pub fn import(source: TrackReader, layout: &SuitLayout, limit: usize, destination: &Path) -> Result<TakeManifest> {
    let (mut columns, mut others) = (vec![None; layout.corner_count()], Vec::new());
    for (column, label) in source.header.labels.iter().enumerate() {
        match corner_id(label).map(|id| columns.get_mut(id)) {
            None => others.push(label),
            Some(None) => {
                return Err(Error::new(format!(
                    "has the corner {label}, but the layout has {} corners",
                    layout.corner_count()
                ))
                .with_help("pass the `--layout` of the suit that was worn"));
            }
            Some(Some(slot)) => {
                if slot.replace(column).is_some() {
                    return Err(
                        Error::new(format!("has the corner {label} twice")).with_help("export one person to a file")
                    );
                }
            }
        }
    }
    if others.len() == source.header.labels.len() {
        return Err(Error::new(format!(
            "has no corner labelled C0000 or the like; its labels are: {}",
            format_list(&others)
        )));
    }
    if source.header.frame_count == 0 {
        return Err(Error::new("has no frames"));
    }
    let mut warnings = source.warnings.clone();
    warnings.extend(counted(&others, "label(s) are no corners, and are left out"));
    let header = TrackHeader {
        labels: layout.corner_names(),
        frame_count: source.header.frame_count.min(limit),
        ..source.header
    };
    let (mut writer, mut points) = (C3dWriter::create(destination, header.clone())?, 0);
    for frame in source.frames.take(limit) {
        let frame = frame?;
        let corners: Vec<_> = columns.iter().map(|column| frame[(*column)?]).collect();
        points += corners.iter().flatten().count();
        writer.push(&corners)?;
    }
    writer.finish()?;
    let quality =
        json!({ "corners": layout.corner_count(), "points_per_frame": fraction_of(points, header.frame_count) });
    Ok(TakeManifest {
        rate: header.rate,
        frames: header.frame_count,
        quality,
        warnings,
        ..TakeManifest::new(Method::Suit)
    })
}
