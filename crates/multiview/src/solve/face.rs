//! Fits expressions to the keypoints of a face.

use nalgebra::{DMatrix, DVector, Vector3};

use embercap_core::body::{VertexDisplacement, WholeBody};
use embercap_core::scene::keypoints::FACE;

/// The first keypoints trace the jawline, which slides over the cheeks as the view changes, so they
/// count for less.
const JAWLINE_KEYPOINTS: usize = 17;
const JAWLINE_WEIGHT: f64 = 0.4;
const NOSE_TIP: usize = 30;
/// Fewer keypoints give no expression.
const MIN_KEYPOINTS: usize = 25;
/// The parameters of a translation and a rotation of the whole face, which absorb the error of the
/// head's pose.
const RIGID_PARAMETERS: usize = 6;
/// The usual size of that translation in metres, and of that rotation in radians.
const TRANSLATION_DEVIATION: f64 = 0.002;
const ROTATION_DEVIATION: f64 = 0.02;
/// The linear and the quadratic cost of an expression at full strength. The linear one keeps most
/// weights at zero.
const L1_COST: f64 = 2.0;
const L2_COST: f64 = 3.0;
/// The sweeps of coordinate descent.
const SWEEPS: usize = 40;
/// The metres by which faces differ. It is generous, since neighbouring keypoints differ in the
/// same way.
const FEATURE_DEVIATION: f64 = 0.008;

/// The offset of each keypoint of the face from its position on the neutral head, in the rest pose.
pub type FaceOffsets = Vec<Option<Vector3<f64>>>;

/// The linear model of how expressions move the face's keypoints.
pub struct ExpressionBasis {
    /// Three rows for each keypoint; a column for each rigid parameter, then for each expression.
    matrix: DMatrix<f64>,
}

impl ExpressionBasis {
    pub fn new(body: &WholeBody) -> Self {
        let positions = &body.template.mean.mesh.vertices[FACE];
        let mut matrix = DMatrix::zeros(3 * FACE.len(), RIGID_PARAMETERS + body.expressions.len());
        for (keypoint, position) in positions.iter().enumerate() {
            let by_rotation = (position - positions[NOSE_TIP]).cross_matrix() * ROTATION_DEVIATION;
            matrix
                .fixed_view_mut::<3, 3>(3 * keypoint, 0)
                .fill_diagonal(TRANSLATION_DEVIATION);
            matrix
                .fixed_view_mut::<3, 3>(3 * keypoint, 3)
                .copy_from(&by_rotation);
        }
        for (column, expression) in (RIGID_PARAMETERS..).zip(&body.expressions) {
            for VertexDisplacement {
                vertex,
                displacement,
            } in expression
                .iter()
                .filter(|moved| FACE.contains(&moved.vertex))
            {
                matrix
                    .fixed_view_mut::<3, 1>(3 * (vertex - FACE.start), column)
                    .copy_from(displacement);
            }
        }
        Self { matrix }
    }

    /// Returns a sparse weight for each expression, from 0 to 1, for `offsets` that err by
    /// `deviation` metres.
    pub fn fit(&self, offsets: &FaceOffsets, deviation: f64) -> Option<Vec<f64>> {
        if offsets.iter().flatten().count() < MIN_KEYPOINTS {
            return None;
        }

        let row_weight = |row: usize| match offsets[row / 3] {
            None => 0.0,
            Some(_) if row / 3 < JAWLINE_KEYPOINTS => JAWLINE_WEIGHT / deviation,
            Some(_) => 1.0 / deviation,
        };
        let (rows, columns) = self.matrix.shape();
        let design = DMatrix::from_fn(rows, columns, |row, column| {
            self.matrix[(row, column)] * row_weight(row)
        });
        let targets = DVector::from_fn(rows, |row, _| {
            offsets[row / 3].unwrap_or_default()[row % 3] * row_weight(row)
        });

        let normal_matrix = design.transpose() * &design;
        let mut negative_gradient = design.tr_mul(&targets);
        let mut parameters = vec![0.0; columns];
        for _ in 0..SWEEPS {
            for (index, parameter) in parameters.iter_mut().enumerate() {
                let curvature = normal_matrix[(index, index)];
                let correlation = negative_gradient[index] + curvature * *parameter;
                let optimum = if index < RIGID_PARAMETERS {
                    correlation / (curvature + 1.0)
                } else {
                    ((correlation - L1_COST) / (curvature + L2_COST)).clamp(0.0, 1.0)
                };
                negative_gradient.axpy(*parameter - optimum, &normal_matrix.column(index), 1.0);
                *parameter = optimum;
            }
        }
        Some(parameters.split_off(RIGID_PARAMETERS))
    }

    /// Returns the part of a person's `median_offsets` that no expression explains: their facial
    /// features.
    pub fn neutral_offsets(&self, median_offsets: &FaceOffsets) -> Vec<Vector3<f64>> {
        let weights = self
            .fit(median_offsets, FEATURE_DEVIATION)
            .unwrap_or_default();
        let explained =
            self.matrix.columns(RIGID_PARAMETERS, weights.len()) * DVector::from_vec(weights);
        let unexplained = |(keypoint, offset): (usize, &Option<Vector3<f64>>)| {
            offset.map_or_else(Vector3::zeros, |offset| {
                offset - explained.fixed_rows::<3>(3 * keypoint)
            })
        };
        median_offsets.iter().enumerate().map(unexplained).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLINK_LEFT: usize = 8;
    const BLINK_RIGHT: usize = 9;
    const JAW_OPEN: usize = 24;

    #[test]
    fn an_open_jaw_and_a_wink_are_found_on_a_head_that_is_a_little_off() {
        let body = WholeBody::built_in();
        let mut weights = vec![0.0; 52];
        weights[JAW_OPEN] = 0.5;
        weights[BLINK_LEFT] = 1.0;
        let head_error = Vector3::new(0.002, 0.0, 0.001);
        let offsets: FaceOffsets = body.expression_displacements(&weights)[FACE]
            .iter()
            .map(|offset| Some(offset + head_error))
            .collect();

        let fitted = ExpressionBasis::new(body).fit(&offsets, 0.001).unwrap();

        assert!((fitted[JAW_OPEN] - 0.5).abs() < 0.05, "{fitted:?}");
        assert!(fitted[BLINK_LEFT] > 0.7, "{fitted:?}");
        assert!(fitted[BLINK_RIGHT] < 0.1, "{fitted:?}");
    }

    #[test]
    fn a_face_without_keypoints_has_no_expression() {
        assert!(
            ExpressionBasis::new(WholeBody::built_in())
                .fit(&vec![None; FACE.len()], 0.001)
                .is_none()
        );
    }
}
