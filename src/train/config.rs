//! The settings of a training run: a preset, with the user's file laid over it.

use std::f64::consts::PI;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use toml::Table;

use crate::base::settings::{self, require};
use crate::base::{Error, Result, files};
use crate::data::Trainable;

const FORMAT: u32 = 1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct Config<N: Trainable> {
    format: u32,
    pub preset: String,
    pub seed: u64,
    /// Folders of annotated data.
    pub folders: Vec<PathBuf>,
    pub model: N,
    pub training: Training,
    pub data: N::Data,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Training {
    pub steps: usize,
    pub batch_size: usize,
    #[serde(default)]
    pub optimiser: Rule,
    /// The peak of the schedule.
    learning_rate: f64,
    schedule: Schedule,
    warmup_steps: usize,
    pub weight_decay: f64,
    /// Gradients longer than this are scaled down to it.
    pub clip_norm: f64,
    pub validate_every: usize,
    pub validation_samples: usize,
    /// Repeats the first batch, to check that a network can learn at all.
    pub overfit: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Schedule {
    Constant,
    Cosine,
    Linear,
    /// A tenth after 60% of the steps, and a hundredth after 85%.
    Step,
    /// DeMoCap's: 5% less after each fiftieth of the steps.
    Exponential,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Rule {
    #[default]
    Adam,
    /// Adam, but for weight matrices, whose momentum is made orthogonal. It needs far fewer samples.
    Muon,
}

impl Training {
    /// A function of the step alone, so there is no scheduler state to restore.
    pub fn learning_rate_at(&self, step: usize) -> f64 {
        let progress = step as f64 / self.steps as f64;
        let decay = match self.schedule {
            Schedule::Constant => 1.0,
            Schedule::Cosine => 0.5 + 0.5 * (PI * progress).cos(),
            Schedule::Linear => 1.0 - progress,
            Schedule::Step => 0.1f64.powi(i32::from(progress >= 0.6) + i32::from(progress >= 0.85)),
            Schedule::Exponential => 0.95f64.powf((50.0 * progress).floor()),
        };
        // A short run would otherwise end before it has warmed up.
        let warmup_steps = self.warmup_steps.min(self.steps / 10);
        self.learning_rate * decay * ((step + 1) as f64 / (warmup_steps + 1) as f64).min(1.0)
    }

    fn check(&self) -> Result<()> {
        require(self.steps > 0, "training.steps", "at least 1")?;
        require((1..=65_536).contains(&self.batch_size), "training.batch_size", "from 1 to 65536")?;
        require(self.learning_rate > 0.0 && self.learning_rate.is_finite(), "training.learning_rate", "above 0")?;
        require(self.weight_decay >= 0.0 && self.weight_decay.is_finite(), "training.weight_decay", "at least 0")?;
        require(self.clip_norm > 0.0, "training.clip_norm", "above 0")?;
        require(self.validate_every > 0, "training.validate_every", "at least 1")?;
        require((1..=1_000_000).contains(&self.validation_samples), "training.validation_samples", "from 1 to 1000000")
    }
}

impl<N: Trainable> Config<N> {
    /// Lays `changes` over the preset that they name, or over the first one. `model` takes the
    /// place of the preset's architecture.
    pub fn resolve(changes: Table, model: Option<&N>) -> Result<Self> {
        let name = changes.get("preset").and_then(toml::Value::as_str).unwrap_or(N::PRESETS[0].0);
        let Some((_, preset)) = N::PRESETS.iter().find(|preset| preset.0 == name) else {
            let known: Vec<_> = N::PRESETS.iter().map(|preset| preset.0).collect();
            return Err(Error::new(format!("`{}` has no preset \"{name}\"", N::NAME))
                .with_help(format!("use one of: {}", known.join(", "))));
        };
        let mut table = settings::parse(&format!(
            "format = {FORMAT}\npreset = \"{name}\"\nseed = 1\nfolders = []\n[training]\nclip_norm = 5.0\noverfit = false\n[data]"
        ))?;
        let mut preset = settings::parse(preset)?;
        let base = preset.remove("based_on");
        for (_, base) in N::PRESETS.iter().filter(|other| Some(other.0) == base.as_ref().and_then(toml::Value::as_str))
        {
            settings::overlay(&mut table, settings::parse(base)?);
        }
        settings::overlay(&mut table, preset);
        if let Some(model) = model {
            table.insert("model".into(), settings::to_table(model)?.into());
        }
        settings::overlay(&mut table, changes);
        files::check_format(
            table["format"].as_integer().and_then(|format| format.try_into().ok()).unwrap_or(0),
            FORMAT,
        )?;
        let config: Self = settings::interpret(table)?;
        config.training.check()?;
        config.model.check(&config.data)?;
        Ok(config)
    }

    /// From a run's own file. A setting that is newer than the file takes its plain default, and not today's preset's.
    pub fn stored(table: Table) -> Result<Self> {
        let whole = settings::interpret::<Self>(table.clone()).and_then(|whole| settings::to_table(&whole));
        Self::resolve(whole.unwrap_or(table), None)
    }

    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(Error::new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nets::recog::Recog;

    fn resolve(text: &str) -> Result<Config<Recog>> {
        Config::resolve(settings::parse(text)?, None)
    }

    #[test]
    fn written_settings_read_back_the_same() {
        let config = resolve("preset = \"paper\"\n[training]\nsteps = 7").unwrap();
        assert_eq!((config.training.steps, config.model.view.side), (7, 104));
        assert!(resolve(&config.to_toml().unwrap()).unwrap() == config);
    }

    #[test]
    fn a_stored_run_does_not_take_a_new_setting_from_its_preset() {
        let [then, now] =
            ["hold_out_from = 0", ""].map(|own| resolve(&format!("preset = 'fine-tune'\n[data]\n{own}")).unwrap());
        let file = settings::parse(&then.to_toml().unwrap().replace("hold_out_from = 0", "")).unwrap();
        assert!(Config::stored(file).unwrap() == then && then != now);
    }

    #[test]
    fn the_rate_warms_up_and_then_decays() {
        let training = resolve("[training]\nsteps = 1000\nwarmup_steps = 9\nlearning_rate = 1.0").unwrap().training;
        for (step, expected) in [(0, 0.1), (9, 1.0), (500, 0.5), (999, 0.0)] {
            assert!((training.learning_rate_at(step) - expected).abs() < 1e-3);
        }
    }
}
