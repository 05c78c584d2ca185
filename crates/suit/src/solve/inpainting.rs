//! Fills in displacements so that they are smooth over the mesh and through time, while the known
//! ones stay exact (Chen et al. 2021, eq. 7).
//!
//! The paper adds a spatial cost `K` to a temporal one, `w DᵀD` for the second differences `D`.
//! That holds a lasting hole still while the flesh around it shakes. Here they multiply, as
//! `K ⊗ (I + w DᵀD)`: what is smooth in time is a vertex's difference from its neighbours.
//!
//! The known values are eliminated, which leaves a positive definite system in the holes alone.
//! Conjugate gradients solve it, with each vertex's trajectory as the preconditioner.

use std::ops::Range;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_solve::conjugate_gradient::{self, LinearOperator};
use embercap_solve::envelope::{Cholesky, EnvelopeMatrix};
use embercap_solve::laplacian::StiffnessMatrix;

type Vector = Vector3<f64>;

/// The fraction of the first residual that may remain: about a micrometre in a centimetre.
const TOLERANCE: f64 = 1e-4;
const MAX_ITERATIONS: usize = 600;
/// The most frames between two unknowns of one gap. So close, they share neighbours in time.
const MAX_STEP_IN_GAP: usize = 5;

/// Nearby frames in which one vertex is unknown.
struct Gap {
    vertex: usize,
    /// Ascending, and not empty.
    frames: Vec<usize>,
}

impl Gap {
    fn last_frame(&self) -> usize {
        self.frames[self.frames.len() - 1]
    }
}

/// The unknowns' rows of the matrix. Values are stored vertex after vertex, each through all
/// frames.
struct Holes<'a> {
    stiffness: &'a StiffnessMatrix,
    frame_count: usize,
    /// For each frame, its entries of the temporal matrix from two frames before to two after.
    temporal: Vec<[f64; 5]>,
    gaps: Vec<Gap>,
}

impl Holes<'_> {
    /// Returns the index of each unknown among all values.
    fn unknown_indices(&self) -> Vec<usize> {
        self.gaps
            .iter()
            .flat_map(|gap| {
                gap.frames
                    .iter()
                    .map(|frame| gap.vertex * self.frame_count + frame)
            })
            .collect()
    }

    /// Returns some `frames` with the two on either side, as far as the take goes.
    fn widen(&self, frames: Range<usize>) -> Range<usize> {
        frames.start.saturating_sub(2)..self.frame_count.min(frames.end + 2)
    }

    /// Multiplies the unknowns' rows by all `values`.
    fn multiply(&self, values: &[Vector], product: &mut [Vector]) {
        let mut rest = product;
        let parts: Vec<_> = self
            .gaps
            .iter()
            .filter_map(|gap| Some((gap, rest.split_off_mut(..gap.frames.len())?)))
            .collect();

        parts.into_par_iter().with_min_len(64).for_each_init(
            Vec::new,
            |spatial, (gap, products)| {
                let window = self.widen(gap.frames[0]..gap.last_frame() + 1);
                spatial.clear();
                spatial.resize(window.len(), Vector::zeros());
                for &entry in &self.stiffness.rows[gap.vertex] {
                    let trajectory = &values[entry.column * self.frame_count..][window.clone()];
                    for (sum, value) in spatial.iter_mut().zip(trajectory) {
                        *sum += value * entry.value;
                    }
                }

                for (product, &frame) in products.iter_mut().zip(&gap.frames) {
                    let term = |nearby: usize| {
                        spatial[nearby - window.start] * self.temporal[frame][nearby + 2 - frame]
                    };
                    *product = self.widen(frame..frame + 1).map(term).sum();
                }
            },
        );
    }

    /// Returns the unknowns' matrix without its entries between different vertices.
    fn trajectory_matrix(&self, unknown_indices: &[usize]) -> EnvelopeMatrix {
        let mut matrix =
            EnvelopeMatrix::new((0..unknown_indices.len()).map(|row| row.saturating_sub(2)));
        for (row, &index) in unknown_indices.iter().enumerate() {
            let diagonal = self.stiffness.diagonal(index / self.frame_count);
            let frame = index % self.frame_count;
            let first_column = row.saturating_sub(2);
            for (column, earlier_index) in
                (first_column..).zip(&unknown_indices[first_column..=row])
            {
                let frames_back = index - earlier_index;
                if frames_back <= frame.min(2) {
                    *matrix.entry_mut(row, column) =
                        diagonal * self.temporal[frame][2 - frames_back];
                }
            }
        }
        matrix
    }

    /// Overwrites the unknowns among all `values`, which are zero at first.
    fn solve(&self, values: &mut [Vector]) {
        let unknown_indices = self.unknown_indices();
        let Some(preconditioner) = self.trajectory_matrix(&unknown_indices).factor() else {
            return;
        };

        let mut residual = vec![Vector::zeros(); unknown_indices.len()];
        self.multiply(values, &mut residual);
        for entry in &mut residual {
            entry.neg_mut();
        }

        let all_values = vec![Vector::zeros(); values.len()];
        let mut operator = HoleOperator {
            holes: self,
            unknown_indices: &unknown_indices,
            preconditioner,
            all_values,
        };
        let mut solution = vec![Vector::zeros(); unknown_indices.len()];
        conjugate_gradient::solve(&mut operator, &mut solution, residual, MAX_ITERATIONS);

        for (&index, value) in unknown_indices.iter().zip(solution) {
            values[index] = value;
        }
    }
}

/// The rows and columns of the unknowns alone.
struct HoleOperator<'a> {
    holes: &'a Holes<'a>,
    unknown_indices: &'a [usize],
    preconditioner: Cholesky,
    /// A buffer that stays zero at the known values.
    all_values: Vec<Vector>,
}

impl LinearOperator for HoleOperator<'_> {
    type Scalar = f64;
    type Element = Vector;

    fn multiply(&mut self, unknowns: &[Vector], product: &mut [Vector]) {
        for (&index, &value) in self.unknown_indices.iter().zip(unknowns) {
            self.all_values[index] = value;
        }
        self.holes.multiply(&self.all_values, product);
    }

    fn dot(first: &[Vector], second: &[Vector]) -> f64 {
        first
            .iter()
            .zip(second)
            .map(|(first, second)| first.dot(second))
            .sum()
    }

    fn precondition<'a>(&self, residual: &'a [Vector], buffer: &'a mut [Vector]) -> &'a [Vector] {
        buffer.copy_from_slice(residual);
        self.preconditioner.solve(buffer);
        buffer
    }

    fn has_converged(squared_norm: f64, initial_squared_norm: f64) -> bool {
        squared_norm <= TOLERANCE * TOLERANCE * initial_squared_norm
    }
}

/// Returns the five diagonals of `I + weight · DᵀD`, by row.
fn temporal_matrix(frame_count: usize, weight: f64) -> Vec<[f64; 5]> {
    const SECOND_DIFFERENCE: [f64; 3] = [1.0, -2.0, 1.0];

    let mut matrix = vec![[0.0, 0.0, 1.0, 0.0, 0.0]; frame_count];
    for first_frame in 0..frame_count.saturating_sub(2) {
        for row in 0..3 {
            for column in 0..3 {
                matrix[first_frame + row][column + 2 - row] +=
                    weight * SECOND_DIFFERENCE[row] * SECOND_DIFFERENCE[column];
            }
        }
    }
    matrix
}

/// Returns the displacements by frame and vertex, with the holes filled in.
///
/// `known` has the first vertices of each frame, or all. Of the rest, those that `stiffness`
/// couples to another vertex are filled in too. `temporal_weight` is the cost of a second
/// difference through time.
pub fn inpaint(
    stiffness: &StiffnessMatrix,
    temporal_weight: f64,
    known: &[Vec<Option<Vector>>],
) -> Vec<Vec<Vector>> {
    let frame_count = known.len();
    let mut values = vec![Vector::zeros(); stiffness.rows.len() * frame_count];
    let mut gaps: Vec<Gap> = Vec::new();
    for (vertex, row) in stiffness.rows.iter().enumerate() {
        let is_isolated = row.len() == 1;
        for (frame, known_in_frame) in known.iter().enumerate() {
            match known_in_frame.get(vertex) {
                Some(Some(value)) => values[vertex * frame_count + frame] = *value,
                None if is_isolated => {}
                _ => match gaps.last_mut() {
                    Some(gap)
                        if gap.vertex == vertex && frame <= gap.last_frame() + MAX_STEP_IN_GAP =>
                    {
                        gap.frames.push(frame);
                    }
                    _ => gaps.push(Gap {
                        vertex,
                        frames: vec![frame],
                    }),
                },
            }
        }
    }

    let temporal = temporal_matrix(frame_count, temporal_weight);
    Holes {
        stiffness,
        frame_count,
        temporal,
        gaps,
    }
    .solve(&mut values);
    (0..frame_count)
        .map(|frame| {
            values
                .iter()
                .skip(frame)
                .step_by(frame_count)
                .copied()
                .collect()
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use embercap_solve::laplacian::Stiffness;
    use nalgebra::DMatrix;

    use embercap_solve::laplacian::sheet;

    use super::*;

    #[test]
    fn the_holes_get_the_values_of_the_constrained_minimum() {
        const FRAMES: usize = 7;
        const WEIGHT: f64 = 30.0;
        let stiffness = StiffnessMatrix::new(
            &sheet(4),
            Stiffness {
                stretch_weight: 1.0,
                bending_length: 0.05,
                decay_length: 0.2,
            },
        );
        let measure = |frame: usize, vertex: usize| {
            let is_hole = frame == 3 || vertex == 5 || (frame * 5 + vertex * 3).is_multiple_of(4);
            (!is_hole).then(|| Vector::new(((frame + 2 * vertex) as f64).sin(), 1.0, 0.0))
        };
        let known: Vec<Vec<_>> = (0..FRAMES)
            .map(|frame| (0..15).map(|vertex| measure(frame, vertex)).collect())
            .collect();

        let filled = inpaint(&stiffness, WEIGHT, &known);

        let mut spatial = DMatrix::zeros(16, 16);
        for (row, entries) in stiffness.rows.iter().enumerate() {
            for entry in entries {
                spatial[(row, entry.column)] = entry.value;
            }
        }
        let difference = DMatrix::from_fn(FRAMES - 2, FRAMES, |row, column| {
            *[1.0, -2.0, 1.0]
                .get(column.wrapping_sub(row))
                .unwrap_or(&0.0)
        });
        let values = DMatrix::from_fn(FRAMES, 16, |frame, vertex| filled[frame][vertex].x);
        let gradient = (&values + difference.transpose() * difference * &values * WEIGHT) * spatial;
        for frame in 0..FRAMES {
            for vertex in 0..16 {
                match known[frame].get(vertex) {
                    Some(Some(value)) => assert_eq!(filled[frame][vertex], *value),
                    _ => assert!(gradient[(frame, vertex)].abs() < 1e-3 * gradient.amax()),
                }
            }
        }
    }
}
