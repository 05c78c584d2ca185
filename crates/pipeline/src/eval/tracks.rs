//! Compares a file of labelled points with the true ones.

use std::collections::HashMap;
use std::path::Path;

use nalgebra::Vector3;

use embercap_core::body::strip_subject_prefix;
use embercap_core::scene::Point;
use embercap_core::statistics::{Histogram, Mean};
use embercap_core::{Error, Result};
use embercap_io::axes::UpAxis;
use embercap_io::tracks::TrackReader;

/// For each point of a frame, its offset from its true position in metres, if both are known.
pub type PointOffsets = Vec<Option<Vector3<f64>>>;

/// The distances from some tracks to the true ones, in millimetres.
#[derive(Default)]
pub struct TrackErrors {
    pub all: Histogram,
    pub by_frame: Vec<Mean>,
    pub labels: Vec<String>,
    /// In the order of the labels.
    pub by_label: Vec<Mean>,
}

impl TrackErrors {
    /// Returns the mean error of the points whose labels are wanted.
    pub fn mean_of(&self, is_wanted: impl Fn(&str) -> bool) -> Option<f64> {
        let labelled = self.labels.iter().zip(&self.by_label);
        let total: Mean = labelled
            .filter(|(label, _)| is_wanted(label))
            .map(|(_, mean)| mean)
            .collect();
        total.value()
    }
}

/// Reads one file of a take beside its truth, a frame at a time, and pairs the points by label.
pub struct TrackComparison {
    pub estimate: TrackReader,
    pub truth: TrackReader,
    /// For each of the take's labels, its column in the truth.
    true_columns: Vec<Option<usize>>,
    /// For each of the take's labels, its true position in the frame that was read last.
    pub true_positions: Vec<Option<Point>>,
    /// The number of true points in the frames so far.
    pub true_point_count: usize,
    pub errors: TrackErrors,
}

impl TrackComparison {
    /// Opens both files, which must share a label. `up` is the up axis of the truth.
    pub fn open(path: &Path, truth_path: &Path, up: UpAxis) -> Result<Self> {
        let comparison = Self::open_with_any_labels(path, truth_path, up)?;
        if comparison.true_columns.iter().all(Option::is_none) {
            return Err(Error::at(truth_path, "shares no label with the take"));
        }
        Ok(comparison)
    }

    /// Like [`Self::open`], for files that need not share a label.
    pub fn open_with_any_labels(path: &Path, truth_path: &Path, up: UpAxis) -> Result<Self> {
        let estimate = TrackReader::open(path, UpAxis::Z, None)?;
        let truth = TrackReader::open(truth_path, up, None)?;
        let frame_count = estimate.header.frame_count;
        if truth.header.frame_count < frame_count {
            let cause = format!(
                "has {} frames, but the take has {frame_count}",
                truth.header.frame_count
            );
            return Err(Error::at(truth_path, cause));
        }

        let labels = estimate.header.labels.clone();
        let column_by_label: HashMap<&str, usize> = truth
            .header
            .labels
            .iter()
            .map(|label| strip_subject_prefix(label))
            .zip(0..)
            .collect();
        let true_columns = labels
            .iter()
            .map(|label| column_by_label.get(strip_subject_prefix(label)).copied())
            .collect();

        let errors = TrackErrors {
            by_label: vec![Mean::default(); labels.len()],
            labels,
            ..TrackErrors::default()
        };
        Ok(Self {
            estimate,
            truth,
            true_columns,
            true_positions: Vec::new(),
            true_point_count: 0,
            errors,
        })
    }

    /// Compares the next frame, and adds every point to the errors.
    pub fn next_frame(&mut self) -> Result<PointOffsets> {
        self.next_frame_counting(|_| true)
    }

    /// Compares the next frame, and adds to the errors only the points whose columns are counted.
    pub fn next_frame_counting(
        &mut self,
        is_counted: impl Fn(usize) -> bool,
    ) -> Result<PointOffsets> {
        let positions = self.estimate.frames.next().transpose()?.unwrap_or_default();
        let true_frame = self.truth.frames.next().transpose()?.unwrap_or_default();
        self.true_positions = self
            .true_columns
            .iter()
            .map(|&column| *true_frame.get(column?)?)
            .collect();
        self.true_point_count += self.true_positions.iter().flatten().count();

        let pairs = positions.iter().zip(&self.true_positions);
        let offsets: PointOffsets = pairs
            .map(|(&position, &truth)| Some(position? - truth?))
            .collect();

        let mut frame_mean = Mean::default();
        for (column, offset) in offsets.iter().enumerate() {
            let Some(offset) = offset.filter(|_| is_counted(column)) else {
                continue;
            };
            let error_mm = 1000.0 * offset.norm();
            self.errors.all.add(error_mm);
            self.errors.by_label[column].add(error_mm);
            frame_mean.add(error_mm);
        }
        self.errors.by_frame.push(frame_mean);
        Ok(offsets)
    }
}
