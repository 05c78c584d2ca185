/// What a file of labelled points says of itself. Its frames are read and written one at a time, each
/// with a point or a gap for every label.
#[derive(Debug, Clone, PartialEq)]
pub struct Tracks {
    pub labels: Vec<String>,
    /// Frames a second.
    pub rate: f64,
    pub frames: usize,
    /// The frames of the recording before the first of these.
    pub skipped: usize,
}

impl Tracks {
    /// From the start of a recording.
    pub fn new(labels: Vec<String>, rate: f64, frames: usize) -> Self {
        Self { labels, rate, frames, skipped: 0 }
    }

    /// From the start of the recording.
    pub fn seconds(&self, frame: usize) -> f64 {
        (self.skipped + frame) as f64 / self.rate
    }
}
