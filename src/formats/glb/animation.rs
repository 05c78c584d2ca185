//! A take's surface detail as morph targets.

use nalgebra::{DMatrix, DVector, Vector3};

use crate::base::Result;
use crate::base::statistics::{Histogram, Summary};
use crate::body::{BodyFrame, linear_detail, principal_shapes};
use crate::formats::take::TakeBody;
use crate::scene::Pose;

/// The frames whose detail gives the morph targets.
const SAMPLES: usize = 400;

/// A take's motion, with its detail mixed from a few shapes.
pub struct Animation {
    pub poses: Vec<Pose>,
    pub shapes: DMatrix<f32>,
    /// A row for each shape and a column for each frame, from 0 to 1.
    pub weights: DMatrix<f32>,
    /// Millimetres between the mixed detail and the true one, at the vertices of some frames.
    pub error: Option<Summary>,
}

pub fn animation(body: &mut TakeBody) -> Result<Animation> {
    const FRAMES_AT_ONCE: usize = 64;
    if !body.has_surface_detail() {
        return Ok(Animation {
            poses: body.motion()?.poses,
            shapes: DMatrix::zeros(0, 0),
            weights: DMatrix::zeros(0, 0),
            error: None,
        });
    }
    let (count, mut poses) = (body.frames.count, Vec::new());
    let loose = if body.has_loose_points() { 3 * body.model.points.len() } else { 0 };
    let of_surface = |frame: &BodyFrame| {
        let mut detail = linear_detail(&body.model, frame);
        detail.rows_mut(0, loose).fill(0.0);
        detail
    };
    let spread = (0..count.min(SAMPLES)).map(|sample| sample * count / count.min(SAMPLES));
    let samples: Vec<DVector<f32>> =
        spread.map(|frame| Ok(of_surface(&body.frames.read(frame)?))).collect::<Result<_>>()?;
    let mut shapes = principal_shapes(&samples);
    let (projection, mut weights, mut errors) =
        (shapes.transpose(), DMatrix::zeros(shapes.ncols(), count), Histogram::default());
    for start in (0..count).step_by(FRAMES_AT_ONCE) {
        let frames: Vec<_> =
            (start..count.min(start + FRAMES_AT_ONCE)).map(|frame| body.frames.read(frame)).collect::<Result<_>>()?;
        let details = DMatrix::from_columns(&Vec::from_iter(frames.iter().map(of_surface)));
        let mixed = &projection * &details;
        let missed = details - &shapes * &mixed;
        missed
            .as_slice()
            .as_chunks::<3>()
            .0
            .iter()
            .for_each(|&miss| errors.add(1000.0 * f64::from(Vector3::from(miss).norm())));
        weights.columns_mut(start, frames.len()).copy_from(&mixed);
        poses.extend(frames.into_iter().map(|frame| frame.pose));
    }
    // Blender holds weights between 0 and 1, so a last shape, always on, has the least of each.
    let mut least = DVector::zeros(shapes.nrows());
    for (mut shape, mut weights) in shapes.column_iter_mut().zip(weights.row_iter_mut()) {
        let (low, span) = (weights.min(), (weights.max() - weights.min()).max(1e-6));
        least += &shape * low;
        shape *= span;
        weights.apply(|weight| *weight = (*weight - low) / span);
    }
    let last = shapes.ncols();
    let mut shapes = shapes.insert_column(last, 0.0);
    shapes.set_column(last, &least);
    Ok(Animation { poses, shapes, weights: weights.insert_row(last, 1.0), error: errors.summary() })
}
