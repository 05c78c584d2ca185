//! Compresses a take's surface detail to a few blend shapes, which is how animation formats hold
//! it.

use nalgebra::{DMatrix, DVector};

use super::{ActorModel, BodyFrame, PosedBones, Skinning};

/// The largest number of blend shapes for a take.
const MAX_SHAPES: usize = 96;

/// Metres of detail, as a root mean square, that may be left out.
const TOLERANCE: f32 = 1e-5;

/// Returns the displacements in the rest pose with which linear blend skinning gives a frame's
/// vertices.
///
/// They are in metres, with x, y and z for each vertex in turn.
pub fn linear_detail(model: &ActorModel, frame: &BodyFrame) -> DVector<f32> {
    let mut detail = frame.detail.clone();
    if model.skinning != Skinning::Linear {
        let bones = PosedBones::new(&model.skeleton, &frame.pose, Skinning::Linear);
        for (vertex, position) in model.posed_vertices(frame).iter().enumerate() {
            detail[vertex] =
                bones.unskin(position, &model.influences[vertex]) - model.mesh.vertices[vertex];
        }
    }
    DVector::from_iterator(
        3 * detail.len(),
        detail.iter().flatten().map(|&metres| metres as f32),
    )
}

/// Returns the principal components of some frames' detail as orthonormal columns, the largest
/// first.
pub fn principal_shapes(samples: &[DVector<f32>]) -> DMatrix<f32> {
    let samples = DMatrix::from_columns(samples);
    let eigen = (samples.transpose() * &samples)
        .cast::<f64>()
        .symmetric_eigen();
    let mut components: Vec<usize> = (0..samples.ncols()).collect();
    components
        .sort_by(|&left, &right| eigen.eigenvalues[right].total_cmp(&eigen.eigenvalues[left]));

    let mut shapes: Vec<DVector<f32>> = Vec::new();
    for component in components.into_iter().take(MAX_SHAPES) {
        let mut shape = &samples
            * eigen
                .eigenvectors
                .column(component)
                .map(|weight| weight as f32);
        // Rounding leaves the small components not quite orthogonal.
        for earlier in &shapes {
            shape.axpy(-earlier.dot(&shape), earlier, 1.0);
        }
        let min_norm = TOLERANCE * (shape.len() as f32).sqrt();
        if let Some(unit_shape) = shape.try_normalize(min_norm) {
            shapes.push(unit_shape);
        }
    }
    DMatrix::from_fn(samples.nrows(), shapes.len(), |row, column| {
        shapes[column][row]
    })
}
