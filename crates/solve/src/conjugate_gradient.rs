//! Preconditioned conjugate gradients (Shewchuk 1994, appendix B3).

use std::ops::{AddAssign, Div, Mul, SubAssign};

/// A symmetric positive definite matrix `A`, with its preconditioner `M` and a rule for when to
/// stop.
pub trait LinearOperator {
    type Scalar: Copy + Send + Sync + Div<Output = Self::Scalar>;
    /// One entry of a vector of unknowns: a number, or a small vector. Its default is zero.
    type Element: Copy
        + Default
        + Send
        + Sync
        + AddAssign
        + SubAssign
        + Mul<Self::Scalar, Output = Self::Element>;

    /// Whether the vectors are so long that the solution and the residual are best updated on two
    /// threads.
    const UPDATES_IN_PARALLEL: bool = false;

    /// Writes `A · vector` to `product`.
    fn multiply(&mut self, vector: &[Self::Element], product: &mut [Self::Element]);

    /// Returns the dot product. The order of summation, and so the rounding, is the operator's
    /// choice.
    fn dot(first: &[Self::Element], second: &[Self::Element]) -> Self::Scalar;

    /// Returns `M⁻¹ · residual`, which may be stored in the buffer. By default `M` is the identity.
    fn precondition<'a>(
        &self,
        residual: &'a [Self::Element],
        _buffer: &'a mut [Self::Element],
    ) -> &'a [Self::Element] {
        residual
    }

    /// Whether to stop at a residual `r`, given `rᵀ M⁻¹ r` now and at the start. By default it
    /// never is.
    fn has_converged(_squared_norm: Self::Scalar, _initial_squared_norm: Self::Scalar) -> bool {
        false
    }

    /// Whether to stop rather than take a step of this length. An operator without a test of
    /// convergence needs this, since the length is 0/0 once the solution is exact.
    fn is_degenerate_step(_step_length: Self::Scalar) -> bool {
        false
    }
}

/// Improves the `solution` `x` of `A x = b`, given its `residual` `b − A x`.
pub fn solve<A: LinearOperator>(
    operator: &mut A,
    solution: &mut [A::Element],
    mut residual: Vec<A::Element>,
    max_iterations: usize,
) {
    let mut direction = Vec::with_capacity(residual.len());
    let mut product = vec![A::Element::default(); residual.len()];
    let mut initial_squared_norm = None;
    let mut previous_squared_norm = None;

    for _ in 0..max_iterations {
        // The last product is no longer needed, so its memory serves the preconditioner.
        let preconditioned = operator.precondition(&residual, &mut product);
        let squared_norm = A::dot(&residual, preconditioned);
        if A::has_converged(
            squared_norm,
            *initial_squared_norm.get_or_insert(squared_norm),
        ) {
            break;
        }

        match previous_squared_norm {
            Some(previous) => {
                scale_and_add(&mut direction, squared_norm / previous, preconditioned)
            }
            None => direction.extend_from_slice(preconditioned),
        }
        previous_squared_norm = Some(squared_norm);

        operator.multiply(&direction, &mut product);
        let step_length = squared_norm / A::dot(&direction, &product);
        if A::is_degenerate_step(step_length) {
            break;
        }

        let mut update_solution = || add_scaled(solution, &direction, step_length);
        let mut update_residual = || subtract_scaled(&mut residual, &product, step_length);
        if A::UPDATES_IN_PARALLEL {
            rayon::join(update_solution, update_residual);
        } else {
            update_solution();
            update_residual();
        }
    }
}

/// `target = target · factor + source`
fn scale_and_add<S: Copy, T: Copy + AddAssign + Mul<S, Output = T>>(
    target: &mut [T],
    factor: S,
    source: &[T],
) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target = *target * factor;
        *target += source;
    }
}

/// `target += source · factor`
fn add_scaled<S: Copy, T: Copy + AddAssign + Mul<S, Output = T>>(
    target: &mut [T],
    source: &[T],
    factor: S,
) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target += source * factor;
    }
}

/// `target -= source · factor`
fn subtract_scaled<S: Copy, T: Copy + SubAssign + Mul<S, Output = T>>(
    target: &mut [T],
    source: &[T],
    factor: S,
) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target -= source * factor;
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    const SIZE: usize = 6;

    /// A matrix that is preconditioned by its diagonal, and counts its products.
    struct Dense {
        matrix: DMatrix<f64>,
        products: usize,
    }

    impl Dense {
        /// A tridiagonal matrix with 3, 4, 5 and so on along its diagonal, and `coupling` beside
        /// it.
        fn tridiagonal(coupling: f64) -> Self {
            let matrix = DMatrix::from_fn(SIZE, SIZE, |row, column| match row.abs_diff(column) {
                0 => 3.0 + row as f64,
                1 => coupling,
                _ => 0.0,
            });
            Self {
                matrix,
                products: 0,
            }
        }

        /// Solves from `start` for a right-hand side whose solution is `truth`, and returns the
        /// error.
        fn error_after(
            &mut self,
            max_iterations: usize,
            start: &DVector<f64>,
            truth: &DVector<f64>,
        ) -> f64 {
            let residual = &self.matrix * (truth - start);
            let mut solution = start.clone();
            solve(
                self,
                solution.as_mut_slice(),
                residual.as_slice().to_vec(),
                max_iterations,
            );
            (solution - truth).norm()
        }
    }

    impl LinearOperator for Dense {
        type Scalar = f64;
        type Element = f64;

        fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
            self.products += 1;
            product.copy_from_slice((&self.matrix * DVector::from_column_slice(vector)).as_slice());
        }

        fn dot(first: &[f64], second: &[f64]) -> f64 {
            first
                .iter()
                .zip(second)
                .map(|(first, second)| first * second)
                .sum()
        }

        fn precondition<'a>(&self, residual: &'a [f64], buffer: &'a mut [f64]) -> &'a [f64] {
            for (row, entry) in buffer.iter_mut().enumerate() {
                *entry = residual[row] / self.matrix[(row, row)];
            }
            buffer
        }

        fn has_converged(squared_norm: f64, initial_squared_norm: f64) -> bool {
            squared_norm <= 1e-24 * initial_squared_norm
        }
    }

    /// Twice the identity, without a preconditioner or a test of convergence.
    struct Doubling;

    impl LinearOperator for Doubling {
        type Scalar = f64;
        type Element = f64;

        const UPDATES_IN_PARALLEL: bool = true;

        fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
            for (product, entry) in product.iter_mut().zip(vector) {
                *product = 2.0 * entry;
            }
        }

        fn dot(first: &[f64], second: &[f64]) -> f64 {
            Dense::dot(first, second)
        }

        fn is_degenerate_step(step_length: f64) -> bool {
            !step_length.is_normal()
        }
    }

    fn truth() -> DVector<f64> {
        DVector::from_fn(SIZE, |row, _| (row as f64).sin() + 0.5)
    }

    #[test]
    fn a_system_is_solved_from_any_start_in_as_many_iterations_as_it_has_unknowns() {
        for start in [DVector::zeros(SIZE), DVector::repeat(SIZE, -7.0)] {
            assert!(Dense::tridiagonal(-1.0).error_after(SIZE, &start, &truth()) < 1e-9);
            assert!(Dense::tridiagonal(-1.0).error_after(2, &start, &truth()) > 1e-4);
        }
    }

    #[test]
    fn an_exact_preconditioner_converges_in_one_iteration() {
        let mut diagonal = Dense::tridiagonal(0.0);
        assert!(diagonal.error_after(100, &DVector::zeros(SIZE), &truth()) < 1e-12);
        assert_eq!(diagonal.products, 1);
    }

    #[test]
    fn an_exact_solution_is_not_spoilt_by_further_iterations() {
        let mut solution = [0.0; 2];
        solve(&mut Doubling, &mut solution, vec![2.0, -6.0], 10);
        assert_eq!(solution, [1.0, -3.0]);
    }
}
