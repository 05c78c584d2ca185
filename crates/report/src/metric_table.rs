//! Metrics as rows of text.

use serde_json::Value;

use embercap_core::text::format_list;

/// A line for each figure, indented by its depth. Percentiles share a line.
pub fn figures(figures: &Value) -> String {
    let lines = rows(figures);
    let width = lines.iter().map(|line| line.0.len()).max().unwrap_or(0);
    lines.iter().map(|(name, value)| format!("{name:width$}  {value}").trim_end().to_owned() + "\n").collect()
}

/// The names, indented by their depth, and the values.
pub fn rows(figures: &Value) -> Vec<(String, String)> {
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
        Value::Array(items) => format_list(&Vec::from_iter(items.iter().map(cell))),
        other => other.to_string(),
    }
}
