//! Labelled 3D points in memory.

use std::path::Path;

use embercap_core::scene::{FRAME_RATES, Point, TrackHeader};
use embercap_core::{Error, Result};
use embercap_io::axes::UpAxis;
use embercap_io::export::ExportFormat;
use embercap_io::tracks::TrackReader;

/// Labelled points through time, in metres with Z up.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Points {
    /// The name of each point.
    pub labels: Vec<String>,
    /// The frame rate, in frames a second.
    pub rate: f64,
    /// For each frame, a position for each label, or `None` in a gap.
    pub frames: Vec<Vec<Option<Point>>>,
    /// The number of the recording's frames that come before the first of these.
    pub skipped_frames: usize,
}

impl Points {
    /// Returns points that begin at the start of their recording.
    pub fn new(labels: Vec<String>, rate: f64, frames: Vec<Vec<Option<Point>>>) -> Self {
        Self {
            labels,
            rate,
            frames,
            skipped_frames: 0,
        }
    }

    /// Reads a C3D, TRC or CSV file whose up axis is `up`. A file that states no frame rate gets
    /// the assumed one.
    pub fn read(path: impl AsRef<Path>, up: UpAxis) -> Result<Self> {
        let TrackReader { header, frames, .. } = TrackReader::open(path.as_ref(), up, None)?;
        Ok(Self {
            labels: header.labels,
            rate: header.rate,
            frames: frames.collect::<Result<_>>()?,
            skipped_frames: header.skipped_frames,
        })
    }

    /// Writes a C3D, TRC or CSV file, as the extension says. TRC gets Y up, as OpenSim expects, and
    /// the others Z.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let up = ExportFormat::from_path(path).map_or(UpAxis::Z, ExportFormat::default_up);
        self.write_with_up(path, up)
    }

    /// Like [`Self::write`], for a file whose up axis is `up`.
    pub fn write_with_up(&self, path: impl AsRef<Path>, up: UpAxis) -> Result<()> {
        let path = path.as_ref();
        if !FRAME_RATES.contains(&self.rate) {
            return Err(Error::at(path, format!("{} is no frame rate", self.rate)));
        }
        let label_count = self.labels.len();
        if let Some(frame) = self
            .frames
            .iter()
            .position(|points| points.len() != label_count)
        {
            let point_count = self.frames[frame].len();
            return Err(Error::at(
                path,
                format!("frame {frame} has {point_count} points for {label_count} labels"),
            ));
        }

        let header = TrackHeader {
            labels: self.labels.clone(),
            rate: self.rate,
            frame_count: self.frames.len(),
            skipped_frames: self.skipped_frames,
        };
        let frames = Box::new(self.frames.clone().into_iter().map(Ok));
        TrackReader {
            header,
            frames,
            warnings: Vec::new(),
        }
        .write_to(path, up)
    }

    /// Returns the index of a label, which is also that of its point in each frame.
    pub fn index_of(&self, label: &str) -> Option<usize> {
        self.labels.iter().position(|known| known == label)
    }

    /// Returns the positions of one point through all frames, or `None` if there is no such label.
    pub fn track(&self, label: &str) -> Option<Vec<Option<Point>>> {
        let index = self.index_of(label)?;
        Some(
            self.frames
                .iter()
                .map(|points| points.get(index).copied().flatten())
                .collect(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HIP: Point = Point::new(0.25, -0.5, 1.0);

    fn two_frames() -> Points {
        let frames = vec![
            vec![Some(Point::origin()), Some(HIP)],
            vec![Some(Point::origin()), None],
        ];
        Points::new(vec!["toe".into(), "hip".into()], 50.0, frames)
    }

    #[test]
    fn each_format_keeps_labels_rate_positions_and_gaps() {
        let folder = tempfile::tempdir().unwrap();
        for (name, up) in [
            ("points.c3d", UpAxis::Z),
            ("points.trc", UpAxis::Y),
            ("points.csv", UpAxis::Z),
        ] {
            let path = folder.path().join(name);
            two_frames().write(&path).unwrap();

            let points = Points::read(&path, up).unwrap();
            assert_eq!(points.labels, ["toe", "hip"], "{name}");
            assert!((points.rate - 50.0).abs() < 1e-3, "{name}");
            let hip = points.track("hip").unwrap();
            assert!((hip[0].unwrap() - HIP).norm() < 1e-6, "{name}");
            assert_eq!(hip[1], None, "{name}");
            assert_eq!(points.track("knee"), None);
        }
    }

    #[test]
    fn a_frame_of_the_wrong_length_is_not_written() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("points.c3d");
        let mut points = two_frames();
        points.frames[1].pop();

        let error = points.write(&path).unwrap_err();
        assert!(
            error
                .to_string()
                .contains("frame 1 has 1 points for 2 labels")
        );
        assert!(!path.exists());
    }
}
