//! Figures and confusion matrices as text.

use serde_json::Value;

use crate::base::text::listed;
use crate::eval::Confusion;
use crate::formats::table::text_cell;

/// A line for each figure, indented by its depth. Percentiles share a line.
pub fn figures(figures: &Value) -> String {
    let lines = rows(figures);
    let width = lines.iter().map(|line| line.0.len()).max().unwrap_or(0);
    lines.iter().map(|(name, value)| format!("{name:width$}  {value}").trim_end().to_owned() + "\n").collect()
}

/// The names, indented by their depth, and the values.
pub(super) fn rows(figures: &Value) -> Vec<(String, String)> {
    let mut lines = Vec::new();
    list(figures, "", &mut lines);
    lines
}

fn list(figures: &Value, indent: &str, lines: &mut Vec<(String, String)>) {
    for (name, value) in figures.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        // A key with a digit is rather a user's name for a camera than our words.
        let words = if name.contains(|letter: char| letter.is_ascii_digit()) && !name.ends_with("mm") {
            name.clone()
        } else {
            name.replace('_', " ")
        };
        let name = format!("{indent}{words}");
        match value.as_object() {
            Some(group) if group.contains_key("median") => lines.push((
                name,
                group.iter().map(|(name, value)| format!("{name} {}", cell(value))).collect::<Vec<_>>().join(", "),
            )),
            Some(_) => {
                lines.push((name, String::new()));
                list(value, &format!("{indent}  "), lines);
            }
            None => lines.push((name, cell(value))),
        }
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Number(number) if number.is_f64() => format!("{:.4}", number.as_f64().unwrap_or_default()),
        Value::String(text) => text.clone(),
        Value::Array(items) => listed(&Vec::from_iter(items.iter().map(cell))),
        other => other.to_string(),
    }
}

/// A row for each true class, with its recall and precision at the end.
fn cells(confusion: &Confusion) -> Vec<Vec<String>> {
    let figure = |figure: Option<f64>| figure.map(|figure| format!("{figure:.4}")).unwrap_or_default();
    let header =
        ["truth".to_owned()].into_iter().chain(confusion.classes.clone()).chain(["recall".into(), "precision".into()]);
    let row = |class: usize| {
        let counts = confusion.counts[class].iter().map(usize::to_string);
        [confusion.classes[class].clone()]
            .into_iter()
            .chain(counts)
            .chain([confusion.recall(class), confusion.precision(class)].map(figure))
            .collect()
    };
    [header.collect()].into_iter().chain((0..confusion.classes.len()).map(row)).collect()
}

pub fn confusion_csv(confusion: &Confusion) -> String {
    cells(confusion).iter().map(|row| Vec::from_iter(row.iter().map(|cell| text_cell(cell))).join(",") + "\n").collect()
}

pub fn confusion_text(confusion: &Confusion) -> String {
    aligned(&cells(confusion))
}

/// Columns flush right, with a dot for a zero.
pub(super) fn aligned(rows: &[Vec<String>]) -> String {
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0))
        .collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("{:>width$}", if cell == "0" { "." } else { cell }))
            .collect::<Vec<_>>()
            .join(" ")
            + "\n"
    };
    rows.iter().map(line).collect()
}
