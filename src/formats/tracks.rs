//! Labelled points in C3D, TRC or CSV, by the file's extension.

use std::path::Path;

use super::axes::Up;
use super::c3d::{C3dReader, C3dWriter};
use super::table::cell;
use super::words::on_line;
use super::{point_csv, trc};
use crate::base::{Error, InFile, Result, files};
use crate::scene::{ASSUMED_RATE, FRAME_RATES, Point, Tracks};

pub type Frames = Box<dyn Iterator<Item = Result<Vec<Option<Point>>>>>;

pub struct TrackReader {
    pub header: Tracks,
    pub frames: Frames,
    /// What the file lacks, or holds beyond its points.
    pub warnings: Vec<String>,
}

pub fn is_tracks(path: &Path) -> bool {
    ["c3d", "trc", "csv"].contains(&files::extension(path).as_str())
}

fn unknown(path: &Path) -> Error {
    Error::at(path, "is not a .c3d, .trc or .csv file")
}

impl TrackReader {
    /// `rate` overrules the file's.
    pub fn open(path: &Path, up: Up, rate: Option<f64>) -> Result<Self> {
        let mut warnings = Vec::new();
        let whole = |(header, frames): (Tracks, Vec<_>)| (header, Box::new(frames.into_iter().map(Ok)) as Frames);
        let (mut header, frames) = match files::extension(path).as_str() {
            "c3d" => {
                let reader = C3dReader::open(path)?;
                warnings.extend(
                    reader.has_analog.then(|| format!("{} has analog channels, which are not read", path.display())),
                );
                let is_blank =
                    C3dReader::open(path)?.all(|frame| frame.is_ok_and(|points| points.iter().all(Option::is_none)));
                warnings.extend(is_blank.then(|| format!("{} marks every point as missing", path.display())));
                (reader.header.clone(), Box::new(reader) as Frames)
            }
            "trc" => whole(trc::parse(&files::read_text(path)?).in_file(path)?),
            "csv" => whole(point_csv::parse(&files::read_text(path)?).in_file(path)?),
            _ => return Err(unknown(path)),
        };
        header.rate = rate.unwrap_or(header.rate);
        if !FRAME_RATES.contains(&header.rate) {
            warnings.push(format!(
                "{} states no frame rate, so it is taken for {ASSUMED_RATE}; pass `--rate`",
                path.display()
            ));
            header.rate = ASSUMED_RATE;
        }
        Ok(Self { header, frames: turned(frames, move |vector| up.read(vector)), warnings })
    }

    pub fn write(self, path: &Path, up: Up) -> Result<()> {
        let mut frames = turned(self.frames, move |vector| up.write(vector));
        match files::extension(path).as_str() {
            "c3d" => {
                let mut writer = C3dWriter::create(path, self.header)?;
                frames.try_for_each(|frame| writer.push(&frame?))?;
                writer.finish()
            }
            "trc" => trc::write(path, &self.header, frames),
            "csv" => point_csv::write(path, &self.header, frames),
            _ => Err(unknown(path)),
        }
    }
}

fn turned(frames: Frames, turn: impl Fn(nalgebra::Vector3<f64>) -> nalgebra::Vector3<f64> + 'static) -> Frames {
    Box::new(frames.map(move |frame| Ok(frame?.into_iter().map(|point| Some(turn(point?.coords).into())).collect())))
}

pub(super) fn name_unlabelled(labels: &mut [String]) {
    (1..)
        .zip(labels)
        .filter(|(_, label)| label.is_empty())
        .for_each(|(number, label)| *label = format!("unlabelled_{number}"));
}

pub(super) fn metres_per(unit: &str) -> Option<f64> {
    match unit.to_lowercase().replace("meter", "metre").trim_end_matches('s') {
        "mm" | "millimetre" => Some(0.001),
        "cm" | "centimetre" => Some(0.01),
        "m" | "metre" => Some(1.0),
        "in" | "inch" | "inche" => Some(0.0254),
        _ => None,
    }
}

/// Three cells: all numbers, or all gaps.
pub(super) fn point(line: usize, label: &str, cells: [&str; 3], metres_per_unit: f64) -> Result<Option<Point>> {
    match [cell(line, cells[0])?, cell(line, cells[1])?, cell(line, cells[2])?] {
        [Some(x), Some(y), Some(z)] => Ok(Some(Point::new(x, y, z) * metres_per_unit)),
        [None, None, None] => Ok(None),
        _ => Err(on_line(line, format!("\"{label}\" has only some of its three coordinates"))),
    }
}

/// A frame's cells in millimetres, each after a separator, with nothing in a gap.
pub(super) fn row(points: &[Option<Point>], separator: char) -> String {
    use std::fmt::Write;
    let mut text = String::new();
    for coordinate in points.iter().flat_map(|point| [0, 1, 2].map(|axis| point.map(|point| 1000.0 * point[axis]))) {
        text.push(separator);
        // Writing to a string cannot fail.
        let _ = coordinate.map(|millimetres| write!(text, "{millimetres:.4}"));
    }
    text
}
