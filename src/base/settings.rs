//! TOML settings laid over their defaults.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::{Error, InFile, Result, files};

pub fn parse(text: &str) -> Result<Table> {
    super::limits::TOML_BYTES.check(text.len())?;
    text.parse().map_err(Error::new)
}

pub fn read(path: &Path) -> Result<Table> {
    parse(&files::read_text(path)?).in_file(path)
}

pub fn to_table(settings: &impl Serialize) -> Result<Table> {
    Table::try_from(settings).map_err(Error::new)
}

/// Replaces values key by key; arrays are replaced whole.
pub fn overlay(base: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (base.get_mut(&key), change) {
            (Some(Value::Table(inner)), Value::Table(change)) => overlay(inner, change),
            (_, change) => drop(base.insert(key, change)),
        }
    }
}

/// Turns a table into settings. An unknown key is an error that names the nearest known one.
pub fn interpret<T: DeserializeOwned>(table: Table) -> Result<T> {
    table.try_into().map_err(|error: toml::de::Error| {
        let message = error.to_string().trim_end().replace('\n', " ");
        // Serde words it as: unknown field `a`, expected one of `b`, `c`
        let mut quoted = error.message().split('`').skip(1).step_by(2);
        let nearest =
            quoted.next().filter(|_| message.starts_with("unknown")).and_then(|unknown| nearest(unknown, quoted));
        match nearest {
            Some(nearest) => Error::new(&message).with_help(format!("did you mean `{nearest}`?")),
            None => Error::new(message),
        }
    })
}

fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    known.into_iter().min_by_key(|known| strsim::damerau_levenshtein(name, known))
}

/// Says that a `name` is no such `thing`, and which of the `known` ones is nearest.
pub fn unknown<'a>(thing: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let error = Error::new(format!("`{name}` is no {thing}"));
    nearest(name, known).into_iter().fold(error, |error, own| error.with_help(format!("did you mean `{own}`?")))
}

/// The settings of a capture or a baseline, which have a default for every key.
pub trait Settings: DeserializeOwned + Default {
    fn check(&self) -> Result<()>;

    fn of(table: Table) -> Result<Self> {
        interpret(table).and_then(|own: Self| own.check().map(|()| own))
    }

    /// The defaults, changed by a TOML file if there is one.
    fn read(path: Option<&Path>) -> Result<Self> {
        path.map_or_else(|| Ok(Self::default()), |path| Self::of(read(path)?).in_file(path))
    }
}

/// Fails with "`key` must be `expected`" unless `holds`.
pub fn require(holds: bool, key: &str, expected: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::new(format!("`{key}` must be {expected}"))) }
}

pub fn require_share(value: f64, key: &str) -> Result<()> {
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
        assert_eq!(interpret::<Example>(table).unwrap(), Example { steps: 2, learning_rate: 0.5 });
    }

    #[test]
    fn an_unknown_key_names_the_nearest() {
        let error = interpret::<Example>(parse("steps = 1\nlerning_rate = 0.5").unwrap()).unwrap_err();
        assert!(error.to_string().contains("did you mean `learning_rate`?"), "{error}");
    }
}
