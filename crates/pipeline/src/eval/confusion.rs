//! The confusion matrix of a classifier.

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::statistics::fraction_of;

/// How often each class is taken for each other one.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Confusion {
    /// The names of the classes.
    pub classes: Vec<String>,
    /// The counts by true class, then by predicted class.
    pub counts: Vec<Vec<usize>>,
}

impl Confusion {
    /// Returns a matrix of zeros.
    pub fn new(classes: impl IntoIterator<Item = impl ToString>) -> Self {
        let classes: Vec<String> = classes.into_iter().map(|class| class.to_string()).collect();
        let counts = vec![vec![0; classes.len()]; classes.len()];
        Self { classes, counts }
    }

    /// Counts one prediction.
    #[doc(hidden)]
    pub fn add(&mut self, truth: usize, predicted: usize) {
        self.counts[truth][predicted] += 1;
    }

    /// Returns the fraction of the predictions of `class` that are right.
    pub fn precision(&self, class: usize) -> Option<f64> {
        let predictions = self.counts.iter().map(|row| row[class]).sum();
        fraction_of(self.counts[class][class], predictions)
    }

    /// Returns the fraction of the examples of `class` that are found.
    pub fn recall(&self, class: usize) -> Option<f64> {
        let examples = self.counts[class].iter().sum();
        fraction_of(self.counts[class][class], examples)
    }

    /// Returns the fraction of all predictions that are right.
    pub fn accuracy(&self) -> Option<f64> {
        let correct = (0..self.classes.len())
            .map(|class| self.counts[class][class])
            .sum();
        fraction_of(correct, self.counts.iter().flatten().sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recall_runs_along_a_row_and_precision_down_a_column() {
        let mut confusion = Confusion::new(["a", "b", "c"]);
        for (truth, predicted) in [(0, 0), (0, 1), (0, 1), (0, 1), (1, 0)] {
            confusion.add(truth, predicted);
        }

        assert_eq!(confusion.recall(0), Some(0.25));
        assert_eq!(confusion.precision(0), Some(0.5));
        assert_eq!(confusion.accuracy(), Some(0.2));
        assert_eq!(confusion.recall(2), None);
    }
}
