//! Symmetric matrices that keep each row from its first non-zero to the diagonal.
//!
//! One pose is dense, a window of poses is banded, and poses that share a shape form an arrow. All
//! three fill their envelope, so a general sparse factorisation would have nothing to skip.

use std::ops::{AddAssign, Mul, SubAssign};

/// The lower triangle of a symmetric matrix, in envelope (skyline) storage.
#[derive(Clone)]
pub struct EnvelopeMatrix {
    first_columns: Vec<usize>,
    /// Where each row starts in `values`, and where the last one ends.
    row_starts: Vec<usize>,
    values: Vec<f64>,
}

/// The Cholesky factorisation `L Lᵀ` of a matrix.
pub struct Cholesky {
    /// `L`, with the reciprocals of its diagonal.
    lower: EnvelopeMatrix,
}

/// The number of rows that are factored together, so that each number read from a row above serves
/// them all.
const LANES: usize = 8;

#[inline(always)]
fn add_scaled(sums: &mut [f64; LANES], column: &[f64; LANES], factor: f64) {
    for lane in 0..LANES {
        sums[lane] += column[lane] * factor;
    }
}

/// Returns the dot product of each lane of `columns` with `row`. Even and odd columns are summed
/// apart, so that the additions do not wait for each other.
#[inline(always)]
fn dot_lanes(columns: &[[f64; LANES]], row: &[f64]) -> [f64; LANES] {
    let (column_pairs, last_column) = columns.as_chunks::<2>();
    let (factor_pairs, last_factor) = row.as_chunks::<2>();
    let mut even = [0.0; LANES];
    let mut odd = [0.0; LANES];
    for (columns, factors) in column_pairs.iter().zip(factor_pairs) {
        add_scaled(&mut even, &columns[0], factors[0]);
        add_scaled(&mut odd, &columns[1], factors[1]);
    }
    if let ([column], [factor]) = (last_column, last_factor) {
        add_scaled(&mut even, column, *factor);
    }
    add_scaled(&mut even, &odd, 1.0);
    even
}

impl EnvelopeMatrix {
    /// Returns a matrix of zeros, given the first column of each row.
    pub fn new(first_columns: impl IntoIterator<Item = usize>) -> Self {
        let first_columns: Vec<usize> = first_columns.into_iter().collect();
        let mut row_starts = vec![0];
        for (row, first_column) in first_columns.iter().enumerate() {
            row_starts.push(row_starts[row] + row + 1 - first_column);
        }
        Self {
            values: vec![0.0; row_starts[first_columns.len()]],
            first_columns,
            row_starts,
        }
    }

    /// Returns the number of rows.
    #[inline]
    pub fn size(&self) -> usize {
        self.first_columns.len()
    }

    /// Returns a row's first column, and its entries from there to the diagonal.
    #[inline]
    pub fn row(&self, row: usize) -> (usize, &[f64]) {
        (
            self.first_columns[row],
            &self.values[self.row_starts[row]..self.row_starts[row + 1]],
        )
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> (usize, &mut [f64]) {
        (
            self.first_columns[row],
            &mut self.values[self.row_starts[row]..self.row_starts[row + 1]],
        )
    }

    /// Returns an entry within the envelope, so `column` is at most `row`.
    #[inline]
    pub fn entry_mut(&mut self, row: usize, column: usize) -> &mut f64 {
        let (first_column, entries) = self.row_mut(row);
        &mut entries[column - first_column]
    }

    /// Returns the Cholesky factorisation, or `None` unless the matrix is positive definite.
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
        // A group of rows, stored by column with a lane for each row.
        let mut group: Vec<[f64; LANES]> = Vec::new();
        for top_row in (0..self.size()).step_by(LANES) {
            let rows = top_row..self.size().min(top_row + LANES);
            let group_first = self.first_columns[rows.clone()]
                .iter()
                .fold(top_row, |min, &first| min.min(first));
            group.clear();
            group.resize(rows.end - group_first, [0.0; LANES]);
            for row in rows.clone() {
                let (row_first, entries) = self.row(row);
                for (lanes, &entry) in group[row_first - group_first..].iter_mut().zip(entries) {
                    lanes[row - top_row] = entry;
                }
            }

            for column in group_first..rows.end {
                // A row of this group is complete up to its diagonal once the column of that
                // diagonal is reached.
                let pivot_lane = column.checked_sub(top_row);
                let (pivot_first, pivot_row) = self.row_mut(column);
                if let Some(lane) = pivot_lane {
                    for (entry, lanes) in pivot_row
                        .iter_mut()
                        .zip(&group[pivot_first - group_first..])
                    {
                        *entry = lanes[lane];
                    }
                }

                let (diagonal, pivot_row) = pivot_row.split_last_mut()?;
                let shared_first = group_first.max(pivot_first);
                let sums = dot_lanes(
                    &group[shared_first - group_first..column - group_first],
                    &pivot_row[shared_first - pivot_first..],
                );
                if let Some(lane) = pivot_lane {
                    let pivot = *diagonal - sums[lane];
                    if pivot <= 0.0 || !pivot.is_finite() {
                        return None;
                    }
                    *diagonal = pivot.sqrt().recip();
                }
                for (entry, sum) in group[column - group_first].iter_mut().zip(sums) {
                    *entry = (*entry - sum) * *diagonal;
                }
            }
        }
        Some(Cholesky { lower: self })
    }
}

impl Cholesky {
    /// Replaces a right-hand side, of numbers or of vectors, with the solution.
    pub fn solve<T: Copy + AddAssign + SubAssign + Mul<f64, Output = T>>(&self, values: &mut [T]) {
        // Forward substitution with `L`.
        for row in 0..values.len() {
            let (first_column, entries) = self.lower.row(row);
            let mut value = values[row];
            for (&entry, &solved) in entries.iter().zip(&values[first_column..row]) {
                value -= solved * entry;
            }
            values[row] = value * entries[row - first_column];
        }

        // Back substitution with `Lᵀ`.
        for row in (0..values.len()).rev() {
            let (first_column, entries) = self.lower.row(row);
            let value = values[row] * entries[row - first_column];
            for (&entry, earlier) in entries.iter().zip(&mut values[first_column..row]) {
                *earlier -= value * entry;
            }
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
        let first_columns = [0, 0, 2, 1, 4, 3, 0, 5, 0];
        let mut matrix = EnvelopeMatrix::new(first_columns);
        let mut dense = DMatrix::zeros(9, 9);
        for (row, first_column) in first_columns.into_iter().enumerate() {
            for column in first_column..=row {
                let value = if row == column {
                    9.0
                } else {
                    ((row * 7 + column * 3) as f64).sin()
                };
                *matrix.entry_mut(row, column) = value;
                dense[(row, column)] = value;
                dense[(column, row)] = value;
            }
        }
        let right_side = DVector::from_fn(9, |row, _| row as f64 - 3.0);

        let mut solution = right_side.clone();
        matrix
            .clone()
            .factor()
            .unwrap()
            .solve(solution.as_mut_slice());
        assert!((dense * solution - right_side).norm() < 1e-12);

        *matrix.entry_mut(4, 4) = -1.0;
        assert!(matrix.factor().is_none());
    }
}
