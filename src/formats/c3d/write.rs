//! Writes C3D frame by frame: Intel floats, millimetres, Z up.

use std::io::{Seek, Write};
use std::path::Path;

use super::BLOCK;
use crate::base::files::PendingFile;
use crate::base::{Error, InFile, Result};
use crate::scene::{Point, Tracks};

/// Negative for floats; its size is the unit of the residuals, in millimetres.
const SCALE: f32 = -0.01;
/// A parameter's dimensions are bytes, so further labels go to `LABELS2` and on.
const LABELS_PER_PARAMETER: usize = 255;
/// With that many, a longer label would overflow the signed offset to the next parameter.
const LONGEST_LABEL: usize = 127;
const POINT: i8 = 1;
const ANALOG: i8 = 2;
const TRIAL: i8 = 3;

pub struct C3dWriter {
    pending: PendingFile,
    labels: Vec<String>,
    rate: f32,
    skipped: u32,
    frames: u32,
}

/// A whole file at once.
pub fn write_frames(path: &Path, header: Tracks, frames: &[Vec<Option<Point>>]) -> Result<()> {
    let mut writer = C3dWriter::create(path, header)?;
    frames.iter().try_for_each(|frame| writer.push(frame))?;
    writer.finish()
}

impl C3dWriter {
    /// The frames are counted as they come.
    pub fn create(path: &Path, Tracks { labels, rate, skipped, .. }: Tracks) -> Result<Self> {
        if let Some(label) = labels.iter().find(|label| label.len() > LONGEST_LABEL) {
            return Err(Error::at(
                path,
                format!("C3D cannot hold the label \"{label}\", of over {LONGEST_LABEL} bytes"),
            ));
        }
        // The header has 16 bits for the first frame, so a later start is dropped.
        let skipped = u16::try_from(skipped + 1).map_or(0, |first| u32::from(first) - 1);
        let mut writer = Self { pending: PendingFile::create(path)?, labels, rate: rate as f32, skipped, frames: 0 };
        writer.write_preamble()?;
        Ok(writer)
    }

    /// Adds a frame with a place for each label.
    pub fn push(&mut self, points: &[Option<Point>]) -> Result<()> {
        self.push_marked(points, |_| true)
    }

    /// In C3D a residual of zero marks a point that was computed, so a measured one gets the least above it.
    /// Readers differ in which byte of the word they take for the residual, so both are set.
    pub fn push_marked(&mut self, points: &[Option<Point>], is_measured: impl Fn(usize) -> bool) -> Result<()> {
        debug_assert_eq!(points.len(), self.labels.len());
        let words = points.iter().enumerate().flat_map(|(index, point)| {
            point.map_or([0.0, 0.0, 0.0, -1.0], |point| {
                let [x, y, z] = (point * 1000.0).cast::<f32>().into();
                [x, y, z, if is_measured(index) { 257.0 } else { 0.0 }]
            })
        });
        self.pending
            .file
            .write_all(&words.flat_map(f32::to_le_bytes).collect::<Vec<u8>>())
            .in_file(self.pending.destination())?;
        self.frames += 1;
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        let file = &mut self.pending.file;
        let padded = file.stream_position().and_then(|length| file.set_len(length.next_multiple_of(BLOCK as u64)));
        padded.and_then(|()| file.rewind()).in_file(self.pending.destination())?;
        self.write_preamble()?;
        self.pending.finish()
    }

    /// The header and the parameters. Their length does not depend on the number of frames.
    fn write_preamble(&mut self) -> Result<()> {
        let blocks = self.parameters(0).len().div_ceil(BLOCK);
        let (Ok(block_count), Ok(count)) = (u8::try_from(blocks), u16::try_from(self.labels.len())) else {
            return Err(Error::at(self.pending.destination(), format!("C3D cannot hold {} labels", self.labels.len())));
        };
        let data_start = 2 + u16::from(block_count);
        let mut bytes = vec![2, 0x50];
        bytes.extend(
            [count, 0, short(self.skipped + 1), short(self.skipped + self.frames), 0]
                .map(u16::to_le_bytes)
                .as_flattened(),
        );
        bytes.extend(
            SCALE
                .to_le_bytes()
                .into_iter()
                .chain(data_start.to_le_bytes())
                .chain([0, 0])
                .chain(self.rate.to_le_bytes()),
        );
        bytes.resize(BLOCK, 0);
        bytes.extend(self.parameters(data_start));
        bytes[BLOCK + 2] = block_count;
        bytes.resize((1 + blocks) * BLOCK, 0);
        self.pending.file.write_all(&bytes).in_file(self.pending.destination())
    }

    fn parameters(&self, data_start: u16) -> Vec<u8> {
        const INTEL: u8 = 84;
        let mut section = Section(vec![1, 0x50, 0, INTEL]);
        for (group, name) in [(POINT, "POINT"), (ANALOG, "ANALOG"), (TRIAL, "TRIAL")] {
            section.record(-group, name, &[]);
        }
        for (name, value) in
            [("USED", self.labels.len() as u16), ("FRAMES", short(self.frames)), ("DATA_START", data_start)]
        {
            section.parameter(POINT, name, 2, &[], &value.to_le_bytes());
        }
        for (name, value) in [("SCALE", SCALE), ("RATE", self.rate), ("LONG_FRAMES", self.frames as f32)] {
            section.parameter(POINT, name, 4, &[], &value.to_le_bytes());
        }
        for (name, text) in [("UNITS", "mm"), ("X_SCREEN", "+X"), ("Y_SCREEN", "+Z")] {
            section.parameter(POINT, name, -1, &[2], text.as_bytes());
        }
        for (index, labels) in self.labels.chunks(LABELS_PER_PARAMETER).enumerate() {
            let (width, suffix) = (
                labels.iter().map(String::len).max().unwrap_or(1),
                if index == 0 { String::new() } else { (index + 1).to_string() },
            );
            let padded: Vec<u8> =
                labels.iter().flat_map(|label| label.bytes().chain(std::iter::repeat(b' ')).take(width)).collect();
            section.parameter(POINT, &format!("LABELS{suffix}"), -1, &[width as u8, labels.len() as u8], &padded);
            section.parameter(
                POINT,
                &format!("DESCRIPTIONS{suffix}"),
                -1,
                &[1, labels.len() as u8],
                &vec![b' '; labels.len()],
            );
        }
        section.parameter(ANALOG, "USED", 2, &[], &[0, 0]);
        section.parameter(ANALOG, "RATE", 4, &[], &self.rate.to_le_bytes());
        section.parameter(TRIAL, "ACTUAL_START_FIELD", 2, &[2], &(self.skipped + 1).to_le_bytes());
        section.parameter(TRIAL, "ACTUAL_END_FIELD", 2, &[2], &(self.skipped + self.frames).to_le_bytes());
        // A name of no length ends the section.
        section.0.extend([0; 4]);
        section.0
    }
}

fn short(count: u32) -> u16 {
    count.try_into().unwrap_or(u16::MAX)
}

struct Section(Vec<u8>);

impl Section {
    /// A record with an empty description.
    fn record(&mut self, group: i8, name: &str, content: &[u8]) {
        let to_next = (content.len() + 3) as u16;
        self.0.extend(
            [&[name.len() as u8, group as u8], name.as_bytes(), &to_next.to_le_bytes(), content, &[0]].concat(),
        );
    }

    /// `kind` is the bytes of a number, or −1 for text.
    fn parameter(&mut self, group: i8, name: &str, kind: i8, dimensions: &[u8], data: &[u8]) {
        self.record(group, name, &[&[kind as u8, dimensions.len() as u8], dimensions, data].concat());
    }
}
