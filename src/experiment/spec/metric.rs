//! A column of an experiment's table.

use serde::{Deserialize, Serialize};

/// A number that a step prints, and how the tables show it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Metric {
    pub name: String,
    /// A step, and the dotted name of a number that it prints, as in `score.error_mm.mean`.
    #[serde(rename = "figure")]
    pub source: String,
    /// The unit `%` also multiplies the number by 100.
    #[serde(default)]
    pub unit: String,
    /// By default, higher for a percentage and otherwise lower.
    pub better: Option<MetricDirection>,
}

/// Which values of a metric are the better ones.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MetricDirection {
    Lower,
    Higher,
}

impl Metric {
    /// Returns the name of the step that prints it.
    pub fn step(&self) -> &str {
        self.source
            .split_once('.')
            .map_or(&self.source, |(step, _)| step)
    }

    /// Returns its dotted name within what that step prints.
    pub fn name_in_result(&self) -> &str {
        self.source.split_once('.').map_or("", |(_, name)| name)
    }

    pub fn is_percentage(&self) -> bool {
        self.unit == "%"
    }

    pub fn is_higher_better(&self) -> bool {
        self.better.map_or(self.is_percentage(), |better| {
            better == MetricDirection::Higher
        })
    }
}
