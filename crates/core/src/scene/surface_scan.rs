//! The surface that a depth sensor measures.

use nalgebra::Vector3;

use super::{Colour, Mesh, OrientedPoint, Point};

/// The part of a surface that one sensor sees at one instant.
#[derive(Debug, Clone, Default)]
pub struct SurfaceScan {
    #[doc(hidden)]
    pub mesh: Mesh,
    #[doc(hidden)]
    pub normals: Vec<Vector3<f64>>,
    /// The colour of each point, or empty.
    #[doc(hidden)]
    pub colours: Vec<Colour>,
    /// The fraction of a frame by which the scan was taken after its frame's instant; negative if
    /// before.
    pub delay: f64,
}

impl SurfaceScan {
    /// Creates a scan from world points, each with its outward normal.
    ///
    /// Points without a valid position or a valid normal are left out.
    pub fn new(points: impl IntoIterator<Item = (Point, Vector3<f64>)>) -> Self {
        let mut scan = Self::default();
        for (position, normal) in points {
            let Some(normal) = normal.try_normalize(1e-9) else {
                continue;
            };
            if position.coords.norm() < 1e6 && normal.sum().is_finite() {
                scan.mesh.vertices.push(position);
                scan.normals.push(normal);
            }
        }
        scan
    }

    /// Returns the points, in world coordinates.
    pub fn points(&self) -> &[Point] {
        &self.mesh.vertices
    }

    /// Returns the outward unit normal of each point.
    pub fn normals(&self) -> &[Vector3<f64>] {
        &self.normals
    }

    /// Returns the triangles, which run anticlockwise when seen from outside. A scan of loose
    /// points has none.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.mesh.triangles
    }

    /// Keeps the points whose position and normal are `wanted`, such as those on the stage, and the
    /// triangles between them.
    pub fn retain(&mut self, wanted: impl Fn(&Point, &Vector3<f64>) -> bool) {
        let point_count = self.normals.len();
        let kept: Vec<usize> = (0..point_count)
            .filter(|&point| wanted(&self.mesh.vertices[point], &self.normals[point]))
            .collect();

        let mut new_indices = vec![None; point_count];
        for (new_index, &old_index) in kept.iter().enumerate() {
            new_indices[old_index] = Some(new_index);
        }
        let renumber =
            |&[a, b, c]: &[usize; 3]| Some([new_indices[a]?, new_indices[b]?, new_indices[c]?]);

        self.mesh.triangles = self.mesh.triangles.iter().filter_map(renumber).collect();
        self.mesh.vertices = kept
            .iter()
            .map(|&point| self.mesh.vertices[point])
            .collect();
        self.normals = kept.iter().map(|&point| self.normals[point]).collect();
        self.colours = kept
            .iter()
            .filter_map(|&point| self.colours.get(point).copied())
            .collect();
    }

    /// Returns one point with its normal.
    #[doc(hidden)]
    pub fn oriented_point(&self, point: usize) -> OrientedPoint {
        OrientedPoint {
            position: self.mesh.vertices[point],
            normal: self.normals[point],
        }
    }

    /// Returns each point with its normal.
    #[doc(hidden)]
    pub fn oriented_points(&self) -> impl Iterator<Item = OrientedPoint> + Clone {
        (0..self.normals.len()).map(|point| self.oriented_point(point))
    }
}
