use std::collections::HashSet;

use nalgebra::Vector3;

use super::Point;

/// Triangles that run anticlockwise when seen from outside.
#[derive(Debug, Clone, Default)]
pub struct Mesh {
    pub vertices: Vec<Point>,
    pub triangles: Vec<[usize; 3]>,
}

/// A point of a surface.
#[derive(Debug, Clone, Copy)]
pub struct Oriented {
    pub place: Point,
    /// Of unit length, or zero where it is unknown.
    pub normal: Vector3<f64>,
}

impl Oriented {
    pub fn without_normal(place: Point) -> Self {
        Self { place, normal: Vector3::zeros() }
    }
}

/// A place on a mesh.
#[derive(Debug, Clone, Copy)]
pub struct Anchor {
    pub triangle: usize,
    /// Barycentric.
    pub weights: [f64; 3],
}

impl Mesh {
    /// Unit normals, weighted by area; zero for a vertex of no triangle.
    pub fn vertex_normals(&self) -> Vec<Vector3<f64>> {
        self.normals_at(&self.vertices)
    }

    /// The same with the vertices at other `places`.
    pub fn normals_at(&self, places: &[Point]) -> Vec<Vector3<f64>> {
        let mut normals = vec![Vector3::zeros(); places.len()];
        for triangle in &self.triangles {
            let [a, b, c] = triangle.map(|vertex| places[vertex]);
            let normal = (b - a).cross(&(c - a));
            triangle.iter().for_each(|&vertex| normals[vertex] += normal);
        }
        normals.into_iter().map(|normal| normal.try_normalize(0.0).unwrap_or_default()).collect()
    }

    /// Each vertex with its normal.
    pub fn oriented(&self) -> Vec<Oriented> {
        self.vertices.iter().zip(self.vertex_normals()).map(|(&place, normal)| Oriented { place, normal }).collect()
    }

    /// A third of the area of the triangles at each vertex.
    pub fn vertex_areas(&self) -> Vec<f64> {
        let mut areas = vec![0.0; self.vertices.len()];
        for triangle in &self.triangles {
            let [a, b, c] = triangle.map(|vertex| self.vertices[vertex]);
            triangle.iter().for_each(|&vertex| areas[vertex] += (b - a).cross(&(c - a)).norm() / 6.0);
        }
        areas
    }

    /// The sides of every triangle, each in its triangle's direction.
    pub fn sides(&self) -> impl Iterator<Item = [usize; 2]> {
        self.triangles.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]])
    }

    /// The vertices that share a side with each vertex, in ascending order.
    pub fn neighbours(&self) -> Vec<Vec<usize>> {
        let mut neighbours = vec![Vec::new(); self.vertices.len()];
        self.sides().flat_map(|[a, b]| [[a, b], [b, a]]).for_each(|[a, b]| neighbours[a].push(b));
        for ring in &mut neighbours {
            ring.sort_unstable();
            ring.dedup();
        }
        neighbours
    }

    /// The triangles at each vertex.
    pub fn triangles_at(&self) -> Vec<Vec<usize>> {
        let mut triangles = vec![Vec::new(); self.vertices.len()];
        self.triangles
            .as_flattened()
            .iter()
            .enumerate()
            .for_each(|(corner, &vertex)| triangles[vertex].push(corner / 3));
        triangles
    }

    /// For each vertex, the lowest vertex of the piece that it is joined to.
    pub fn pieces(&self) -> Vec<usize> {
        let (rings, mut pieces) = (self.neighbours(), vec![usize::MAX; self.vertices.len()]);
        for first in 0..pieces.len() {
            let mut pending = vec![first];
            while let Some(vertex) = pending.pop() {
                if pieces[vertex] == usize::MAX {
                    pieces[vertex] = first;
                    pending.extend(&rings[vertex]);
                }
            }
        }
        pieces
    }

    /// Whether each side lies between exactly two triangles, which face the same way.
    pub fn is_closed(&self) -> bool {
        let sides: HashSet<[usize; 2]> = self.sides().collect();
        sides.len() == 3 * self.triangles.len() && sides.iter().all(|&[a, b]| sides.contains(&[b, a]))
    }

    /// Adds a polygon as a fan of triangles.
    pub fn add_face(&mut self, corners: &[usize]) {
        self.triangles.extend((2..corners.len()).map(|last| [corners[0], corners[last - 1], corners[last]]));
    }

    pub fn append(&mut self, other: &Self) {
        let first = self.vertices.len();
        self.triangles.extend(other.triangles.iter().map(|triangle| triangle.map(|vertex| first + vertex)));
        self.vertices.extend(&other.vertices);
    }

    /// Without the vertices of no triangle, and with the former number of each that is left.
    pub fn compacted(&self) -> (Self, Vec<usize>) {
        let mut kept = self.triangles.as_flattened().to_vec();
        kept.sort_unstable();
        kept.dedup();
        let triangles =
            self.triangles.iter().map(|own| own.map(|vertex| kept.partition_point(|&other| other < vertex)));
        (
            Self {
                vertices: kept.iter().map(|&vertex| self.vertices[vertex]).collect(),
                triangles: triangles.collect(),
            },
            kept,
        )
    }

    /// The point with barycentric `weights` in a triangle.
    pub fn point_in(&self, triangle: usize, weights: [f64; 3]) -> Point {
        let [a, b, c] = self.triangles[triangle].map(|vertex| self.vertices[vertex].coords);
        (a * weights[0] + b * weights[1] + c * weights[2]).into()
    }
}
