//! A row of an experiment's table: the spec's steps, with some changes.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use toml::{Table, Value};

use embercap_core::settings::{self, overlay, require, unknown_name_error};
use embercap_core::{Error, Result};

use super::SpecFile;

/// The placeholders that have a meaning without being defined.
pub const BUILT_IN_PLACEHOLDERS: [&str; 3] = ["seed", "n", "data"];

/// The keys of a variant that are not steps.
const HEADER_KEYS: [&str; 5] = ["name", "against", "seeds", "paper", "values"];

#[derive(Debug)]
pub struct Variant {
    pub name: String,
    /// The variant that it is compared with.
    pub baseline: Option<String>,
    pub seeds: Vec<u32>,
    /// What the paper reports, by the name of the metric.
    pub paper_values: BTreeMap<String, f64>,
    /// What its placeholders stand for.
    pub values: Table,
    /// Its steps by name, with `None` for those that it leaves out.
    pub steps: BTreeMap<String, Option<Step>>,
}

/// A command with its flags, before the placeholders are filled in.
#[derive(Debug, Deserialize)]
pub struct Step {
    pub command: String,
    pub input: Option<Value>,
    pub repeat: Option<usize>,
    /// The name of the file or folder that it writes.
    pub out: Option<String>,
    #[serde(default)]
    pub config: Table,
    #[serde(flatten)]
    pub flags: Table,
    /// Whether the variant itself says how long it trains.
    #[serde(skip)]
    pub has_explicit_length: bool,
}

/// The [`HEADER_KEYS`] of a variant.
#[derive(Deserialize)]
struct Header {
    name: String,
    against: Option<String>,
    seeds: Option<Vec<u32>>,
    #[serde(default)]
    paper: BTreeMap<String, f64>,
    #[serde(default)]
    values: Table,
}

impl Variant {
    /// Parses the entry of `[[variants]]` with this `number`, counted from 1.
    pub(super) fn from_table(number: usize, mut table: Table, file: &SpecFile) -> Result<Self> {
        let mut header = Table::new();
        for key in HEADER_KEYS {
            if let Some(value) = table.remove(key) {
                header.insert(key.to_owned(), value);
            }
        }
        let header: Header = settings::from_table(header)
            .map_err(|error| error.with_context(format!("variant {number}")))?;

        let location = format!("variant \"{}\"", header.name);
        Self::new(header, &table, file).map_err(|error| error.with_context(location))
    }

    fn new(header: Header, step_changes: &Table, file: &SpecFile) -> Result<Self> {
        validate_keys(&header, step_changes, file)?;
        require(
            header.paper.values().all(|value| value.is_finite()),
            "paper",
            "finite numbers",
        )?;
        let seeds = header.seeds.unwrap_or_else(|| file.seeds.clone());
        let are_distinct = seeds.iter().collect::<BTreeSet<_>>().len() == seeds.len();
        require(
            are_distinct && (1..=1000).contains(&seeds.len()),
            "seeds",
            "1 to 1000 different numbers",
        )?;

        let steps = parse_steps(&file.base, step_changes, &header.values)?;
        let mut values = file.values.clone();
        overlay(&mut values, header.values);
        for key in values.keys() {
            if steps.contains_key(key) || BUILT_IN_PLACEHOLDERS.contains(&key.as_str()) {
                return Err(Error::new(format!(
                    "`values.{key}` needs another name, since `{{{key}}}` has a meaning"
                )));
            }
        }
        Ok(Self {
            name: header.name,
            baseline: header.against,
            seeds,
            paper_values: header.paper,
            values,
            steps,
        })
    }
}

/// Fails if a variant names a step, a value or a metric that the spec lacks. It may add a step with
/// a `command`.
fn validate_keys(header: &Header, step_changes: &Table, file: &SpecFile) -> Result<()> {
    for (key, change) in step_changes {
        if !file.base.contains_key(key) && change.get("command").is_none() {
            let known = file.base.keys().map(String::as_str).chain(HEADER_KEYS);
            return Err(unknown_name_error(
                "step under `base`, and no key of a variant",
                key,
                known,
            ));
        }
    }
    if let Some(key) = header
        .values
        .keys()
        .find(|key| !file.values.contains_key(*key))
    {
        return Err(unknown_name_error(
            "key under `values`",
            key,
            file.values.keys().map(String::as_str),
        ));
    }

    let metric_names: Vec<&str> = file
        .metrics
        .iter()
        .map(|metric| metric.name.as_str())
        .collect();
    match header
        .paper
        .keys()
        .find(|key| !metric_names.contains(&key.as_str()))
    {
        Some(key) => Err(unknown_name_error("metric", key, metric_names)),
        None => Ok(()),
    }
}

/// Parses the `base` steps with a variant's `changes`. `variant_values` are the values that the
/// variant sets itself.
fn parse_steps(
    base: &Table,
    changes: &Table,
    variant_values: &Table,
) -> Result<BTreeMap<String, Option<Step>>> {
    let mut definitions = base.clone();
    overlay(&mut definitions, changes.clone());

    let mut steps = BTreeMap::new();
    for (name, definition) in definitions {
        let is_length_changed = changes.get(&name).and_then(training_steps).is_some();
        let is_length_a_variant_value = training_steps(&definition).is_some_and(|length| {
            variant_values
                .keys()
                .any(|key| length.to_string().contains(&format!("{{{key}}}")))
        });

        let mut step = Step::parse(&name, definition)
            .map_err(|error| error.with_context(format!("step `{name}`")))?;
        if let Some(step) = &mut step {
            step.has_explicit_length = is_length_changed || is_length_a_variant_value;
        }
        steps.insert(name, step);
    }
    Ok(steps)
}

/// Returns the length of a training, as a step's flag or its settings give it.
fn training_steps(step: &Value) -> Option<&Value> {
    step.get("steps")
        .or_else(|| step.get("config")?.get("training")?.get("steps"))
}

impl Step {
    /// Parses a step's table, or the `false` that leaves it out.
    fn parse(name: &str, definition: Value) -> Result<Option<Self>> {
        if !is_identifier(name)
            || BUILT_IN_PLACEHOLDERS.contains(&name)
            || HEADER_KEYS.contains(&name)
        {
            return Err(Error::new(
                "needs another name, of letters, digits, `_` and `-`",
            ));
        }
        let step: Self = match definition {
            Value::Boolean(false) => return Ok(None),
            Value::Table(table) => settings::from_table(table)?,
            _ => {
                return Err(Error::new(
                    "must be a table with a `command`, or false to leave it out",
                ));
            }
        };

        require(
            step.repeat.is_none_or(|count| (1..=1000).contains(&count)),
            "repeat",
            "from 1 to 1000",
        )?;
        require(
            step.out.as_deref().is_none_or(is_plain_file_name),
            "out",
            "a plain name, such as model.safetensors",
        )?;
        Ok(Some(step))
    }
}

fn is_identifier(text: &str) -> bool {
    text.chars()
        .all(|letter| letter.is_alphanumeric() || "_-".contains(letter))
}

fn is_plain_file_name(name: &str) -> bool {
    name.split('.')
        .all(|part| !part.is_empty() && is_identifier(part))
}
