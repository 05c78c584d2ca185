//! A take's points and joints against the true ones.

use std::collections::HashMap;
use std::path::Path;

use nalgebra::Vector3;
use serde_json::{Value, json};

use crate::base::statistics::{Histogram, Mean, share};
use crate::base::{Error, Result};
use crate::formats::c3d::C3dReader;
use crate::formats::take::{FILLED_POINTS, JOINTS, POINTS, read_take};

/// A point this many metres from its truth has the wrong label: a third of the way to the next corner.
const WRONG_LABEL_FROM: f64 = 0.01;

pub struct TakeScores {
    pub figures: Value,
    pub warning: Option<String>,
    pub measured: Errors,
    /// Of the gaps alone.
    pub filled: Errors,
    pub joints: Errors,
}

/// In millimetres.
#[derive(Default)]
pub struct Errors {
    all: Histogram,
    pub by_frame: Vec<Mean>,
    pub by_label: Vec<(String, Mean)>,
}

/// One file of a take, a frame at a time, as each point's offset from the true one of its label.
struct Comparison {
    own: C3dReader,
    truth: C3dReader,
    true_columns: Vec<Option<usize>>,
    /// The true points so far.
    possible: usize,
    errors: Errors,
}

impl Comparison {
    fn open(path: &Path, truth_path: &Path) -> Result<Self> {
        let (own, truth) = (C3dReader::open(path)?, C3dReader::open(truth_path)?);
        if truth.header.frames < own.header.frames {
            let cause = format!("has {} frames, but the take has {}", truth.header.frames, own.header.frames);
            return Err(Error::at(truth_path, cause));
        }
        let columns: HashMap<&String, usize> = truth.header.labels.iter().zip(0..).collect();
        let true_columns: Vec<_> = own.header.labels.iter().map(|label| columns.get(label).copied()).collect();
        if true_columns.iter().all(Option::is_none) {
            return Err(Error::at(truth_path, "shares no label with the take"));
        }
        let by_label = own.header.labels.iter().map(|label| (label.clone(), Mean::default())).collect();
        Ok(Self { own, truth, true_columns, possible: 0, errors: Errors { by_label, ..Errors::default() } })
    }

    /// The next frame's offsets. Those that are `counted` go into the errors.
    fn next(&mut self, counted: impl Fn(usize) -> bool) -> Result<Vec<Option<Vector3<f64>>>> {
        let [own, truth] = [self.own.next(), self.truth.next()].map(|frame| frame.unwrap_or(Ok(Vec::new())));
        let (own, truth, mut mean) = (own?, truth?, Mean::default());
        self.possible += truth.iter().flatten().count();
        let offsets: Vec<_> =
            own.iter().zip(&self.true_columns).map(|(point, column)| Some((*point)? - truth[(*column)?]?)).collect();
        for (column, offset) in offsets.iter().enumerate().filter(|(column, _)| counted(*column)) {
            if let Some(error) = offset.map(|offset| 1000.0 * offset.norm()) {
                self.errors.all.add(error);
                self.errors.by_label[column].1.add(error);
                mean.add(error);
            }
        }
        self.errors.by_frame.push(mean);
        Ok(offsets)
    }
}

/// Points are paired by label, and frames from the first on.
pub fn evaluate(folder: &Path, truth_folder: &Path) -> Result<TakeScores> {
    let take = read_take(folder)?;
    let optional = |own: &str, truth: &str| {
        let (own, truth) = (folder.join(own), truth_folder.join(truth));
        (own.exists() && truth.exists()).then(|| Comparison::open(&own, &truth)).transpose()
    };
    let mut measured = Comparison::open(&folder.join(POINTS), &truth_folder.join(POINTS))?;
    let (mut filled, mut joints) = (optional(FILLED_POINTS, POINTS)?, optional(JOINTS, JOINTS)?);
    if filled.as_ref().is_some_and(|filled| filled.own.header != measured.own.header) {
        return Err(Error::at(&folder.join(FILLED_POINTS), format!("has other labels or frames than {POINTS}")));
    }
    let (frames, mut wrong, mut steps, mut last) = (measured.own.header.frames, 0, Histogram::default(), Vec::new());
    for _ in 0..frames {
        let seen = measured.next(|_| true)?;
        wrong += seen.iter().flatten().filter(|offset| offset.norm() > WRONG_LABEL_FROM).count();
        joints.as_mut().map(|joints| joints.next(|_| true)).transpose()?;
        let now =
            filled.as_mut().map(|filled| filled.next(|column| seen[column].is_none())).transpose()?.unwrap_or_default();
        let gaps = now.iter().zip(&last).zip(&seen).filter(|(_, seen)| seen.is_none());
        gaps.filter_map(|((now, last), _)| Option::zip(*now, *last))
            .for_each(|(now, last): (Vector3<f64>, Vector3<f64>)| steps.add(1000.0 * (now - last).norm()));
        last = now;
    }
    let of_filled = |Comparison { errors, .. }: &Comparison| {
        let mut never_seen = Mean::default();
        let unseen = errors.by_label.iter().zip(&measured.errors.by_label).filter(|(_, (_, seen))| seen.count == 0);
        unseen.for_each(|((_, own), _)| never_seen.absorb(own));
        json!({
            "points": errors.all.count(),
            "error_mm": errors.all.summary(),
            "step_mm": steps.summary(),
            "never_seen": { "points": never_seen.count, "mean_error_mm": never_seen.value() },
        })
    };
    let [own, theirs] = [&measured.own, &measured.truth].map(|reader| (reader.header.rate, reader.header.skipped));
    let warning = (own != theirs)
        .then(|| "the take and its truth differ in rate or start; their frames are paired in order".into());
    let figures = json!({
        "frames": frames,
        "points": measured.errors.all.count(),
        "coverage": share(measured.errors.all.count(), measured.possible),
        "wrong_labels": wrong,
        "error_mm": measured.errors.all.summary(),
        "reprojection_px": take.quality["reprojection_px"],
        "filled": filled.as_ref().map(of_filled),
        "fit_mm": take.quality["body"]["fit_mm"],
        "joint_error_mm": joints.as_ref().and_then(|joints| joints.errors.all.summary()),
    });
    let [filled, joints] = [filled, joints].map(|comparison| comparison.map(|own| own.errors).unwrap_or_default());
    Ok(TakeScores { figures, warning, measured: measured.errors, filled, joints })
}
