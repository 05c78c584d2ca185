//! CSV as spreadsheets save it: with any separator, decimal commas, titles above the header and
//! empty rows.

use csv::StringRecord;

use embercap_core::{Error, Result};

use crate::words::{line_error, parse_number};

/// The first characters that make a spreadsheet treat a cell as a formula.
const FORMULA_PREFIXES: [char; 4] = ['=', '+', '-', '@'];
const SEPARATORS: [u8; 4] = *b",;\t|";
/// The ways in which programs write a missing number, in lower case.
const MISSING_VALUES: [&str; 8] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"];
/// The header must come within this many lines.
const MAX_TITLE_LINES: usize = 100;

/// A row of a table, with trimmed and unquoted cells.
pub struct CsvRow {
    /// The row's line in the file, from 1.
    pub line: usize,
    pub cells: StringRecord,
}

impl CsvRow {
    fn is_blank_or_comment(&self) -> bool {
        self.cells.iter().all(str::is_empty) || self.cells[0].starts_with("# ")
    }
}

fn parse_records(text: &str, separator: u8) -> csv::StringRecordsIntoIter<&[u8]> {
    let mut builder = csv::ReaderBuilder::new();
    builder
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All);
    builder.from_reader(text.as_bytes()).into_records()
}

/// Removes the quotes that the parser leaves when they follow a space.
fn strip_quotes(record: StringRecord) -> StringRecord {
    if !record.as_slice().contains('"') {
        return record;
    }
    record
        .iter()
        .map(|cell| {
            cell.strip_prefix('"')
                .and_then(|rest| rest.strip_suffix('"'))
                .unwrap_or(cell)
        })
        .collect()
}

/// Returns the number of lines above the header, and the separator with which the header is
/// recognised.
fn find_header(text: &str, is_header: impl Fn(&StringRecord) -> bool) -> Option<(usize, u8)> {
    for (index, line) in text.lines().enumerate().take(MAX_TITLE_LINES) {
        for separator in SEPARATORS {
            if parse_records(line, separator)
                .flatten()
                .any(|record| is_header(&strip_quotes(record)))
            {
                return Some((index, separator));
            }
        }
    }
    None
}

/// Returns the line of `table`, from 1, on which a record begins.
fn line_of_record(table: &str, record: &StringRecord) -> usize {
    let (line, start) = record.position().map_or((0, 0), |position| {
        (position.line() as usize, position.byte() as usize)
    });
    // The parser gives the position of the blank lines before the record.
    let blank_lines = table
        .bytes()
        .skip(start)
        .take_while(|&byte| byte == b'\n')
        .count();
    line + blank_lines
}

/// Returns the header and the rows below it, without blank rows and comments. The header is the
/// first row for which `is_header` holds. Returns `None` if there is no such row.
pub fn parse_rows(
    text: &str,
    is_header: impl Fn(&StringRecord) -> bool,
) -> Option<impl Iterator<Item = Result<CsvRow>>> {
    let (title_lines, separator) = find_header(text, is_header)?;
    let table = text
        .splitn(title_lines + 1, '\n')
        .last()
        .unwrap_or_default();

    let rows = parse_records(table, separator).map(move |record| -> Result<CsvRow> {
        let record = record.map_err(Error::new)?;
        Ok(CsvRow {
            line: title_lines + line_of_record(table, &record),
            cells: strip_quotes(record),
        })
    });
    Some(rows.filter(|row| !row.as_ref().is_ok_and(CsvRow::is_blank_or_comment)))
}

/// Parses a number with a decimal point or comma. Returns `None` for an empty cell, `NaN` and the
/// like.
pub fn parse_cell(line: usize, cell: &str) -> Result<Option<f64>> {
    let text = cell.trim().trim_matches('"');
    if MISSING_VALUES
        .iter()
        .any(|missing| text.eq_ignore_ascii_case(missing))
    {
        return Ok(None);
    }
    if text.contains(',') && text.contains('.') {
        return Err(
            line_error(line, format!("\"{text}\" has a comma and a point"))
                .with_help("save numbers without separators of thousands"),
        );
    }
    if text.contains([',', '−']) {
        return parse_number(line, &text.replace(',', ".").replace('−', "-")).map(Some);
    }
    parse_number(line, text).map(Some)
}

/// Looks past leading apostrophes too, so that a name that begins with one survives escaping and
/// unescaping.
fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches(['\'', ' ', '\t'])
        .starts_with(FORMULA_PREFIXES)
}

/// Returns text as a CSV cell, quoted if need be, and escaped so that a spreadsheet does not run it
/// as a formula.
pub fn escape_cell(text: &str) -> String {
    let cell = if looks_like_formula(text) {
        format!("'{text}")
    } else {
        text.to_owned()
    };
    let needs_quotes = cell.contains([',', ';', '"', '\t', '\n', '\r']);
    if needs_quotes {
        format!("\"{}\"", cell.replace('"', "\"\""))
    } else {
        cell
    }
}

/// Removes the apostrophe that keeps a cell from being run as a formula.
pub fn unescape_formula(cell: &str) -> &str {
    cell.strip_prefix('\'')
        .filter(|rest| looks_like_formula(rest))
        .unwrap_or(cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_keep_their_lines_under_a_title_and_between_blank_ones() {
        let text = "sep=;\nMy trial, Monday\n\nname; \"x\"\n;\n\n\"a;b\";1,5\n";
        let rows: Vec<_> = parse_rows(text, |cells| cells.get(1) == Some("x"))
            .unwrap()
            .map(Result::unwrap)
            .collect();

        assert_eq!(rows.len(), 2);
        assert_eq!([rows[0].line, rows[1].line], [4, 7]);
        assert_eq!(&rows[1].cells[0], "a;b");
        assert_eq!(parse_cell(7, &rows[1].cells[1]).unwrap(), Some(1.5));
        assert!(parse_cell(7, "1.234,5").is_err());
        assert!(parse_cell(7, "#N/A").unwrap().is_none());
    }

    #[test]
    fn a_formula_stays_text() {
        assert_eq!(
            ["=A", "a,\"b\"", "@x,y"].map(escape_cell),
            ["'=A", "\"a,\"\"b\"\"\"", "\"'@x,y\""]
        );
    }
}
