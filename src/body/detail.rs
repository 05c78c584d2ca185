//! A take's surface detail as a few shapes to mix, which is how animation formats hold it.

use nalgebra::{DMatrix, DVector};

use super::{ActorModel, BodyFrame, Bones, Skinning};

const MOST_SHAPES: usize = 96;
/// Metres of detail, in the root mean square, that may be left out.
const TOLERANCE: f32 = 1e-5;

/// The displacements in the rest pose with which linear blend skinning gives a frame's vertices.
pub fn linear_detail(model: &ActorModel, frame: &BodyFrame) -> DVector<f32> {
    let mut detail = frame.detail.clone();
    if model.skinning != Skinning::Linear {
        let bones = Bones::new(&model.skeleton, &frame.pose, Skinning::Linear);
        for (vertex, place) in model.vertices(frame).iter().enumerate() {
            detail[vertex] = bones.unskin(place, &model.influences[vertex]) - model.mesh.vertices[vertex];
        }
    }
    DVector::from_iterator(3 * detail.len(), detail.iter().flatten().map(|&metres| metres as f32))
}

/// The principal components of some frames' detail, as orthonormal columns.
pub fn principal_shapes(samples: &[DVector<f32>]) -> DMatrix<f32> {
    let samples = DMatrix::from_columns(samples);
    let eigen = (samples.transpose() * &samples).cast::<f64>().symmetric_eigen();
    let mut order: Vec<usize> = (0..samples.ncols()).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let mut shapes: Vec<DVector<f32>> = Vec::new();
    for component in order.into_iter().take(MOST_SHAPES) {
        let mut shape = &samples * eigen.eigenvectors.column(component).map(|share| share as f32);
        // Rounding leaves the small components askew.
        shapes.iter().for_each(|earlier| shape.axpy(-earlier.dot(&shape), earlier, 1.0));
        shapes.extend(shape.try_normalize(TOLERANCE * (shape.len() as f32).sqrt()));
    }
    DMatrix::from_fn(samples.nrows(), shapes.len(), |row, column| shapes[column][row])
}
