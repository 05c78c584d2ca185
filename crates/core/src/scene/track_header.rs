//! The header of a file of labelled 3D points.

/// The header of a file of labelled points.
///
/// The frames are read and written one at a time, each with a point or a gap for every label.
#[derive(Debug, Clone, PartialEq)]
pub struct TrackHeader {
    pub labels: Vec<String>,
    /// The frame rate, in frames a second.
    pub rate: f64,
    pub frame_count: usize,
    /// The number of the recording's frames that come before the file's first.
    pub skipped_frames: usize,
}

impl TrackHeader {
    /// Creates the header of a file that begins at the start of its recording.
    pub fn new(labels: Vec<String>, rate: f64, frames: usize) -> Self {
        Self {
            labels,
            rate,
            frame_count: frames,
            skipped_frames: 0,
        }
    }

    /// Returns the time of one of the file's frames, in seconds from the start of the recording.
    pub fn time_of(&self, frame: usize) -> f64 {
        (self.skipped_frames + frame) as f64 / self.rate
    }
}
