//! Splits text into numbered lines of words, for the formats that separate values by whitespace.

use std::fmt::Display;

use embercap_core::{Error, Result};

/// Larger values are not measurements, and would overflow when squared.
const MAX_MAGNITUDE: f64 = 1e30;

/// Returns an error that names a line, counted from 1.
pub fn line_error(line: usize, cause: impl Display) -> Error {
    Error::new(format!("line {line}: {cause}"))
}

/// Returns the number, from 1, and the words of each line. Comments from `#` on and blank lines are
/// skipped.
pub fn split_lines(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    (1..).zip(text.lines()).filter_map(|(line, content)| {
        let before_comment = content.split('#').next().unwrap_or_default();
        let words: Vec<&str> = before_comment.split_whitespace().collect();
        (!words.is_empty()).then_some((line, words))
    })
}

/// Parses a finite number. An error names the `line`.
pub fn parse_number(line: usize, word: &str) -> Result<f64> {
    match word.parse::<f64>() {
        Ok(parsed) if parsed.abs() < MAX_MAGNITUDE => Ok(parsed),
        _ => Err(line_error(line, format!("\"{word}\" is not a number"))),
    }
}

/// Parses exactly `count` finite numbers. An error names the `line`.
pub fn parse_numbers(line: usize, words: &[&str], count: usize) -> Result<Vec<f64>> {
    if words.len() != count {
        return Err(line_error(
            line,
            format!("expected {count} numbers, and found {}", words.len()),
        ));
    }
    words.iter().map(|word| parse_number(line, word)).collect()
}
