//! The progress and the metrics of a training run.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The losses and metrics at one validation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Validation {
    /// The steps taken before it.
    pub step: usize,
    /// The time spent on the run so far, over all its resumptions.
    pub seconds: f64,
    /// The learning rate of the last of those steps.
    pub learning_rate: f64,
    /// The mean since the validation before.
    pub training_loss: f64,
    /// The mean over the validation samples.
    pub validation_loss: f64,
    /// The network's metrics on the validation samples.
    pub metrics: BTreeMap<String, f64>,
}

impl Display for Validation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            step,
            seconds,
            training_loss,
            validation_loss,
            ..
        } = self;
        write!(
            formatter,
            "step {step}, {seconds:.0} s, training loss {training_loss:.4}; "
        )?;
        write!(formatter, "validation loss {validation_loss:.4}")?;
        for (name, mean) in &self.metrics {
            write!(formatter, ", {name} {mean:.4}")?;
        }
        Ok(())
    }
}

/// Where a run stands when training returns.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RunSummary {
    /// The steps taken.
    pub step: usize,
    /// The steps of the whole run.
    pub steps: usize,
    /// Whether the run has taken all its steps.
    pub finished: bool,
    /// The time spent on the run, over all its resumptions.
    pub seconds: f64,
    /// The validation with the lowest loss, whose weights are `best.safetensors`.
    pub best: Option<Validation>,
}

/// The part of a run's saved state that is not tensors.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The steps taken.
    pub step: usize,
    pub seconds: f64,
    /// The sum of the training losses since the last validation.
    pub loss_sum: f64,
    pub history: Vec<Validation>,
}

impl Progress {
    /// Returns the validation with the lowest loss.
    pub fn best(&self) -> Option<&Validation> {
        self.history
            .iter()
            .min_by(|left, right| left.validation_loss.total_cmp(&right.validation_loss))
    }

    /// Summarises a run of `steps` steps in all.
    pub fn summary(&self, steps: usize) -> RunSummary {
        RunSummary {
            step: self.step,
            steps,
            finished: self.step >= steps,
            seconds: self.seconds,
            best: self.best().cloned(),
        }
    }

    /// Writes the history with a row for each validation.
    pub fn to_csv(&self) -> String {
        let mut csv = "step,seconds,learning_rate,training_loss,validation_loss".to_owned();
        if let Some(first) = self.history.first() {
            csv.extend(
                first
                    .metrics
                    .keys()
                    .map(|name| format!(",validation_{name}")),
            );
        }
        for Validation {
            step,
            seconds,
            learning_rate,
            training_loss,
            validation_loss,
            metrics,
        } in &self.history
        {
            csv += &format!(
                "\n{step},{seconds:.1},{learning_rate:.3e},{training_loss:.6},{validation_loss:.6}"
            );
            csv.extend(metrics.values().map(|mean| format!(",{mean:.6}")));
        }
        csv + "\n"
    }
}
