//! Symmetric matrices that keep each row from its first non-zero to the diagonal.
//!
//! One pose is dense, a window of poses is banded, and poses that share a shape form an arrow. All
//! three fill their envelope, so a general sparse factorisation would have nothing to skip.

use std::ops::{AddAssign, Mul, SubAssign};

#[derive(Clone)]
pub struct Envelope {
    first_columns: Vec<usize>,
    /// Where each row starts in `values`, and where the last one ends.
    starts: Vec<usize>,
    values: Vec<f64>,
}

/// The lower triangular `L` of `L Lᵀ`, with the reciprocals of its diagonal.
pub struct Cholesky(Envelope);

/// Four sums at once, which the compiler may not arrange by itself.
fn dot(first: &[f64], second: &[f64]) -> f64 {
    let ((wide, rest), (other_wide, other_rest)) = (first.as_chunks::<4>(), second.as_chunks::<4>());
    let mut sums = [0.0; 4];
    wide.iter().zip(other_wide).for_each(|(a, b)| (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]));
    sums.iter().sum::<f64>() + rest.iter().zip(other_rest).map(|(a, b)| a * b).sum::<f64>()
}

impl Envelope {
    /// Zeros, given the first column of each row.
    pub fn new(first_columns: impl IntoIterator<Item = usize>) -> Self {
        let (first_columns, mut starts) = (Vec::from_iter(first_columns), vec![0]);
        first_columns.iter().enumerate().for_each(|(row, first)| starts.push(starts[row] + row + 1 - first));
        Self { values: vec![0.0; starts[first_columns.len()]], first_columns, starts }
    }

    pub fn size(&self) -> usize {
        self.first_columns.len()
    }

    /// A row's first column, and its entries from there to the diagonal.
    pub fn row(&self, row: usize) -> (usize, &[f64]) {
        (self.first_columns[row], &self.values[self.starts[row]..self.starts[row + 1]])
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> (usize, &mut [f64]) {
        (self.first_columns[row], &mut self.values[self.starts[row]..self.starts[row + 1]])
    }

    /// `column` is at most `row`.
    #[inline]
    pub fn entry(&mut self, row: usize, column: usize) -> &mut f64 {
        let (first, entries) = self.row_mut(row);
        &mut entries[column - first]
    }

    /// `None` unless the matrix is positive definite.
    pub fn factor(mut self) -> Option<Cholesky> {
        for row in 0..self.size() {
            let (above, rest) = self.values.split_at_mut(self.starts[row]);
            let first = self.first_columns[row];
            for column in first..row {
                let (other, other_first) = (&above[self.starts[column]..], self.first_columns[column]);
                let from = first.max(other_first);
                let known = dot(&rest[from - first..column - first], &other[from - other_first..column - other_first]);
                rest[column - first] = (rest[column - first] - known) * other[column - other_first];
            }
            let pivot = rest[row - first] - dot(&rest[..row - first], &rest[..row - first]);
            rest[row - first] = Some(pivot).filter(|pivot| *pivot > 0.0 && pivot.is_finite())?.sqrt().recip();
        }
        Some(Cholesky(self))
    }
}

impl Cholesky {
    /// Turns right-hand sides, numbers or vectors, into the solution.
    pub fn solve<T: Copy + AddAssign + SubAssign + Mul<f64, Output = T>>(&self, values: &mut [T]) {
        for row in 0..values.len() {
            let ((first, entries), mut value) = (self.0.row(row), values[row]);
            entries.iter().zip(&values[first..row]).for_each(|(&entry, &known)| value -= known * entry);
            values[row] = value * entries[row - first];
        }
        for row in (0..values.len()).rev() {
            let (first, entries) = self.0.row(row);
            let value = values[row] * entries[row - first];
            entries.iter().zip(&mut values[first..row]).for_each(|(&entry, earlier)| *earlier -= value * entry);
            values[row] = value;
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    #[test]
    fn a_ragged_matrix_is_solved_as_its_dense_form_is() {
        let firsts = [0, 0, 2, 1, 4, 3, 0, 5, 0];
        let (mut matrix, mut dense) = (Envelope::new(firsts), DMatrix::zeros(9, 9));
        for (row, column) in (0..9).flat_map(|row| (firsts[row]..=row).map(move |column| (row, column))) {
            let value = if row == column { 9.0 } else { ((row * 7 + column * 3) as f64).sin() };
            (*matrix.entry(row, column), dense[(row, column)], dense[(column, row)]) = (value, value, value);
        }
        let wanted = DVector::from_fn(9, |row, _| row as f64 - 3.0);
        let mut solution = wanted.clone();
        matrix.clone().factor().unwrap().solve(solution.as_mut_slice());
        assert!((dense * solution - wanted).norm() < 1e-12);
        *matrix.entry(4, 4) = -1.0;
        assert!(matrix.factor().is_none());
    }
}
