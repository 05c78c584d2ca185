//! The journal of the frames that an unfinished suit capture has measured, for `--resume`.
//!
//! The first [record](crate::records) identifies the capture. Each later one holds the corners of a
//! frame.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use embercap_core::scene::{LabelledCorner, Pixel};
use embercap_core::{Error, InFile, Result, files};

use crate::records::RecordFile;

const FORMAT_VERSION: u32 = 1;
const FILE_NAME: &str = ".measured-corners";
/// A corner is its camera and its ID as 16 bits each, x and y as 32-bit floats, and a byte that
/// says whether it counts as support for its point. All are little-endian.
const CORNER_BYTES: usize = 13;

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    /// A digest of everything that the frames depend on.
    digest: String,
}

/// Encodes one frame's corners, given by camera, as a record.
pub fn encode_corners(views: &[Vec<LabelledCorner>]) -> Vec<u8> {
    let mut record = Vec::new();
    for (camera, corners) in views.iter().enumerate() {
        for corner in corners {
            record.extend((camera as u16).to_le_bytes());
            record.extend((corner.id as u16).to_le_bytes());
            record.extend((corner.pixel.x as f32).to_le_bytes());
            record.extend((corner.pixel.y as f32).to_le_bytes());
            record.push(corner.supports_point.into());
        }
    }
    record
}

/// Decodes a record into one frame's corners, by camera. Returns `None` if it names a camera beyond
/// `camera_count`.
pub fn decode_corners(record: &[u8], camera_count: usize) -> Option<Vec<Vec<LabelledCorner>>> {
    let mut views = vec![Vec::new(); camera_count];
    let (encoded_corners, _) = record.as_chunks::<CORNER_BYTES>();
    for &[
        camera0,
        camera1,
        id0,
        id1,
        x0,
        x1,
        x2,
        x3,
        y0,
        y1,
        y2,
        y3,
        flag,
    ] in encoded_corners
    {
        let camera = usize::from(u16::from_le_bytes([camera0, camera1]));
        let id = usize::from(u16::from_le_bytes([id0, id1]));
        let x = f32::from_le_bytes([x0, x1, x2, x3]);
        let y = f32::from_le_bytes([y0, y1, y2, y3]);
        let pixel = Pixel::new(x.into(), y.into());
        views.get_mut(camera)?.push(LabelledCorner {
            id,
            pixel,
            supports_point: flag != 0,
        });
    }
    Some(views)
}

/// An open journal. It first replays the frames of earlier runs, and then takes new ones.
pub struct Journal {
    records: RecordFile,
}

impl Journal {
    /// Returns the path of the journal in a take's folder.
    pub fn path_in(folder: &Path) -> PathBuf {
        folder.join(FILE_NAME)
    }

    /// Opens the journal in `folder`, or starts one. Fails if it belongs to a capture with another
    /// `digest`.
    pub fn open(folder: &Path, digest: String) -> Result<Self> {
        let mut records = RecordFile::open_exclusive(&Self::path_in(folder))?;
        let Some(first_record) = records.next() else {
            records.append(&serde_json::to_vec(&Header {
                format: FORMAT_VERSION,
                digest,
            })?)?;
            return Ok(Self { records });
        };

        let header_text = String::from_utf8_lossy(&first_record);
        let header: Header =
            files::parse_versioned(&header_text, FORMAT_VERSION).in_file(&records.path)?;
        if header.digest != digest {
            let cause =
                "its unfinished capture has other recordings, cameras, settings or checkpoints";
            return Err(Error::at(folder, cause).with_help(
                "resume with the same ones, or start anew with `--force` and without `--resume`",
            ));
        }
        Ok(Self { records })
    }

    /// Returns the corners, by camera, of the next frame that an earlier run measured.
    pub fn replay_frame(&mut self, camera_count: usize) -> Option<Vec<Vec<LabelledCorner>>> {
        decode_corners(&self.records.next()?, camera_count)
    }

    /// Closes the journal, and removes its file unless that holds a frame.
    pub fn remove_if_empty(self) -> Result<()> {
        let path = self.records.path.clone();
        drop(self);
        let has_frame = RecordFile::open_read_only(&path)?.nth(1).is_some();
        if has_frame {
            Ok(())
        } else {
            files::remove_if_present(&path)
        }
    }

    /// Adds a frame's corners, by camera.
    pub fn push(&mut self, views: &[Vec<LabelledCorner>]) -> Result<()> {
        self.records.append(&encode_corners(views))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn corner(id: usize) -> LabelledCorner {
        LabelledCorner {
            id,
            pixel: Pixel::new(1.5, 2.25),
            supports_point: true,
        }
    }

    /// Returns a frame of two cameras, which differs with its index.
    fn frame(index: usize) -> Vec<Vec<LabelledCorner>> {
        vec![Vec::new(), vec![corner(index); index]]
    }

    /// Checks the frames that the journal has, fills it up to three, and returns how many it had.
    fn resume(folder: &Path) -> usize {
        let mut journal = Journal::open(folder, "a".into()).unwrap();
        let mut replayed_count = 0;
        while let Some(views) = journal.replay_frame(2) {
            assert_eq!(views, frame(replayed_count));
            replayed_count += 1;
        }
        for index in replayed_count..3 {
            journal.push(&frame(index)).unwrap();
        }
        replayed_count
    }

    #[test]
    fn a_journal_of_the_first_format_is_replayed() {
        let folder = tempfile::tempdir().unwrap();
        let fixture = include_bytes!("../../../tests/fixtures/format-1/measured-corners");
        files::write(&Journal::path_in(folder.path()), fixture).unwrap();

        let mut journal = Journal::open(folder.path(), "a".into()).unwrap();
        assert_eq!(
            journal.replay_frame(2),
            Some(vec![Vec::new(), vec![corner(7)]])
        );
    }

    #[test]
    fn a_journal_cut_anywhere_keeps_its_whole_frames_and_carries_on() {
        let folder = tempfile::tempdir().unwrap();
        let path = Journal::path_in(folder.path());
        resume(folder.path());
        let complete = files::read(&path).unwrap();

        for length in 0..complete.len() {
            files::write(&path, [&complete[..length], &[9; 11]].concat()).unwrap();
            resume(folder.path());
            assert_eq!(files::read(&path).unwrap(), complete);
        }
        assert_eq!(resume(folder.path()), 3);

        let other_capture = Journal::open(folder.path(), "b".into());
        assert!(other_capture.is_err_and(|error| error.to_string().contains("other recordings")));
    }
}
