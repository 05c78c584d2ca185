//! Reads the points of a C3D file, in metres and in the file's axes.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use embercap_core::scene::{Point, TrackHeader};
use embercap_core::{Error, InFile, Result, limits};

use super::parameters::{ParameterSection, Processor};
use super::{BLOCK_BYTES, MAGIC};
use crate::tracks::{name_unlabelled, unit_in_metres};

/// The parameters start within 255 blocks, and take at most 255 more.
const MAX_PREAMBLE_BYTES: u64 = 2 * 255 * BLOCK_BYTES as u64;
/// The header has 16 bits for a frame number. Longer recordings state their length in parameters.
const MAX_HEADER_FRAME: usize = 0xffff;

/// The fields of a file's first block.
struct HeaderBlock {
    point_count: usize,
    /// The number of analog samples in a frame, over all channels.
    analog_count: usize,
    first_frame: usize,
    last_frame: usize,
    /// The unit of integer coordinates. It is negative if they are floats.
    scale: f64,
    /// The block, from 1, at which the frames start.
    data_block: usize,
    rate: f64,
}

impl HeaderBlock {
    fn parse(bytes: &[u8], processor: Processor) -> Self {
        let integer_at = |offset: usize| usize::from(processor.read_u16(&bytes[offset..]));
        let float_at = |offset: usize| f64::from(processor.read_f32(&bytes[offset..]));
        Self {
            point_count: integer_at(2),
            analog_count: integer_at(4),
            first_frame: integer_at(6),
            last_frame: integer_at(8),
            scale: float_at(12),
            data_block: integer_at(16),
            rate: float_at(20),
        }
    }

    fn frame_count(&self, parameters: &ParameterSection) -> usize {
        let count_in_header = (self.last_frame + 1).saturating_sub(self.first_frame);
        if self.last_frame < MAX_HEADER_FRAME {
            return count_in_header;
        }
        let first = long_frame_number(parameters, "ACTUAL_START_FIELD");
        let last = long_frame_number(parameters, "ACTUAL_END_FIELD");
        let count_in_trial = last.saturating_add(1).saturating_sub(first);
        let long_frames = parameters
            .numbers("POINT", "LONG_FRAMES")
            .first()
            .map(|&count| count as usize);
        count_in_trial.max(long_frames.unwrap_or(count_in_header))
    }

    /// Returns the number of frames that were recorded before the file's first.
    fn skipped_frames(&self, parameters: &ParameterSection) -> usize {
        let mut first = self.first_frame;
        if self.last_frame == MAX_HEADER_FRAME {
            first = first.max(long_frame_number(parameters, "ACTUAL_START_FIELD"));
        }
        first.saturating_sub(1)
    }

    /// Returns the first positive rate that the header or the parameters state, or else zero.
    fn frame_rate(&self, parameters: &ParameterSection) -> f64 {
        let stated_rates = std::iter::once(self.rate).chain(parameters.numbers("POINT", "RATE"));
        // Converted through its decimal digits, so that 59.94 stays 59.94.
        let mut rates =
            stated_rates.filter_map(|rate| (rate as f32).to_string().parse::<f64>().ok());
        rates.find(|&rate| rate > 0.0).unwrap_or(0.0)
    }
}

/// Returns a frame number that the `TRIAL` group stores as 16-bit words, the lowest first.
fn long_frame_number(parameters: &ParameterSection, name: &str) -> usize {
    let words = parameters.numbers("TRIAL", name);
    words
        .iter()
        .rev()
        .fold(0.0, |number, word| number * 65536.0 + word) as usize
}

fn parse_parameters(preamble: &[u8]) -> Result<ParameterSection<'_>> {
    let [first_block @ 2..=255, MAGIC, ..] = *preamble else {
        return Err(Error::new("is not a C3D file"));
    };
    let section = preamble
        .get((usize::from(first_block) - 1) * BLOCK_BYTES..)
        .unwrap_or_default();
    let Some(&processor_type) = section.get(3) else {
        return Err(Error::new("is truncated before its parameters"));
    };
    let Some(processor) = Processor::from_byte(processor_type) else {
        return Err(Error::new(format!(
            "names the unknown processor type {processor_type}"
        )));
    };
    Ok(ParameterSection::parse(section, processor))
}

/// Returns the unit of the points in metres. It is a millimetre unless the file states one.
fn point_unit(parameters: &ParameterSection) -> Result<f64> {
    let unit = parameters
        .strings("POINT", "UNITS")
        .unwrap_or_default()
        .concat();
    if unit.is_empty() {
        return Ok(0.001);
    }
    unit_in_metres(&unit).ok_or_else(|| Error::new(format!("has the unknown unit \"{unit}\"")))
}

/// Returns a label for each point, from `LABELS`, `LABELS2` and so on.
fn point_labels(parameters: &ParameterSection, point_count: usize) -> Vec<String> {
    let names = (1..).map(|part| {
        if part == 1 {
            "LABELS".to_owned()
        } else {
            format!("LABELS{part}")
        }
    });
    let mut labels: Vec<String> = names
        .map_while(|name| parameters.strings("POINT", &name))
        .flatten()
        .collect();
    labels.resize(point_count, String::new());
    name_unlabelled(&mut labels);
    labels
}

fn bytes_per_number(is_float: bool) -> usize {
    if is_float { 4 } else { 2 }
}

/// An open C3D file. As an iterator, it yields each frame's points in the order of the labels, with
/// `None` in a gap.
pub struct C3dReader {
    pub header: TrackHeader,
    /// Whether the file has analog channels, which are not read.
    pub has_analog: bool,
    /// The offset of the first frame in the file.
    data_offset: u64,
    path: PathBuf,
    file: BufReader<File>,
    processor: Processor,
    is_float: bool,
    metres_per_unit: f64,
    frame_buffer: Vec<u8>,
    next_frame: usize,
}

impl C3dReader {
    /// Opens a file, and checks that it holds as many frames as it states.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_without_context(path).in_file(path)
    }

    /// Does the work of [`Self::open`], with errors that do not name the file.
    fn open_without_context(path: &Path) -> Result<Self> {
        let mut file = File::open(path)?;
        let mut preamble = Vec::new();
        file.by_ref()
            .take(MAX_PREAMBLE_BYTES)
            .read_to_end(&mut preamble)?;
        let parameters = parse_parameters(&preamble)?;
        let block = HeaderBlock::parse(&preamble, parameters.processor);

        let frame_count = block.frame_count(&parameters);
        limits::POINTS.check(block.point_count)?;
        limits::FRAMES.check(frame_count)?;
        let unit = point_unit(&parameters)?;
        let header = TrackHeader {
            labels: point_labels(&parameters, block.point_count),
            rate: block.frame_rate(&parameters),
            frame_count,
            skipped_frames: block.skipped_frames(&parameters),
        };

        let is_float = block.scale < 0.0;
        let data_offset = (block.data_block.max(1) - 1) * BLOCK_BYTES;
        let frame_bytes = (4 * block.point_count + block.analog_count) * bytes_per_number(is_float);
        let data_bytes = (file.metadata()?.len() as usize).saturating_sub(data_offset);
        if let Some(stored_count) = data_bytes.checked_div(frame_bytes)
            && stored_count < frame_count
        {
            return Err(Error::new(format!(
                "is truncated: it states {frame_count} frames and holds {stored_count}"
            )));
        }

        file.seek(SeekFrom::Start(data_offset as u64))?;
        Ok(Self {
            header,
            has_analog: block.analog_count > 0,
            data_offset: data_offset as u64,
            path: path.to_owned(),
            file: BufReader::new(file),
            processor: parameters.processor,
            is_float,
            metres_per_unit: if is_float { unit } else { unit * block.scale },
            frame_buffer: vec![0; frame_bytes],
            next_frame: 0,
        })
    }

    /// Seeks to a range of frames and reads them. Iteration continues after them.
    pub fn read_frames(&mut self, frames: Range<usize>) -> Result<Vec<Vec<Option<Point>>>> {
        let offset = self.data_offset + (frames.start * self.frame_buffer.len()) as u64;
        self.file
            .seek(SeekFrom::Start(offset))
            .in_file(&self.path)?;
        self.next_frame = frames.start;
        self.take(frames.len()).collect()
    }

    fn decode_number(&self, bytes: &[u8]) -> f64 {
        if self.is_float {
            f64::from(self.processor.read_f32(bytes))
        } else {
            f64::from(self.processor.read_u16(bytes) as i16)
        }
    }

    fn decode_frame(&self) -> Vec<Option<Point>> {
        let number_bytes = bytes_per_number(self.is_float);
        let decode_point = |bytes: &[u8]| {
            let [x, y, z, residual] =
                [0, 1, 2, 3].map(|i| self.decode_number(&bytes[i * number_bytes..]));
            // A negative residual marks a gap, but some writers mark one by zeros alone.
            let is_present =
                residual >= 0.0 && (x + y + z).is_finite() && [x, y, z, residual] != [0.0; 4];
            is_present.then(|| Point::new(x, y, z) * self.metres_per_unit)
        };
        self.frame_buffer
            .chunks(4 * number_bytes)
            .take(self.header.labels.len())
            .map(decode_point)
            .collect()
    }
}

impl Iterator for C3dReader {
    type Item = Result<Vec<Option<Point>>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.next_frame >= self.header.frame_count {
            return None;
        }
        self.next_frame += 1;
        let outcome = self
            .file
            .read_exact(&mut self.frame_buffer)
            .in_file(&self.path);
        Some(outcome.map(|()| self.decode_frame()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::c3d::C3dWriter;

    /// Writes a file in which point 1 is always missing.
    fn write_test_file(label_count: usize, frame_count: usize, folder: &Path) -> PathBuf {
        let path = folder.join("points.c3d");
        let labels = (0..label_count)
            .map(|label| format!("C{label:04}"))
            .collect();
        let mut writer =
            C3dWriter::create(&path, TrackHeader::new(labels, 60.0, frame_count)).unwrap();
        for frame in 0..frame_count {
            let point_of =
                |label: usize| (label != 1).then(|| Point::new(frame as f64, label as f64, -0.5));
            let points: Vec<_> = (0..label_count).map(point_of).collect();
            writer.push(&points).unwrap();
        }
        writer.finish().unwrap();
        path
    }

    #[test]
    fn many_labels_many_frames_and_gaps_read_back() {
        let folder = tempfile::tempdir().unwrap();
        for (label_count, frame_count) in [(1500, 2), (3, 70_000)] {
            let reader =
                C3dReader::open(&write_test_file(label_count, frame_count, folder.path())).unwrap();
            assert_eq!(reader.header.frame_count, frame_count);
            assert_eq!(
                reader.header.labels[label_count - 1],
                format!("C{:04}", label_count - 1)
            );

            let last_frame = reader.last().unwrap().unwrap();
            assert!(last_frame[1].is_none());
            assert!(
                (last_frame[2].unwrap() - Point::new((frame_count - 1) as f64, 2.0, -0.5)).norm()
                    < 1e-9
            );
        }
    }

    #[test]
    fn a_file_cut_anywhere_is_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let path = write_test_file(32, 2, folder.path());
        let bytes = std::fs::read(&path).unwrap();
        for length in (0..bytes.len()).step_by(37) {
            std::fs::write(&path, &bytes[..length]).unwrap();
            assert!(C3dReader::open(&path).is_err(), "{length}");
        }
    }
}
