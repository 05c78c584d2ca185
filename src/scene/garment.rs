//! Clothes that follow the vertices of the built-in body.

use nalgebra::{Matrix3, Vector3};

use super::{Mesh, Point};

/// A vertex of a garment: a mean of three of the body's, and an offset from that at rest.
#[derive(Debug, Clone, Copy)]
pub struct Binding {
    pub vertices: [usize; 3],
    pub weights: [f64; 3],
    pub offset: Vector3<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct Garment {
    pub bindings: Vec<Binding>,
    pub triangles: Vec<[usize; 3]>,
    /// For each axis: two of the body's vertices, and their distance along it for which the offsets hold.
    pub gauges: [Option<([usize; 2], f64)>; 3],
    /// The body's vertices that it covers.
    pub hidden: Vec<usize>,
}

impl Garment {
    /// On a body with these vertices at `rest` and as `posed`. `turn` gives a vertex's rotation between the two.
    pub fn worn(&self, rest: &[Point], posed: &[Point], turn: impl Fn(usize) -> Matrix3<f64>) -> Mesh {
        let scale =
            |axis: usize| self.gauges[axis].map_or(1.0, |([a, b], usual)| (rest[a] - rest[b])[axis].abs() / usual);
        let scales = Vector3::from_fn(|axis, _| scale(axis));
        let place = |Binding { vertices, weights, offset }: &Binding| {
            let mean: Vector3<f64> = (0..3).map(|corner| posed[vertices[corner]].coords * weights[corner]).sum();
            Point::from(mean + turn(vertices[0]) * offset.component_mul(&scales))
        };
        Mesh { vertices: self.bindings.iter().map(place).collect(), triangles: self.triangles.clone() }
    }
}
