//! Labelled points as a table with a row for each frame:
//! `frame,time,LANK_x_mm,LANK_y_mm,LANK_z_mm`.

use std::path::Path;

use csv::StringRecord;

use embercap_core::scene::{Point, TrackHeader};
use embercap_core::{Error, Result, files, limits};

use crate::csv_table::{self, CsvRow, parse_cell};
use crate::tracks::{self, PointFrameStream, unit_in_metres};
use crate::words::line_error;

/// A heading without a unit is in millimetres.
const DEFAULT_METRES_PER_UNIT: f64 = 0.001;

/// What a heading such as `LANK_x_mm` or `LANK.X` says.
struct CoordinateHeading<'a> {
    label: &'a str,
    axis: usize,
    metres_per_unit: f64,
}

/// The columns that hold one point.
struct PointColumns<'a> {
    label: &'a str,
    metres_per_unit: f64,
    /// The columns of x, y and z.
    columns: [Option<usize>; 3],
}

struct Timestamp {
    line: usize,
    seconds: f64,
}

fn parse_heading(heading: &str) -> Option<CoordinateHeading<'_>> {
    const DELIMITERS: [char; 4] = ['_', '.', ':', ' '];
    let with_unit = heading.rsplit_once(DELIMITERS).and_then(|(name, unit)| {
        let metres_per_unit = unit_in_metres(unit.trim_matches(['(', ')', '[', ']']))?;
        Some((name, metres_per_unit))
    });
    let (name, metres_per_unit) = with_unit.unwrap_or((heading, DEFAULT_METRES_PER_UNIT));

    let (label, axis_name) = name.rsplit_once(DELIMITERS)?;
    let axis = ["x", "y", "z"]
        .iter()
        .position(|letter| letter.eq_ignore_ascii_case(axis_name))?;
    Some(CoordinateHeading {
        label: csv_table::unescape_formula(label),
        axis,
        metres_per_unit,
    })
}

fn count_coordinates(headings: &StringRecord) -> usize {
    headings.iter().filter_map(parse_heading).count()
}

/// Groups the columns of coordinates into points. Several points may have the same label.
fn group_columns(header: &CsvRow) -> Result<Vec<PointColumns<'_>>> {
    let mut points: Vec<PointColumns> = Vec::new();
    for (column, heading) in header.cells.iter().enumerate() {
        let Some(CoordinateHeading {
            label,
            axis,
            metres_per_unit,
        }) = parse_heading(heading)
        else {
            continue;
        };
        let incomplete_point = points.iter_mut().rfind(|point| {
            point.label == label
                && point.metres_per_unit == metres_per_unit
                && point.columns[axis].is_none()
        });
        if let Some(point) = incomplete_point {
            point.columns[axis] = Some(column);
        } else {
            let mut columns = [None; 3];
            columns[axis] = Some(column);
            points.push(PointColumns {
                label,
                metres_per_unit,
                columns,
            });
        }
    }

    if let Some(PointColumns { label, .. }) =
        points.iter().find(|point| point.columns.contains(&None))
    {
        return Err(line_error(
            header.line,
            format!("\"{label}\" does not have columns for x, y and z in one unit"),
        ));
    }
    Ok(points)
}

/// Parses a table into its header and its frames, in metres. The rate is zero if the table has no
/// times.
pub fn parse(text: &str) -> Result<(TrackHeader, Vec<Vec<Option<Point>>>)> {
    let no_header = || Error::new("has no row of headings such as `time,LANK_x,LANK_y,LANK_z`");
    let mut rows =
        csv_table::parse_rows(text, |cells| count_coordinates(cells) >= 3).ok_or_else(no_header)?;
    let header = rows.next().ok_or_else(no_header)??;
    let headings = &header.cells;
    limits::POINTS.check(count_coordinates(headings) / 3)?;

    let is_time = |heading: &str| {
        heading.to_lowercase().starts_with("time") && parse_heading(heading).is_none()
    };
    let time_column = headings.iter().position(is_time);
    let points = group_columns(&header)?;
    let min_cells = (0..headings.len())
        .rfind(|&column| !headings[column].is_empty())
        .map_or(0, |last| last + 1);

    let mut frames = Vec::new();
    let mut times = Vec::new();
    for row in rows {
        let CsvRow { line, cells } = row?;
        let has_extra_cells = cells
            .iter()
            .skip(headings.len())
            .any(|cell| !cell.is_empty());
        if cells.len() < min_cells || has_extra_cells {
            return Err(line_error(
                line,
                format!(
                    "it has {} cells under {} headings",
                    cells.len(),
                    headings.len()
                ),
            ));
        }
        let parse_point = |point: &PointColumns| {
            let coordinates = point.columns.map(|column| &cells[column.unwrap_or(0)]);
            tracks::parse_point(line, point.label, coordinates, point.metres_per_unit)
        };
        frames.push(points.iter().map(parse_point).collect::<Result<_>>()?);
        if let Some(column) = time_column {
            let seconds = parse_cell(line, &cells[column])?
                .ok_or_else(|| line_error(line, "it has no time"))?;
            times.push(Timestamp { line, seconds });
        }
    }

    let rate = estimate_rate(&times)?;
    let skipped =
        tracks::count_skipped_frames(times.first().map_or(0.0, |first| first.seconds), rate);
    let labels = points.iter().map(|point| point.label.into()).collect();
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

/// Returns the frame rate. The times may be rounded, so it picks the rate with the fewest digits
/// that fits them.
fn estimate_rate(times: &[Timestamp]) -> Result<f64> {
    let [first, .., last] = times else {
        return Ok(0.0);
    };
    let mean_rate = (times.len() - 1) as f64 / (last.seconds - first.seconds);
    for [previous, current] in times.array_windows() {
        let step_in_frames = (current.seconds - previous.seconds) * mean_rate;
        if !(0.5..1.5).contains(&step_in_frames) {
            return Err(line_error(current.line, "the times are not evenly spaced")
                .with_help("give every frame a row, with empty cells for gaps"));
        }
    }

    let max_error = |rate: f64| {
        let errors = (0..)
            .zip(times)
            .map(|(frame, time)| time.seconds - first.seconds - f64::from(frame) / rate);
        errors.map(f64::abs).fold(0.0, f64::max)
    };
    let tolerance = 3.0 * max_error(mean_rate) + 1e-8;
    let rounded_rates = [1.0, 1e2, 1e4].map(|steps| (mean_rate * steps).round() / steps);
    Ok(rounded_rates
        .into_iter()
        .find(|&rate| rate > 0.0 && max_error(rate) <= tolerance)
        .unwrap_or(mean_rate))
}

/// Writes a table in millimetres.
pub fn write(path: &Path, header: &TrackHeader, frames: PointFrameStream) -> Result<()> {
    let mut headings = "frame,time".to_owned();
    for label in &header.labels {
        for axis in ['x', 'y', 'z'] {
            headings.push(',');
            headings += &csv_table::escape_cell(&format!("{label}_{axis}_mm"));
        }
    }
    headings.push('\n');

    let rows = frames.enumerate().map(|(frame, points)| {
        let coordinates = tracks::format_points(&points?, ',');
        Ok(format!(
            "{},{:.8}{coordinates}\n",
            header.skipped_frames + frame,
            header.time_of(frame)
        ))
    });
    files::write_parts(path, std::iter::once(Ok(headings)).chain(rows))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spreadsheets_table_is_read_with_its_title_semicolons_and_units() {
        let text = "Trial 3\n\nTime;'=A.X (m);'=A.Y (m);'=A.Z (m);note\n\
                    0,033;1;2;3,5;x\n0,067;;;;\n0,1;NaN;NaN;NaN;\n;;;;\n";
        let (header, frames) = parse(text).unwrap();
        assert_eq!(
            header,
            TrackHeader {
                labels: vec!["=A".into()],
                rate: 30.0,
                frame_count: 3,
                skipped_frames: 1
            }
        );
        assert_eq!(frames, [[Some(Point::new(1.0, 2.0, 3.5))], [None], [None]]);
    }

    #[test]
    fn a_faulty_row_is_named() {
        for (rows, cause) in [
            ("0,1,2\n", "line 2: it has 3 cells"),
            ("0,1,,3\n", "only some"),
            ("0,1,2,3\n1,1,2,3\n9,1,2,3\n", "evenly"),
        ] {
            let error = parse(&format!("time,a_x,a_y,a_z\n{rows}"))
                .unwrap_err()
                .to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
