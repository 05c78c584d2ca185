use serde::Serialize;

use embercap_core::statistics::fraction_of;

/// Counts by true class, then by predicted class.
#[derive(Debug, Clone, Serialize)]
pub struct Confusion {
    pub classes: Vec<String>,
    pub counts: Vec<Vec<usize>>,
}

impl Confusion {
    pub fn new(classes: impl IntoIterator<Item = impl ToString>) -> Self {
        let classes: Vec<String> = classes.into_iter().map(|class| class.to_string()).collect();
        Self { counts: vec![vec![0; classes.len()]; classes.len()], classes }
    }

    pub fn add(&mut self, truth: usize, predicted: usize) {
        self.counts[truth][predicted] += 1;
    }

    pub fn precision(&self, class: usize) -> Option<f64> {
        fraction_of(self.counts[class][class], self.counts.iter().map(|row| row[class]).sum())
    }

    pub fn recall(&self, class: usize) -> Option<f64> {
        fraction_of(self.counts[class][class], self.counts[class].iter().sum())
    }

    pub fn accuracy(&self) -> Option<f64> {
        fraction_of(
            (0..self.classes.len()).map(|class| self.counts[class][class]).sum(),
            self.counts.iter().flatten().sum(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recall_runs_along_a_row_and_precision_down_a_column() {
        let mut confusion = Confusion::new(["a", "b", "c"]);
        [(0, 0), (0, 1), (0, 1), (0, 1), (1, 0)]
            .into_iter()
            .for_each(|(truth, predicted)| confusion.add(truth, predicted));
        assert_eq!(
            (confusion.recall(0), confusion.precision(0), confusion.accuracy(), confusion.recall(2)),
            (Some(0.25), Some(0.5), Some(0.2), None)
        );
    }
}
