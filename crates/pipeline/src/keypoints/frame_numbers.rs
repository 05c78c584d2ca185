//! Reconciles the frame numbers in the keypoint files of several cameras.

use embercap_core::{Error, Result, files, limits};
use embercap_io::keypoints::KeypointFile;

/// The frames before anyone comes into view are kept if there are no more than this many.
const MAX_LEADING_EMPTY_FRAMES: u64 = 300;

/// The frames that a take gets from its keypoint files, by their numbers there.
pub struct SharedSpan {
    /// The number of the videos' first frame: zero or one.
    pub base: u64,
    pub first: u64,
    pub last: u64,
    pub warning: Option<String>,
}

/// The numbers of a file's first and last frame.
#[derive(Clone, Copy, PartialEq)]
struct FileSpan {
    first: u64,
    last: u64,
}

impl FileSpan {
    fn of(file: &KeypointFile) -> Option<Self> {
        Some(Self {
            first: *file.frames.keys().next()?,
            last: *file.frames.keys().next_back()?,
        })
    }

    fn intersection(self, span: Self) -> Self {
        Self {
            first: self.first.max(span.first),
            last: self.last.min(span.last),
        }
    }

    fn union(self, span: Self) -> Self {
        Self {
            first: self.first.min(span.first),
            last: self.last.max(span.last),
        }
    }
}

impl SharedSpan {
    /// Returns the frames that all files have.
    ///
    /// A sparse file has only the frames in which its camera sees someone, so it cuts nothing.
    pub fn of(files: &[KeypointFile]) -> Result<Self> {
        let spans: Vec<FileSpan> = files
            .iter()
            .filter(|file| !file.is_sparse)
            .filter_map(FileSpan::of)
            .collect();
        let Some(shared @ FileSpan { first, last }) =
            spans.iter().copied().reduce(FileSpan::intersection)
        else {
            return Self::of_sparse_files(files);
        };
        if last < first {
            return Err(Error::new(format!(
                "the cameras' keypoints share no frame: {}",
                describe_spans(files)
            ))
            .with_help("number each camera's frames alike"));
        }

        let warning = spans.iter().any(|span| *span != shared).then(|| {
            format!(
                "the keypoints are of unequal length, and are cut to the frames {first} to {last} that all have: {}",
                describe_spans(files)
            )
        });
        let counts_from_one = spans.iter().map(|span| span.first).min() == Some(1);
        Ok(Self {
            base: u64::from(counts_from_one),
            first,
            last,
            warning,
        })
    }

    fn of_sparse_files(files: &[KeypointFile]) -> Result<Self> {
        let spans: Vec<FileSpan> = files.iter().filter_map(FileSpan::of).collect();
        let Some(FileSpan {
            first: earliest,
            last,
        }) = spans.iter().copied().reduce(FileSpan::union)
        else {
            return Err(Error::new("the keypoints have no one in them"));
        };

        let base = u64::from(spans.iter().all(|span| span.first == 1));
        let first = if earliest > MAX_LEADING_EMPTY_FRAMES {
            earliest
        } else {
            base
        };
        let warning = spans.iter().any(|span| span.last < last).then(|| {
            let spans = describe_spans(files);
            format!("the keypoints are of unequal length, so some cameras see no one at the end: {spans}")
        });
        Ok(Self {
            base,
            first,
            last,
            warning,
        })
    }
}

fn describe_spans(files: &[KeypointFile]) -> String {
    let describe = |file: &KeypointFile| {
        let name = files::name(&file.path);
        match FileSpan::of(file) {
            Some(FileSpan { first, last }) => format!("{name} {first} to {last}"),
            None => format!("{name} none"),
        }
    };
    files.iter().map(describe).collect::<Vec<_>>().join(", ")
}

/// Renumbers the frames of a camera that has an `offset`, or whose video's frames became the
/// `resampled_frames`.
///
/// A frame that is left without a picture has no one in it.
pub fn renumber_frames(file: &mut KeypointFile, resampled_frames: Option<&[u64]>, offset: isize) {
    let Some(FileSpan { first, last }) = FileSpan::of(file) else {
        return;
    };
    let base = u64::from(first == 1);
    let resampled_frames = resampled_frames
        .filter(|frames| counts_original_frames(file.is_sparse, last - base, frames));
    if resampled_frames.is_none() && offset == 0 {
        return;
    }

    for (number, people) in std::mem::take(&mut file.frames) {
        let frame = number - base;
        let frame = resampled_frames.map_or(frame, |resampled| resampled[frame as usize]);
        let shifted = frame.checked_add_signed(-offset as i64);
        if let Some(frame) = shifted.filter(|&frame| frame <= limits::FRAMES.max as u64) {
            file.frames.insert(frame + base, people);
        }
    }

    // Even a sparse file keeps its first number, which tells whether its frames count from one.
    let end = if file.is_sparse {
        first + 1
    } else {
        FileSpan::of(file).map_or(0, |span| span.last)
    };
    for number in first..end {
        file.frames.entry(number).or_default();
    }
}

/// Returns whether keypoints that end at `last_frame`, counted from zero, are numbered by a video's
/// original frames.
///
/// Keypoints that are as long as the resampled video instead come from a copy with a constant rate.
fn counts_original_frames(is_sparse: bool, last_frame: u64, resampled_frames: &[u64]) -> bool {
    let original_length = resampled_frames.len() as u64;
    if last_frame >= original_length {
        return false;
    }
    let length = last_frame + 1;
    let resampled_length = resampled_frames.last().map_or(0, |last| last + 1);
    is_sparse || length == original_length || length.abs_diff(resampled_length) > 1
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the base, first and last number that files with these `spans` share, and whether
    /// there is a warning.
    fn shared_span(is_sparse: bool, spans: &[[u64; 2]]) -> Option<([u64; 3], bool)> {
        let file = |span: &[u64; 2]| KeypointFile {
            path: "cam".into(),
            frames: span.map(|frame| (frame, Vec::new())).into(),
            is_sparse,
        };
        let files: Vec<KeypointFile> = spans.iter().map(file).collect();
        let SharedSpan {
            base,
            first,
            last,
            warning,
        } = SharedSpan::of(&files).ok()?;
        Some(([base, first, last], warning.is_some()))
    }

    #[test]
    fn files_of_every_frame_cut_the_take() {
        assert_eq!(
            shared_span(false, &[[0, 9], [1, 7]]),
            Some(([0, 1, 7], true))
        );
        assert_eq!(
            shared_span(false, &[[1, 9], [5, 9]]),
            Some(([1, 5, 9], true))
        );
        assert_eq!(shared_span(false, &[[0, 3], [5, 9]]), None);
    }

    #[test]
    fn sparse_files_do_not_cut_the_take() {
        assert_eq!(
            shared_span(true, &[[1, 9], [4, 5]]),
            Some(([0, 0, 9], true))
        );
        assert_eq!(
            shared_span(true, &[[3000, 3007], [3002, 3007]]),
            Some(([0, 3000, 3007], false))
        );
    }
}
