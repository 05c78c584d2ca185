//! Reads TOML settings, lays them over their defaults, and validates them.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use crate::{Error, InFile, Result, files, limits};

/// Parses TOML text.
pub fn parse(text: &str) -> Result<Table> {
    limits::TOML_BYTES.check(text.len())?;
    text.parse().map_err(Error::new)
}

/// Reads a TOML file.
pub fn read(path: &Path) -> Result<Table> {
    parse(&files::read_text(path)?).in_file(path)
}

/// Serialises settings as a table.
pub fn to_table(settings: &impl Serialize) -> Result<Table> {
    Table::try_from(settings).map_err(Error::new)
}

/// Applies `changes` to `base`. Tables are merged key by key, and arrays are replaced whole.
pub fn overlay(base: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (base.get_mut(&key), change) {
            (Some(Value::Table(inner)), Value::Table(inner_changes)) => {
                overlay(inner, inner_changes)
            }
            (_, change) => {
                base.insert(key, change);
            }
        }
    }
}

/// Deserialises settings from a table. The error for an unknown key suggests the closest known one.
pub fn from_table<T: DeserializeOwned>(table: Table) -> Result<T> {
    table.try_into().map_err(|error| explain_toml_error(&error))
}

fn explain_toml_error(error: &toml::de::Error) -> Error {
    let message = error.to_string().trim_end().replace('\n', " ");

    // Serde words it as: unknown field `a`, expected one of `b`, `c`
    let mut quoted_names = error.message().split('`').skip(1).step_by(2);
    match quoted_names.next() {
        Some(name) if message.starts_with("unknown") => {
            suggest_closest(Error::new(message), name, quoted_names)
        }
        _ => Error::new(message),
    }
}

/// Adds to an error the `known` name whose spelling is closest to `name`.
fn suggest_closest<'a>(
    error: Error,
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Error {
    match known
        .into_iter()
        .min_by_key(|candidate| strsim::damerau_levenshtein(name, candidate))
    {
        Some(closest) => error.with_help(format!("did you mean `{closest}`?")),
        None => error,
    }
}

/// Returns the error "`name` is no `kind`", which suggests the closest of the `known` names.
pub fn unknown_name_error<'a>(
    kind: &str,
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Error {
    suggest_closest(Error::new(format!("`{name}` is no {kind}")), name, known)
}

/// The settings of a capture or a baseline, which have a default for every key.
pub trait Settings: DeserializeOwned + Default {
    /// Fails if a value is out of its range.
    fn check(&self) -> Result<()>;

    /// Deserialises the settings from a table, and checks them.
    fn from_table(table: Table) -> Result<Self> {
        let settings: Self = from_table(table)?;
        settings.check()?;
        Ok(settings)
    }

    /// Reads the settings from a TOML file, or returns the defaults if there is none.
    fn read(path: Option<&Path>) -> Result<Self> {
        match path {
            Some(path) => Self::from_table(read(path)?).in_file(path),
            None => Ok(Self::default()),
        }
    }
}

/// Fails with "`key` must be `expected`" unless the `condition` holds.
pub fn require(condition: bool, key: &str, expected: &str) -> Result<()> {
    if condition {
        Ok(())
    } else {
        Err(Error::new(format!("`{key}` must be {expected}")))
    }
}

/// Fails unless the `value` of `key` is between 0 and 1.
pub fn require_fraction(value: f64, key: &str) -> Result<()> {
    require((0.0..=1.0).contains(&value), key, "between 0 and 1")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(serde::Deserialize, Debug, PartialEq)]
    #[serde(deny_unknown_fields)]
    struct Example {
        steps: u32,
        learning_rate: f64,
    }

    #[test]
    fn changes_replace_only_their_keys() {
        let mut table = parse("steps = 1\nlearning_rate = 0.5").unwrap();
        overlay(&mut table, parse("steps = 2").unwrap());
        assert_eq!(
            from_table::<Example>(table).unwrap(),
            Example {
                steps: 2,
                learning_rate: 0.5
            }
        );
    }

    #[test]
    fn an_unknown_key_names_the_nearest() {
        let error =
            from_table::<Example>(parse("steps = 1\nlerning_rate = 0.5").unwrap()).unwrap_err();
        assert!(
            error.to_string().contains("did you mean `learning_rate`?"),
            "{error}"
        );
    }
}
