//! A file of labelled points against the true ones.

use std::collections::HashMap;
use std::path::Path;

use nalgebra::Vector3;

use embercap_core::body::strip_subject_prefix;
use embercap_core::scene::Point;
use embercap_core::statistics::{Histogram, Mean};
use embercap_core::{Error, Result};
use embercap_io::axes::UpAxis;
use embercap_io::tracks::TrackReader;

/// In millimetres.
#[derive(Default)]
pub struct Errors {
    pub all: Histogram,
    pub by_frame: Vec<Mean>,
    pub by_label: Vec<(String, Mean)>,
}

/// One file of a take, a frame at a time, as each point's offset from the true one of its label.
pub struct Comparison {
    pub own: TrackReader,
    pub truth: TrackReader,
    true_columns: Vec<Option<usize>>,
    /// In the last frame, by the take's labels.
    pub true_places: Vec<Option<Point>>,
    /// The true points so far.
    pub possible: usize,
    pub errors: Errors,
}

impl Comparison {
    pub fn open(path: &Path, truth_path: &Path, up: UpAxis) -> Result<Self> {
        let shares_labels = |own: &Self| own.true_columns.iter().any(Option::is_some);
        Some(Self::of_any_labels(path, truth_path, up)?)
            .filter(shares_labels)
            .ok_or_else(|| Error::at(truth_path, "shares no label with the take"))
    }

    pub fn of_any_labels(path: &Path, truth_path: &Path, up: UpAxis) -> Result<Self> {
        let (own, truth) = (TrackReader::open(path, UpAxis::Z, None)?, TrackReader::open(truth_path, up, None)?);
        if truth.header.frame_count < own.header.frame_count {
            let cause = format!("has {} frames, but the take has {}", truth.header.frame_count, own.header.frame_count);
            return Err(Error::at(truth_path, cause));
        }
        let columns: HashMap<&str, usize> =
            truth.header.labels.iter().map(|label| strip_subject_prefix(label)).zip(0..).collect();
        let true_columns: Vec<_> =
            own.header.labels.iter().map(|label| columns.get(strip_subject_prefix(label)).copied()).collect();
        let by_label = own.header.labels.iter().map(|label| (label.clone(), Mean::default())).collect();
        Ok(Self {
            own,
            truth,
            true_columns,
            true_places: Vec::new(),
            possible: 0,
            errors: Errors { by_label, ..Errors::default() },
        })
    }

    /// The next frame's offsets. Those that are `counted` go into the errors.
    pub fn next(&mut self, counted: impl Fn(usize) -> bool) -> Result<Vec<Option<Vector3<f64>>>> {
        let [own, truth] =
            [self.own.frames.next(), self.truth.frames.next()].map(|frame| frame.unwrap_or(Ok(Vec::new())));
        let (own, truth, mut mean) = (own?, truth?, Mean::default());
        self.true_places = self.true_columns.iter().map(|column| *truth.get((*column)?)?).collect();
        self.possible += self.true_places.iter().flatten().count();
        let offsets: Vec<_> = own.iter().zip(&self.true_places).map(|(own, truth)| Some((*own)? - (*truth)?)).collect();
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
