//! Reads the points of a C3D file, in metres and in the file's own axes.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::BLOCK;
use super::parameters::{Parameters, Processor};
use crate::base::{Error, InFile, Result, limits};
use crate::formats::tracks::{metres_per, name_unlabelled};
use crate::scene::{Point, Tracks};

/// The header and the parameters each start and end within 255 blocks.
const LONGEST_PREAMBLE: u64 = 2 * 255 * BLOCK as u64;

/// Yields each frame's points, in the order of the labels.
pub struct C3dReader {
    pub header: Tracks,
    pub has_analog: bool,
    /// Where the first frame lies in the file.
    start: u64,
    path: PathBuf,
    file: BufReader<File>,
    processor: Processor,
    is_float: bool,
    metres_per_unit: f64,
    frame: Vec<u8>,
    given: usize,
}

impl C3dReader {
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_unnamed(path).in_file(path)
    }

    fn open_unnamed(path: &Path) -> Result<Self> {
        let (mut file, mut preamble) = (File::open(path)?, Vec::new());
        file.by_ref().take(LONGEST_PREAMBLE).read_to_end(&mut preamble)?;
        let section = match preamble[..] {
            [first @ 2..=255, 0x50, ..] => {
                preamble.get((usize::from(first) - 1) * BLOCK..).filter(|section| section.len() >= 4)
            }
            _ => return Err(Error::new("is not a C3D file")),
        };
        let section = section.ok_or_else(|| Error::new("is truncated before its parameters"))?;
        let processor = Processor::from_byte(section[3])
            .ok_or_else(|| Error::new(format!("names the unknown processor type {}", section[3])))?;
        let parameters = Parameters::parse(section, processor);
        let [count, analog, first, last, data_start] =
            [2, 4, 6, 8, 16].map(|offset| usize::from(processor.word(&preamble[offset..])));
        let scale = f64::from(processor.float(&preamble[12..]));
        let long =
            |name| parameters.numbers("TRIAL", name).iter().rev().fold(0.0, |sum, word| sum * 65536.0 + word) as usize;
        let frames = match last {
            // The header's count stops here.
            0xffff => (long("ACTUAL_END_FIELD").saturating_add(1)).saturating_sub(long("ACTUAL_START_FIELD")).max(
                parameters.numbers("POINT", "LONG_FRAMES").first().map_or(0x10000 - first, |&frames| frames as usize),
            ),
            _ => (last + 1).saturating_sub(first),
        };
        limits::POINTS.check(count).and(limits::FRAMES.check(frames))?;
        let unit = match parameters.texts("POINT", "UNITS").unwrap_or_default().concat().as_str() {
            "" => 0.001,
            unit => metres_per(unit).ok_or_else(|| Error::new(format!("has the unknown unit \"{unit}\"")))?,
        };
        let mut labels: Vec<String> = (1..)
            .map_while(|part| {
                parameters.texts("POINT", &if part == 1 { "LABELS".into() } else { format!("LABELS{part}") })
            })
            .flatten()
            .collect();
        labels.resize(count, String::new());
        name_unlabelled(&mut labels);
        let stated =
            [f64::from(processor.float(&preamble[20..]))].into_iter().chain(parameters.numbers("POINT", "RATE"));
        // By its digits, so that 59.94 stays that.
        let rate =
            stated.filter_map(|rate| (rate as f32).to_string().parse().ok()).find(|rate| *rate > 0.0).unwrap_or(0.0);
        let skipped = if last == 0xffff { long("ACTUAL_START_FIELD").max(first) } else { first }.saturating_sub(1);
        let (is_float, start) = (scale < 0.0, (data_start.max(1) - 1) * BLOCK);
        let frame = vec![0; (4 * count + analog) * if is_float { 4 } else { 2 }];
        let held = (file.metadata()?.len() as usize).saturating_sub(start) / frame.len().max(1);
        if held < frames && !frame.is_empty() {
            return Err(Error::new(format!("is truncated: it states {frames} frames and holds {held}")));
        }
        file.seek(SeekFrom::Start(start as u64))?;
        let metres_per_unit = if is_float { unit } else { unit * scale };
        Ok(Self {
            header: Tracks { labels, rate, frames, skipped },
            has_analog: analog > 0,
            start: start as u64,
            path: path.to_owned(),
            file: BufReader::new(file),
            processor,
            is_float,
            metres_per_unit,
            frame,
            given: 0,
        })
    }

    /// Some frames, wherever the reader is. It carries on after them.
    pub fn read(&mut self, frames: Range<usize>) -> Result<Vec<Vec<Option<Point>>>> {
        self.file.seek(SeekFrom::Start(self.start + (frames.start * self.frame.len()) as u64)).in_file(&self.path)?;
        self.given = frames.start;
        self.take(frames.len()).collect()
    }

    fn points(&self) -> Vec<Option<Point>> {
        let width = if self.is_float { 4 } else { 2 };
        let number = |bytes: &[u8]| {
            if self.is_float {
                f64::from(self.processor.float(bytes))
            } else {
                f64::from(self.processor.word(bytes) as i16)
            }
        };
        let point = |bytes: &[u8]| {
            let [x, y, z, residual] = [0, 1, 2, 3].map(|index| number(&bytes[index * width..]));
            // Some writers mark a gap by zeros alone.
            (residual >= 0.0 && (x + y + z).is_finite() && [x, y, z, residual] != [0.0; 4])
                .then(|| Point::new(x, y, z) * self.metres_per_unit)
        };
        self.frame.chunks(4 * width).take(self.header.labels.len()).map(point).collect()
    }
}

impl Iterator for C3dReader {
    type Item = Result<Vec<Option<Point>>>;

    fn next(&mut self) -> Option<Self::Item> {
        (self.given < self.header.frames).then(|| {
            self.given += 1;
            self.file.read_exact(&mut self.frame).in_file(&self.path).map(|()| self.points())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::c3d::C3dWriter;

    fn written(labels: usize, frames: usize, folder: &Path) -> PathBuf {
        let path = folder.join("points.c3d");
        let mut writer = C3dWriter::create(
            &path,
            Tracks::new((0..labels).map(|label| format!("C{label:04}")).collect(), 60.0, frames),
        )
        .unwrap();
        for frame in 0..frames {
            writer
                .push(
                    &(0..labels)
                        .map(|label| (label != 1).then(|| Point::new(frame as f64, label as f64, -0.5)))
                        .collect::<Vec<_>>(),
                )
                .unwrap();
        }
        writer.finish().unwrap();
        path
    }

    #[test]
    fn many_labels_many_frames_and_gaps_read_back() {
        let folder = tempfile::tempdir().unwrap();
        for (labels, frames) in [(1500, 2), (3, 70_000)] {
            let reader = C3dReader::open(&written(labels, frames, folder.path())).unwrap();
            assert_eq!(
                (reader.header.frames, &reader.header.labels[labels - 1]),
                (frames, &format!("C{:04}", labels - 1))
            );
            let last = reader.last().unwrap().unwrap();
            assert!(last[1].is_none() && (last[2].unwrap() - Point::new((frames - 1) as f64, 2.0, -0.5)).norm() < 1e-9);
        }
    }

    #[test]
    fn a_file_cut_anywhere_is_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let path = written(32, 2, folder.path());
        let bytes = std::fs::read(&path).unwrap();
        for length in (0..bytes.len()).step_by(37) {
            std::fs::write(&path, &bytes[..length]).unwrap();
            assert!(C3dReader::open(&path).is_err(), "{length}");
        }
    }
}
