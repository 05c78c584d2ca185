//! TRC, the marker files of Motion Analysis and OpenSim.

use std::path::Path;

use embercap_core::scene::{Point, TrackHeader};
use embercap_core::{Error, Result, files, limits};

use crate::csv_table::parse_cell;
use crate::tracks::{self, PointFrameStream, unit_in_metres};
use crate::words::line_error;

/// The frame number and the time come before the coordinates.
const LEADING_COLUMNS: usize = 2;

struct Row<'a> {
    line: usize,
    cells: Vec<&'a str>,
}

impl<'a> Row<'a> {
    /// Tabs separate the cells, so that a gap can be empty. Some programs write spaces instead, and
    /// `NaN` for a gap.
    fn split(line: usize, text: &'a str, separator: char) -> Self {
        let clean = |cell: &'a str| cell.trim().trim_matches('"');
        let cells = if text.trim().contains(separator) {
            text.split(separator).map(clean).collect()
        } else {
            text.split_whitespace().map(clean).collect()
        };
        Self { line, cells }
    }

    fn starts_with(&self, lowercase_word: &str) -> bool {
        self.cells[0].to_lowercase().starts_with(lowercase_word)
    }

    /// Returns a cell, which is empty beyond the end of the row.
    fn cell(&self, column: usize) -> &'a str {
        self.cells.get(column).copied().unwrap_or("")
    }

    fn first_filled_cell(&self) -> Option<&'a str> {
        self.cells.iter().copied().find(|cell| !cell.is_empty())
    }
}

/// What the lines above the frames state.
struct Header {
    labels: Vec<String>,
    metres_per_unit: f64,
    rate: f64,
    frame_count: f64,
    /// Cortex writes the markers that it could not name after the others, in as many columns as a
    /// frame needs.
    has_unnamed_markers: bool,
}

/// A spreadsheet may have saved the file with another separator than tabs.
fn detect_separator(text: &str) -> char {
    let keys = text
        .lines()
        .find(|line| line.to_lowercase().contains("datarate"))
        .unwrap_or_default();
    ['\t', ';', ',']
        .into_iter()
        .find(|&separator| keys.contains(separator))
        .unwrap_or('\t')
}

fn trim_empty_tail<'a, 'text>(cells: &'a [&'text str]) -> &'a [&'text str] {
    let length = cells
        .iter()
        .rposition(|cell| !cell.is_empty())
        .map_or(0, |last| last + 1);
    &cells[..length]
}

/// A name stands over the first of its three columns, or in some files right after the previous
/// name.
fn parse_labels(cells: &[&str]) -> Vec<String> {
    let names = trim_empty_tail(cells);
    let is_aligned = names
        .iter()
        .enumerate()
        .all(|(column, name)| column % 3 == 0 || name.is_empty());
    if is_aligned {
        names.iter().step_by(3).map(|&name| name.into()).collect()
    } else {
        names
            .iter()
            .filter(|name| !name.is_empty())
            .map(|&name| name.into())
            .collect()
    }
}

fn parse_header<'a>(rows: &mut impl Iterator<Item = Row<'a>>) -> Result<Header> {
    let missing = |word: &str| {
        Error::new(format!(
            "is not a whole TRC file: it has no line that begins with `{word}`"
        ))
    };
    let keys = rows
        .find(|row| row.starts_with("datarate"))
        .ok_or_else(|| missing("DataRate"))?;
    let values = rows.next().ok_or_else(|| missing("Frame#"))?;
    let field = |name: &str| {
        let column = keys
            .cells
            .iter()
            .position(|key| key.eq_ignore_ascii_case(name));
        column.map_or("", |column| values.cell(column))
    };

    let unit = field("Units");
    let Some(metres_per_unit) = unit_in_metres(unit) else {
        return Err(
            line_error(values.line, format!("the unit \"{unit}\" is unknown"))
                .with_help("use mm, cm, m or in"),
        );
    };
    let rate = parse_cell(values.line, field("DataRate"))?.unwrap_or(0.0);
    let frame_count = parse_cell(values.line, field("NumFrames"))?.unwrap_or(0.0);

    let names = rows
        .next()
        .filter(|row| row.starts_with("frame"))
        .ok_or_else(|| missing("Frame#"))?;
    let labels = parse_labels(names.cells.get(LEADING_COLUMNS..).unwrap_or_default());
    let marker_count = parse_cell(values.line, field("NumMarkers"))?;
    let has_unnamed_markers = marker_count.is_some_and(|count| count > labels.len() as f64);
    Ok(Header {
        labels,
        metres_per_unit,
        rate,
        frame_count,
        has_unnamed_markers,
    })
}

/// Parses a row's points, up to the last that is present. `has_newline` says whether its line is
/// ended.
fn parse_frame(row: &Row, header: &Header, has_newline: bool) -> Result<Vec<Option<Point>>> {
    // The frame number must be a number, but is not used.
    parse_cell(row.line, row.cells[0])?;

    let marker_count = header.labels.len();
    let full_width = LEADING_COLUMNS + 3 * marker_count;
    let used_width = trim_empty_tail(&row.cells).len();
    if used_width > full_width && !header.has_unnamed_markers {
        return Err(line_error(
            row.line,
            format!("it has more numbers than the {marker_count} markers need"),
        ));
    }
    // Writers drop the tabs of trailing gaps, but they do end the line.
    if row.cells.len() < full_width && !has_newline {
        return Err(line_error(row.line, "the file is truncated"));
    }

    let parse_marker = |marker: usize| {
        let label = header.labels.get(marker).map_or("", String::as_str);
        let cells = [0, 1, 2].map(|axis| row.cell(LEADING_COLUMNS + 3 * marker + axis));
        tracks::parse_point(row.line, label, cells, header.metres_per_unit)
    };
    (0..used_width / 3).map(parse_marker).collect()
}

/// Parses a file into its header and its frames, in metres. The rate is zero if the file states
/// none.
pub fn parse(text: &str) -> Result<(TrackHeader, Vec<Vec<Option<Point>>>)> {
    let separator = detect_separator(text);
    let mut rows = (1..)
        .zip(text.lines())
        .map(|(line, content)| Row::split(line, content, separator))
        .filter(|row| row.first_filled_cell().is_some());
    let header = parse_header(&mut rows)?;

    let is_axis_row = |row: &Row| {
        row.first_filled_cell()
            .is_some_and(|cell| cell.starts_with(['X', 'x']))
    };
    let mut rows = rows.skip_while(is_axis_row).peekable();
    let start_time = match rows.peek() {
        Some(row) => parse_cell(row.line, row.cell(1))?.unwrap_or(0.0),
        None => 0.0,
    };
    let last_line = text.lines().count();
    let mut frames = Vec::new();
    for row in rows {
        let has_newline = row.line != last_line || text.ends_with('\n');
        frames.push(parse_frame(&row, &header, has_newline)?);
    }

    let Header {
        mut labels,
        rate,
        frame_count,
        ..
    } = header;
    if (frames.len() as f64) < frame_count {
        return Err(Error::new(format!(
            "is truncated: it states {frame_count} frames and holds {}",
            frames.len()
        )));
    }

    // Pad the labels and the frames to the longest of them.
    let point_count = frames.iter().map(Vec::len).fold(labels.len(), usize::max);
    limits::POINTS.check(point_count)?;
    limits::check_declared_size(point_count * frames.len(), text.len())?;
    labels.resize(point_count, String::new());
    tracks::name_unlabelled(&mut labels);
    for points in &mut frames {
        points.resize(point_count, None);
    }

    let skipped = tracks::count_skipped_frames(start_time, rate);
    Ok((
        TrackHeader {
            labels,
            rate,
            frame_count: frames.len(),
            skipped_frames: skipped,
        },
        frames,
    ))
}

fn format_header(path: &Path, header: &TrackHeader) -> String {
    let TrackHeader {
        labels,
        rate,
        frame_count,
        skipped_frames: skipped,
    } = header;
    // OpenSim splits names at spaces too.
    let without_spaces = |name: &str| name.replace(char::is_whitespace, "_");
    let file_name = without_spaces(&files::name(path));
    let names: String = labels
        .iter()
        .map(|label| format!("\t{}\t\t", without_spaces(label)))
        .collect();
    let marker_count = labels.len();
    let axes: String = (1..=marker_count)
        .map(|number| format!("\tX{number}\tY{number}\tZ{number}"))
        .collect();
    let first_frame = skipped + 1;
    format!(
        "PathFileType\t4\t(X/Y/Z)\t{file_name}\n\
         DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\tOrigDataRate\tOrigDataStartFrame\tOrigNumFrames\n\
         {rate}\t{rate}\t{frame_count}\t{marker_count}\tmm\t{rate}\t{first_frame}\t{frame_count}\n\
         Frame#\tTime{names}\n\t{axes}\n\n"
    )
}

/// Writes a file in millimetres.
pub fn write(path: &Path, header: &TrackHeader, frames: PointFrameStream) -> Result<()> {
    let rows = frames.enumerate().map(|(frame, points)| {
        let coordinates = tracks::format_points(&points?, '\t');
        Ok(format!(
            "{}\t{:.8}{coordinates}\t\n",
            header.skipped_frames + frame + 1,
            header.time_of(frame)
        ))
    });
    files::write_parts(
        path,
        std::iter::once(Ok(format_header(path, header))).chain(rows),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "PathFileType\t4\nDataRate\tNumFrames\tUnits\n50\t2\tcm\n\
                        Frame#\tTime\tL knee\t\t\tB\n\t\tX1\tY1\tZ1\n\n\
                        6\t0.1\t\t\t\t1\t2\t3,5\n7\t0.12\t4\t5\t6\n";

    #[test]
    fn gaps_units_and_the_start_are_read() {
        let (header, frames) = parse(TEXT).unwrap();
        assert_eq!(
            header,
            TrackHeader {
                labels: vec!["L knee".into(), "B".into()],
                rate: 50.0,
                frame_count: 2,
                skipped_frames: 5
            }
        );
        assert_eq!(
            frames,
            [
                [None, Some(Point::new(0.01, 0.02, 0.035))],
                [Some(Point::new(0.04, 0.05, 0.06)), None]
            ]
        );
    }

    #[test]
    fn a_file_cut_anywhere_is_an_error() {
        assert!((0..TEXT.len()).all(|end| parse(&TEXT[..end]).is_err()));
    }
}
