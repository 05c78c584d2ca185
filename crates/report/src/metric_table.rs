//! Nested metrics as rows of text.

use serde_json::Value;

use embercap_core::text::format_list;

/// One metric, or the heading of a group of them.
pub(crate) struct MetricRow {
    /// The number of groups that it lies in.
    pub depth: usize,
    pub name: String,
    /// Empty for a heading.
    pub value: String,
}

/// Returns a line for each metric that is not null, indented by its depth. Percentiles share a
/// line.
pub fn format_metrics(metrics: &Value) -> String {
    let rows = metric_rows(metrics);
    let names: Vec<String> = rows
        .iter()
        .map(|row| "  ".repeat(row.depth) + &row.name)
        .collect();
    let width = names.iter().map(String::len).max().unwrap_or(0);

    let mut text = String::new();
    for (name, row) in names.iter().zip(&rows) {
        text += format!("{name:width$}  {}", row.value).trim_end();
        text.push('\n');
    }
    text
}

pub(crate) fn metric_rows(metrics: &Value) -> Vec<MetricRow> {
    let mut rows = Vec::new();
    add_rows(metrics, 0, &mut rows);
    rows
}

fn add_rows(metrics: &Value, depth: usize, rows: &mut Vec<MetricRow>) {
    let Some(metrics) = metrics.as_object() else {
        return;
    };
    for (key, value) in metrics {
        let name = display_name(key);
        match value {
            Value::Null => {}
            Value::Object(summary) if summary.contains_key("median") => {
                let parts: Vec<String> = summary
                    .iter()
                    .map(|(statistic, number)| format!("{statistic} {}", format_value(number)))
                    .collect();
                rows.push(MetricRow {
                    depth,
                    name,
                    value: parts.join(", "),
                });
            }
            Value::Object(_) => {
                rows.push(MetricRow {
                    depth,
                    name,
                    value: String::new(),
                });
                add_rows(value, depth + 1, rows);
            }
            _ => rows.push(MetricRow {
                depth,
                name,
                value: format_value(value),
            }),
        }
    }
}

/// Returns a key as words. A key with a digit is probably a user's name for a camera, and stays as
/// it is.
fn display_name(key: &str) -> String {
    let is_user_name =
        key.contains(|character: char| character.is_ascii_digit()) && !key.ends_with("mm");
    if is_user_name {
        key.to_owned()
    } else {
        key.replace('_', " ")
    }
}

fn format_value(value: &Value) -> String {
    match value {
        Value::Number(number) if number.is_f64() => {
            format!("{:.4}", number.as_f64().unwrap_or_default())
        }
        Value::String(text) => text.clone(),
        Value::Array(elements) => {
            format_list(&elements.iter().map(format_value).collect::<Vec<_>>())
        }
        _ => value.to_string(),
    }
}
