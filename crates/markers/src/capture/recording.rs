//! The points that go into a capture.

use std::path::Path;

use embercap_core::body::MarkerSet;
use embercap_core::scene::cloud::is_measurement;
use embercap_core::scene::{Point, TrackHeader};
use embercap_core::{Error, InFile, Result};
use embercap_io::tracks::TrackReader;

use crate::solve::MarkerLabels;

pub struct Recording {
    pub header: TrackHeader,
    pub clouds: Vec<Vec<Point>>,
    /// By frame and point, its column in the file.
    pub columns: Vec<Vec<usize>>,
    pub warnings: Vec<String>,
}

impl Recording {
    /// At most `limit` frames of the file at `path`, with lengths multiplied by `scale`.
    pub fn read(path: &Path, source: TrackReader, limit: usize, scale: f64) -> Result<Self> {
        let TrackReader { mut header, frames, warnings } = source;
        let (mut clouds, mut columns) = (Vec::new(), Vec::new());
        for frame in frames.take(limit) {
            let seen =
                frame.in_file(path)?.into_iter().zip(0..).filter_map(|(point, column)| Some((point? * scale, column)));

            let (cloud, own): (Vec<Point>, Vec<usize>) = seen.filter(|own| is_measurement(&own.0)).unzip();
            clouds.push(cloud);
            columns.push(own);
        }
        header.frame_count = clouds.len();
        if clouds.iter().all(Vec::is_empty) {
            return Err(Error::at(path, "has no points"));
        }
        Ok(Self { header, clouds, columns, warnings })
    }

    /// The file's own labels.
    pub fn labels(&self, set: &MarkerSet) -> Result<Vec<MarkerLabels>> {
        MarkerSet::best_match(std::slice::from_ref(set), &self.header.labels)
            .map_err(|error| error.with_help("name its set with `--marker-set`, or leave out `--keep-labels`"))?;
        let wanted = set.columns(&self.header.labels)?;
        let of_frame =
            |columns: &Vec<usize>| wanted.iter().map(|column| columns.binary_search(&(*column)?).ok()).collect();
        Ok(self.columns.iter().map(of_frame).collect())
    }
}
