use nalgebra::Vector3;

use super::Point;

/// Triangles that run anticlockwise when seen from outside.
#[derive(Debug, Clone, Default)]
pub struct Mesh {
    pub vertices: Vec<Point>,
    pub triangles: Vec<[usize; 3]>,
}

impl Mesh {
    /// Unit normals, weighted by area; zero for a vertex of no triangle.
    pub fn vertex_normals(&self) -> Vec<Vector3<f64>> {
        let mut normals = vec![Vector3::zeros(); self.vertices.len()];
        for triangle in &self.triangles {
            let [a, b, c] = triangle.map(|vertex| self.vertices[vertex]);
            let normal = (b - a).cross(&(c - a));
            triangle.iter().for_each(|&vertex| normals[vertex] += normal);
        }
        normals.into_iter().map(|normal| normal.try_normalize(0.0).unwrap_or_default()).collect()
    }

    /// The point with barycentric `weights` in a triangle.
    pub fn point_in(&self, triangle: usize, weights: [f64; 3]) -> Point {
        let [a, b, c] = self.triangles[triangle].map(|vertex| self.vertices[vertex].coords);
        (a * weights[0] + b * weights[1] + c * weights[2]).into()
    }
}
