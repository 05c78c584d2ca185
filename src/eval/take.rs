//! A take's points against the true ones.

use std::collections::HashMap;
use std::path::Path;

use serde_json::{Value, json};

use crate::base::statistics::{Histogram, share};
use crate::base::{Error, Result};
use crate::formats::c3d::C3dReader;
use crate::formats::take::{POINTS, read_take};

/// A point this many metres from its truth has the wrong label: a third of the way to the next corner.
const WRONG_LABEL_FROM: f64 = 0.01;

/// Points are paired by label, and frames from the first on.
pub fn evaluate(folder: &Path, truth_folder: &Path) -> Result<Value> {
    let (take, truth_path) = (read_take(folder)?, truth_folder.join(POINTS));
    let (measured, truth) = (C3dReader::open(&folder.join(POINTS))?, C3dReader::open(&truth_path)?);
    if truth.frames < measured.frames {
        return Err(Error::at(
            &truth_path,
            format!("has {} frames, but the take has {}", truth.frames, measured.frames),
        ));
    }
    let columns: HashMap<&String, usize> = truth.labels.iter().zip(0..).collect();
    let pairs: Vec<(usize, usize)> =
        measured.labels.iter().enumerate().filter_map(|(own, label)| Some((own, *columns.get(label)?))).collect();
    if pairs.is_empty() {
        return Err(Error::at(&truth_path, "shares no label with the take"));
    }
    let (frames, mut errors, mut possible, mut wrong) = (measured.frames, Histogram::default(), 0, 0);
    for (measured, truth) in measured.zip(truth) {
        let (measured, truth) = (measured?, truth?);
        possible += truth.iter().flatten().count();
        for error in pairs.iter().filter_map(|&(own, theirs)| Some((measured[own]? - truth[theirs]?).norm())) {
            errors.add(1000.0 * error);
            wrong += usize::from(error > WRONG_LABEL_FROM);
        }
    }
    Ok(json!({
        "frames": frames,
        "points": errors.count(),
        "coverage": share(errors.count(), possible),
        "wrong_labels": wrong,
        "error_mm": errors.summary(),
        "reprojection_px": take.quality["reprojection_px"],
    }))
}
