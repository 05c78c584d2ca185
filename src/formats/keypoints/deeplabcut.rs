//! DeepLabCut's CSV: rows of headings for the individual, the body part and the coordinate, then a row for each frame.

use super::{Listed, Listing};
use crate::base::{Error, Result, limits, names};
use crate::formats::table;
use crate::formats::words::on_line;
use crate::scene::keypoints::named;

/// Fewer known names than this are chance.
const LEAST_NAMED: usize = 6;

pub fn parse(text: &str) -> Result<Listing> {
    let headless = || Error::new("has no rows of `bodyparts` and `coords`, as DeepLabCut writes them");
    let is_heading = |row: &csv::StringRecord| {
        row.len() > 2 && ["individuals", "bodyparts"].iter().any(|title| row[0].eq_ignore_ascii_case(title))
    };
    let (lines, rows): (Vec<usize>, Vec<_>) =
        table::rows(text, is_heading).ok_or_else(headless)?.collect::<Result<_>>()?;
    let heading = |name: &str| rows.iter().position(|row| row.get(0).is_some_and(|own| own.eq_ignore_ascii_case(name)));
    let (parts, coords) = heading("bodyparts").zip(heading("coords")).ok_or_else(headless)?;
    let whose = heading("individuals");
    let cell = |row: Option<usize>, column: usize| row.and_then(|row| rows[row].get(column)).unwrap_or_default();
    limits::POINTS.check(rows[coords].len() / 3)?;
    let (mut individuals, mut names, mut columns) = (Vec::new(), Vec::new(), Vec::new());
    for (column, coordinate) in rows[coords].iter().enumerate().skip(1) {
        let Some(axis) = ["x", "y", "likelihood"].iter().position(|own| own.eq_ignore_ascii_case(coordinate)) else {
            continue;
        };
        let [individual, part] = [(&mut individuals, whose), (&mut names, Some(parts))].map(|(known, row)| {
            let index = known.iter().position(|own| *own == cell(row, column)).unwrap_or(known.len());
            known.extend((index == known.len()).then(|| cell(row, column)));
            index
        });
        columns.push((column, individual, part, axis));
    }
    let mut listing = Listing { named: Some(names.iter().map(|name| named(name)).collect()), ..Listing::default() };
    listing.is_unknown = listing.named.take_if(|known| known.iter().flatten().count() < LEAST_NAMED).is_some();
    limits::PEOPLE.check(individuals.len())?;
    limits::check_swelling(individuals.len() * names.len() * rows.len(), text.len())?;
    for (line, row) in lines.into_iter().zip(&rows).skip(coords.max(parts) + 1) {
        let frame = names::last_number(row[0].strip_suffix(".0").or(row[0].strip_suffix(",0")).unwrap_or(&row[0]))
            .ok_or_else(|| on_line(line, format!("\"{}\" is no frame number", &row[0])))?;
        let mut people = Vec::from_iter(
            individuals
                .iter()
                .map(|_| Listed { body: vec![[f64::NAN, f64::NAN, 1.0]; names.len()], ..Listed::default() }),
        );
        for &(column, individual, part, axis) in &columns {
            let cell = row.get(column).ok_or_else(|| {
                on_line(line, format!("has {} cells, but the headings have {}", row.len(), rows[coords].len()))
            })?;
            people[individual].body[part][axis] = table::cell(line, cell)?.unwrap_or(f64::NAN);
        }
        if listing.frames.insert(frame, people).is_some() {
            return Err(on_line(line, format!("frame {frame} comes twice")));
        }
    }
    Ok(listing)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_people_are_read_with_semicolons_and_empty_cells() {
        let row = |title: &str, cell: &dyn Fn(usize) -> String| {
            format!("{title};{}\n", Vec::from_iter((0..36).map(cell)).join(";"))
        };
        let names = ["nose", "left_knee", "RKnee", "hip1", "hip2", "ankle_l"];
        let text = row("individuals", &|column| format!("p{}", column / 18))
            + &row("bodyparts", &|column| names[column / 3 % 6].into())
            + &row("coords", &|column| ["x", "y", "likelihood"][column % 3].into())
            + &row("4", &|column| if column < 3 { String::new() } else { format!("{column},5") });
        let listing = parse(&text).unwrap();
        assert_eq!(listing.named.unwrap(), [0, 13, 14, 12, 11, 15].map(Some));
        assert!(listing.frames[&4][0].body[0][0].is_nan() && listing.frames[&4][1].body[1] == [21.5, 22.5, 23.5]);
        assert!(parse(&text.replace("35,5", "?")).is_err_and(|error| error.to_string().starts_with("line 4")));
    }
}
