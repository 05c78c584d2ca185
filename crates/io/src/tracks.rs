//! Tracks of labelled points in C3D, TRC or CSV, according to the file's extension.

use std::fmt::Write;
use std::path::Path;

use nalgebra::Vector3;

use embercap_core::scene::{ASSUMED_RATE, FRAME_RATES, Point, TrackHeader};
use embercap_core::{Error, InFile, Result, files};

use crate::axes::UpAxis;
use crate::c3d::{C3dReader, C3dWriter};
use crate::csv_table::parse_cell;
use crate::words::line_error;
use crate::{point_csv, trc};

/// A stream of frames. Each has a point for each label, or `None` in a gap.
pub type PointFrameStream = Box<dyn Iterator<Item = Result<Vec<Option<Point>>>>>;

/// An open file of labelled points, which yields them in metres with Z up.
pub struct TrackReader {
    pub header: TrackHeader,
    pub frames: PointFrameStream,
    /// Messages about what the file lacks, or holds besides its points.
    pub warnings: Vec<String>,
}

/// Returns whether the extension is that of C3D, TRC or CSV.
pub fn is_track_file(path: &Path) -> bool {
    ["c3d", "trc", "csv"].contains(&files::extension(path).as_str())
}

fn unknown_extension(path: &Path) -> Error {
    Error::at(path, "is not a .c3d, .trc or .csv file")
}

impl TrackReader {
    /// Opens a file whose up axis is `up`. A `rate`, in frames a second, overrides the file's.
    pub fn open(path: &Path, up: UpAxis, rate: Option<f64>) -> Result<Self> {
        let Self {
            mut header,
            frames,
            mut warnings,
        } = Self::open_unconverted(path)?;

        header.rate = rate.unwrap_or(header.rate);
        if !FRAME_RATES.contains(&header.rate) {
            let name = path.display();
            warnings.push(format!(
                "{name} states no frame rate, so it is taken for {ASSUMED_RATE}; pass `--rate`"
            ));
            header.rate = ASSUMED_RATE;
        }

        let frames = transform_points(frames, move |vector| up.import_vector(vector));
        Ok(Self {
            header,
            frames,
            warnings,
        })
    }

    /// Opens a file with the axes and the rate that it has.
    fn open_unconverted(path: &Path) -> Result<Self> {
        let parse = match files::extension(path).as_str() {
            "c3d" => return Self::open_c3d(path),
            "trc" => trc::parse,
            "csv" => point_csv::parse,
            _ => return Err(unknown_extension(path)),
        };
        let (header, frames) = parse(&files::read_text(path)?).in_file(path)?;
        Ok(Self {
            header,
            frames: Box::new(frames.into_iter().map(Ok)),
            warnings: Vec::new(),
        })
    }

    fn open_c3d(path: &Path) -> Result<Self> {
        let reader = C3dReader::open(path)?;

        let mut warnings = Vec::new();
        if reader.has_analog {
            warnings.push(format!(
                "{} has analog channels, which are not read",
                path.display()
            ));
        }
        let is_blank = C3dReader::open(path)?
            .all(|frame| frame.is_ok_and(|points| points.iter().all(Option::is_none)));
        if is_blank {
            warnings.push(format!("{} marks every point as missing", path.display()));
        }
        Ok(Self {
            header: reader.header.clone(),
            frames: Box::new(reader),
            warnings,
        })
    }

    /// Writes the frames to a file whose up axis is `up`, in the format of its extension.
    pub fn write_to(self, path: &Path, up: UpAxis) -> Result<()> {
        let frames = transform_points(self.frames, move |vector| up.export_vector(vector));
        match files::extension(path).as_str() {
            "c3d" => {
                let mut writer = C3dWriter::create(path, self.header)?;
                for frame in frames {
                    writer.push(&frame?)?;
                }
                writer.finish()
            }
            "trc" => trc::write(path, &self.header, frames),
            "csv" => point_csv::write(path, &self.header, frames),
            _ => Err(unknown_extension(path)),
        }
    }
}

fn transform_points(
    frames: PointFrameStream,
    transform: impl Fn(Vector3<f64>) -> Vector3<f64> + 'static,
) -> PointFrameStream {
    Box::new(frames.map(move |frame| {
        let points = frame?.into_iter();
        Ok(points
            .map(|point| point.map(|point| transform(point.coords).into()))
            .collect())
    }))
}

/// Gives each empty label a name from its position, such as `unlabelled_3`.
pub(super) fn name_unlabelled(labels: &mut [String]) {
    for (number, label) in (1..).zip(labels) {
        if label.is_empty() {
            *label = format!("unlabelled_{number}");
        }
    }
}

/// Returns the length in metres of a unit such as `mm` or `inches`.
pub(super) fn unit_in_metres(unit: &str) -> Option<f64> {
    match unit
        .to_lowercase()
        .replace("meter", "metre")
        .trim_end_matches('s')
    {
        "mm" | "millimetre" => Some(0.001),
        "cm" | "centimetre" => Some(0.01),
        "m" | "metre" => Some(1.0),
        "in" | "inch" | "inche" => Some(0.0254),
        _ => None,
    }
}

/// Returns the number of frames that come before the first, from the time of the first in seconds.
pub(super) fn count_skipped_frames(start_time: f64, rate: f64) -> usize {
    (start_time * rate).round().min(u32::MAX.into()) as usize
}

/// Parses the cells of x, y and z, which must be all numbers or all gaps.
pub(super) fn parse_point(
    line: usize,
    label: &str,
    cells: [&str; 3],
    metres_per_unit: f64,
) -> Result<Option<Point>> {
    let [x, y, z] = cells;
    match [
        parse_cell(line, x)?,
        parse_cell(line, y)?,
        parse_cell(line, z)?,
    ] {
        [Some(x), Some(y), Some(z)] => Ok(Some(Point::new(x, y, z) * metres_per_unit)),
        [None, None, None] => Ok(None),
        _ => Err(line_error(
            line,
            format!("\"{label}\" has only some of its three coordinates"),
        )),
    }
}

/// Formats a frame's coordinates in millimetres, each after a separator. The cells of a gap are
/// empty.
pub(super) fn format_points(points: &[Option<Point>], separator: char) -> String {
    let mut text = String::new();
    for point in points {
        for axis in 0..3 {
            text.push(separator);
            if let Some(point) = point {
                // Writing to a string cannot fail.
                let _ = write!(text, "{:.4}", 1000.0 * point[axis]);
            }
        }
    }
    text
}
