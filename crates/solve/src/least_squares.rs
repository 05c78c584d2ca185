//! Levenberg-Marquardt with robust losses.

use nalgebra::{Matrix3, SVector};

use crate::envelope::EnvelopeMatrix;

/// What a residual costs. Residuals come divided by their expected size, so each loss bends at one.
#[derive(Debug, Clone, Copy)]
pub enum Loss {
    Squared,
    /// Grows linearly beyond one.
    Huber,
    /// Grows logarithmically, so gross errors have almost no influence.
    Cauchy,
}

impl Loss {
    /// Returns the cost of a squared residual, and the cost's derivative by that square.
    #[inline]
    pub fn evaluate(self, square: f64) -> (f64, f64) {
        match self {
            Self::Huber if square > 1.0 => (2.0 * square.sqrt() - 1.0, square.sqrt().recip()),
            Self::Squared | Self::Huber => (square, 1.0),
            Self::Cauchy => (square.ln_1p(), (1.0 + square).recip()),
        }
    }

    /// Returns the cost of a squared residual.
    #[inline]
    pub fn cost(self, square: f64) -> f64 {
        let (cost, _) = self.evaluate(square);
        cost
    }

    /// Returns the weight of a squared residual in iteratively reweighted least squares.
    #[inline]
    pub fn weight(self, square: f64) -> f64 {
        let (_, derivative) = self.evaluate(square);
        derivative
    }
}

/// A column of a sparse Jacobian.
#[derive(Debug, Clone, Copy)]
pub struct JacobianColumn<const ROWS: usize> {
    /// The index of the parameter.
    pub parameter: usize,
    /// The derivative of a residual by that parameter.
    pub derivative: SVector<f64, ROWS>,
}

impl<const ROWS: usize> JacobianColumn<ROWS> {
    #[inline]
    pub fn new(parameter: usize, derivative: SVector<f64, ROWS>) -> Self {
        Self {
            parameter,
            derivative,
        }
    }
}

/// Splits the Jacobian `block` of three consecutive parameters into its columns.
#[inline]
pub fn block_columns(first_parameter: usize, block: Matrix3<f64>) -> [JacobianColumn<3>; 3] {
    [0, 1, 2]
        .map(|axis| JacobianColumn::new(first_parameter + axis, block.column(axis).into_owned()))
}

/// A cost with its normal equations.
pub struct NormalEquations {
    pub cost: f64,
    /// Multiplies the weight of each residual that is added.
    pub weight_scale: f64,
    /// Half the derivative of the cost.
    gradient: Vec<f64>,
    /// The Gauss-Newton approximation of half the second derivative.
    hessian: EnvelopeMatrix,
}

struct DampedStep {
    parameters: Vec<f64>,
    predicted_decrease: f64,
}

impl NormalEquations {
    /// Returns empty equations, given for each parameter the first one that shares a residual with
    /// it.
    pub fn new(first_coupled: impl IntoIterator<Item = usize>) -> Self {
        let hessian = EnvelopeMatrix::new(first_coupled);
        Self {
            cost: 0.0,
            weight_scale: 1.0,
            gradient: vec![0.0; hessian.size()],
            hessian,
        }
    }

    /// Returns empty equations in which any parameters may share a residual.
    pub fn dense(parameter_count: usize) -> Self {
        Self::new(std::iter::repeat_n(0, parameter_count))
    }

    /// Adds a residual, `weight` times over. The columns of its `jacobian` are in ascending order.
    #[inline]
    pub fn add_residual<const ROWS: usize>(
        &mut self,
        residual: SVector<f64, ROWS>,
        jacobian: &[JacobianColumn<ROWS>],
        loss: Loss,
        weight: f64,
    ) {
        let (cost, robust_weight) = loss.evaluate(residual.norm_squared());
        let weight = weight * self.weight_scale;
        self.cost += weight * cost;

        for (index, column) in jacobian.iter().enumerate() {
            let weighted = column.derivative * (weight * robust_weight);
            let (first_column, row) = self.hessian.row_mut(column.parameter);
            self.gradient[column.parameter] += weighted.dot(&residual);
            for earlier in &jacobian[..=index] {
                row[earlier.parameter - first_column] += weighted.dot(&earlier.derivative);
            }
        }
    }

    /// Adds the equations of some of the parameters, given an ascending map from their indices to
    /// ours.
    pub fn add_subsystem(
        &mut self,
        subsystem: &NormalEquations,
        our_index: impl Fn(usize) -> usize,
    ) {
        self.cost += subsystem.cost;
        for (row, gradient) in subsystem.gradient.iter().enumerate() {
            self.gradient[our_index(row)] += gradient;
            let (first_column, entries) = subsystem.hessian.row(row);
            let (our_first_column, our_entries) = self.hessian.row_mut(our_index(row));
            for (column, entry) in (first_column..).zip(entries) {
                our_entries[our_index(column) - our_first_column] += entry;
            }
        }
    }

    /// Returns `None` unless the damped matrix is positive definite.
    fn solve_damped(&self, damping: f64) -> Option<DampedStep> {
        /// Keeps a parameter that nothing depends on where it is.
        const MIN_CURVATURE: f64 = 1e-9;

        let mut hessian = self.hessian.clone();
        for parameter in 0..hessian.size() {
            let diagonal = hessian.entry_mut(parameter, parameter);
            *diagonal += damping * *diagonal + MIN_CURVATURE;
        }

        let mut step: Vec<f64> = self.gradient.iter().map(|gradient| -gradient).collect();
        hessian.factor()?.solve(&mut step);
        let change: f64 = step
            .iter()
            .zip(&self.gradient)
            .map(|(step, gradient)| step * gradient)
            .sum();
        Some(DampedStep {
            parameters: step,
            predicted_decrease: -change,
        })
    }
}

/// A sum of robust squared residuals that [`minimise`] can minimise.
pub trait LeastSquaresProblem {
    type State;

    /// Returns the cost and the normal equations at a `state`.
    fn linearise(&self, state: &Self::State) -> NormalEquations;

    /// Returns the state after a step in the parameters, which need not be its coordinates.
    fn apply_step(&self, state: &Self::State, step: &[f64]) -> Self::State;
}

/// The state at which a minimisation ended, and its cost.
pub struct Solution<State> {
    pub state: State,
    pub cost: f64,
}

/// Returns the best state that is found, and its cost. Rejected steps count towards
/// `max_iterations` too.
pub fn minimise<P: LeastSquaresProblem>(
    problem: &P,
    mut state: P::State,
    max_iterations: usize,
) -> Solution<P::State> {
    /// A step that is predicted to save less than this fraction of the cost is not worth trying.
    const TOLERANCE: f64 = 1e-4;

    let mut system = problem.linearise(&state);
    let mut damping = 1e-6;
    for _ in 0..max_iterations {
        if let Some(step) = system.solve_damped(damping) {
            if step.predicted_decrease <= TOLERANCE * system.cost {
                break;
            }
            let candidate = problem.apply_step(&state, &step.parameters);
            let candidate_system = problem.linearise(&candidate);
            if candidate_system.cost < system.cost {
                state = candidate;
                system = candidate_system;
                damping /= 5.0;
                continue;
            }
        }
        // The matrix was not positive definite, or the cost did not fall.
        damping = (damping * 10.0).max(1e-3);
    }
    Solution {
        state,
        cost: system.cost,
    }
}

/// Asserts that the analytic derivative by each parameter matches central differences of the cost.
pub fn check_derivatives<P: LeastSquaresProblem>(problem: &P, state: &P::State) {
    const STEP: f64 = 1e-6;

    let gradient = problem.linearise(state).gradient;
    let largest = gradient
        .iter()
        .fold(0.0, |largest, derivative| derivative.abs().max(largest));
    assert!(largest > 0.0);

    for (parameter, analytic) in gradient.iter().enumerate() {
        let [before, after] = [-STEP, STEP].map(|size| {
            let mut step = vec![0.0; gradient.len()];
            step[parameter] = size;
            problem.linearise(&problem.apply_step(state, &step)).cost
        });
        // The stored gradient is half the derivative.
        let numeric = (after - before) / (4.0 * STEP);
        assert!(
            (numeric - analytic).abs() < 1e-6 * largest,
            "parameter {parameter}: {analytic}, not {numeric}"
        );
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Vector1, Vector2};

    use super::*;

    /// Fits `a·exp(b·x)` to samples.
    struct ExponentialFit {
        samples: Vec<[f64; 2]>,
        loss: Loss,
    }

    impl LeastSquaresProblem for ExponentialFit {
        type State = Vector2<f64>;

        fn linearise(&self, state: &Self::State) -> NormalEquations {
            let mut system = NormalEquations::dense(2);
            for &[x, y] in &self.samples {
                let growth = Vector1::new((state.y * x).exp());
                let residual = (growth * state.x).add_scalar(-y);
                system.add_residual(
                    residual,
                    &[
                        JacobianColumn::new(0, growth),
                        JacobianColumn::new(1, growth * state.x * x),
                    ],
                    self.loss,
                    1.0,
                );
            }
            system
        }

        fn apply_step(&self, state: &Self::State, step: &[f64]) -> Self::State {
            state + Vector2::from_row_slice(step)
        }
    }

    fn fit_error(samples: &[[f64; 2]], loss: Loss) -> f64 {
        let problem = ExponentialFit {
            samples: samples.to_vec(),
            loss,
        };
        check_derivatives(&problem, &Vector2::new(19.9, 0.705));
        let solution = minimise(&problem, Vector2::new(5.0, 0.0), 200).state;
        (solution - Vector2::new(20.0, 0.7)).norm()
    }

    #[test]
    fn a_curve_is_found_from_afar_and_robust_losses_ignore_an_outlier() {
        let mut samples: Vec<_> = (0..30)
            .map(|i| f64::from(i) / 10.0)
            .map(|x| [x, 20.0 * (0.7 * x).exp()])
            .collect();
        assert!(fit_error(&samples, Loss::Squared) < 1e-9);

        samples[4][1] += 200.0;
        let [squared, huber, cauchy] =
            [Loss::Squared, Loss::Huber, Loss::Cauchy].map(|loss| fit_error(&samples, loss));
        assert!(
            squared > 1.0 && huber < 0.1 && cauchy < 0.01,
            "{squared} {huber} {cauchy}"
        );
    }
}
