//! The layers of a spec: the files that it is based on, the file itself, and a budget.

use std::collections::BTreeMap;
use std::path::Path;

use toml::{Table, Value};

use embercap_core::settings::{self, overlay, unknown_name_error};
use embercap_core::{Error, Result};

const DEFAULT_BUDGET: &str = "cpu";
/// A longer chain of `based_on` is taken for a loop.
const MAX_BASES: usize = 8;

/// Reads a spec, laid over the one that it is `based_on`.
pub fn read_with_bases(path: &Path) -> Result<Table> {
    read_at_depth(path, 0)
}

fn read_at_depth(path: &Path, depth: usize) -> Result<Table> {
    let mut changes = settings::read(path)?;
    let base_name = match changes.remove("based_on") {
        None => return Ok(changes),
        Some(Value::String(name)) if depth < MAX_BASES => name,
        Some(_) => return Err(Error::at(path, "`based_on` must name another file")),
    };

    let mut table = read_at_depth(&path.with_file_name(base_name), depth + 1)?;
    overlay(&mut table, changes);
    Ok(table)
}

/// Lays the `wanted` budget, or else any default one, over the rest of a spec. Returns the budget's
/// name.
pub fn apply_budget(spec: &mut Table, wanted: Option<&str>) -> Result<Option<String>> {
    let mut budgets: BTreeMap<String, Table> = match spec.remove("budgets") {
        Some(budgets) => budgets
            .try_into()
            .map_err(|_| Error::new("`budgets` must hold a table for each budget"))?,
        None => BTreeMap::new(),
    };
    let name = match wanted {
        Some(name) => name,
        None if budgets.contains_key(DEFAULT_BUDGET) => DEFAULT_BUDGET,
        None => return Ok(None),
    };
    let Some(mut changes) = budgets.remove(name) else {
        return Err(unknown_name_error(
            "budget of this spec",
            name,
            budgets.keys().map(String::as_str),
        ));
    };

    // A budget replaces these lists with a list, or changes their entries with a table by name.
    for (list, entry_kind) in [("variants", "variant"), ("metrics", "metric")] {
        if let Some(changes_by_name) = changes.get(list).and_then(Value::as_table).cloned() {
            changes.remove(list);
            let mut entries = entries_by_name(spec, list);
            for (entry_name, change) in changes_by_name {
                let Some(entry) = entries.get_mut(&entry_name) else {
                    let error = unknown_name_error(
                        entry_kind,
                        &entry_name,
                        entries.keys().map(String::as_str),
                    );
                    return Err(error.with_context(format!("budget `{name}`")));
                };
                let Value::Table(change) = change else {
                    return Err(Error::new(format!(
                        "`budgets.{name}.{list}.{entry_name}` must be a table"
                    )));
                };
                overlay(entry, change);
            }
        }
    }

    overlay(spec, changes);
    Ok(Some(name.to_owned()))
}

/// Returns the tables in one of a spec's lists, by their `name`.
fn entries_by_name<'a>(spec: &'a mut Table, list: &str) -> BTreeMap<String, &'a mut Table> {
    let mut tables = BTreeMap::new();
    let Some(Value::Array(entries)) = spec.get_mut(list) else {
        return tables;
    };
    for table in entries.iter_mut().filter_map(Value::as_table_mut) {
        if let Some(name) = table.get("name").and_then(Value::as_str) {
            tables.insert(name.to_owned(), table);
        }
    }
    tables
}
