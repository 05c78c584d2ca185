//! Points as a table with a row for each frame: `frame,time,LANK_x_mm,LANK_y_mm,LANK_z_mm`.

use std::path::Path;

use super::table::{self, cell};
use super::tracks::{self, Frames, metres_per};
use super::words::on_line;
use crate::base::{Error, Result, files, limits};
use crate::scene::{Point, Tracks};

/// The label, the axis and the metres to a unit in a heading such as `LANK_x_mm` or `LANK.X`.
fn coordinate(heading: &str) -> Option<(&str, usize, f64)> {
    let split = |text| str::rsplit_once(text, ['_', '.', ':', ' ']);
    let with_unit =
        split(heading).and_then(|(rest, unit)| Some((rest, metres_per(unit.trim_matches(['(', ')', '[', ']']))?)));
    let (rest, unit) = with_unit.unwrap_or((heading, 0.001));
    let (label, axis) = split(rest)?;
    Some((table::name_in(label), ["x", "y", "z"].iter().position(|own| own.eq_ignore_ascii_case(axis))?, unit))
}

/// The rate is zero if the file has no times.
pub fn parse(text: &str) -> Result<(Tracks, Vec<Vec<Option<Point>>>)> {
    let no_headings = || Error::new("has no row of headings such as `time,LANK_x,LANK_y,LANK_z`");
    let is_heading = |row: &csv::StringRecord| row.iter().filter_map(coordinate).count() >= 3;
    let mut rows = table::rows(text, is_heading).ok_or_else(no_headings)?;
    let (first_line, headings) = rows.next().ok_or_else(no_headings)??;
    limits::POINTS.check(headings.iter().filter_map(coordinate).count() / 3)?;
    let time =
        headings.iter().position(|heading| heading.to_lowercase().starts_with("time") && coordinate(heading).is_none());
    // For each point: its label, its unit, and the column of each axis.
    let mut points: Vec<(&str, f64, [Option<usize>; 3])> = Vec::new();
    for (column, (label, axis, unit)) in
        headings.iter().enumerate().filter_map(|(column, heading)| Some((column, coordinate(heading)?)))
    {
        let open = points.iter().rposition(|point| (point.0, point.1) == (label, unit) && point.2[axis].is_none());
        let index = open.unwrap_or(points.len());
        points.extend(open.is_none().then_some((label, unit, [None; 3])));
        points[index].2[axis] = Some(column);
    }
    if let Some((label, ..)) = points.iter().find(|point| point.2.contains(&None)) {
        return Err(on_line(first_line, format!("\"{label}\" does not have columns for x, y and z in one unit")));
    }
    let needed =
        headings.iter().collect::<Vec<_>>().iter().rposition(|heading| !heading.is_empty()).map_or(0, |last| last + 1);
    let (mut frames, mut times) = (Vec::new(), Vec::new());
    for row in rows {
        let (line, record) = row?;
        if record.len() < needed || record.iter().skip(headings.len()).any(|cell| !cell.is_empty()) {
            return Err(on_line(line, format!("it has {} cells under {} headings", record.len(), headings.len())));
        }
        let point = |&(label, unit, columns): &(&str, f64, [Option<usize>; 3])| {
            tracks::point(line, label, columns.map(|column| &record[column.unwrap_or(0)]), unit)
        };
        frames.push(points.iter().map(point).collect::<Result<_>>()?);
        if let Some(column) = time {
            times.push((line, cell(line, &record[column])?.ok_or_else(|| on_line(line, "it has no time"))?));
        }
    }
    let rate = rate_of(&times)?;
    let skipped = (times.first().map_or(0.0, |first| first.1) * rate).round().min(u32::MAX.into()) as usize;
    Ok((
        Tracks { labels: points.iter().map(|point| point.0.into()).collect(), rate, frames: frames.len(), skipped },
        frames,
    ))
}

/// From the time on each line. Rounded times give the rate with the fewest digits that they allow.
fn rate_of(times: &[(usize, f64)]) -> Result<f64> {
    let [(_, first), .., (_, last)] = times else { return Ok(0.0) };
    let rate = (times.len() - 1) as f64 / (last - first);
    if let Some([_, (line, _)]) =
        times.array_windows().find(|[before, now]| !(0.5..1.5).contains(&((now.1 - before.1) * rate)))
    {
        return Err(on_line(*line, "the times are not evenly spaced")
            .with_help("give every frame a row, with empty cells for gaps"));
    }
    let jitter = |rate: f64| {
        (0..).zip(times).map(|(frame, time)| (time.1 - first - f64::from(frame) / rate).abs()).fold(0.0, f64::max)
    };
    let rounded = [1.0, 1e2, 1e4].map(|steps| (rate * steps).round() / steps);
    Ok(rounded
        .into_iter()
        .find(|&rounded| rounded > 0.0 && jitter(rounded) <= 3.0 * jitter(rate) + 1e-8)
        .unwrap_or(rate))
}

pub fn write(path: &Path, header: &Tracks, frames: Frames) -> Result<()> {
    let heading = |label: &String, axis: char| format!(",{}", table::text_cell(&format!("{label}_{axis}_mm")));
    let headings: String =
        header.labels.iter().flat_map(|label| ['x', 'y', 'z'].map(|axis| heading(label, axis))).collect();
    let row = |(frame, points): (usize, Result<Vec<_>>)| {
        Ok(format!("{},{:.8}{}\n", header.skipped + frame, header.seconds(frame), tracks::row(&points?, ',')))
    };
    files::write_parts(path, [Ok(format!("frame,time{headings}\n"))].into_iter().chain(frames.enumerate().map(row)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spreadsheets_table_is_read_with_its_title_semicolons_and_units() {
        let (header, frames) = parse(
            "Trial 3\n\nTime;'=A.X (m);'=A.Y (m);'=A.Z (m);note\n0,033;1;2;3,5;x\n0,067;;;;\n0,1;NaN;NaN;NaN;\n;;;;\n",
        )
        .unwrap();
        assert_eq!(header, Tracks { labels: vec!["=A".into()], rate: 30.0, frames: 3, skipped: 1 });
        assert_eq!(frames, [[Some(Point::new(1.0, 2.0, 3.5))], [None], [None]]);
    }

    #[test]
    fn a_faulty_row_is_named() {
        for (rows, cause) in [
            ("0,1,2\n", "line 2: it has 3 cells"),
            ("0,1,,3\n", "only some"),
            ("0,1,2,3\n1,1,2,3\n9,1,2,3\n", "evenly"),
        ] {
            let error = parse(&format!("time,a_x,a_y,a_z\n{rows}")).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
