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

/// Rows that are factored together, so that each number read from a row above serves them all.
const LANES: usize = 8;

/// The product of each lane with `other`, in two halves that do not wait for each other.
#[inline(always)]
fn dots(lanes: &[[f64; LANES]], other: &[f64]) -> [f64; LANES] {
    let ((pairs, rest), (factors, other_rest)) = (lanes.as_chunks::<2>(), other.as_chunks::<2>());
    let (mut even, mut odd) = ([0.0; LANES], [0.0; LANES]);
    let add = |sums: &mut [f64; LANES], own: &[f64; LANES], factor: f64| {
        for lane in 0..LANES {
            sums[lane] += own[lane] * factor;
        }
    };
    for (own, factors) in pairs.iter().zip(factors) {
        add(&mut even, &own[0], factors[0]);
        add(&mut odd, &own[1], factors[1]);
    }
    if let ([own], [factor]) = (rest, other_rest) {
        add(&mut even, own, *factor);
    }
    add(&mut even, &odd, 1.0);
    even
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
    pub fn factor(self) -> Option<Cholesky> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has the one feature that the function needs.
            return unsafe { self.factor_with_avx2() };
        }
        self.factor_in_lanes()
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn factor_with_avx2(self) -> Option<Cholesky> {
        self.factor_in_lanes()
    }

    #[inline(always)]
    fn factor_in_lanes(mut self) -> Option<Cholesky> {
        let mut lanes: Vec<[f64; LANES]> = Vec::new();
        for top in (0..self.size()).step_by(LANES) {
            let rows = top..self.size().min(top + LANES);
            let first = self.first_columns[rows.clone()].iter().fold(top, |least, &own| least.min(own));
            lanes.clear();
            lanes.resize(rows.end - first, [0.0; LANES]);
            for row in rows.clone() {
                let (own_first, entries) = self.row(row);
                lanes[own_first - first..].iter_mut().zip(entries).for_each(|(lanes, &entry)| lanes[row - top] = entry);
            }
            for column in first..rows.end {
                // A row of this group is complete up to its diagonal once its own column is reached.
                let (lane, (other_first, other)) = (column.checked_sub(top), self.row_mut(column));
                if let Some(lane) = lane {
                    other.iter_mut().zip(&lanes[other_first - first..]).for_each(|(entry, lanes)| *entry = lanes[lane]);
                }
                let (from, (diagonal, other)) = (first.max(other_first), other.split_last_mut()?);
                let known = dots(&lanes[from - first..column - first], &other[from - other_first..]);
                if let Some(lane) = lane {
                    *diagonal =
                        Some(*diagonal - known[lane]).filter(|pivot| *pivot > 0.0 && pivot.is_finite())?.sqrt().recip();
                }
                for (entry, known) in lanes[column - first].iter_mut().zip(known) {
                    *entry = (*entry - known) * *diagonal;
                }
            }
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
