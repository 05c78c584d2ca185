//! Fills in displacements so that they are smooth over the mesh and through time, while the known
//! ones stay exact (Chen et al. 2021, eq. 7).
//!
//! The paper adds a spatial cost `K` to a temporal one, `w DᵀD` for the second differences `D`. That holds
//! a lasting hole still while the flesh around it shakes. Here they multiply, as `K ⊗ (I + w DᵀD)`: what
//! is smooth in time is a vertex's difference from its neighbours.
//!
//! The known values are eliminated, which leaves a positive definite system in the holes alone.
//! Conjugate gradients solve it, with each vertex's own path through time as the preconditioner.

use std::ops::Range;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::envelope::Envelope;
use super::laplacian::Stiffness;

type Vector = Vector3<f64>;

/// The share of the first residual that may remain: about a micrometre in a centimetre.
const TOLERANCE: f64 = 1e-4;
const MOST_ITERATIONS: usize = 600;

/// Values lie vertex after vertex, each through all frames.
struct Holes<'a> {
    stiffness: &'a Stiffness,
    frames: usize,
    /// For each frame, its entries of the temporal matrix from two frames before to two after.
    temporal: Vec<[f64; 5]>,
    /// A vertex, and frames in which it is unknown that are so close as to share neighbours in time.
    runs: Vec<(usize, Vec<usize>)>,
}

impl Holes<'_> {
    /// Where each unknown lies among all values.
    fn places(&self) -> impl Iterator<Item = usize> {
        self.runs.iter().flat_map(move |(vertex, run)| run.iter().map(move |frame| vertex * self.frames + frame))
    }

    /// The unknowns' rows of the matrix, times all values.
    fn multiply(&self, values: &[Vector], product: &mut [Vector]) {
        let mut rest = product;
        let parts: Vec<_> =
            self.runs.iter().filter_map(|run| Some((run, rest.split_off_mut(..run.1.len())?))).collect();
        parts.into_par_iter().with_min_len(64).for_each_init(Vec::new, |spatial, ((vertex, run), sums)| {
            let around = |frames: Range<usize>| frames.start.saturating_sub(2)..self.frames.min(frames.end + 2);
            let wide = around(run[0]..run[run.len() - 1] + 1);
            spatial.clear();
            spatial.resize(wide.len(), Vector::zeros());
            for &(other, entry) in &self.stiffness.0[*vertex] {
                let path = &values[other * self.frames..][wide.clone()];
                spatial.iter_mut().zip(path).for_each(|(sum, value)| *sum += value * entry);
            }
            for (sum, &frame) in sums.iter_mut().zip(run) {
                let near = around(frame..frame + 1);
                *sum = near.map(|other| spatial[other - wide.start] * self.temporal[frame][other + 2 - frame]).sum();
            }
        });
    }

    /// The matrix without its entries between different vertices.
    fn paths(&self, places: &[usize]) -> Envelope {
        let mut matrix = Envelope::new((0..places.len()).map(|row| row.saturating_sub(2)));
        for (row, &place) in places.iter().enumerate() {
            let (vertex, frame) = (place / self.frames, place % self.frames);
            let own = self.stiffness.0[vertex].iter().find(|entry| entry.0 == vertex).map_or(0.0, |entry| entry.1);
            for column in (row.saturating_sub(2)..=row).filter(|&column| place - places[column] <= frame.min(2)) {
                *matrix.entry(row, column) = own * self.temporal[frame][2 - (place - places[column])];
            }
        }
        matrix
    }
}

fn dot(first: &[Vector], second: &[Vector]) -> f64 {
    first.iter().zip(second).map(|(a, b)| a.dot(b)).sum()
}

/// `known` has the first vertices of each frame, or all. `temporal_weight` is the cost of a second
/// difference through time. Every vertex that has more than its own entry in `stiffness` is filled in.
pub fn inpaint(stiffness: &Stiffness, temporal_weight: f64, known: &[Vec<Option<Vector>>]) -> Vec<Vec<Vector>> {
    let (frames, vertices) = (known.len(), stiffness.0.len());
    let mut holes = Holes { stiffness, frames, temporal: vec![[0.0, 0.0, 1.0, 0.0, 0.0]; frames], runs: Vec::new() };
    const SECOND_DIFFERENCE: [f64; 3] = [1.0, -2.0, 1.0];
    for (first, row, column) in
        (0..frames.saturating_sub(2)).flat_map(|first| (0..9).map(move |at| (first, at / 3, at % 3)))
    {
        holes.temporal[first + row][column + 2 - row] +=
            temporal_weight * SECOND_DIFFERENCE[row] * SECOND_DIFFERENCE[column];
    }
    let mut values = vec![Vector::zeros(); vertices * frames];
    for (vertex, frame) in (0..vertices).flat_map(|vertex| (0..frames).map(move |frame| (vertex, frame))) {
        match (known[frame].get(vertex), holes.runs.last_mut()) {
            (Some(Some(value)), _) => values[vertex * frames + frame] = *value,
            (None, _) if stiffness.0[vertex].len() == 1 => {}
            (_, Some((last, run))) if *last == vertex && frame <= run[run.len() - 1] + 5 => run.push(frame),
            _ => holes.runs.push((vertex, vec![frame])),
        }
    }
    solve(&holes, &mut values);
    (0..frames).map(|frame| values.iter().skip(frame).step_by(frames).copied().collect()).collect()
}

fn solve(holes: &Holes, values: &mut [Vector]) {
    let places: Vec<usize> = holes.places().collect();
    let Some(paths) = holes.paths(&places).factor() else { return };
    let [mut solution, mut residual, mut direction, mut work] = [(); 4].map(|()| vec![Vector::zeros(); places.len()]);
    let mut spread = vec![Vector::zeros(); values.len()];
    holes.multiply(values, &mut residual);
    let (mut first, mut previous) = (None, f64::INFINITY);
    for _ in 0..MOST_ITERATIONS {
        work.copy_from_slice(&residual);
        paths.solve(&mut work);
        let size = dot(&residual, &work);
        if size <= TOLERANCE * TOLERANCE * *first.get_or_insert(size) {
            break;
        }
        for ((own, descent), &place) in direction.iter_mut().zip(&work).zip(&places) {
            *own = *own * (size / previous) - descent;
            spread[place] = *own;
        }
        holes.multiply(&spread, &mut work);
        let step = size / dot(&direction, &work);
        solution.iter_mut().zip(&direction).for_each(|(value, direction)| *value += direction * step);
        residual.iter_mut().zip(&work).for_each(|(value, change)| *value += change * step);
        previous = size;
    }
    places.iter().zip(solution).for_each(|(&place, value)| values[place] = value);
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;
    use crate::solve::laplacian::tests::sheet;

    #[test]
    fn the_holes_get_the_values_of_the_constrained_minimum() {
        const FRAMES: usize = 7;
        let (stiffness, weight) = (Stiffness::new(&sheet(4), 1.0, 0.05, 0.2), 30.0);
        let measured = |frame: usize, vertex: usize| {
            let is_hole = frame == 3 || vertex == 5 || (frame * 5 + vertex * 3).is_multiple_of(4);
            (!is_hole).then(|| Vector::new(((frame + 2 * vertex) as f64).sin(), 1.0, 0.0))
        };
        let known: Vec<Vec<_>> =
            (0..FRAMES).map(|frame| (0..15).map(|vertex| measured(frame, vertex)).collect()).collect();
        let filled = inpaint(&stiffness, weight, &known);

        let mut spatial = DMatrix::zeros(16, 16);
        (0..16).for_each(|row| stiffness.0[row].iter().for_each(|&(column, entry)| spatial[(row, column)] = entry));
        let difference = DMatrix::from_fn(FRAMES - 2, FRAMES, |row, column| {
            *[1.0, -2.0, 1.0].get(column.wrapping_sub(row)).unwrap_or(&0.0)
        });
        let values = DMatrix::from_fn(FRAMES, 16, |frame, vertex| filled[frame][vertex].x);
        let slope = (&values + difference.transpose() * difference * &values * weight) * spatial;
        for (frame, vertex) in (0..FRAMES).flat_map(|frame| (0..16).map(move |vertex| (frame, vertex))) {
            match known[frame].get(vertex) {
                Some(Some(value)) => assert_eq!(filled[frame][vertex], *value),
                _ => assert!(slope[(frame, vertex)].abs() < 1e-3 * slope.amax()),
            }
        }
    }
}
