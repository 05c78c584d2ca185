//! Levenberg-Marquardt with robust losses.

use nalgebra::{Matrix3, SVector};

use super::envelope::Envelope;

/// What a residual costs. Residuals come divided by their expected size, so each loss bends at one.
#[derive(Debug, Clone, Copy)]
pub enum Loss {
    Squared,
    /// Pulls with a constant force beyond one.
    Huber,
    /// Lets go of gross errors.
    Cauchy,
}

impl Loss {
    /// The cost of a squared residual, and its derivative by that square.
    pub fn of(self, square: f64) -> (f64, f64) {
        match self {
            Self::Huber if square > 1.0 => (2.0 * square.sqrt() - 1.0, square.sqrt().recip()),
            Self::Squared | Self::Huber => (square, 1.0),
            Self::Cauchy => (square.ln_1p(), (1.0 + square).recip()),
        }
    }
}

/// A parameter's index, and the derivative of a residual by it.
pub type Column<const ROWS: usize> = (usize, SVector<f64, ROWS>);

/// The columns of three parameters in a row.
#[inline]
pub fn columns(first: usize, block: Matrix3<f64>) -> [Column<3>; 3] {
    [0, 1, 2].map(|axis| (first + axis, block.column(axis).into_owned()))
}

/// A cost with its normal equations.
pub struct System {
    pub cost: f64,
    /// Multiplies the weight of what is added.
    pub scale: f64,
    /// Half the derivative of the cost.
    gradient: Vec<f64>,
    normal: Envelope,
}

impl System {
    /// For each parameter, the first that shares a residual with it.
    pub fn new(first_partners: impl IntoIterator<Item = usize>) -> Self {
        let normal = Envelope::new(first_partners);
        Self { cost: 0.0, scale: 1.0, gradient: vec![0.0; normal.size()], normal }
    }

    pub fn dense(parameters: usize) -> Self {
        Self::new(std::iter::repeat_n(0, parameters))
    }

    /// Adds a residual, `weight` times over. Its `columns` are in ascending order.
    #[inline]
    pub fn add<const ROWS: usize>(
        &mut self,
        residual: SVector<f64, ROWS>,
        columns: &[Column<ROWS>],
        loss: Loss,
        weight: f64,
    ) {
        let ((cost, slope), weight) = (loss.of(residual.norm_squared()), weight * self.scale);
        self.cost += weight * cost;
        for (place, (parameter, derivative)) in columns.iter().enumerate() {
            let (weighted, (first, row)) = (derivative * (weight * slope), self.normal.row_mut(*parameter));
            self.gradient[*parameter] += weighted.dot(&residual);
            columns[..=place].iter().for_each(|(other, theirs)| row[other - first] += weighted.dot(theirs));
        }
    }

    /// Adds the system of some of the parameters, given an ascending map from its indices to ours.
    pub fn absorb(&mut self, part: &System, ours: impl Fn(usize) -> usize) {
        self.cost += part.cost;
        for (row, slope) in part.gradient.iter().enumerate() {
            self.gradient[ours(row)] += slope;
            let ((first, entries), (own_first, own)) = (part.normal.row(row), self.normal.row_mut(ours(row)));
            (first..).zip(entries).for_each(|(column, entry)| own[ours(column) - own_first] += entry);
        }
    }

    /// The damped step, and the fall in cost that it promises.
    fn step(&self, damping: f64) -> Option<(Vec<f64>, f64)> {
        // Keeps a parameter that nothing depends on where it is.
        const LEAST_CURVATURE: f64 = 1e-9;
        let mut normal = self.normal.clone();
        for parameter in 0..normal.size() {
            let diagonal = normal.entry(parameter, parameter);
            *diagonal += damping * *diagonal + LEAST_CURVATURE;
        }
        let mut step: Vec<f64> = self.gradient.iter().map(|slope| -slope).collect();
        normal.factor()?.solve(&mut step);
        let promise = -step.iter().zip(&self.gradient).map(|(step, slope)| step * slope).sum::<f64>();
        Some((step, promise))
    }
}

pub trait Problem {
    type State;

    fn linearise(&self, state: &Self::State) -> System;

    /// The state after a step in the parameters, which need not be its coordinates.
    fn moved(&self, state: &Self::State, step: &[f64]) -> Self::State;
}

/// The best state that up to `trials` steps find, and its cost.
pub fn minimise<P: Problem>(problem: &P, mut state: P::State, trials: usize) -> (P::State, f64) {
    // A step that promises less than this share of the cost is not worth trying.
    const TOLERANCE: f64 = 1e-4;
    let (mut system, mut damping) = (problem.linearise(&state), 1e-6);
    for _ in 0..trials {
        let trial = match system.step(damping) {
            Some((_, promise)) if promise <= TOLERANCE * system.cost => break,
            step => step.map(|(step, _)| problem.moved(&state, &step)),
        };
        match trial.map(|trial| (problem.linearise(&trial), trial)).filter(|trial| trial.0.cost < system.cost) {
            Some(better) => ((system, state), damping) = (better, damping / 5.0),
            None => damping = (damping * 10.0).max(1e-3),
        }
    }
    (state, system.cost)
}

/// Holds the analytic derivative by each parameter to central differences of the cost.
#[cfg(test)]
pub fn check_derivatives<P: Problem>(problem: &P, state: &P::State) {
    const STEP: f64 = 1e-6;
    let gradient = problem.linearise(state).gradient;
    let largest = gradient.iter().fold(0.0, |largest, slope| slope.abs().max(largest));
    assert!(largest > 0.0);
    for (parameter, analytic) in gradient.iter().enumerate() {
        let [before, after] = [-STEP, STEP].map(|size| {
            let mut step = vec![0.0; gradient.len()];
            step[parameter] = size;
            problem.linearise(&problem.moved(state, &step)).cost
        });
        let numeric = (after - before) / (4.0 * STEP);
        assert!((numeric - analytic).abs() < 1e-6 * largest, "parameter {parameter}: {analytic}, not {numeric}");
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Vector1, Vector2};

    use super::*;

    /// Fits `a·exp(b·x)` to samples.
    struct Growth(Vec<[f64; 2]>, Loss);

    impl Problem for Growth {
        type State = Vector2<f64>;

        fn linearise(&self, state: &Self::State) -> System {
            let mut system = System::dense(2);
            for &[x, y] in &self.0 {
                let curve = Vector1::new((state.y * x).exp());
                system.add((curve * state.x).add_scalar(-y), &[(0, curve), (1, curve * state.x * x)], self.1, 1.0);
            }
            system
        }

        fn moved(&self, state: &Self::State, step: &[f64]) -> Self::State {
            state + Vector2::from_row_slice(step)
        }
    }

    #[test]
    fn a_curve_is_found_from_afar_and_robust_losses_shrug_off_an_outlier() {
        let mut samples: Vec<_> = (0..30).map(|i| f64::from(i) / 10.0).map(|x| [x, 20.0 * (0.7 * x).exp()]).collect();
        let error = |samples: &[[f64; 2]], loss| {
            let problem = Growth(samples.to_vec(), loss);
            check_derivatives(&problem, &Vector2::new(19.9, 0.705));
            (minimise(&problem, Vector2::new(5.0, 0.0), 200).0 - Vector2::new(20.0, 0.7)).norm()
        };
        assert!(error(&samples, Loss::Squared) < 1e-9);
        samples[4][1] += 200.0;
        let [plain, huber, cauchy] = [Loss::Squared, Loss::Huber, Loss::Cauchy].map(|loss| error(&samples, loss));
        assert!(plain > 1.0 && huber < 0.1 && cauchy < 0.01, "{plain} {huber} {cauchy}");
    }
}
