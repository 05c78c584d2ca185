//! JSON as other programs write it.

use serde_json::Value;

use crate::base::{Error, Result};

pub fn parse(text: &str) -> Result<Value> {
    // Python writes these for missing numbers, though JSON has no such words.
    let mended =
        || ["-Infinity", "Infinity", "NaN"].iter().fold(text.to_owned(), |text, word| text.replace(word, "null"));
    serde_json::from_str(text).or_else(|_| serde_json::from_str(&mended())).map_err(|cause| match cause.to_string() {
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
