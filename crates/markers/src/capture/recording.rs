//! The points that go into a capture.

use std::path::Path;

use embercap_core::body::MarkerSet;
use embercap_core::scene::cloud::is_measurement;
use embercap_core::scene::{Point, TrackHeader};
use embercap_core::{Error, InFile, Result};
use embercap_io::tracks::TrackReader;
use embercap_pipeline::CaptureOptions;

use crate::solve::MarkerLabels;

/// A cloud of points for each frame.
pub struct Recording {
    pub header: TrackHeader,
    pub clouds: Vec<Vec<Point>>,
    /// The file's column of each point of each cloud, ascending. It is empty if sensors gave the
    /// points.
    pub columns: Vec<Vec<usize>>,
    pub warnings: Vec<String>,
}

impl Recording {
    /// Reads a file of points with the options' up axis, rate and frame limit, and multiplies
    /// lengths by `scale`.
    pub fn read(path: &Path, options: &CaptureOptions, scale: Option<f64>) -> Result<Self> {
        let TrackReader {
            mut header,
            frames,
            warnings,
        } = TrackReader::open(path, options.up.unwrap_or_default(), options.rate)?;
        let scale = scale.unwrap_or(1.0);

        let mut clouds = Vec::new();
        let mut columns = Vec::new();
        for frame in frames.take(options.frame_limit()) {
            let points = frame.in_file(path)?.into_iter().enumerate();
            let scaled = points.filter_map(|(column, point)| Some((column, point? * scale)));
            let (cloud_columns, cloud): (Vec<usize>, Vec<Point>) =
                scaled.filter(|(_, point)| is_measurement(point)).unzip();
            clouds.push(cloud);
            columns.push(cloud_columns);
        }

        if clouds.iter().all(Vec::is_empty) {
            return Err(Error::at(path, "has no points"));
        }
        header.frame_count = clouds.len();
        Ok(Self {
            header,
            clouds,
            columns,
            warnings,
        })
    }

    /// Returns, for each frame, the point that the file's labels give to each marker of a set.
    pub fn file_labels(&self, set: &MarkerSet) -> Result<Vec<MarkerLabels>> {
        MarkerSet::best_match(std::slice::from_ref(set), &self.header.labels).map_err(|error| {
            error.with_help("name its set with `--marker-set`, or leave out `--keep-labels`")
        })?;
        let marker_columns = set.columns(&self.header.labels)?;

        let labels_of = |cloud_columns: &Vec<usize>| {
            marker_columns
                .iter()
                .map(|column| cloud_columns.binary_search(&(*column)?).ok())
                .collect()
        };
        Ok(self.columns.iter().map(labels_of).collect())
    }
}
