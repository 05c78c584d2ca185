//! A closed mesh under local edits, each of which leaves it closed.

use nalgebra::Vector3;

use crate::scene::{Mesh, Point};

pub struct Fabric {
    pub places: Vec<Point>,
    /// Of the surface that the mesh stands for.
    pub normals: Vec<Vector3<f64>>,
    pub triangles: Vec<Option<[usize; 3]>>,
    triangles_at: Vec<Vec<usize>>,
}

impl Fabric {
    pub fn new(mesh: &Mesh) -> Self {
        Self {
            places: mesh.vertices.clone(),
            normals: mesh.vertex_normals(),
            triangles: mesh.triangles.iter().copied().map(Some).collect(),
            triangles_at: mesh.triangles_at(),
        }
    }

    /// The triangles at a vertex, each with its other two vertices in anticlockwise order.
    pub fn fan(&self, vertex: usize) -> impl Iterator<Item = (usize, [usize; 2])> {
        self.triangles_at[vertex].iter().filter_map(move |&triangle| {
            let corners = self.triangles[triangle]?;
            let own = corners.iter().position(|&corner| corner == vertex)?;
            Some((triangle, [corners[(own + 1) % 3], corners[(own + 2) % 3]]))
        })
    }

    pub fn neighbours(&self, vertex: usize) -> impl Iterator<Item = usize> {
        self.fan(vertex).map(|(_, [next, _])| next)
    }

    /// The triangle to the left of a side, and its third vertex.
    fn left_of(&self, from: usize, to: usize) -> Option<(usize, usize)> {
        self.fan(from).find(|(_, [next, _])| *next == to).map(|(triangle, [_, apex])| (triangle, apex))
    }

    /// Of unit length, or zero for a triangle without area.
    pub fn normal_of(&self, corners: [usize; 3]) -> Vector3<f64> {
        let [a, b, c] = corners.map(|vertex| self.places[vertex]);
        (b - a).cross(&(c - a)).try_normalize(1e-14).unwrap_or_default()
    }

    /// The cosine between a triangle and the surface at its corners.
    pub fn facing(&self, corners: [usize; 3]) -> f64 {
        let surface: Vector3<f64> = corners.iter().map(|&vertex| self.normals[vertex]).sum();
        self.normal_of(corners).dot(&surface.try_normalize(0.0).unwrap_or_default())
    }

    fn set(&mut self, triangle: usize, corners: Option<[usize; 3]>) {
        self.triangles.resize(self.triangles.len().max(triangle + 1), None);
        for vertex in std::mem::replace(&mut self.triangles[triangle], corners).into_iter().flatten() {
            self.triangles_at[vertex].retain(|&other| other != triangle);
        }
        corners.into_iter().flatten().for_each(|vertex| self.triangles_at[vertex].push(triangle));
    }

    /// Parts a triangle in three about a new vertex. The two new triangles come last.
    pub fn split(&mut self, triangle: usize, [a, b, c]: [usize; 3], place: Point, normal: Vector3<f64>) -> usize {
        let (vertex, end) = (self.places.len(), self.triangles.len());
        self.places.push(place);
        self.normals.push(normal);
        self.triangles_at.push(Vec::new());
        for (slot, [from, to]) in [(triangle, [a, b]), (end, [b, c]), (end + 1, [c, a])] {
            self.set(slot, Some([from, to, vertex]));
        }
        vertex
    }

    /// Whether the surface would stay whole: the two share only the neighbours beside their side.
    pub fn may_merge(&self, gone: usize, kept: usize) -> bool {
        self.neighbours(gone).filter(|&vertex| self.left_of(kept, vertex).is_some()).count() == 2
            && self.triangles_at[gone].len() + self.triangles_at[kept].len() > 6
    }

    pub fn merge(&mut self, gone: usize, kept: usize) {
        for (triangle, [next, last]) in self.fan(gone).collect::<Vec<_>>() {
            self.set(triangle, (next != kept && last != kept).then_some([kept, next, last]));
        }
    }

    /// Swaps a side for the other diagonal of its two triangles, if `is_better` for the vertices
    /// to its left and right.
    pub fn flip_if(&mut self, [from, to]: [usize; 2], is_better: impl Fn(&Self, usize, usize) -> bool) -> bool {
        let (Some((first, left)), Some((second, right))) = (self.left_of(from, to), self.left_of(to, from)) else {
            return false;
        };
        let flips = left != right && is_better(self, left, right) && self.left_of(left, right).is_none();
        if flips {
            self.set(first, Some([from, right, left]));
            self.set(second, Some([to, left, right]));
        }
        flips
    }
}
