//! Looks a metric up in the JSON schema of a command's result, so that a misspelt one is noticed
//! before any is computed.

use schemars::Schema;
use serde_json::Value;

use embercap_core::settings::unknown_name_error;
use embercap_core::{Error, Result};

/// The metric that the runner records for every command.
const SECONDS: &str = "seconds";
/// What stands for the keys of a map, or the indices of an array, in a message.
const ANY_KEY: &str = "*";
/// The keywords whose value lists further schemas for the same place in the result.
const COMBINATORS: [&str; 3] = ["anyOf", "oneOf", "allOf"];
/// A schema with none of these keywords, and no combinator, allows any value.
const CONSTRAINTS: [&str; 5] = ["type", "$ref", "properties", "enum", "const"];

/// Fails unless a `command`, whose result has this `schema`, can print a number with this dotted
/// `name`.
pub fn validate_metric_name(command: &str, schema: &Schema, name: &str) -> Result<()> {
    if name == SECONDS {
        return Ok(());
    }

    let root = schema.as_value();
    let mut node = SchemaNode::new(root, vec![root]);
    for (depth, key) in name.split('.').enumerate() {
        if node.is_free_form() {
            return Ok(());
        }
        let child = node.child(key);
        if !child.holds_numbers() {
            let mut known = node.keys_with_numbers();
            if depth == 0 && !known.contains(&SECONDS) {
                known.push(SECONDS);
            }
            return Err(unknown_name_error(
                &format!("figure of `{command}`"),
                key,
                known,
            ));
        }
        node = child;
    }

    if !node.may_be_number() {
        return Err(Error::new(format!(
            "`{name}` is no number, but holds {}",
            node.keys_with_numbers().join(", ")
        )));
    }
    Ok(())
}

/// What may stand at one place in a result.
struct SchemaNode<'a> {
    /// The whole schema, which references point into.
    root: &'a Value,
    /// The schemas that the value there may follow, with all that they refer to or combine.
    alternatives: Vec<&'a Value>,
}

impl<'a> SchemaNode<'a> {
    fn new(root: &'a Value, schemas: Vec<&'a Value>) -> Self {
        Self {
            root,
            alternatives: reachable(schemas, |schema| same_level_schemas(schema, root)),
        }
    }

    fn is_free_form(&self) -> bool {
        self.alternatives.iter().copied().any(allows_any_value)
    }

    fn may_be_number(&self) -> bool {
        self.alternatives.iter().copied().any(allows_number)
    }

    /// Whether a number may stand here, or anywhere below.
    fn holds_numbers(&self) -> bool {
        let inner_schemas = |schema| {
            let mut inner = same_level_schemas(schema, self.root);
            inner.extend(properties(schema).map(|(_, property)| property));
            inner.extend(map_values(schema));
            inner.extend(array_elements(schema));
            inner
        };
        reachable(self.alternatives.clone(), inner_schemas)
            .into_iter()
            .any(allows_number)
    }

    /// Returns what may stand under a field's name, a map's key or an array's index.
    fn child(&self, key: &str) -> Self {
        let mut schemas = Vec::new();
        for &schema in &self.alternatives {
            match schema["properties"].get(key) {
                Some(property) => schemas.push(property),
                None => schemas.extend(map_values(schema)),
            }
            if let Ok(index) = key.parse::<usize>() {
                schemas.extend(schema["prefixItems"].get(index).or(schema.get("items")));
            }
        }
        Self::new(self.root, schemas)
    }

    /// Lists the keys under which there are numbers.
    fn keys_with_numbers(&self) -> Vec<&'a str> {
        let mut keys = Vec::new();
        for &schema in &self.alternatives {
            let unnamed = map_values(schema)
                .chain(array_elements(schema))
                .map(|inner| (ANY_KEY, inner));
            for (key, inner) in properties(schema).chain(unnamed) {
                if !keys.contains(&key) && Self::new(self.root, vec![inner]).holds_numbers() {
                    keys.push(key);
                }
            }
        }
        keys
    }
}

/// Returns some `schemas` with all that can be reached from them. Each comes once, so a recursive
/// type is no trouble.
fn reachable<'a>(
    mut schemas: Vec<&'a Value>,
    neighbours: impl Fn(&'a Value) -> Vec<&'a Value>,
) -> Vec<&'a Value> {
    let mut visited_count = 0;
    while let Some(&schema) = schemas.get(visited_count) {
        for neighbour in neighbours(schema) {
            if !schemas.iter().any(|&known| std::ptr::eq(known, neighbour)) {
                schemas.push(neighbour);
            }
        }
        visited_count += 1;
    }
    schemas
}

/// Returns the schemas that a schema refers to or combines.
fn same_level_schemas<'a>(schema: &'a Value, root: &'a Value) -> Vec<&'a Value> {
    let mut schemas: Vec<&Value> = COMBINATORS
        .iter()
        .filter_map(|&key| schema[key].as_array())
        .flatten()
        .collect();
    if let Some(reference) = schema["$ref"].as_str() {
        schemas.extend(root.pointer(reference.trim_start_matches('#')));
    }
    schemas
}

fn properties(schema: &Value) -> impl Iterator<Item = (&str, &Value)> {
    schema["properties"]
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, property)| (name.as_str(), property))
}

/// Returns the schemas of the values under keys that an object's schema does not name.
fn map_values(schema: &Value) -> impl Iterator<Item = &Value> {
    let by_pattern = schema["patternProperties"]
        .as_object()
        .into_iter()
        .flat_map(|patterns| patterns.values());
    by_pattern
        .chain(schema.get("additionalProperties"))
        .chain(schema.get("unevaluatedProperties"))
}

fn array_elements(schema: &Value) -> impl Iterator<Item = &Value> {
    schema["prefixItems"]
        .as_array()
        .into_iter()
        .flatten()
        .chain(schema.get("items"))
}

fn allows_any_value(schema: &Value) -> bool {
    match schema.as_object() {
        Some(keywords) => !CONSTRAINTS
            .iter()
            .chain(&COMBINATORS)
            .any(|&keyword| keywords.contains_key(keyword)),
        None => *schema == true,
    }
}

fn allows_number(schema: &Value) -> bool {
    let is_numeric = |name: &Value| name == "number" || name == "integer";
    match &schema["type"] {
        Value::Array(names) => names.iter().any(is_numeric),
        name => is_numeric(name) || allows_any_value(schema),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use schemars::{JsonSchema, schema_for};
    use serde::Serialize;

    use super::*;

    #[derive(Serialize, JsonSchema)]
    struct Errors {
        mean: f64,
        median: Option<f64>,
        unit: String,
    }

    #[derive(Serialize, JsonSchema)]
    struct Scores {
        #[serde(flatten)]
        total: Option<Errors>,
        error_mm: Option<Errors>,
        by_camera: BTreeMap<String, Errors>,
        /// A doc comment adds a keyword, but no constraint.
        settings: Value,
        people: Vec<Scores>,
        range: (String, u32),
        data: String,
    }

    fn validate(name: &str) -> Result<()> {
        validate_metric_name("eval", &schema_for!(Scores), name)
    }

    #[test]
    fn names_lead_through_fields_maps_arrays_and_free_form_values() {
        for name in [
            "mean",
            "error_mm.median",
            "by_camera.left.mean",
            "people.0.people.1.mean",
            "range.1",
            "settings.a.b",
        ] {
            validate(name).unwrap();
        }
    }

    #[test]
    fn a_name_that_leads_to_no_number_is_refused() {
        let error = |name| validate(name).unwrap_err().to_string();
        assert!(error("data").contains("`data` is no figure of `eval`"));
        assert!(error("range.0").contains("`0`"));
        assert!(error("people.first.mean").contains("`first`"));
        assert!(error("second").contains("did you mean `seconds`"));
        assert_eq!(
            error("error_mm"),
            "`error_mm` is no number, but holds mean, median"
        );
        assert_eq!(error("by_camera"), "`by_camera` is no number, but holds *");
    }
}
