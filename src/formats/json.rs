//! JSON as other programs write it.

use serde_json::Value;

use crate::base::{Error, Result};

/// Python writes words for missing numbers that JSON does not have. Those in strings stay.
fn with_nulls(text: &str) -> String {
    let (mut mended, mut is_string) = (String::with_capacity(text.len()), false);
    for piece in text.split_inclusive('"') {
        if is_string {
            mended += piece;
            is_string = piece.bytes().rev().skip(1).take_while(|byte| *byte == b'\\').count() % 2 == 1;
        } else {
            mended += &piece.replace("-Infinity", "null").replace("Infinity", "null").replace("NaN", "null");
            is_string = true;
        }
    }
    mended
}

pub fn parse(text: &str) -> Result<Value> {
    let parsed = serde_json::from_str(text).or_else(|_| serde_json::from_str(&with_nulls(text)));
    parsed.map_err(|cause| match cause.to_string() {
        cause if cause.starts_with("recursion") => Error::new(format!("is nested too deeply: {cause}")),
        cause => Error::new(format!("is not whole JSON: {cause}")),
    })
}

/// The value under the first of some `keys` that there is, in any case.
pub fn field<'a>(object: &'a Value, keys: &[&str]) -> Option<&'a Value> {
    let fields = object.as_object()?;
    let in_any_case = |key: &str| fields.iter().find(|own| own.0.eq_ignore_ascii_case(key)).map(|own| own.1);
    keys.iter().find_map(|key| fields.get(*key).or_else(|| in_any_case(key)).filter(|own| !own.is_null()))
}

/// A number, or those in lists of any depth. `None` if there is anything else.
pub fn numbers(value: &Value) -> Option<Vec<f64>> {
    match value {
        Value::Array(items) => Some(items.iter().map(numbers).collect::<Option<Vec<_>>>()?.concat()),
        Value::String(text) => text.trim().parse().ok().map(|number| vec![number]),
        other => other.as_f64().map(|number| vec![number]),
    }
}

/// A string as it is, and anything else as it is written.
pub fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_numbers_become_null_and_strings_stay() {
        let parsed = parse(r#"["Infinity room", NaN, "a \"NaN\" \\", -Infinity, ""]"#).unwrap();
        assert_eq!(parsed, serde_json::json!(["Infinity room", null, "a \"NaN\" \\", null, ""]));
    }
}
