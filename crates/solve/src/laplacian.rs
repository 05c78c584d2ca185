//! The cost of deforming a mesh, and the values between known ones that cost least.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{AddAssign, Mul, SubAssign};

use nalgebra::DVectorView;

use embercap_core::scene::{Mesh, Point};

use crate::conjugate_gradient::{self, LinearOperator};
use crate::envelope::{Cholesky, EnvelopeMatrix};

/// An entry in a row of a sparse matrix.
#[derive(Clone, Copy)]
pub struct RowEntry {
    pub column: usize,
    pub value: f64,
}

/// A sparse symmetric positive definite matrix, with a row for each vertex of a mesh.
pub struct StiffnessMatrix {
    pub rows: Vec<Vec<RowEntry>>,
}

/// Returns each vertex's row of the cotangent Laplacian, with the diagonal last.
fn cotangent_laplacian(mesh: &Mesh) -> impl Iterator<Item = Vec<RowEntry>> {
    /// Without this, an obtuse pair of triangles would push the ends of its edge apart.
    const MIN_WEIGHT: f64 = 0.01;
    /// Without this, a sliver would weld them.
    const MAX_WEIGHT: f64 = 10.0;

    let mut edge_weights = vec![BTreeMap::<usize, f64>::new(); mesh.vertices.len()];
    for &[a, b, c] in &mesh.triangles {
        for [from, to, apex] in [[a, b, c], [b, c, a], [c, a, b]] {
            let [first, second] = [from, to].map(|end| mesh.vertices[end] - mesh.vertices[apex]);
            let half_cotangent = 0.5 * first.dot(&second) / first.cross(&second).norm().max(1e-12);
            *edge_weights[from].entry(to).or_insert(0.0) += half_cotangent;
            *edge_weights[to].entry(from).or_insert(0.0) += half_cotangent;
        }
    }

    edge_weights
        .into_iter()
        .enumerate()
        .map(|(vertex, weights)| {
            let mut row: Vec<RowEntry> = weights
                .into_iter()
                .map(|(column, weight)| RowEntry {
                    column,
                    value: -weight.clamp(MIN_WEIGHT, MAX_WEIGHT),
                })
                .collect();
            let diagonal = -row.iter().map(|entry| entry.value).sum::<f64>();
            row.push(RowEntry {
                column: vertex,
                value: diagonal,
            });
            row
        })
}

/// How a field over a mesh resists stretching and bending.
#[derive(Debug, Clone, Copy)]
pub struct Stiffness {
    pub stretch_weight: f64,
    /// The metres for which gradients carry on, roughly.
    pub bending_length: f64,
    /// The metres for which values carry on, roughly.
    pub decay_length: f64,
}

impl StiffnessMatrix {
    /// Returns the matrix of a field that bends freely, and whose values carry on for about
    /// `decay_length` metres.
    pub fn membrane(mesh: &Mesh, decay_length: f64) -> Self {
        Self::new(
            mesh,
            Stiffness {
                stretch_weight: 1.0,
                bending_length: 0.0,
                decay_length,
            },
        )
    }

    /// Returns `stretch_weight·L + bending_length²·L M⁻¹ L + M / decay_length²`, for the cotangent
    /// Laplacian `L` and the vertices' areas `M`.
    pub fn new(mesh: &Mesh, stiffness: Stiffness) -> Self {
        /// In square metres. It also holds a vertex that belongs to no triangle.
        const MIN_AREA: f64 = 1e-4;

        let Stiffness {
            stretch_weight,
            bending_length,
            decay_length,
        } = stiffness;

        let mut rows = vec![BTreeMap::new(); mesh.vertices.len()];
        let mut add = |row: usize, column: usize, value: f64| {
            *rows[row].entry(column).or_insert(0.0) += value
        };
        for (vertex, (laplacian, area)) in cotangent_laplacian(mesh)
            .zip(mesh.vertex_areas())
            .enumerate()
        {
            let area = area.max(MIN_AREA);
            add(vertex, vertex, area / (decay_length * decay_length));
            for first in &laplacian {
                add(vertex, first.column, stretch_weight * first.value);
                if bending_length > 0.0 {
                    for second in &laplacian {
                        let bending =
                            bending_length * bending_length * first.value * second.value / area;
                        add(first.column, second.column, bending);
                    }
                }
            }
        }

        let entries = |row: BTreeMap<usize, f64>| {
            row.into_iter()
                .map(|(column, value)| RowEntry { column, value })
        };
        Self {
            rows: rows.into_iter().map(|row| entries(row).collect()).collect(),
        }
    }

    /// Returns a row's entry on the diagonal.
    #[inline]
    pub fn diagonal(&self, row: usize) -> f64 {
        self.rows[row]
            .iter()
            .find(|entry| entry.column == row)
            .map_or(0.0, |entry| entry.value)
    }

    /// Returns the values that cost least when each is also drawn to a target. `targets` has a
    /// value and then a weight for each vertex.
    pub fn fit_to_targets(&self, targets: &[(f64, f64)]) -> Vec<f64> {
        const MAX_ITERATIONS: usize = 500;

        let weights: Vec<f64> = targets.iter().map(|&(_, weight)| weight).collect();
        let diagonal = weights
            .iter()
            .enumerate()
            .map(|(row, weight)| weight + self.diagonal(row))
            .collect();
        let mut operator = ScreenedStiffness {
            stiffness: self,
            weights,
            diagonal,
        };

        let residual = targets
            .iter()
            .map(|(target, weight)| target * weight)
            .collect();
        let mut values = vec![0.0; targets.len()];
        conjugate_gradient::solve(&mut operator, &mut values, residual, MAX_ITERATIONS);
        values
    }
}

/// A stiffness matrix with weights added to its diagonal, and a Jacobi preconditioner.
struct ScreenedStiffness<'a> {
    stiffness: &'a StiffnessMatrix,
    weights: Vec<f64>,
    /// Includes the weights.
    diagonal: Vec<f64>,
}

impl LinearOperator for ScreenedStiffness<'_> {
    type Scalar = f64;
    type Element = f64;

    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        for (row, product) in product.iter_mut().enumerate() {
            let terms = self.stiffness.rows[row]
                .iter()
                .map(|entry| entry.value * vector[entry.column]);
            *product = self.weights[row] * vector[row] + terms.sum::<f64>();
        }
    }

    fn dot(first: &[f64], second: &[f64]) -> f64 {
        DVectorView::from_slice(first, first.len())
            .dot(&DVectorView::from_slice(second, second.len()))
    }

    fn precondition<'a>(&self, residual: &'a [f64], buffer: &'a mut [f64]) -> &'a [f64] {
        for ((scaled, residual), diagonal) in buffer.iter_mut().zip(residual).zip(&self.diagonal) {
            *scaled = residual / diagonal;
        }
        buffer
    }

    fn has_converged(squared_norm: f64, initial_squared_norm: f64) -> bool {
        const SQUARED_TOLERANCE: f64 = 1e-8;
        let has_targets = initial_squared_norm > 0.0;
        !has_targets || squared_norm < SQUARED_TOLERANCE * initial_squared_norm
    }
}

struct UnknownVertex {
    vertex: usize,
    /// The entries of its row whose columns are known vertices.
    known_entries: Vec<RowEntry>,
}

/// Interpolates values at the same unknown vertices any number of times, with one factorisation.
pub struct MeshInterpolator {
    unknowns: Vec<UnknownVertex>,
    factor: Option<Cholesky>,
}

impl MeshInterpolator {
    pub fn new(
        StiffnessMatrix { rows }: &StiffnessMatrix,
        is_known: impl Fn(usize) -> bool,
    ) -> Self {
        // Unknowns are numbered breadth first, which keeps the envelope as narrow as the region.
        let mut ranks = vec![None; rows.len()];
        let mut order = Vec::new();
        let mut queue = VecDeque::new();
        for seed in 0..rows.len() {
            queue.push_back(seed);
            while let Some(vertex) = queue.pop_front() {
                if !is_known(vertex) && ranks[vertex].is_none() {
                    ranks[vertex] = Some(order.len());
                    order.push(vertex);
                    queue.extend(rows[vertex].iter().map(|entry| entry.column));
                }
            }
        }

        let unknown_entries = |vertex: usize| {
            rows[vertex].iter().filter_map(|entry| {
                Some(RowEntry {
                    column: ranks[entry.column]?,
                    value: entry.value,
                })
            })
        };
        let first_column = |&vertex: &usize| {
            unknown_entries(vertex)
                .map(|entry| entry.column)
                .min()
                .unwrap_or(0)
        };
        let mut matrix = EnvelopeMatrix::new(order.iter().map(first_column));
        for (row, &vertex) in order.iter().enumerate() {
            for entry in unknown_entries(vertex).filter(|entry| entry.column <= row) {
                *matrix.entry_mut(row, entry.column) = entry.value;
            }
        }

        let unknown = |vertex: usize| UnknownVertex {
            vertex,
            known_entries: rows[vertex]
                .iter()
                .filter(|entry| is_known(entry.column))
                .copied()
                .collect(),
        };
        Self {
            factor: matrix.factor(),
            unknowns: order.into_iter().map(unknown).collect(),
        }
    }

    /// Overwrites the `values` of the unknown vertices with those that cost least.
    pub fn fill<T: Copy + Default + AddAssign + SubAssign + Mul<f64, Output = T>>(
        &self,
        values: &mut [T],
    ) {
        let mut solution = vec![T::default(); self.unknowns.len()];
        if let Some(factor) = &self.factor {
            for (right_side, unknown) in solution.iter_mut().zip(&self.unknowns) {
                for entry in &unknown.known_entries {
                    *right_side -= values[entry.column] * entry.value;
                }
            }
            factor.solve(&mut solution);
        }

        for (unknown, value) in self.unknowns.iter().zip(solution) {
            values[unknown.vertex] = value;
        }
    }
}

/// Returns a flat mesh of `side`² vertices, 3 cm apart in rows that are shifted against each other.
/// Tests of deformations use it.
pub fn sheet(side: usize) -> Mesh {
    let position = |vertex: usize| {
        let row = vertex / side;
        let x = (vertex % side) as f64 + 0.4 * (row % 2) as f64;
        Point::new(x, row as f64, 0.0) * 0.03
    };
    let cell_triangles = |corner: usize| {
        let above = corner + side;
        match corner / side % 2 {
            0 => [[corner, corner + 1, above], [corner + 1, above + 1, above]],
            _ => [[corner, corner + 1, above + 1], [corner, above + 1, above]],
        }
    };
    let cells = (0..side * (side - 1)).filter(|corner| corner % side + 1 < side);
    Mesh {
        vertices: (0..side * side).map(position).collect(),
        triangles: cells.flat_map(cell_triangles).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stretching_restores_a_ramp_and_bending_a_dome() {
        let mesh = sheet(12);
        let is_known =
            |vertex: usize| !(4..8).contains(&(vertex % 12)) || !(4..8).contains(&(vertex / 12));
        let max_error = |stiffness: StiffnessMatrix, height: fn(&Point) -> f64| {
            let mut values: Vec<f64> = mesh.vertices.iter().map(height).collect();
            MeshInterpolator::new(&stiffness, is_known).fill(&mut values);
            values
                .iter()
                .zip(&mesh.vertices)
                .map(|(value, vertex)| (value - height(vertex)).abs())
                .fold(0.0, f64::max)
        };
        let ramp = |position: &Point| position.x - 2.0 * position.y;
        let dome = |position: &Point| position.coords.norm_squared();

        assert!(max_error(StiffnessMatrix::membrane(&mesh, 1e9), ramp) < 1e-9);
        assert!(max_error(StiffnessMatrix::membrane(&mesh, 1e9), dome) > 1e-3);
        assert!(
            max_error(
                StiffnessMatrix::new(
                    &mesh,
                    Stiffness {
                        stretch_weight: 0.0,
                        bending_length: 1.0,
                        decay_length: 1e9
                    }
                ),
                dome
            ) < 1e-6
        );
    }
}
