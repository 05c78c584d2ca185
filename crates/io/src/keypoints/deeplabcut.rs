//! DeepLabCut's CSV: header rows for the individual, the body part and the coordinate, then a row
//! for each frame.

use csv::StringRecord;

use embercap_core::scene::keypoints::find_keypoint;
use embercap_core::{Error, Result, limits, names};

use super::{RawKeypoints, RawPerson};
use crate::csv_table::{self, CsvRow};
use crate::words::line_error;

/// Fewer known names of body parts than this could be chance.
const MIN_KNOWN_NAMES: usize = 6;

/// What a column holds.
struct Column {
    index: usize,
    individual: usize,
    body_part: usize,
    /// 0 for x, 1 for y and 2 for the likelihood.
    component: usize,
}

/// What the header rows say.
#[derive(Default)]
struct Header<'a> {
    individuals: Vec<&'a str>,
    body_parts: Vec<&'a str>,
    columns: Vec<Column>,
    width: usize,
}

/// Returns the index of a name in a list, to which it is added if it is new.
fn index_or_insert<'a>(list: &mut Vec<&'a str>, name: &'a str) -> usize {
    if let Some(index) = list.iter().position(|&known| known == name) {
        return index;
    }
    list.push(name);
    list.len() - 1
}

impl<'a> Header<'a> {
    /// Parses the header rows. A file of one person has no row of `individuals`.
    fn parse(
        individuals: Option<&'a StringRecord>,
        body_parts: &'a StringRecord,
        coordinates: &StringRecord,
    ) -> Self {
        let mut header = Self {
            width: coordinates.len(),
            ..Self::default()
        };
        for (index, coordinate) in coordinates.iter().enumerate().skip(1) {
            let component = ["x", "y", "likelihood"]
                .iter()
                .position(|name| name.eq_ignore_ascii_case(coordinate));
            let Some(component) = component else { continue };

            let individual_name = individuals
                .and_then(|cells| cells.get(index))
                .unwrap_or_default();
            let individual = index_or_insert(&mut header.individuals, individual_name);
            let body_part = index_or_insert(
                &mut header.body_parts,
                body_parts.get(index).unwrap_or_default(),
            );
            header.columns.push(Column {
                index,
                individual,
                body_part,
                component,
            });
        }
        header
    }

    fn parse_people(&self, row: &CsvRow) -> Result<Vec<RawPerson>> {
        let missing_person = || RawPerson {
            body: vec![[f64::NAN, f64::NAN, 1.0]; self.body_parts.len()],
            ..RawPerson::default()
        };
        let mut people: Vec<RawPerson> =
            self.individuals.iter().map(|_| missing_person()).collect();
        for column in &self.columns {
            let Some(cell) = row.cells.get(column.index) else {
                let cause = format!(
                    "has {} cells, but the headings have {}",
                    row.cells.len(),
                    self.width
                );
                return Err(line_error(row.line, cause));
            };
            let number = csv_table::parse_cell(row.line, cell)?.unwrap_or(f64::NAN);
            people[column.individual].body[column.body_part][column.component] = number;
        }
        Ok(people)
    }
}

/// Parses a row's first cell, which is a number or the name of an image. A spreadsheet may have
/// added `.0` to it.
fn parse_frame_number(row: &CsvRow) -> Result<u64> {
    let cell = &row.cells[0];
    let without_decimals = cell
        .strip_suffix(".0")
        .or(cell.strip_suffix(",0"))
        .unwrap_or(cell);
    names::last_number(without_decimals)
        .ok_or_else(|| line_error(row.line, format!("\"{cell}\" is no frame number")))
}

fn has_title(cells: &StringRecord, title: &str) -> bool {
    cells
        .get(0)
        .is_some_and(|first| first.eq_ignore_ascii_case(title))
}

pub fn parse(text: &str) -> Result<RawKeypoints> {
    let no_header =
        || Error::new("has no rows of `bodyparts` and `coords`, as DeepLabCut writes them");
    let is_header = |cells: &StringRecord| {
        cells.len() > 2 && (has_title(cells, "individuals") || has_title(cells, "bodyparts"))
    };
    let rows: Vec<CsvRow> = csv_table::parse_rows(text, is_header)
        .ok_or_else(no_header)?
        .collect::<Result<_>>()?;

    let find_row = |title: &str| rows.iter().position(|row| has_title(&row.cells, title));
    let body_part_row = find_row("bodyparts").ok_or_else(no_header)?;
    let coordinate_row = find_row("coords").ok_or_else(no_header)?;
    let individuals = find_row("individuals").map(|row| &rows[row].cells);
    limits::POINTS.check(rows[coordinate_row].cells.len() / 3)?;
    let header = Header::parse(
        individuals,
        &rows[body_part_row].cells,
        &rows[coordinate_row].cells,
    );
    limits::PEOPLE.check(header.individuals.len())?;
    limits::check_declared_size(
        header.individuals.len() * header.body_parts.len() * rows.len(),
        text.len(),
    )?;

    let keypoints: Vec<Option<usize>> = header
        .body_parts
        .iter()
        .map(|name| find_keypoint(name))
        .collect();
    let has_known_names = keypoints.iter().flatten().count() >= MIN_KNOWN_NAMES;
    let mut raw = RawKeypoints {
        named_keypoints: has_known_names.then_some(keypoints),
        has_unknown_names: !has_known_names,
        ..RawKeypoints::default()
    };
    for row in &rows[coordinate_row.max(body_part_row) + 1..] {
        let frame = parse_frame_number(row)?;
        if raw
            .frames
            .insert(frame, header.parse_people(row)?)
            .is_some()
        {
            return Err(line_error(row.line, format!("frame {frame} comes twice")));
        }
    }
    Ok(raw)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns a line with 36 cells after its title.
    fn format_row(title: &str, cell_at: impl Fn(usize) -> String) -> String {
        let cells: Vec<String> = (0..36).map(cell_at).collect();
        format!("{title};{}\n", cells.join(";"))
    }

    #[test]
    fn two_people_are_read_with_semicolons_and_empty_cells() {
        let body_parts = ["nose", "left_knee", "RKnee", "hip1", "hip2", "ankle_l"];
        let text = format_row("individuals", |column| format!("p{}", column / 18))
            + &format_row("bodyparts", |column| body_parts[column / 3 % 6].into())
            + &format_row("coords", |column| {
                ["x", "y", "likelihood"][column % 3].into()
            })
            + &format_row("4", |column| {
                if column < 3 {
                    String::new()
                } else {
                    format!("{column},5")
                }
            });

        let raw = parse(&text).unwrap();
        assert_eq!(
            raw.named_keypoints.unwrap(),
            [0, 13, 14, 12, 11, 15].map(Some)
        );
        assert!(raw.frames[&4][0].body[0][0].is_nan());
        assert_eq!(raw.frames[&4][1].body[1], [21.5, 22.5, 23.5]);
        assert!(
            parse(&text.replace("35,5", "?"))
                .is_err_and(|error| error.to_string().starts_with("line 4"))
        );
    }
}
