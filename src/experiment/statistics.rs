//! The significance of a difference between variants: Student's t-test, two-sided, at 5%.

/// The 97.5th percentile of Student's t for 1 to 10 degrees of freedom.
const CRITICAL_T: [f64; 10] = [
    12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228,
];

/// The variance between seeds, estimated from several variants together.
pub struct PooledVariance {
    variance: f64,
    degrees_of_freedom: usize,
}

pub fn mean(values: &[f64]) -> Option<f64> {
    (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
}

/// Returns the sample variance, which needs two values.
pub fn variance(values: &[f64]) -> Option<f64> {
    if values.len() < 2 {
        return None;
    }
    let mean = mean(values)?;
    let sum_of_squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    Some(sum_of_squares / (values.len() - 1) as f64)
}

/// Returns the half-width of the 95% confidence interval of the mean of paired `differences`, which
/// needs two.
pub fn paired_noise(differences: &[f64]) -> Option<f64> {
    let standard_error = (variance(differences)? / differences.len() as f64).sqrt();
    Some(critical_t(differences.len() - 1) * standard_error)
}

impl PooledVariance {
    /// Pools the groups that have at least two values, if there are any.
    pub fn estimate<'a>(groups: impl IntoIterator<Item = &'a Vec<f64>>) -> Option<Self> {
        let mut sum_of_squares = 0.0;
        let mut degrees_of_freedom = 0;
        for values in groups {
            if let Some(variance) = variance(values) {
                sum_of_squares += variance * (values.len() - 1) as f64;
                degrees_of_freedom += values.len() - 1;
            }
        }
        (degrees_of_freedom > 0).then(|| Self {
            variance: sum_of_squares / degrees_of_freedom as f64,
            degrees_of_freedom,
        })
    }

    /// Returns the half-width of the 95% confidence interval of the difference between the means of
    /// two groups.
    pub fn unpaired_noise(&self, first_count: usize, second_count: usize) -> f64 {
        let inverse_counts = 1.0 / first_count as f64 + 1.0 / second_count as f64;
        critical_t(self.degrees_of_freedom) * (self.variance * inverse_counts).sqrt()
    }
}

fn critical_t(degrees_of_freedom: usize) -> f64 {
    let approximation = 1.96 + 2.6 / degrees_of_freedom as f64;
    CRITICAL_T
        .get(degrees_of_freedom - 1)
        .copied()
        .unwrap_or(approximation)
}
