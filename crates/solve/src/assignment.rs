//! Bipartite matching by shortest augmenting paths (the Hungarian method).

/// The shortest path to a column that is known so far.
#[derive(Clone, Copy)]
struct PathToColumn {
    length: f64,
    /// The row from which it reaches the column.
    from_row: usize,
    /// Whether there can be no shorter one.
    is_final: bool,
}

/// A matching of least cost among the rows that have been added, with the dual variables that prove
/// it so.
struct Hungarian {
    /// Row after row.
    costs: Vec<f64>,
    /// The number of columns, which is at least that of the rows.
    width: usize,
    row_potentials: Vec<f64>,
    column_potentials: Vec<f64>,
    row_of_column: Vec<Option<usize>>,
    column_of_row: Vec<Option<usize>>,
}

impl Hungarian {
    /// Runs Dijkstra's search from a row to the nearest free column. Returns that column, and the
    /// paths to all.
    fn search(&self, start_row: usize) -> (usize, Vec<PathToColumn>) {
        let mut paths = vec![
            PathToColumn {
                length: f64::INFINITY,
                from_row: start_row,
                is_final: false
            };
            self.width
        ];
        let mut row = start_row;
        let mut length_to_row = 0.0;
        loop {
            let mut nearest: Option<usize> = None;
            for column in 0..self.width {
                if paths[column].is_final {
                    continue;
                }
                let cost = self.costs[row * self.width + column];
                let length = length_to_row + cost
                    - self.row_potentials[row]
                    - self.column_potentials[column];
                if length < paths[column].length {
                    paths[column].length = length;
                    paths[column].from_row = row;
                }
                // A free column wins a tie, since it ends the search.
                let rank =
                    |column: usize| (paths[column].length, self.row_of_column[column].is_some());
                nearest = nearest
                    .filter(|&earlier| rank(earlier) <= rank(column))
                    .or(Some(column));
            }

            let Some(column) = nearest else {
                unreachable!("there are as many columns as rows")
            };
            paths[column].is_final = true;
            length_to_row = paths[column].length;
            match self.row_of_column[column] {
                Some(matched_row) => row = matched_row,
                None => return (column, paths),
            }
        }
    }

    fn add_row(&mut self, row: usize) {
        let (free_column, paths) = self.search(row);

        let length = paths[free_column].length;
        self.row_potentials[row] += length;
        for (column, path) in paths.iter().enumerate().filter(|(_, path)| path.is_final) {
            self.column_potentials[column] -= length - path.length;
            if let Some(matched_row) = self.row_of_column[column] {
                self.row_potentials[matched_row] += length - path.length;
            }
        }

        // Each row along the path moves on to the next column.
        let mut next = Some(free_column);
        while let Some(column) = next {
            let from_row = paths[column].from_row;
            self.row_of_column[column] = Some(from_row);
            next = self.column_of_row[from_row].replace(column);
        }
    }
}

/// Returns each row's column in the matching with the largest sum of gains. A pair without gain is
/// never matched.
pub fn max_gain_assignment(
    rows: usize,
    columns: usize,
    gain: impl Fn(usize, usize) -> f64,
) -> Vec<Option<usize>> {
    // Spare columns at no cost let every row have one.
    let width = columns.max(rows);
    let cost = |cell: usize| {
        if cell % width < columns {
            -gain(cell / width, cell % width).max(0.0)
        } else {
            0.0
        }
    };
    let mut solver = Hungarian {
        costs: (0..rows * width).map(cost).collect(),
        width,
        row_potentials: vec![0.0; rows],
        column_potentials: vec![0.0; width],
        row_of_column: vec![None; width],
        column_of_row: vec![None; rows],
    };
    for row in 0..rows {
        solver.add_row(row);
    }
    (0..rows)
        .map(|row| {
            solver.column_of_row[row].filter(|column| solver.costs[row * width + column] < 0.0)
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use embercap_core::random::Random;

    use super::*;

    /// Tries every matching. `taken_columns` has a bit for each column.
    fn brute_force_sum(gains: &[Vec<f64>], taken_columns: u32) -> f64 {
        let Some((row, later_rows)) = gains.split_first() else {
            return 0.0;
        };
        let without_row = brute_force_sum(later_rows, taken_columns);
        (0..row.len())
            .filter(|column| taken_columns >> column & 1 == 0)
            .map(|column| row[column] + brute_force_sum(later_rows, taken_columns | 1 << column))
            .fold(without_row, f64::max)
    }

    #[test]
    fn the_sum_is_the_largest_for_any_shape() {
        let mut random = Random::new("pairs", &[]);
        for trial in 0..490 {
            let rows = trial % 7;
            let columns = trial / 7 % 7;
            let gains: Vec<Vec<f64>> = (0..rows)
                .map(|_| {
                    (0..columns)
                        .map(|_| random.uniform(-1.0..2.0).into())
                        .collect()
                })
                .collect();

            let assignment = max_gain_assignment(rows, columns, |row, column| gains[row][column]);

            let sum: f64 = assignment
                .iter()
                .zip(&gains)
                .filter_map(|(column, row)| Some(row[(*column)?]))
                .sum();
            assert!((sum - brute_force_sum(&gains, 0)).abs() < 1e-9);
        }
    }
}
