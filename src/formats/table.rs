//! CSV as spreadsheets save it: with any separator, decimal commas, titles above the headings and empty rows.

use csv::StringRecord;

use super::words::{number, on_line};
use crate::base::{Error, Result};

/// What makes a spreadsheet take a cell for a formula.
const FORMULA_SIGNS: [char; 4] = ['=', '+', '-', '@'];
/// The lines within which the headings must come.
const LONGEST_TITLE: usize = 100;

/// A row's line, from one, and its cells.
pub type Row = (usize, StringRecord);

fn parse(text: &str, separator: u8) -> csv::StringRecordsIntoIter<&[u8]> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(separator).has_headers(false).flexible(true).trim(csv::Trim::All);
    reader.from_reader(text.as_bytes()).into_records()
}

/// A quote after a space is not taken for one by the parser.
fn unquoted(row: StringRecord) -> StringRecord {
    if !row.as_slice().contains('"') {
        return row;
    }
    row.iter().map(|cell| cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)).collect()
}

/// The rows with something in them, from the first that `is_heading`. `None` if there is no such row.
pub fn rows(text: &str, is_heading: impl Fn(&StringRecord) -> bool) -> Option<impl Iterator<Item = Result<Row>>> {
    let find = |(index, line): (usize, &str)| {
        let fits = |separator: &u8| parse(line, *separator).flatten().any(|row| is_heading(&unquoted(row)));
        b",;\t|".iter().copied().find(fits).map(|separator| (index, separator))
    };
    let (above, separator) = text.lines().enumerate().take(LONGEST_TITLE).find_map(find)?;
    let table = text.splitn(above + 1, '\n').last().unwrap_or_default();
    let numbered = move |row: csv::Result<StringRecord>| {
        let row = row.map_err(Error::new)?;
        // A row's position is that of the blank lines before it.
        let (line, start) = row.position().map_or((0, 0), |own| (own.line() as usize, own.byte() as usize));
        Ok((above + line + table.bytes().skip(start).take_while(|&byte| byte == b'\n').count(), unquoted(row)))
    };
    let is_empty = |row: &StringRecord| row.iter().all(str::is_empty) || row[0].starts_with("# ");
    Some(parse(table, separator).map(numbered).filter(move |row| !row.as_ref().is_ok_and(|row| is_empty(&row.1))))
}

/// A number with a decimal point or comma. An empty cell or `NaN` is none.
pub fn cell(line: usize, text: &str) -> Result<Option<f64>> {
    const GAPS: [&str; 8] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"];
    match text.trim().trim_matches('"') {
        gap if GAPS.iter().any(|word| gap.eq_ignore_ascii_case(word)) => Ok(None),
        text if text.contains(',') && text.contains('.') => {
            Err(on_line(line, format!("\"{text}\" has a comma and a point"))
                .with_help("save numbers without separators of thousands"))
        }
        text if text.contains([',', '−']) => number(line, &text.replace(',', ".").replace('−', "-")).map(Some),
        text => number(line, text).map(Some),
    }
}

/// Also after apostrophes, so that a name's own is not lost.
fn is_like_a_formula(name: &str) -> bool {
    name.trim_start_matches(['\'', ' ', '\t']).starts_with(FORMULA_SIGNS)
}

/// A name as a cell of comma-separated text, which a spreadsheet does not take for a formula.
pub fn text_cell(name: &str) -> String {
    let text = if is_like_a_formula(name) { format!("'{name}") } else { name.to_owned() };
    if text.contains([',', ';', '"', '\t', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

/// The name in such a cell.
pub fn name_in(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| is_like_a_formula(rest)).unwrap_or(cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_keep_their_lines_under_a_title_and_between_blank_ones() {
        let text = "sep=;\nMy trial, Monday\n\nname; \"x\"\n;\n\n\"a;b\";1,5\n";
        let rows = Vec::from_iter(rows(text, |row| row.get(1) == Some("x")).unwrap().map(Result::unwrap));
        assert_eq!((rows.len(), rows[0].0, rows[1].0, &rows[1].1[0]), (2, 4, 7, "a;b"));
        assert_eq!(cell(7, &rows[1].1[1]).unwrap(), Some(1.5));
        assert!(cell(7, "1.234,5").is_err() && cell(7, "#N/A").unwrap().is_none());
    }

    #[test]
    fn a_formula_stays_text() {
        assert_eq!(["=A", "a,\"b\"", "@x,y"].map(text_cell), ["'=A", "\"a,\"\"b\"\"\"", "\"'@x,y\""]);
    }
}
