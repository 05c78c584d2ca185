//! Summaries of measurements.

use nalgebra::Vector3;
use serde::Serialize;

/// The value below which a `share` of the ascending, non-empty `sorted` lies, interpolated.
pub fn quantile(sorted: &[f64], share: f64) -> f64 {
    let place = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    below + (above - below) * place.fract()
}

pub fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    (!values.is_empty()).then(|| quantile(&values, 0.5))
}

/// The median along each axis.
pub fn median_vector(vectors: &[Vector3<f64>]) -> Option<Vector3<f64>> {
    let [x, y, z] = [0, 1, 2].map(|axis| median(vectors.iter().map(|vector| vector[axis]).collect()));
    Some(Vector3::new(x?, y?, z?))
}

/// `part / whole`, or `None` of nothing.
pub fn share(part: usize, whole: usize) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// At most `count` of the indices below `length`, evenly spread.
pub fn spread(length: usize, count: usize) -> impl Iterator<Item = usize> {
    (0..count.min(length)).map(move |part| (2 * part + 1) * length / (2 * count.min(length)))
}

/// A running mean.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mean {
    sum: f64,
    pub count: usize,
}

impl Mean {
    pub fn add(&mut self, value: f64) {
        self.absorb(&Self { sum: value, count: 1 });
    }

    pub fn absorb(&mut self, other: &Self) {
        (self.sum, self.count) = (self.sum + other.sum, self.count + other.count);
    }

    pub fn value(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

impl FromIterator<f64> for Mean {
    fn from_iter<T: IntoIterator<Item = f64>>(values: T) -> Self {
        let mut mean = Self::default();
        values.into_iter().for_each(|value| mean.add(value));
        mean
    }
}

/// Pools the values behind some means.
impl<'a> FromIterator<&'a Mean> for Mean {
    fn from_iter<T: IntoIterator<Item = &'a Self>>(parts: T) -> Self {
        let mut mean = Self::default();
        parts.into_iter().for_each(|part| mean.absorb(part));
        mean
    }
}

/// The mean and percentiles of some errors.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Summary {
    pub mean: f64,
    pub median: f64,
    pub p95: f64,
    pub p99: f64,
    pub max: f64,
}

/// Summarises any number of non-negative values in constant memory, to about four digits.
#[derive(Default)]
pub struct Histogram {
    bins: Vec<u64>,
    sum: f64,
    max: f64,
}

impl Histogram {
    /// Bins are this wide near zero, and this share of their value far from it.
    const RESOLUTION: f64 = 2e-4;

    pub fn add(&mut self, value: f64) {
        let bin = (value.min(f32::MAX.into()).ln_1p() / Self::RESOLUTION).round() as usize;
        if bin >= self.bins.len() {
            self.bins.resize(bin + 1, 0);
        }
        self.bins[bin] += 1;
        self.sum += value;
        self.max = self.max.max(value);
    }

    pub fn count(&self) -> usize {
        self.bins.iter().sum::<u64>() as usize
    }

    pub fn summary(&self) -> Option<Summary> {
        let count = self.count() as f64;
        let [median, p95, p99] = [0.5, 0.95, 0.99].map(|share| {
            let mut seen = 0;
            let bin = self.bins.iter().position(|in_bin| {
                seen += in_bin;
                seen as f64 >= share * count
            });
            (bin.unwrap_or_default() as f64 * Self::RESOLUTION).exp_m1().min(self.max)
        });
        (count > 0.0).then(|| Summary { mean: self.sum / count, median, p95, p99, max: self.max })
    }
}

impl FromIterator<f64> for Histogram {
    fn from_iter<T: IntoIterator<Item = f64>>(values: T) -> Self {
        let mut histogram = Self::default();
        values.into_iter().for_each(|value| histogram.add(value));
        histogram
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_histogram_agrees_with_exact_percentiles() {
        let values: Vec<f64> = (0..=2000).map(|i| f64::from(i) * 1e-3).collect();
        let mut histogram = Histogram::default();
        values.iter().for_each(|&value| histogram.add(value));
        let summary = histogram.summary().unwrap();
        assert!((summary.p99 - quantile(&values, 0.99)).abs() < 2e-3 && (summary.median - 1.0).abs() < 2e-3);
        (0..100).for_each(|_| histogram.add(1690.0));
        assert!((histogram.summary().unwrap().p99 - 1690.0).abs() < 0.5);
        assert!((summary.mean - 1.0).abs() < 1e-9 && summary.max == 2.0);
    }
}
