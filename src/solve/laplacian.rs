//! What it costs to deform a mesh, and the cheapest values between known ones.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{AddAssign, Mul, SubAssign};

use nalgebra::DVector;

use super::envelope::{Cholesky, Envelope};
use crate::scene::Mesh;

/// A symmetric positive definite matrix, as the columns and values of each row.
pub struct Stiffness(pub Vec<Vec<(usize, f64)>>);

impl Stiffness {
    /// `stretching·L + bending²·L M⁻¹ L + M / reach²`, for the cotangent Laplacian `L` and the
    /// vertices' areas `M`. Slopes carry on for about `bending` metres, and values for about `reach`.
    pub fn new(mesh: &Mesh, stretching: f64, bending: f64, reach: f64) -> Self {
        // An obtuse pair of triangles would push its ends apart, and a sliver would weld them.
        const WEIGHTS: [f64; 2] = [0.01, 10.0];
        // In square metres; it also holds a vertex of no triangle.
        const LEAST_AREA: f64 = 1e-4;
        let mut sides = vec![BTreeMap::new(); mesh.vertices.len()];
        for &[a, b, c] in &mesh.triangles {
            for [from, to, apex] in [[a, b, c], [b, c, a], [c, a, b]] {
                let [first, second] = [from, to].map(|end| mesh.vertices[end] - mesh.vertices[apex]);
                let half_cotangent = 0.5 * first.dot(&second) / first.cross(&second).norm().max(1e-12);
                *sides[from].entry(to).or_insert(0.0) += half_cotangent;
                *sides[to].entry(from).or_insert(0.0) += half_cotangent;
            }
        }
        let mut rows = vec![BTreeMap::new(); sides.len()];
        for (vertex, (sides, area)) in sides.into_iter().zip(mesh.vertex_areas()).enumerate() {
            let mut laplacian: Vec<(usize, f64)> =
                sides.into_iter().map(|(other, weight)| (other, -weight.clamp(WEIGHTS[0], WEIGHTS[1]))).collect();
            laplacian.push((vertex, -laplacian.iter().map(|entry| entry.1).sum::<f64>()));
            let area = area.max(LEAST_AREA);
            let mut add = |row: usize, column: usize, value: f64| *rows[row].entry(column).or_insert(0.0) += value;
            add(vertex, vertex, area / (reach * reach));
            for &(row, own) in &laplacian {
                add(vertex, row, stretching * own);
                for &(column, other) in laplacian.iter().filter(|_| bending > 0.0) {
                    add(row, column, bending * bending * own * other / area);
                }
            }
        }
        Self(rows.into_iter().map(Vec::from_iter).collect())
    }

    /// The values that cost least, when each is also drawn to a target by a weight. By conjugate gradients.
    pub fn nearest_to(&self, targets: &[(f64, f64)]) -> Vec<f64> {
        let column = |entry: &dyn Fn(usize) -> f64| DVector::from_fn(targets.len(), |row, _| entry(row));
        let diagonal = column(&|row| {
            targets[row].1 + self.0[row].iter().find(|entry| entry.0 == row).map_or(0.0, |entry| entry.1)
        });
        let (mut values, mut residual) = (column(&|_| 0.0), column(&|row| targets[row].0 * targets[row].1));
        let mut direction = residual.component_div(&diagonal);
        let (first, mut size) = (residual.dot(&direction), residual.dot(&direction));
        for _ in (0..500).take_while(|_| first > 0.0) {
            let product = column(&|row| {
                targets[row].1 * direction[row]
                    + self.0[row].iter().map(|&(other, entry)| entry * direction[other]).sum::<f64>()
            });
            let length = size / direction.dot(&product);
            (values, residual) = (values + &direction * length, residual - product * length);
            let eased = residual.component_div(&diagonal);
            let next = residual.dot(&eased);
            if next < 1e-8 * first {
                break;
            }
            (direction, size) = (eased + direction * (next / size), next);
        }
        values.data.into()
    }
}

/// Fills in the same unknown vertices any number of times.
pub struct Interpolator {
    /// The unknown vertices, each with its entries at known ones.
    unknown: Vec<(usize, Vec<(usize, f64)>)>,
    factor: Option<Cholesky>,
}

impl Interpolator {
    pub fn new(Stiffness(rows): &Stiffness, is_known: impl Fn(usize) -> bool) -> Self {
        // Breadth first, which keeps the envelope as narrow as the region.
        let (mut ranks, mut order, mut queue) = (vec![None; rows.len()], Vec::new(), VecDeque::new());
        for seed in 0..rows.len() {
            queue.push_back(seed);
            while let Some(vertex) = queue.pop_front() {
                if !is_known(vertex) && ranks[vertex].is_none() {
                    ranks[vertex] = Some(order.len());
                    order.push(vertex);
                    queue.extend(rows[vertex].iter().map(|entry| entry.0));
                }
            }
        }
        let inner = |vertex: usize| rows[vertex].iter().filter_map(|&(other, value)| Some((ranks[other]?, value)));
        let mut matrix =
            Envelope::new(order.iter().map(|&vertex| inner(vertex).map(|entry| entry.0).min().unwrap_or(0)));
        for (row, &vertex) in order.iter().enumerate() {
            inner(vertex).filter(|entry| entry.0 <= row).for_each(|(column, value)| *matrix.entry(row, column) = value);
        }
        let outer = |vertex: usize| (vertex, rows[vertex].iter().filter(|entry| is_known(entry.0)).copied().collect());
        Self { factor: matrix.factor(), unknown: order.into_iter().map(outer).collect() }
    }

    pub fn fill<T: Copy + Default + AddAssign + SubAssign + Mul<f64, Output = T>>(&self, values: &mut [T]) {
        let mut solution = vec![T::default(); self.unknown.len()];
        if let Some(factor) = &self.factor {
            for (pull, (_, known)) in solution.iter_mut().zip(&self.unknown) {
                known.iter().for_each(|&(other, entry)| *pull -= values[other] * entry);
            }
            factor.solve(&mut solution);
        }
        self.unknown.iter().zip(solution).for_each(|((vertex, _), value)| values[*vertex] = value);
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::scene::Point;

    /// `side`² vertices, 3 cm apart in rows that are shifted against each other.
    pub fn sheet(side: usize) -> Mesh {
        let place =
            |index: usize| [(index % side) as f64 + 0.4 * (index / side % 2) as f64, (index / side) as f64, 0.0];
        let cells = (0..side * (side - 1)).filter(|index| index % side + 1 < side);
        let halves = |a: usize| match a / side % 2 {
            0 => [[a, a + 1, a + side], [a + 1, a + side + 1, a + side]],
            _ => [[a, a + 1, a + side + 1], [a, a + side + 1, a + side]],
        };
        Mesh {
            vertices: (0..side * side).map(|index| Point::from(place(index)) * 0.03).collect(),
            triangles: cells.flat_map(halves).collect(),
        }
    }

    #[test]
    fn stretching_restores_a_slope_and_bending_a_dome() {
        let mesh = sheet(12);
        let worst = |stiffness: Stiffness, height: fn(&Point) -> f64| {
            let mut values: Vec<f64> = mesh.vertices.iter().map(height).collect();
            let is_known = |vertex: usize| !(4..8).contains(&(vertex % 12)) || !(4..8).contains(&(vertex / 12));
            Interpolator::new(&stiffness, is_known).fill(&mut values);
            values.iter().zip(&mesh.vertices).map(|(value, place)| (value - height(place)).abs()).fold(0.0, f64::max)
        };
        let dome = |place: &Point| place.coords.norm_squared();
        assert!(worst(Stiffness::new(&mesh, 1.0, 0.0, 1e9), |place| place.x - 2.0 * place.y) < 1e-9);
        assert!(worst(Stiffness::new(&mesh, 1.0, 0.0, 1e9), dome) > 1e-3);
        assert!(worst(Stiffness::new(&mesh, 0.0, 1.0, 1e9), dome) < 1e-6);
    }
}
