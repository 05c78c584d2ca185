//! The header of a file of labelled 3D points.

/// The header of a file of labelled points.
///
/// The frames are read and written one at a time, each with a point or a gap for every label.
#[derive(Debug, Clone, PartialEq)]
//=> TrackHeader
pub struct Tracks {
    pub labels: Vec<String>,
    /// The frame rate, in frames a second.
    pub rate: f64,
    //=> frame_count
    pub frames: usize,
    /// The number of the recording's frames that come before the file's first.
    //=> skipped_frames
    pub skipped: usize,
}

impl Tracks {
    /// Creates the header of a file that begins at the start of its recording.
    pub fn new(labels: Vec<String>, rate: f64, frames: usize) -> Self {
        Self { labels, rate, frames, skipped: 0 }
    }

    /// Returns the time of one of the file's frames, in seconds from the start of the recording.
    //=> time_of
    pub fn seconds(&self, frame: usize) -> f64 {
        (self.skipped + frame) as f64 / self.rate
    }
}
