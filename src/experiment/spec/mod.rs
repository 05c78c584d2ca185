//! An experiment's TOML file, at one of its budgets.

mod layers;
mod metric;
mod variant;

use std::collections::BTreeSet;
use std::path::Path;

use serde::Deserialize;
use toml::Table;

use embercap_core::settings::{self, require, unknown_name_error};
use embercap_core::{Error, InFile, Result, files};

pub use self::metric::Metric;
pub use self::variant::{BUILT_IN_PLACEHOLDERS, Step, Variant};

const FORMAT_VERSION: u32 = 1;

/// The description of an experiment: its steps, the variants that change them, its seeds and its
/// metrics.
#[derive(Debug)]
pub struct Spec {
    pub(super) name: String,
    pub(super) budget: Option<String>,
    pub(super) title: String,
    /// Where the paper's values are from.
    pub(super) paper: String,
    pub(super) note: String,
    /// Whether every variant trains on the same number of samples.
    pub(super) same_samples: bool,
    pub(super) metrics: Vec<Metric>,
    pub(super) variants: Vec<Variant>,
}

/// The keys at the top of a spec.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SpecFile {
    title: Option<String>,
    paper: String,
    note: String,
    seeds: Vec<u32>,
    same_samples: bool,
    values: Table,
    base: Table,
    metrics: Vec<Metric>,
    variants: Vec<Table>,
    // These three are taken out beforehand. They are named here so that a misspelling of them gets
    // a suggestion.
    #[serde(rename = "format")]
    _format: (),
    #[serde(rename = "budgets")]
    _budgets: (),
    #[serde(rename = "based_on")]
    _based_on: (),
}

impl Default for SpecFile {
    fn default() -> Self {
        Self {
            title: None,
            paper: String::new(),
            note: String::new(),
            seeds: vec![1],
            same_samples: true,
            values: Table::new(),
            base: Table::new(),
            metrics: Vec::new(),
            variants: Vec::new(),
            _format: (),
            _budgets: (),
            _based_on: (),
        }
    }
}

impl Spec {
    /// Reads a spec at one of its budgets. Without a `budget` it takes `cpu`, if there is one.
    pub fn read(path: &Path, budget: Option<&str>) -> Result<Self> {
        Self::from_table(files::stem(path), layers::read_with_bases(path)?, budget).in_file(path)
    }

    /// Returns the name of its file, without the extension.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the budget that it was read at.
    pub fn budget(&self) -> Option<&str> {
        self.budget.as_deref()
    }

    fn from_table(name: String, mut table: Table, budget: Option<&str>) -> Result<Self> {
        if let Some(format) = table.remove("format") {
            let version = format
                .as_integer()
                .and_then(|version| u32::try_from(version).ok());
            files::check_format(version.unwrap_or(0), FORMAT_VERSION)?;
        }
        let budget = layers::apply_budget(&mut table, budget)?;
        let file: SpecFile = settings::from_table(table)?;
        validate_names("metrics", file.metrics.iter().map(|metric| &metric.name))?;

        let mut variants = Vec::new();
        for (number, table) in (1..).zip(&file.variants) {
            variants.push(Variant::from_table(number, table.clone(), &file)?);
        }
        validate_names("variants", variants.iter().map(|variant| &variant.name))?;
        resolve_baselines(&mut variants)?;

        Ok(Self {
            title: file.title.unwrap_or_else(|| name.clone()),
            name,
            budget,
            paper: file.paper,
            note: file.note,
            same_samples: file.same_samples,
            metrics: file.metrics,
            variants,
        })
    }
}

/// Fails unless a `list` has entries, and their `names` are different lines of text.
fn validate_names<'a>(list: &str, names: impl IntoIterator<Item = &'a String>) -> Result<()> {
    let mut seen = BTreeSet::new();
    for name in names {
        let is_line_of_text = !name.trim().is_empty() && !name.contains(char::is_control);
        require(is_line_of_text, &format!("{list}.name"), "a line of text")?;
        if !seen.insert(name) {
            return Err(Error::new(format!("two {list} are named \"{name}\"")));
        }
    }
    require(
        !seen.is_empty(),
        list,
        &format!("a list of at least one, each under `[[{list}]]`"),
    )
}

/// Makes the first variant the baseline of those that name none. No variant stays its own baseline.
fn resolve_baselines(variants: &mut [Variant]) -> Result<()> {
    let names: Vec<String> = variants
        .iter()
        .map(|variant| variant.name.clone())
        .collect();
    for variant in variants {
        let baseline = variant.baseline.take().unwrap_or_else(|| names[0].clone());
        if !names.contains(&baseline) {
            let known = names.iter().map(String::as_str);
            return Err(unknown_name_error(
                "variant to be held `against`",
                &baseline,
                known,
            ));
        }
        if baseline != variant.name {
            variant.baseline = Some(baseline);
        }
    }
    Ok(())
}
