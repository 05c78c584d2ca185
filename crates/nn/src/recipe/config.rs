//! The settings of a training run: a preset, with the user's changes laid over it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use embercap_core::{Error, Result, files, settings};

use super::{Preset, Recipe};
use crate::TrainOptions;
use crate::train::CONFIG_FORMAT;

/// What a preset need not state.
const COMMON_SETTINGS: &str = "
seed = 1
folders = []

[training]
clip_norm = 5.0
overfit = false

[data]
";

/// All the settings of a run, as its `config.toml` holds them.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct RunConfig<N: Recipe> {
    format: u32,
    /// The name of the preset that it started from.
    pub preset: String,
    /// The seed of the weights and the data.
    pub seed: u64,
    /// Folders of annotated data.
    pub folders: Vec<PathBuf>,
    /// The architecture.
    pub model: N,
    /// The settings of the training loop.
    pub training: TrainOptions,
    /// The settings of the recipe's data.
    pub data: N::Data,
}

impl<N: Recipe> RunConfig<N> {
    /// Lays `changes` over the preset that they name, or over the first one. An `architecture`
    /// takes the place of the preset's.
    pub fn resolve(changes: Table, architecture: Option<&N>) -> Result<Self> {
        let preset = changes.get("preset").and_then(Value::as_str);
        let mut table = preset_table(N::NAME, N::PRESETS, preset)?;
        if let Some(architecture) = architecture {
            table.insert("model".into(), settings::to_table(architecture)?.into());
        }
        settings::overlay(&mut table, changes);

        let format = table["format"]
            .as_integer()
            .and_then(|format| format.try_into().ok());
        files::check_format(format.unwrap_or(0), CONFIG_FORMAT)?;

        let config: Self = settings::from_table(table)?;
        config.training.validate()?;
        config.model.validate_data(&config.data)?;
        Ok(config)
    }

    /// Reads a run's own settings. One that is newer than the run takes its plain default, and not
    /// the value in today's preset.
    pub fn from_stored(table: Table) -> Result<Self> {
        let completed = settings::from_table::<Self>(table.clone())
            .and_then(|config| settings::to_table(&config));
        Self::resolve(completed.unwrap_or(table), None)
    }

    /// Writes every setting.
    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(Error::new)
    }
}

/// Returns all the settings of the preset with this `name`, or of the first one.
fn preset_table(network: &str, presets: &[Preset], name: Option<&str>) -> Result<Table> {
    let find = |name: &str| {
        presets
            .iter()
            .find(|preset| preset.name == name)
            .ok_or_else(|| {
                let known: Vec<&str> = presets.iter().map(|preset| preset.name).collect();
                Error::new(format!("`{network}` has no preset \"{name}\""))
                    .with_help(format!("use one of: {}", known.join(", ")))
            })
    };
    let default_name = presets.first().map_or("", |preset| preset.name);
    let preset = find(name.unwrap_or(default_name))?;

    let mut table = settings::parse(COMMON_SETTINGS)?;
    table.insert("format".into(), CONFIG_FORMAT.into());
    table.insert("preset".into(), preset.name.into());

    let mut changes = settings::parse(preset.toml)?;
    if let Some(Value::String(base)) = changes.remove("based_on") {
        settings::overlay(&mut table, settings::parse(find(&base)?.toml)?);
    }
    settings::overlay(&mut table, changes);
    Ok(table)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::toy::Line;

    fn resolve(changes: &str) -> Result<RunConfig<Line>> {
        RunConfig::resolve(settings::parse(changes)?, None)
    }

    #[test]
    fn written_settings_read_back_the_same() {
        let config = resolve("preset = 'wide'\n[training]\nsteps = 7").unwrap();
        assert_eq!(config.training.steps, 7);
        assert_eq!(config.model.outputs, 3);
        assert!(resolve(&config.to_toml().unwrap()).unwrap() == config);
    }

    #[test]
    fn a_stored_run_does_not_take_a_new_setting_from_its_preset() {
        let old_run = resolve("preset = 'wide'\ndata.centre = 0.0").unwrap();
        let new_run = resolve("preset = 'wide'").unwrap();
        assert!(old_run != new_run);

        let old_file = old_run.to_toml().unwrap().replace("centre = 0.0", "");
        assert!(!old_file.contains("centre"));
        assert!(RunConfig::from_stored(settings::parse(&old_file).unwrap()).unwrap() == old_run);
    }

    #[test]
    fn an_unknown_preset_is_refused_by_name() {
        let error = resolve("preset = 'narrow'").err().unwrap();
        assert!(
            error
                .to_string()
                .contains("`line` has no preset \"narrow\""),
            "{error}"
        );
    }
}
