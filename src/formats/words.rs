//! Text as words with line numbers, for the formats that are laid out freely.

use std::fmt::Display;

use crate::base::{Error, Result};

pub fn on_line(line: usize, cause: impl Display) -> Error {
    Error::new(format!("line {line}: {cause}"))
}

/// The number, from one, and the words of each line that has some before any `#`.
pub fn lines(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let words =
        text.lines().map(|line| line.split('#').next().unwrap_or_default().split_whitespace().collect::<Vec<_>>());
    (1..).zip(words).filter(|(_, words)| !words.is_empty())
}

pub fn number(line: usize, word: &str) -> Result<f64> {
    // Larger values are no measurements, and would overflow when squared.
    word.parse()
        .ok()
        .filter(|value: &f64| value.abs() < 1e30)
        .ok_or_else(|| on_line(line, format!("\"{word}\" is not a number")))
}

pub fn numbers(line: usize, words: &[&str], count: usize) -> Result<Vec<f64>> {
    if words.len() != count {
        return Err(on_line(line, format!("expected {count} numbers, and found {}", words.len())));
    }
    words.iter().map(|word| number(line, word)).collect()
}
