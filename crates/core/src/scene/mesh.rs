//! Triangle meshes, and points on them.

use std::collections::HashSet;

use nalgebra::Vector3;

use super::Point;

/// A triangle mesh.
#[derive(Debug, Clone, Default)]
pub struct Mesh {
    /// The positions that the triangles index.
    pub vertices: Vec<Point>,
    /// Indices into `vertices`, anticlockwise when seen from outside.
    pub triangles: Vec<[usize; 3]>,
}

/// A point of a surface, with its normal.
#[derive(Debug, Clone, Copy)]
pub struct OrientedPoint {
    pub position: Point,
    /// The unit normal, or zero where it is unknown.
    pub normal: Vector3<f64>,
}

impl OrientedPoint {
    /// Creates a point whose normal is unknown.
    pub fn without_normal(position: Point) -> Self {
        Self {
            position,
            normal: Vector3::zeros(),
        }
    }
}

/// A point that is fixed to a triangle of a mesh.
#[derive(Debug, Clone, Copy)]
pub struct MeshAnchor {
    pub triangle: usize,
    /// The barycentric coordinates in the triangle.
    pub weights: [f64; 3],
}

impl Mesh {
    /// Returns each vertex's unit normal, weighted by area. It is zero for a vertex of no triangle.
    pub fn vertex_normals(&self) -> Vec<Vector3<f64>> {
        self.vertex_normals_at(&self.vertices)
    }

    /// Returns the normals that the vertices would have at other `positions`.
    #[doc(hidden)]
    pub fn vertex_normals_at(&self, positions: &[Point]) -> Vec<Vector3<f64>> {
        let mut normals = vec![Vector3::zeros(); positions.len()];
        for triangle in &self.triangles {
            let [a, b, c] = triangle.map(|vertex| positions[vertex]);
            let normal = (b - a).cross(&(c - a));
            for &vertex in triangle {
                normals[vertex] += normal;
            }
        }
        normals
            .into_iter()
            .map(|normal| normal.try_normalize(0.0).unwrap_or_default())
            .collect()
    }

    /// Returns each vertex with its normal.
    #[doc(hidden)]
    pub fn oriented_points(&self) -> Vec<OrientedPoint> {
        let normals = self.vertex_normals();
        self.vertices
            .iter()
            .zip(normals)
            .map(|(&position, normal)| OrientedPoint { position, normal })
            .collect()
    }

    /// Returns a third of the area of the triangles at each vertex.
    #[doc(hidden)]
    pub fn vertex_areas(&self) -> Vec<f64> {
        let mut areas = vec![0.0; self.vertices.len()];
        for triangle in &self.triangles {
            let [a, b, c] = triangle.map(|vertex| self.vertices[vertex]);
            let third_of_area = (b - a).cross(&(c - a)).norm() / 6.0;
            for &vertex in triangle {
                areas[vertex] += third_of_area;
            }
        }
        areas
    }

    /// Returns the three edges of every triangle, each in its triangle's direction.
    #[doc(hidden)]
    pub fn half_edges(&self) -> impl Iterator<Item = [usize; 2]> {
        self.triangles
            .iter()
            .flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]])
    }

    /// Returns the vertices that share an edge with each vertex, in ascending order.
    #[doc(hidden)]
    pub fn neighbours(&self) -> Vec<Vec<usize>> {
        let mut neighbours = vec![Vec::new(); self.vertices.len()];
        for [from, to] in self.half_edges() {
            neighbours[from].push(to);
            neighbours[to].push(from);
        }
        for ring in &mut neighbours {
            ring.sort_unstable();
            ring.dedup();
        }
        neighbours
    }

    /// Returns the triangles at each vertex, in ascending order.
    #[doc(hidden)]
    pub fn vertex_triangles(&self) -> Vec<Vec<usize>> {
        let mut incident = vec![Vec::new(); self.vertices.len()];
        for (triangle, corners) in self.triangles.iter().enumerate() {
            for &vertex in corners {
                incident[vertex].push(triangle);
            }
        }
        incident
    }

    /// Labels each vertex with the lowest vertex of its connected component.
    #[doc(hidden)]
    pub fn connected_components(&self) -> Vec<usize> {
        const UNLABELLED: usize = usize::MAX;

        let neighbours = self.neighbours();
        let mut labels = vec![UNLABELLED; self.vertices.len()];
        for seed in 0..labels.len() {
            let mut pending = vec![seed];
            while let Some(vertex) = pending.pop() {
                if labels[vertex] == UNLABELLED {
                    labels[vertex] = seed;
                    pending.extend(&neighbours[vertex]);
                }
            }
        }
        labels
    }

    /// Returns whether each edge lies between exactly two triangles, which face the same way.
    pub fn is_closed(&self) -> bool {
        let edges: HashSet<[usize; 2]> = self.half_edges().collect();
        edges.len() == 3 * self.triangles.len()
            && edges.iter().all(|&[from, to]| edges.contains(&[to, from]))
    }

    /// Adds a polygon as a fan of triangles.
    #[doc(hidden)]
    pub fn add_face(&mut self, corners: &[usize]) {
        self.triangles
            .extend((2..corners.len()).map(|last| [corners[0], corners[last - 1], corners[last]]));
    }

    /// Adds the vertices and triangles of another mesh after these.
    #[doc(hidden)]
    pub fn append(&mut self, other: &Self) {
        let offset = self.vertices.len();
        self.triangles.extend(
            other
                .triangles
                .iter()
                .map(|triangle| triangle.map(|vertex| offset + vertex)),
        );
        self.vertices.extend(&other.vertices);
    }

    /// Returns the mesh without the vertices of no triangle, and the former index of each vertex
    /// that is left.
    #[doc(hidden)]
    pub fn without_unused_vertices(&self) -> (Self, Vec<usize>) {
        let mut used = self.triangles.as_flattened().to_vec();
        used.sort_unstable();
        used.dedup();

        let new_index = |old_index: usize| used.partition_point(|&vertex| vertex < old_index);
        let mesh = Self {
            vertices: used.iter().map(|&vertex| self.vertices[vertex]).collect(),
            triangles: self
                .triangles
                .iter()
                .map(|triangle| triangle.map(new_index))
                .collect(),
        };
        (mesh, used)
    }

    /// Returns the point with barycentric `weights` in a triangle.
    #[doc(hidden)]
    pub fn point_in_triangle(&self, triangle: usize, weights: [f64; 3]) -> Point {
        let [a, b, c] = self.triangles[triangle].map(|vertex| self.vertices[vertex].coords);
        (a * weights[0] + b * weights[1] + c * weights[2]).into()
    }
}
