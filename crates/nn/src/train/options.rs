//! The settings of the training loop.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

/// How a network is trained: the `[training]` table of a run's settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TrainOptions {
    /// The length of the run, in batches.
    pub steps: usize,
    /// The number of samples in a step.
    pub batch_size: usize,
    /// The rule by which gradients change the weights.
    #[serde(default)]
    pub optimiser: OptimiserKind,
    /// The peak of the schedule.
    pub learning_rate: f64,
    /// How the learning rate decays from its peak.
    pub schedule: Schedule,
    /// The steps over which the learning rate rises; at most a tenth of the run.
    pub warmup_steps: usize,
    /// AdamW's decoupled weight decay.
    pub weight_decay: f64,
    /// Gradients longer than this are scaled down to it.
    pub clip_norm: f64,
    /// The steps between two validations.
    pub validate_every: usize,
    /// The largest number of samples that a validation scores.
    pub validation_samples: usize,
    /// Repeats the first batch, to check that a network can learn at all.
    pub overfit: bool,
}

/// How the learning rate decays over a run.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Schedule {
    /// No decay.
    Constant,
    /// Half a cosine, down to zero.
    Cosine,
    /// A straight line, down to zero.
    Linear,
    /// A tenth after 60% of the steps, and a hundredth after 85%.
    Step,
    /// DeMoCap's: 5% less after each fiftieth of the steps.
    Exponential,
}

/// The rule by which gradients change the weights.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum OptimiserKind {
    /// AdamW.
    #[default]
    Adam,
    /// AdamW, except that the momentum of weight matrices is made orthogonal. It needs far fewer
    /// samples.
    Muon,
}

impl Default for TrainOptions {
    fn default() -> Self {
        Self {
            steps: 1000,
            batch_size: 32,
            optimiser: OptimiserKind::Adam,
            learning_rate: 1e-3,
            schedule: Schedule::Cosine,
            warmup_steps: 50,
            weight_decay: 0.01,
            clip_norm: 5.0,
            validate_every: 100,
            validation_samples: 1000,
            overfit: false,
        }
    }
}

impl TrainOptions {
    /// Returns the learning rate of a step. It depends on the step alone, so resuming restores no
    /// scheduler.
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
        let warmup = ((step + 1) as f64 / (warmup_steps + 1) as f64).min(1.0);
        self.learning_rate * decay * warmup
    }

    pub(crate) fn validate(&self) -> Result<()> {
        require(self.steps > 0, "training.steps", "at least 1")?;
        require(
            (1..=65_536).contains(&self.batch_size),
            "training.batch_size",
            "from 1 to 65536",
        )?;
        require(
            self.learning_rate > 0.0 && self.learning_rate.is_finite(),
            "training.learning_rate",
            "above 0",
        )?;
        require(
            self.weight_decay >= 0.0 && self.weight_decay.is_finite(),
            "training.weight_decay",
            "at least 0",
        )?;
        require(self.clip_norm > 0.0, "training.clip_norm", "above 0")?;
        require(
            self.validate_every > 0,
            "training.validate_every",
            "at least 1",
        )?;
        require(
            (1..=1_000_000).contains(&self.validation_samples),
            "training.validation_samples",
            "from 1 to 1000000",
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_warms_up_and_then_decays() {
        let options = TrainOptions {
            steps: 1000,
            warmup_steps: 9,
            learning_rate: 1.0,
            ..TrainOptions::default()
        };
        for (step, expected) in [(0, 0.1), (9, 1.0), (500, 0.5), (999, 0.0)] {
            assert!((options.learning_rate_at(step) - expected).abs() < 1e-3);
        }
    }
}
