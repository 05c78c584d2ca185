//! The frames that an unfinished suit capture has measured, for `--resume`. The first [record](super::records) says
//! what is being captured.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::records::Records;
use crate::base::{Error, InFile, Result, files};
use crate::scene::{LabelledCorner, Pixel};

const FORMAT: u32 = 1;
const NAME: &str = ".measured-corners";
/// The camera and the ID as 16 bits each, x and y as 32-bit floats, and a byte for a witness.
const CORNER_BYTES: usize = 13;

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    /// Of all that the frames depend on.
    digest: String,
}

/// Of one frame, by camera.
pub fn corners_record(views: &[Vec<LabelledCorner>]) -> Vec<u8> {
    let mut record = Vec::new();
    for (camera, corner) in
        views.iter().enumerate().flat_map(|(camera, view)| view.iter().map(move |own| (camera, own)))
    {
        record.extend([camera, corner.id].map(|own| (own as u16).to_le_bytes()).as_flattened());
        record.extend([corner.pixel.x, corner.pixel.y].map(|own| (own as f32).to_le_bytes()).as_flattened());
        record.push(corner.is_witness.into());
    }
    record
}

/// For each of so many `cameras`.
pub fn corners_in(record: &[u8], cameras: usize) -> Option<Vec<Vec<LabelledCorner>>> {
    let mut views = vec![Vec::new(); cameras];
    for &[a, b, c, d, x0, x1, x2, x3, y0, y1, y2, y3, witness] in record.as_chunks::<CORNER_BYTES>().0 {
        let pixel = Pixel::from([[x0, x1, x2, x3], [y0, y1, y2, y3]].map(|own| f32::from_le_bytes(own).into()));
        let corner = LabelledCorner { id: u16::from_le_bytes([c, d]).into(), pixel, is_witness: witness != 0 };
        views.get_mut(usize::from(u16::from_le_bytes([a, b])))?.push(corner);
    }
    Some(views)
}

pub struct Journal(Records);

impl Journal {
    /// In the folder of a take.
    pub fn path_in(folder: &Path) -> PathBuf {
        folder.join(NAME)
    }

    /// Carries on with the frames that `folder` has of a capture with this `digest`, or starts one.
    pub fn open(folder: &Path, digest: String) -> Result<Self> {
        let mut records = Records::open(&Self::path_in(folder))?;
        let Some(header) = records.next() else {
            return records.append(&serde_json::to_vec(&Header { format: FORMAT, digest })?).map(|()| Self(records));
        };
        let header: Header =
            files::parse_versioned(&String::from_utf8_lossy(&header), FORMAT).in_file(&records.path)?;
        if header.digest != digest {
            return Err(Error::at(
                folder,
                "its unfinished capture has other recordings, cameras, settings or checkpoints",
            )
            .with_help("resume with the same ones, or start anew with `--force` and without `--resume`"));
        }
        Ok(Self(records))
    }

    /// The next frame that an earlier run measured, for each of so many `cameras`.
    pub fn replay(&mut self, cameras: usize) -> Option<Vec<Vec<LabelledCorner>>> {
        corners_in(&self.0.next()?, cameras)
    }

    /// Unless it holds a frame.
    pub fn remove_if_empty(self) -> Result<()> {
        let path = self.0.path.clone();
        drop(self);
        if Records::read(&path)?.nth(1).is_some() { Ok(()) } else { files::remove_if_present(&path) }
    }

    /// Adds a frame, by camera.
    pub fn push(&mut self, views: &[Vec<LabelledCorner>]) -> Result<()> {
        self.0.append(&corners_record(views))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_journal_of_the_first_format_is_replayed() {
        let folder = tempfile::tempdir().unwrap();
        files::write(
            &Journal::path_in(folder.path()),
            include_bytes!("../../tests/fixtures/format-1/measured-corners"),
        )
        .unwrap();
        let corner = LabelledCorner { id: 7, pixel: Pixel::new(1.5, 2.25), is_witness: true };
        assert_eq!(Journal::open(folder.path(), "a".into()).unwrap().replay(2), Some(vec![Vec::new(), vec![corner]]));
    }

    #[test]
    fn a_journal_cut_anywhere_keeps_its_whole_frames_and_carries_on() {
        let folder = tempfile::tempdir().unwrap();
        let (path, open) =
            (Journal::path_in(folder.path()), |digest: &str| Journal::open(folder.path(), digest.into()));
        let frame =
            |id| vec![Vec::new(), vec![LabelledCorner { id, pixel: Pixel::new(1.5, 2.25), is_witness: true }; id]];
        let finish = || {
            let mut journal = open("a").unwrap();
            let replayed = Vec::from_iter(std::iter::from_fn(|| journal.replay(2)));
            assert_eq!(replayed, Vec::from_iter((0..replayed.len()).map(frame)));
            (replayed.len()..3).for_each(|id| journal.push(&frame(id)).unwrap());
            drop(journal);
            (replayed.len(), files::read(&path).unwrap())
        };
        let whole = finish().1;
        for length in 0..whole.len() {
            files::write(&path, [&whole[..length], &[9; 11]].concat()).unwrap();
            assert_eq!(finish().1, whole);
        }
        assert_eq!(finish().0, 3);
        assert!(open("b").is_err_and(|error| error.to_string().contains("other recordings")));
    }
}
