//! Clothes that follow the vertices of the built-in body.

use nalgebra::{Matrix3, Vector3};

use super::{Mesh, Point};

/// A vertex of a garment: a weighted mean of three of the body's vertices, plus an offset.
#[derive(Debug, Clone, Copy)]
pub struct GarmentVertex {
    /// Indices of the body's vertices.
    pub vertices: [usize; 3],
    pub weights: [f64; 3],
    /// The offset from the weighted mean in the rest pose, in metres.
    pub offset: Vector3<f64>,
}

/// Two of the body's vertices, whose distance along an axis scales a garment's offsets.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ScaleReference {
    pub vertices: [usize; 2],
    /// The metres between them at which the offsets are not scaled.
    pub distance: f64,
}

/// A mesh of clothing that is bound to the built-in body.
#[derive(Debug, Clone, Default)]
pub struct Garment {
    /// How each of the garment's vertices follows the body.
    pub bindings: Vec<GarmentVertex>,
    /// Indices into `bindings`.
    pub triangles: Vec<[usize; 3]>,
    /// For each axis.
    pub scale_references: [Option<ScaleReference>; 3],
    /// The body's vertices that the garment covers.
    pub hidden_vertices: Vec<usize>,
}

impl Garment {
    /// Returns the garment's mesh on a body with these vertices at `rest` and as `posed`.
    ///
    /// `rotation_at` gives a body vertex's rotation from the one to the other.
    pub fn fit_to_body(
        &self,
        rest: &[Point],
        posed: &[Point],
        rotation_at: impl Fn(usize) -> Matrix3<f64>,
    ) -> Mesh {
        let scales = Vector3::from_fn(|axis, _| match self.scale_references[axis] {
            Some(ScaleReference {
                vertices: [first, second],
                distance,
            }) => (rest[first] - rest[second])[axis].abs() / distance,
            None => 1.0,
        });
        let position_of = |GarmentVertex {
                               vertices,
                               weights,
                               offset,
                           }: &GarmentVertex| {
            let mean: Vector3<f64> = (0..3)
                .map(|corner| posed[vertices[corner]].coords * weights[corner])
                .sum();
            Point::from(mean + rotation_at(vertices[0]) * offset.component_mul(&scales))
        };
        Mesh {
            vertices: self.bindings.iter().map(position_of).collect(),
            triangles: self.triangles.clone(),
        }
    }
}
