//! The marker files of Motion Analysis and OpenSim.

use std::path::Path;

use super::table::cell;
use super::tracks::{self, Frames, metres_per};
use super::words::on_line;
use crate::base::{Error, Result, files, limits};
use crate::scene::{Point, Tracks};

/// Tabs part the cells, so that a gap can be empty. Some programs write spaces, and `NaN` for a gap.
fn cells(line: &str, separator: char) -> Vec<&str> {
    let cells: Vec<&str> = if line.trim().contains(separator) {
        line.split(separator).collect()
    } else {
        line.split_whitespace().collect()
    };
    cells.into_iter().map(|cell| cell.trim().trim_matches('"')).collect()
}

/// A name stands over the first of its three columns, or in some files next to the name before it.
fn labels(names: &[&str]) -> Vec<String> {
    let names = &names[..names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)];
    match names.iter().enumerate().all(|(column, name)| column % 3 == 0 || name.is_empty()) {
        true => names.iter().step_by(3).map(|&name| name.into()).collect(),
        false => names.iter().filter(|name| !name.is_empty()).map(|&name| name.into()).collect(),
    }
}

/// The rate is zero if the file states none.
pub fn parse(text: &str) -> Result<(Tracks, Vec<Vec<Option<Point>>>)> {
    // A spreadsheet may have saved it with a separator of its own.
    let keys = text.lines().find(|line| line.to_lowercase().contains("datarate")).unwrap_or_default();
    let separator = ['\t', ';', ','].into_iter().find(|&own| keys.contains(own)).unwrap_or('\t');
    let mut lines = (1..)
        .zip(text.lines())
        .map(|(line, text)| (line, cells(text, separator)))
        .filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()));
    let starts_with = |cells: &[&str], word: &str| cells[0].to_lowercase().starts_with(word);
    let missing = |what: &str| Error::new(format!("is not a whole TRC file: it has no line that begins with `{what}`"));
    let (_, keys) = lines.find(|(_, cells)| starts_with(cells, "datarate")).ok_or_else(|| missing("DataRate"))?;
    let (line, values) = lines.next().ok_or_else(|| missing("Frame#"))?;
    let stated =
        |key: &str| keys.iter().zip(&values).find(|(own, _)| own.eq_ignore_ascii_case(key)).map_or("", |pair| pair.1);
    let unit = metres_per(stated("Units")).ok_or_else(|| {
        on_line(line, format!("the unit \"{}\" is unknown", stated("Units"))).with_help("use mm, cm, m or in")
    })?;
    let (rate, count) =
        (cell(line, stated("DataRate"))?.unwrap_or(0.0), cell(line, stated("NumFrames"))?.unwrap_or(0.0));
    let (_, names) = lines.next().filter(|(_, cells)| starts_with(cells, "frame")).ok_or_else(|| missing("Frame#"))?;
    let mut labels = labels(names.get(2..).unwrap_or_default());
    // Cortex writes the markers that it could not name after the others, in as many columns as a frame needs.
    let has_unnamed = cell(line, stated("NumMarkers"))?.is_some_and(|markers| markers > labels.len() as f64);

    let mut rows = lines
        .skip_while(|(_, cells)| {
            cells.iter().find(|cell| !cell.is_empty()).is_some_and(|cell| cell.starts_with(['X', 'x']))
        })
        .peekable();
    let start = rows.peek().map(|(line, cells)| cell(*line, cells.get(1).unwrap_or(&""))).transpose()?.flatten();
    let (mut frames, last_line) = (Vec::<Vec<_>>::new(), text.lines().count());
    for (line, cells) in rows {
        cell(line, cells[0])?;
        let width = 2 + 3 * labels.len();
        let used = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        if used > width && !has_unnamed {
            return Err(on_line(line, format!("it has more numbers than the {} markers need", labels.len())));
        }
        // Writers drop the tabs of trailing gaps, but they end the line.
        if cells.len() < width && line == last_line && !text.ends_with('\n') {
            return Err(on_line(line, "the file is truncated"));
        }
        let point = |index: usize| {
            let coordinates = [2, 3, 4].map(|offset| cells.get(3 * index + offset).copied().unwrap_or(""));
            tracks::point(line, labels.get(index).map_or("", String::as_str), coordinates, unit)
        };
        frames.push((0..used / 3).map(point).collect::<Result<_>>()?);
    }
    if (frames.len() as f64) < count {
        return Err(Error::new(format!("is truncated: it states {count} frames and holds {}", frames.len())));
    }
    let count = frames.iter().map(Vec::len).fold(labels.len(), usize::max);
    limits::POINTS.check(count)?;
    limits::check_swelling(count * frames.len(), text.len())?;
    labels.resize(count, String::new());
    tracks::name_unlabelled(&mut labels);
    frames.iter_mut().for_each(|points| points.resize(count, None));
    let skipped = (start.unwrap_or(0.0) * rate).round().min(u32::MAX.into()) as usize;
    Ok((Tracks { labels, rate, frames: frames.len(), skipped }, frames))
}

pub fn write(path: &Path, header: &Tracks, frames: Frames) -> Result<()> {
    let Tracks { labels, rate, frames: count, skipped } = header;
    // OpenSim parts the names at spaces too.
    let names: String =
        labels.iter().map(|label| format!("\t{}\t\t", label.replace(char::is_whitespace, "_"))).collect();
    let axes: String = (1..=labels.len()).map(|number| format!("\tX{number}\tY{number}\tZ{number}")).collect();
    let preamble = format!(
        "PathFileType\t4\t(X/Y/Z)\t{}\n\
         DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\tOrigDataRate\tOrigDataStartFrame\tOrigNumFrames\n\
         {rate}\t{rate}\t{count}\t{}\tmm\t{rate}\t{}\t{count}\nFrame#\tTime{names}\n\t{axes}\n\n",
        files::name(path).replace(char::is_whitespace, "_"),
        labels.len(),
        skipped + 1,
    );
    let row = |(frame, points): (usize, Result<Vec<_>>)| {
        Ok(format!("{}\t{:.8}{}\t\n", skipped + frame + 1, header.seconds(frame), tracks::row(&points?, '\t')))
    };
    files::write_parts(path, [Ok(preamble)].into_iter().chain(frames.enumerate().map(row)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "PathFileType\t4\nDataRate\tNumFrames\tUnits\n50\t2\tcm\nFrame#\tTime\tL knee\t\t\tB\n\t\tX1\tY1\tZ1\n\n\
                        6\t0.1\t\t\t\t1\t2\t3,5\n7\t0.12\t4\t5\t6\n";

    #[test]
    fn gaps_units_and_the_start_are_read() {
        let (header, frames) = parse(TEXT).unwrap();
        assert_eq!(header, Tracks { labels: vec!["L knee".into(), "B".into()], rate: 50.0, frames: 2, skipped: 5 });
        assert_eq!(frames, [[None, Some(Point::new(0.01, 0.02, 0.035))], [Some(Point::new(0.04, 0.05, 0.06)), None]]);
    }

    #[test]
    fn a_file_cut_anywhere_is_an_error() {
        assert!((0..TEXT.len()).all(|end| parse(&TEXT[..end]).is_err()));
    }
}
