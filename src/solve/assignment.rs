//! Bipartite matching by shortest augmenting paths (the Hungarian method).

/// For each row its column, so that the sum of the gains is largest. A pair without gain stays apart.
pub fn best_pairs(rows: usize, columns: usize, gain: impl Fn(usize, usize) -> f64) -> Vec<Option<usize>> {
    // Spare columns at no cost let every row have one.
    let width = columns.max(rows);
    let cost = |cell: usize| if cell % width < columns { -gain(cell / width, cell % width).max(0.0) } else { 0.0 };
    let costs: Vec<f64> = (0..rows * width).map(cost).collect();
    let (mut row_prices, mut column_prices) = (vec![0.0; rows], vec![0.0; width]);
    let (mut owners, mut choices): (Vec<Option<usize>>, Vec<Option<usize>>) = (vec![None; width], vec![None; rows]);
    for first in 0..rows {
        // For each column: the length of the shortest path so far, and the row that it comes from.
        let (mut paths, mut is_reached) = (vec![(f64::INFINITY, first); width], vec![false; width]);
        let (mut row, mut length) = (first, 0.0);
        let free = loop {
            let mut nearest: Option<usize> = None;
            for column in (0..width).filter(|&column| !is_reached[column]) {
                let through = length + costs[row * width + column] - row_prices[row] - column_prices[column];
                if through < paths[column].0 {
                    paths[column] = (through, row);
                }
                let rank = |column: usize| (paths[column].0, owners[column].is_some());
                nearest = nearest.filter(|&other| rank(other) <= rank(column)).or(Some(column));
            }
            let Some(column) = nearest else { unreachable!("there are as many columns as rows") };
            (is_reached[column], length) = (true, paths[column].0);
            match owners[column] {
                Some(owner) => row = owner,
                None => break column,
            }
        };
        row_prices[first] += length;
        for column in (0..width).filter(|&column| is_reached[column]) {
            column_prices[column] -= length - paths[column].0;
            owners[column].into_iter().for_each(|owner| row_prices[owner] += length - paths[column].0);
        }
        let mut next = Some(free);
        while let Some(column) = next {
            owners[column] = Some(paths[column].1);
            next = choices[paths[column].1].replace(column);
        }
    }
    (0..rows).map(|row| choices[row].filter(|column| costs[row * width + column] < 0.0)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    fn by_trying_all(gains: &[Vec<f64>], taken: u32) -> f64 {
        let Some((row, others)) = gains.split_first() else { return 0.0 };
        let free = (0..row.len()).filter(|column| taken >> column & 1 == 0);
        free.map(|column| row[column] + by_trying_all(others, taken | 1 << column))
            .fold(by_trying_all(others, taken), f64::max)
    }

    #[test]
    fn the_sum_is_the_largest_for_any_shape() {
        let mut random = Random::new("pairs", &[]);
        for (rows, columns) in (0..490).map(|trial| (trial % 7, trial / 7 % 7)) {
            let gains: Vec<Vec<f64>> =
                (0..rows).map(|_| (0..columns).map(|_| random.uniform(-1.0..2.0).into()).collect()).collect();
            let pairs = best_pairs(rows, columns, |row, column| gains[row][column]);
            let sum: f64 = pairs.iter().zip(&gains).filter_map(|(column, row)| Some(row[(*column)?])).sum();
            assert!((sum - by_trying_all(&gains, 0)).abs() < 1e-9);
        }
    }
}
