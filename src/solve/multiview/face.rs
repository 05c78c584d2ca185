//! Expressions from the keypoints of a face.

use nalgebra::{DMatrix, DVector, Vector3};

use crate::body::WholeBody;
use crate::scene::keypoints::FACE;

/// The first keypoints trace the outline, which slides over the cheeks as the view changes.
const OUTLINE: usize = 17;
/// Fewer give no expression.
const LEAST_POINTS: usize = 25;
/// A shift and a turn of the whole face, which take up the error of the head's pose.
const RIGID: usize = 6;

/// How far each keypoint of the face is from its place on the neutral head at rest.
pub type Shifts = Vec<Option<Vector3<f64>>>;

pub struct Face {
    /// Three rows for each keypoint; a column for each rigid motion, then for each expression.
    moves: DMatrix<f64>,
}

impl Face {
    pub fn of(body: &WholeBody) -> Self {
        let (mut moves, places) =
            (DMatrix::zeros(3 * FACE.len(), RIGID + body.expressions.len()), &body.template.mean.mesh.vertices[FACE]);
        for (point, place) in places.iter().enumerate() {
            // Their usual sizes, in metres and radians.
            moves.fixed_view_mut::<3, 3>(3 * point, 0).fill_diagonal(0.002);
            moves.fixed_view_mut::<3, 3>(3 * point, 3).copy_from(&((place - places[30]).cross_matrix() * 0.02));
        }
        for (column, expression) in (RIGID..).zip(&body.expressions) {
            for (vertex, step) in expression.iter().filter(|own| FACE.contains(&own.0)) {
                moves.fixed_view_mut::<3, 1>(3 * (vertex - FACE.start), column).copy_from(step);
            }
        }
        Self { moves }
    }

    /// The amount of each expression, from 0 to 1, for `shifts` that err by `deviation` metres. Few are used.
    pub fn expression(&self, shifts: &Shifts, deviation: f64) -> Option<Vec<f64>> {
        /// What an expression costs at full strength: in proportion, and by its square.
        const COSTS: [f64; 2] = [2.0, 3.0];
        let weight =
            |row: usize| shifts[row / 3].map_or(0.0, |_| if row / 3 < OUTLINE { 0.4 } else { 1.0 } / deviation);
        let moves = DMatrix::from_fn(self.moves.nrows(), self.moves.ncols(), |row, column| {
            self.moves[(row, column)] * weight(row)
        });
        let targets =
            DVector::from_fn(moves.nrows(), |row, _| shifts[row / 3].unwrap_or_default()[row % 3] * weight(row));
        let (normal, mut pull, mut amounts) =
            (moves.transpose() * &moves, moves.tr_mul(&targets), vec![0.0; moves.ncols()]);
        for _ in 0..40 {
            for (own, amount) in amounts.iter_mut().enumerate() {
                let (curvature, wanted) = (normal[(own, own)], pull[own] + normal[(own, own)] * *amount);
                let better = if own < RIGID {
                    wanted / (curvature + 1.0)
                } else {
                    ((wanted - COSTS[0]) / (curvature + COSTS[1])).clamp(0.0, 1.0)
                };
                pull.axpy(*amount - better, &normal.column(own), 1.0);
                *amount = better;
            }
        }
        (shifts.iter().flatten().count() >= LEAST_POINTS).then(|| amounts.split_off(RIGID))
    }

    /// What is the person's own in their `usual` shifts, and no expression.
    pub fn features(&self, usual: &Shifts) -> Vec<Vector3<f64>> {
        /// Metres by which faces differ. Neighbouring points differ alike, so it is generous.
        const VARIETY: f64 = 0.008;
        let amounts = self.expression(usual, VARIETY).unwrap_or_default();
        let expressed = self.moves.columns(RIGID, amounts.len()) * DVector::from_vec(amounts);
        usual
            .iter()
            .enumerate()
            .map(|(point, own)| own.map_or_else(Vector3::zeros, |own| own - expressed.fixed_rows::<3>(3 * point)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_open_jaw_and_a_wink_are_found_on_a_head_that_is_a_little_off() {
        let (body, mut amounts) = (WholeBody::built_in(), vec![0.0; 52]);
        (amounts[24], amounts[8]) = (0.5, 1.0);
        let shifts: Shifts =
            body.expressed(&amounts)[FACE].iter().map(|own| Some(own + Vector3::new(0.002, 0.0, 0.001))).collect();
        let found = Face::of(body).expression(&shifts, 0.001).unwrap();
        assert!((found[24] - 0.5).abs() < 0.05 && found[8] > 0.7 && found[9] < 0.1, "{found:?}");
        assert!(Face::of(body).expression(&vec![None; FACE.len()], 0.001).is_none());
    }
}
