//! Lenient reading of the JSON that other programs write.

use serde_json::Value;

use embercap_core::{Error, Result};

/// Replaces Python's `NaN` and `Infinity`, which JSON lacks, with `null`. Strings are left alone.
fn replace_non_finite(text: &str) -> String {
    let mut repaired = String::with_capacity(text.len());
    let mut is_in_string = false;
    for piece in text.split_inclusive('"') {
        if is_in_string {
            repaired += piece;
            // An odd number of backslashes escapes the quote, so the string goes on.
            let backslashes = piece
                .bytes()
                .rev()
                .skip(1)
                .take_while(|&byte| byte == b'\\')
                .count();
            is_in_string = backslashes % 2 == 1;
        } else {
            repaired += &piece
                .replace("-Infinity", "null")
                .replace("Infinity", "null")
                .replace("NaN", "null");
            is_in_string = true;
        }
    }
    repaired
}

/// Parses JSON, reading `NaN` and `Infinity` as `null`.
pub fn parse(text: &str) -> Result<Value> {
    let parsed =
        serde_json::from_str(text).or_else(|_| serde_json::from_str(&replace_non_finite(text)));
    parsed.map_err(|cause| {
        if cause.to_string().starts_with("recursion") {
            Error::new(format!("is nested too deeply: {cause}"))
        } else {
            Error::new(format!("is not whole JSON: {cause}"))
        }
    })
}

/// Returns the value of the first of `keys` that is present and not null, without regard to case.
pub fn find_field<'a>(object: &'a Value, keys: &[&str]) -> Option<&'a Value> {
    let fields = object.as_object()?;
    let get_ignoring_case = |key: &str| {
        fields
            .iter()
            .find_map(|(name, field)| name.eq_ignore_ascii_case(key).then_some(field))
    };
    keys.iter().find_map(|key| {
        fields
            .get(*key)
            .or_else(|| get_ignoring_case(key))
            .filter(|field| !field.is_null())
    })
}

/// Returns the numbers in a scalar or in lists of any depth, or `None` if there is anything else.
/// A number may be written as a string.
pub fn flatten_numbers(json: &Value) -> Option<Vec<f64>> {
    match json {
        Value::Array(elements) => {
            let lists: Vec<Vec<f64>> = elements
                .iter()
                .map(flatten_numbers)
                .collect::<Option<_>>()?;
            Some(lists.concat())
        }
        Value::String(text) => text.trim().parse().ok().map(|number| vec![number]),
        _ => json.as_f64().map(|number| vec![number]),
    }
}

/// Returns the elements of a list. Anything else has none.
pub fn elements(json: &Value) -> &[Value] {
    json.as_array().map_or(&[], Vec::as_slice)
}

/// Returns a string without its quotes, and anything else as JSON.
pub fn to_text(json: &Value) -> String {
    json.as_str()
        .map_or_else(|| json.to_string(), str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_numbers_become_null_and_strings_stay() {
        let parsed = parse(r#"["Infinity room", NaN, "a \"NaN\" \\", -Infinity, ""]"#).unwrap();
        assert_eq!(
            parsed,
            serde_json::json!(["Infinity room", null, "a \"NaN\" \\", null, ""])
        );
    }
}
