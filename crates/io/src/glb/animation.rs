//! Compresses a take's surface detail into morph targets.

use nalgebra::{DMatrix, DVector, Vector3};

use embercap_core::Result;
use embercap_core::body::{BodyFrame, linear_detail, principal_shapes};
use embercap_core::scene::Pose;
use embercap_core::statistics::{Histogram, Summary};

use crate::take::TakeBody;

/// The largest number of frames from which the morph targets are computed.
const MAX_SAMPLE_FRAMES: usize = 400;
/// The number of frames whose detail is in memory at once.
const FRAMES_PER_BATCH: usize = 64;

/// A take's motion, with its surface detail as a blend of a few morph targets.
pub struct Animation {
    pub poses: Vec<Pose>,
    /// A column for each morph target, with three rows for each vertex.
    pub morph_targets: DMatrix<f32>,
    /// A row for each morph target and a column for each frame, from 0 to 1.
    pub weights: DMatrix<f32>,
    /// The distances between the blended detail and the true one at the vertices, in millimetres.
    pub error: Option<Summary>,
}

impl Animation {
    pub fn from_take(body: &mut TakeBody) -> Result<Self> {
        if !body.has_surface_detail() {
            let poses = body.motion()?.poses;
            return Ok(Self {
                poses,
                morph_targets: DMatrix::zeros(0, 0),
                weights: DMatrix::zeros(0, 0),
                error: None,
            });
        }

        // Points that are not on the surface get no detail.
        let loose_rows = if body.has_loose_points() {
            3 * body.model.point_labels.len()
        } else {
            0
        };
        let surface_detail = |frame: &BodyFrame| {
            let mut detail = linear_detail(&body.model, frame);
            detail.rows_mut(0, loose_rows).fill(0.0);
            detail
        };

        let frame_count = body.frames.frame_count;
        let sample_count = frame_count.min(MAX_SAMPLE_FRAMES);
        let mut samples = Vec::with_capacity(sample_count);
        for sample in 0..sample_count {
            let frame = body.frames.read(sample * frame_count / sample_count)?;
            samples.push(surface_detail(&frame));
        }
        let morph_targets = principal_shapes(&samples);

        let projection = morph_targets.transpose();
        let mut weights = DMatrix::zeros(morph_targets.ncols(), frame_count);
        let mut errors_mm = Histogram::default();
        let mut poses = Vec::new();
        for start in (0..frame_count).step_by(FRAMES_PER_BATCH) {
            let end = frame_count.min(start + FRAMES_PER_BATCH);
            let frames: Vec<_> = (start..end)
                .map(|frame| body.frames.read(frame))
                .collect::<Result<_>>()?;
            let details =
                DMatrix::from_columns(&frames.iter().map(surface_detail).collect::<Vec<_>>());
            let batch_weights = &projection * &details;

            let residuals = details - &morph_targets * &batch_weights;
            let (vertex_residuals, _) = residuals.as_slice().as_chunks::<3>();
            for &residual in vertex_residuals {
                errors_mm.add(1000.0 * f64::from(Vector3::from(residual).norm()));
            }
            weights
                .columns_mut(start, frames.len())
                .copy_from(&batch_weights);
            poses.extend(frames.into_iter().map(|frame| frame.pose));
        }

        Ok(Self {
            poses,
            morph_targets,
            weights,
            error: errors_mm.summary(),
        }
        .with_unit_weights())
    }

    /// Rescales each morph target so that its weights lie between 0 and 1, to which Blender clamps
    /// them. A last target, which is always on, makes up for the lowest weight of each.
    fn with_unit_weights(mut self) -> Self {
        let mut baseline = DVector::zeros(self.morph_targets.nrows());
        for (mut target, mut weights) in self
            .morph_targets
            .column_iter_mut()
            .zip(self.weights.row_iter_mut())
        {
            let min_weight = weights.min();
            let range = (weights.max() - min_weight).max(1e-6);
            baseline += &target * min_weight;
            target *= range;
            weights.apply(|weight| *weight = (*weight - min_weight) / range);
        }

        let last = self.morph_targets.ncols();
        self.morph_targets = self.morph_targets.insert_column(last, 0.0);
        self.morph_targets.set_column(last, &baseline);
        self.weights = self.weights.insert_row(last, 1.0);
        self
    }
}
