//! An experiment's TOML file, at one of its budgets.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Deserialize;
use toml::{Table, Value};

use embercap_core::settings::{self, interpret, overlay, require, unknown};
use embercap_core::{Error, InFile, Result, files};

use super::ablation::Metric;

const FORMAT: u32 = 1;
const USUAL_BUDGET: &str = "cpu";
const VARIANT_KEYS: [&str; 5] = ["name", "against", "seeds", "paper", "values"];
/// What placeholders mean without being defined.
pub const BUILT_IN_NAMES: [&str; 3] = ["seed", "n", "data"];

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    title: Option<String>,
    paper: String,
    note: String,
    seeds: Vec<u32>,
    same_samples: bool,
    values: Table,
    base: Table,
    metrics: Vec<Metric>,
    variants: Vec<Table>,
    /// These are taken out beforehand, and named here for the sake of a misspelling.
    #[serde(rename = "format")]
    _format: (),
    #[serde(rename = "budgets")]
    _budgets: (),
    #[serde(rename = "based_on")]
    _based_on: (),
}

impl Default for File {
    fn default() -> Self {
        let (title, paper, note, values, base, metrics, variants) = Default::default();
        Self {
            title,
            paper,
            note,
            seeds: vec![1],
            same_samples: true,
            values,
            base,
            metrics,
            variants,
            _format: (),
            _budgets: (),
            _based_on: (),
        }
    }
}

#[derive(Deserialize)]
struct Heading {
    name: String,
    against: Option<String>,
    seeds: Option<Vec<u32>>,
    #[serde(default)]
    paper: BTreeMap<String, f64>,
    #[serde(default)]
    values: Table,
}

/// A command with its flags, before the placeholders are filled in.
#[derive(Deserialize)]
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
    pub has_own_length: bool,
}

pub struct Variant {
    pub name: String,
    pub against: Option<String>,
    pub seeds: Vec<u32>,
    /// By the name of the metric.
    pub paper: BTreeMap<String, f64>,
    pub values: Table,
    /// `None` for those that it leaves out.
    pub steps: BTreeMap<String, Option<Step>>,
}

pub struct Spec {
    pub name: String,
    pub budget: Option<String>,
    pub title: String,
    pub paper: String,
    pub note: String,
    pub same_samples: bool,
    pub metrics: Vec<Metric>,
    pub variants: Vec<Variant>,
}

/// The file, laid over the one that it is `based_on`.
fn read_with_bases(path: &Path, depth: usize) -> Result<Table> {
    let mut own = settings::read(path)?;
    let Some(base) = own.remove("based_on") else { return Ok(own) };
    let base =
        base.as_str().filter(|_| depth < 8).ok_or_else(|| Error::at(path, "`based_on` must name another file"))?;
    let mut table = read_with_bases(&path.with_file_name(base), depth + 1)?;
    overlay(&mut table, own);
    Ok(table)
}

/// Lays the budget over the rest of the file, and gives its name.
fn apply_budget(file: &mut Table, wanted: Option<&str>) -> Result<Option<String>> {
    let budgets = file.remove("budgets").unwrap_or(Table::new().into());
    let mut budgets: BTreeMap<String, Table> =
        budgets.try_into().map_err(|_| Error::new("`budgets` must hold a table for each budget"))?;
    let Some(name) = wanted.or(budgets.contains_key(USUAL_BUDGET).then_some(USUAL_BUDGET)) else { return Ok(None) };
    let mut changes =
        budgets.remove(name).ok_or_else(|| unknown("budget of this spec", name, budgets.keys().map(String::as_str)))?;
    for (list, thing) in [("variants", "variant"), ("metrics", "metric")] {
        let Some(by_name) = changes.get(list).and_then(Value::as_table).cloned() else { continue };
        changes.remove(list);
        let entries = file.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten();
        let mut entries: BTreeMap<String, &mut Table> = entries
            .filter_map(|entry| Some((entry.get("name")?.as_str()?.to_owned(), entry.as_table_mut()?)))
            .collect();
        for (key, change) in by_name {
            match (entries.get_mut(&key), change) {
                (Some(entry), Value::Table(change)) => overlay(entry, change),
                (Some(_), _) => return Err(Error::new(format!("`budgets.{name}.{list}.{key}` must be a table"))),
                (None, _) => {
                    return Err(
                        unknown(thing, &key, entries.keys().map(String::as_str)).within(format!("budget `{name}`"))
                    );
                }
            }
        }
    }
    overlay(file, changes);
    Ok(Some(name.to_owned()))
}

fn check_names<'a>(things: &str, names: impl IntoIterator<Item = &'a String>) -> Result<()> {
    let mut seen = BTreeSet::new();
    for name in names {
        require(
            !name.trim().is_empty() && !name.contains(char::is_control),
            &format!("{things}.name"),
            "a line of text",
        )?;
        if !seen.insert(name) {
            return Err(Error::new(format!("two {things} are named \"{name}\"")));
        }
    }
    require(!seen.is_empty(), things, &format!("a list of at least one, each under `[[{things}]]`"))
}

impl Step {
    fn of(name: &str, value: Value, has_own_length: bool) -> Result<Option<Self>> {
        let is_plain = |own: &str| own.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter));
        if !is_plain(name) || BUILT_IN_NAMES.iter().chain(&VARIANT_KEYS).any(|taken| *taken == name) {
            return Err(Error::new("needs another name, of letters, digits, `_` and `-`"));
        }
        let step: Self = match value {
            Value::Boolean(false) => return Ok(None),
            Value::Table(table) => interpret(table)?,
            _ => return Err(Error::new("must be a table with a `command`, or false to leave it out")),
        };
        require(step.repeat.is_none_or(|count| (1..=1000).contains(&count)), "repeat", "from 1 to 1000")?;
        let is_a_name = |out: &str| out.split('.').all(|part| !part.is_empty() && is_plain(part));
        require(step.out.as_deref().is_none_or(is_a_name), "out", "a plain name, such as model.safetensors")?;
        Ok(Some(Self { has_own_length, ..step }))
    }
}

impl Variant {
    fn of(Heading { name, against, seeds, paper, values: own }: Heading, changes: Table, file: &File) -> Result<Self> {
        let known = || file.base.keys().map(String::as_str).chain(VARIANT_KEYS);
        let is_new =
            |(key, change): &(&String, &Value)| !file.base.contains_key(*key) && change.get("command").is_none();
        if let Some((key, _)) = changes.iter().find(is_new) {
            return Err(unknown("step under `base`, and no key of a variant", key, known()));
        }
        if let Some(key) = own.keys().find(|key| !file.values.contains_key(*key)) {
            return Err(unknown("key under `values`", key, file.values.keys().map(String::as_str)));
        }
        let metrics = || file.metrics.iter().map(|metric| metric.name.as_str());
        if let Some(key) = paper.keys().find(|key| !metrics().any(|name| name == *key)) {
            return Err(unknown("metric", key, metrics()));
        }
        require(paper.values().all(|figure| figure.is_finite()), "paper", "finite numbers")?;
        let seeds = seeds.unwrap_or_else(|| file.seeds.clone());
        let are_distinct = BTreeSet::from_iter(&seeds).len() == seeds.len();
        require(are_distinct && (1..=1000).contains(&seeds.len()), "seeds", "1 to 1000 different numbers")?;
        let (mut values, mut all, mut steps) = (file.values.clone(), file.base.clone(), BTreeMap::new());
        overlay(&mut values, own.clone());
        overlay(&mut all, changes.clone());
        for (key, value) in all {
            let length =
                |own: &Value| own.get("steps").or_else(|| own.get("config")?.get("training")?.get("steps")).cloned();
            let is_by_own_value =
                |length: Value| own.keys().any(|name| length.to_string().contains(&format!("{{{name}}}")));
            let has_own_length =
                changes.get(&key).and_then(length).is_some() || length(&value).is_some_and(is_by_own_value);
            let step = Step::of(&key, value, has_own_length);
            steps.insert(key.clone(), step.map_err(|error| error.within(format!("step `{key}`")))?);
        }
        if let Some(key) = values.keys().find(|key| steps.contains_key(*key) || BUILT_IN_NAMES.contains(&key.as_str()))
        {
            return Err(Error::new(format!("`values.{key}` needs another name, since `{{{key}}}` has a meaning")));
        }
        Ok(Self { name, against, seeds, paper, values, steps })
    }
}

impl Spec {
    /// Without a `budget` it takes `cpu`, if there is one.
    pub fn read(path: &Path, budget: Option<&str>) -> Result<Self> {
        Self::of(files::stem(path), read_with_bases(path, 0)?, budget).in_file(path)
    }

    fn of(name: String, mut table: Table, budget: Option<&str>) -> Result<Self> {
        let format = table.remove("format").map_or(Some(FORMAT), |own| own.as_integer()?.try_into().ok());
        files::check_format(format.unwrap_or(0), FORMAT)?;
        let budget = apply_budget(&mut table, budget)?;
        let (file, mut variants): (File, Vec<Variant>) = (interpret(table)?, Vec::new());
        check_names("metrics", file.metrics.iter().map(|metric| &metric.name))?;
        for (number, mut changes) in (1..).zip(file.variants.clone()) {
            let heading = VARIANT_KEYS.iter().filter_map(|key| Some(((*key).to_owned(), changes.remove(*key)?)));
            let heading: Heading =
                interpret(heading.collect()).map_err(|error| error.within(format!("variant {number}")))?;
            let place = format!("variant \"{}\"", heading.name);
            variants.push(Variant::of(heading, changes, &file).map_err(|error| error.within(place))?);
        }
        let names = Vec::from_iter(variants.iter().map(|variant| variant.name.clone()));
        check_names("variants", &names)?;
        for Variant { name, against, .. } in &mut variants {
            let other = against.take().unwrap_or_else(|| names[0].clone());
            if !names.contains(&other) {
                return Err(unknown("variant to be held `against`", &other, names.iter().map(String::as_str)));
            }
            *against = Some(other).filter(|other| other != name);
        }
        let File { title, paper, note, same_samples, metrics, .. } = file;
        Ok(Self {
            title: title.unwrap_or_else(|| name.clone()),
            name,
            budget,
            paper,
            note,
            same_samples,
            metrics,
            variants,
        })
    }
}
