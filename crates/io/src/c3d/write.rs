//! Writes C3D files with Intel floats, in millimetres with Z up.

use std::io::{self, Seek, Write};
use std::path::Path;

use embercap_core::files::AtomicFile;
use embercap_core::scene::{Point, TrackHeader};
use embercap_core::{Error, InFile, Result};

use super::parameters::{FLOAT_TYPE, INTEGER_TYPE, Processor, TEXT_TYPE};
use super::{BLOCK_BYTES, MAGIC};

/// The scale is negative for floats. Its magnitude is the unit of the residuals, in millimetres.
const POINT_SCALE: f32 = -0.01;
/// A parameter's dimensions are bytes, so further labels go to `LABELS2` and so on.
const LABELS_PER_PARAMETER: usize = 255;
/// With that many labels, longer ones would overflow the signed offset to the next parameter.
const MAX_LABEL_BYTES: usize = 127;
/// The block, from 1, at which the parameters start.
const PARAMETER_BLOCK: u8 = 2;

const POINT_GROUP: i8 = 1;
const ANALOG_GROUP: i8 = 2;
const TRIAL_GROUP: i8 = 3;

const MISSING_RESIDUAL: f32 = -1.0;
const COMPUTED_RESIDUAL: f32 = 0.0;
/// The smallest residual above zero. Readers differ in which byte of the word they take for it, so
/// both are set.
const MEASURED_RESIDUAL: f32 = 257.0;

/// A C3D file that is written frame by frame. It only appears under its name once it is finished.
pub struct C3dWriter {
    pending: AtomicFile,
    labels: Vec<String>,
    rate: f32,
    skipped_frames: u32,
    frame_count: u32,
}

/// Writes a whole C3D file at once, from points in metres.
pub fn write_c3d(path: &Path, header: TrackHeader, frames: &[Vec<Option<Point>>]) -> Result<()> {
    let mut writer = C3dWriter::create(path, header)?;
    for points in frames {
        writer.push(points)?;
    }
    writer.finish()
}

impl C3dWriter {
    /// Starts a file. The header's number of frames is ignored, since they are counted as they
    /// come.
    pub fn create(path: &Path, header: TrackHeader) -> Result<Self> {
        let TrackHeader {
            labels,
            rate,
            skipped_frames: skipped,
            ..
        } = header;
        if let Some(label) = labels.iter().find(|label| label.len() > MAX_LABEL_BYTES) {
            let cause =
                format!("C3D cannot hold the label \"{label}\", of over {MAX_LABEL_BYTES} bytes");
            return Err(Error::at(path, cause));
        }
        // The header has 16 bits for the first frame, so a later start is dropped.
        let skipped_frames =
            u16::try_from(skipped + 1).map_or(0, |first_frame| u32::from(first_frame) - 1);

        let pending = AtomicFile::create(path)?;
        let mut writer = Self {
            pending,
            labels,
            rate: rate as f32,
            skipped_frames,
            frame_count: 0,
        };
        writer.write_preamble()?;
        Ok(writer)
    }

    /// Adds a frame of measured points, in metres and in the order of the labels.
    pub fn push(&mut self, points: &[Option<Point>]) -> Result<()> {
        self.push_with_measured(points, |_| true)
    }

    /// Adds a frame, and marks the points for whose index `is_measured` is false as computed.
    pub fn push_with_measured(
        &mut self,
        points: &[Option<Point>],
        is_measured: impl Fn(usize) -> bool,
    ) -> Result<()> {
        debug_assert_eq!(points.len(), self.labels.len());
        let numbers = points.iter().enumerate().flat_map(|(index, point)| {
            let Some(point) = point else {
                return [0.0, 0.0, 0.0, MISSING_RESIDUAL];
            };
            let [x, y, z] = (point * 1000.0).cast::<f32>().into();
            let residual = if is_measured(index) {
                MEASURED_RESIDUAL
            } else {
                COMPUTED_RESIDUAL
            };
            [x, y, z, residual]
        });
        let bytes: Vec<u8> = numbers.flat_map(f32::to_le_bytes).collect();

        self.pending
            .file
            .write_all(&bytes)
            .in_file(self.pending.destination())?;
        self.frame_count += 1;
        Ok(())
    }

    /// Writes the final number of frames, and moves the file into place.
    pub fn finish(mut self) -> Result<()> {
        self.pad_and_rewind().in_file(self.pending.destination())?;
        self.write_preamble()?;
        self.pending.finish()
    }

    fn pad_and_rewind(&mut self) -> io::Result<()> {
        let file = &mut self.pending.file;
        let length = file.stream_position()?;
        file.set_len(length.next_multiple_of(BLOCK_BYTES as u64))?;
        file.rewind()
    }

    fn first_frame(&self) -> u32 {
        self.skipped_frames + 1
    }

    fn last_frame(&self) -> u32 {
        self.skipped_frames + self.frame_count
    }

    /// Writes the header and the parameters. Their length does not depend on the number of frames.
    fn write_preamble(&mut self) -> Result<()> {
        let parameter_blocks = self.encode_parameters(0).len().div_ceil(BLOCK_BYTES);
        let (Ok(block_count), Ok(point_count)) = (
            u8::try_from(parameter_blocks),
            u16::try_from(self.labels.len()),
        ) else {
            return Err(Error::at(
                self.pending.destination(),
                format!("C3D cannot hold {} labels", self.labels.len()),
            ));
        };
        let data_block = u16::from(PARAMETER_BLOCK) + u16::from(block_count);

        let mut bytes = self.encode_header(point_count, data_block);
        bytes.extend(self.encode_parameters(data_block));
        bytes[BLOCK_BYTES + 2] = block_count;
        bytes.resize((1 + parameter_blocks) * BLOCK_BYTES, 0);
        self.pending
            .file
            .write_all(&bytes)
            .in_file(self.pending.destination())
    }

    fn encode_header(&self, point_count: u16, data_block: u16) -> Vec<u8> {
        let mut bytes = vec![PARAMETER_BLOCK, MAGIC];
        bytes.extend(point_count.to_le_bytes());
        bytes.extend([0, 0]); // Analog samples in a frame.
        bytes.extend(saturate_u16(self.first_frame()).to_le_bytes());
        bytes.extend(saturate_u16(self.last_frame()).to_le_bytes());
        bytes.extend([0, 0]); // The longest interpolated gap.
        bytes.extend(POINT_SCALE.to_le_bytes());
        bytes.extend(data_block.to_le_bytes());
        bytes.extend([0, 0]); // Samples of each analog channel in a frame.
        bytes.extend(self.rate.to_le_bytes());
        bytes.resize(BLOCK_BYTES, 0);
        bytes
    }

    fn encode_parameters(&self, data_block: u16) -> Vec<u8> {
        let mut section = SectionBuilder::new();
        section.add_group(POINT_GROUP, "POINT");
        section.add_group(ANALOG_GROUP, "ANALOG");
        section.add_group(TRIAL_GROUP, "TRIAL");

        section.add_integer(POINT_GROUP, "USED", self.labels.len() as u16);
        section.add_integer(POINT_GROUP, "FRAMES", saturate_u16(self.frame_count));
        section.add_integer(POINT_GROUP, "DATA_START", data_block);
        section.add_float(POINT_GROUP, "SCALE", POINT_SCALE);
        section.add_float(POINT_GROUP, "RATE", self.rate);
        section.add_float(POINT_GROUP, "LONG_FRAMES", self.frame_count as f32);
        section.add_string(POINT_GROUP, "UNITS", "mm");
        section.add_string(POINT_GROUP, "X_SCREEN", "+X");
        section.add_string(POINT_GROUP, "Y_SCREEN", "+Z");
        for (part, labels) in (1..).zip(self.labels.chunks(LABELS_PER_PARAMETER)) {
            let suffix = if part == 1 {
                String::new()
            } else {
                part.to_string()
            };
            let descriptions = vec![" ".to_owned(); labels.len()];
            section.add_strings(POINT_GROUP, &format!("LABELS{suffix}"), labels);
            section.add_strings(POINT_GROUP, &format!("DESCRIPTIONS{suffix}"), &descriptions);
        }

        section.add_integer(ANALOG_GROUP, "USED", 0);
        section.add_float(ANALOG_GROUP, "RATE", self.rate);
        section.add_long_integer(TRIAL_GROUP, "ACTUAL_START_FIELD", self.first_frame());
        section.add_long_integer(TRIAL_GROUP, "ACTUAL_END_FIELD", self.last_frame());
        section.finish()
    }
}

fn saturate_u16(number: u32) -> u16 {
    number.try_into().unwrap_or(u16::MAX)
}

/// The bytes of a parameter section so far.
struct SectionBuilder {
    bytes: Vec<u8>,
}

impl SectionBuilder {
    /// Starts a section. Its third byte, the number of blocks, is left at zero.
    fn new() -> Self {
        Self {
            bytes: vec![1, MAGIC, 0, Processor::Intel as u8],
        }
    }

    fn add_group(&mut self, group: i8, name: &str) {
        self.add_record(-group, name, &[]);
    }

    fn add_integer(&mut self, group: i8, name: &str, number: u16) {
        self.add_parameter(group, name, INTEGER_TYPE, &[], &number.to_le_bytes());
    }

    /// Adds a number as two 16-bit words, the lower first.
    fn add_long_integer(&mut self, group: i8, name: &str, number: u32) {
        self.add_parameter(group, name, INTEGER_TYPE, &[2], &number.to_le_bytes());
    }

    fn add_float(&mut self, group: i8, name: &str, number: f32) {
        self.add_parameter(group, name, FLOAT_TYPE, &[], &number.to_le_bytes());
    }

    fn add_string(&mut self, group: i8, name: &str, text: &str) {
        self.add_parameter(group, name, TEXT_TYPE, &[text.len() as u8], text.as_bytes());
    }

    /// Adds strings, padded with spaces to the length of the longest.
    fn add_strings(&mut self, group: i8, name: &str, strings: &[String]) {
        let width = strings.iter().map(String::len).max().unwrap_or(1);
        let padded: Vec<u8> = strings
            .iter()
            .flat_map(|string| string.bytes().chain(std::iter::repeat(b' ')).take(width))
            .collect();
        self.add_parameter(
            group,
            name,
            TEXT_TYPE,
            &[width as u8, strings.len() as u8],
            &padded,
        );
    }

    fn add_parameter(
        &mut self,
        group: i8,
        name: &str,
        data_type: i8,
        dimensions: &[u8],
        data: &[u8],
    ) {
        let content = [&[data_type as u8, dimensions.len() as u8], dimensions, data].concat();
        self.add_record(group, name, &content);
    }

    fn add_record(&mut self, group: i8, name: &str, content: &[u8]) {
        // The offset counts its two bytes, the content, and the length of the description, which is
        // empty.
        let offset_to_next = (content.len() + 3) as u16;
        self.bytes.extend([name.len() as u8, group as u8]);
        self.bytes.extend(name.as_bytes());
        self.bytes.extend(offset_to_next.to_le_bytes());
        self.bytes.extend(content);
        self.bytes.push(0);
    }

    fn finish(mut self) -> Vec<u8> {
        // A record with an empty name ends the section.
        self.bytes.extend([0; 4]);
        self.bytes
    }
}
