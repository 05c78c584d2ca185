//! Means, medians and percentiles of measurements.

use nalgebra::Vector3;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::Serialize;

/// Returns the interpolated value below which a `fraction` of `sorted` lies. `sorted` is ascending
/// and not empty.
pub fn quantile(sorted: &[f64], fraction: f64) -> f64 {
    let rank = fraction * (sorted.len() - 1) as f64;
    let below = sorted[rank.floor() as usize];
    let above = sorted[rank.ceil() as usize];
    below + (above - below) * rank.fract()
}

/// Returns the median, or `None` if there are no values.
pub fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    (!values.is_empty()).then(|| quantile(&values, 0.5))
}

/// Returns the median along each axis, or `None` if there are no vectors.
pub fn median_vector(vectors: &[Vector3<f64>]) -> Option<Vector3<f64>> {
    let [x, y, z] =
        [0, 1, 2].map(|axis| median(vectors.iter().map(|vector| vector[axis]).collect()));
    Some(Vector3::new(x?, y?, z?))
}

/// Returns `part / whole`, or `None` if `whole` is zero.
pub fn fraction_of(part: usize, whole: usize) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// Returns at most `max_count` evenly spaced indices below `length`, in ascending order.
pub fn evenly_spaced(length: usize, max_count: usize) -> impl Iterator<Item = usize> {
    let count = max_count.min(length);
    (0..count).map(move |part| (2 * part + 1) * length / (2 * count))
}

/// A running mean.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mean {
    sum: f64,
    /// The number of values so far.
    pub count: usize,
}

impl Mean {
    pub fn add(&mut self, value: f64) {
        self.sum += value;
        self.count += 1;
    }

    /// Adds all the values behind another mean.
    pub fn merge(&mut self, other: &Self) {
        self.sum += other.sum;
        self.count += other.count;
    }

    /// Returns the mean, or `None` if there are no values.
    pub fn value(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

impl FromIterator<f64> for Mean {
    fn from_iter<T: IntoIterator<Item = f64>>(values: T) -> Self {
        let mut mean = Self::default();
        for value in values {
            mean.add(value);
        }
        mean
    }
}

/// Pools the values behind some means.
impl<'a> FromIterator<&'a Mean> for Mean {
    fn from_iter<T: IntoIterator<Item = &'a Self>>(parts: T) -> Self {
        let mut mean = Self::default();
        for part in parts {
            mean.merge(part);
        }
        mean
    }
}

/// The mean and percentiles of some errors.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Summary {
    /// The arithmetic mean.
    pub mean: f64,
    /// The 50th percentile.
    pub median: f64,
    /// The 95th percentile.
    pub p95: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The largest value.
    pub max: f64,
}

/// A histogram that summarises any number of non-negative values in constant memory, to about four
/// digits.
#[derive(Default)]
pub struct Histogram {
    bins: Vec<u64>,
    sum: f64,
    max: f64,
}

impl Histogram {
    /// The width of a bin near zero. Far from zero, a bin's width is this fraction of its value.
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

    /// Returns the number of values so far.
    pub fn count(&self) -> usize {
        self.bins.iter().sum::<u64>() as usize
    }

    /// Returns the mean and percentiles, or `None` if there are no values.
    pub fn summary(&self) -> Option<Summary> {
        let count = self.count() as f64;
        (count > 0.0).then(|| Summary {
            mean: self.sum / count,
            median: self.value_at_rank(0.5 * count),
            p95: self.value_at_rank(0.95 * count),
            p99: self.value_at_rank(0.99 * count),
            max: self.max,
        })
    }

    /// Returns the value of the first bin at which the cumulative count reaches `rank`.
    fn value_at_rank(&self, rank: f64) -> f64 {
        let mut cumulative_count = 0;
        let bin = self.bins.iter().position(|count| {
            cumulative_count += count;
            cumulative_count as f64 >= rank
        });
        (bin.unwrap_or_default() as f64 * Self::RESOLUTION)
            .exp_m1()
            .min(self.max)
    }
}

impl FromIterator<f64> for Histogram {
    fn from_iter<T: IntoIterator<Item = f64>>(values: T) -> Self {
        let mut histogram = Self::default();
        for value in values {
            histogram.add(value);
        }
        histogram
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_histogram_agrees_with_exact_percentiles() {
        let values: Vec<f64> = (0..=2000).map(|i| f64::from(i) * 1e-3).collect();
        let mut histogram: Histogram = values.iter().copied().collect();

        let summary = histogram.summary().unwrap();
        assert!((summary.p99 - quantile(&values, 0.99)).abs() < 2e-3);
        assert!((summary.median - 1.0).abs() < 2e-3);
        assert!((summary.mean - 1.0).abs() < 1e-9);
        assert_eq!(summary.max, 2.0);

        for _ in 0..100 {
            histogram.add(1690.0);
        }
        assert!((histogram.summary().unwrap().p99 - 1690.0).abs() < 0.5);
    }
}
