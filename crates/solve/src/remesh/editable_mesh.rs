//! A closed mesh under local edits, each of which leaves it closed.

use nalgebra::Vector3;

use embercap_core::scene::{Mesh, Point};

/// A closed mesh whose triangles can be split, and whose edges can be collapsed and flipped.
///
/// Indices stay valid through edits: a vertex that is collapsed is left in no triangle.
pub struct EditableMesh {
    pub positions: Vec<Point>,
    /// The normals of the surface that the mesh approximates.
    pub normals: Vec<Vector3<f64>>,
    /// The corners of each triangle, or `None` for one that was removed.
    pub triangles: Vec<Option<[usize; 3]>>,
    vertex_triangles: Vec<Vec<usize>>,
}

/// A triangle as seen from one of its vertices.
#[derive(Clone, Copy)]
pub struct FanTriangle {
    pub triangle: usize,
    /// The vertex that follows anticlockwise.
    pub next: usize,
    /// The remaining vertex.
    pub previous: usize,
}

impl FanTriangle {
    /// Returns whether `vertex` is one of the two other vertices.
    pub fn touches(&self, vertex: usize) -> bool {
        self.next == vertex || self.previous == vertex
    }

    /// Returns the triangle's corners with `centre` at the centre of the fan.
    pub fn corners_around(&self, centre: usize) -> [usize; 3] {
        [centre, self.next, self.previous]
    }
}

/// An edge, with the opposite vertices of the triangles to its left and right.
#[derive(Clone, Copy)]
pub struct EdgeQuad {
    pub from: usize,
    pub to: usize,
    pub left: usize,
    pub right: usize,
}

impl EdgeQuad {
    /// Returns the two triangles beside the edge.
    pub fn triangles(&self) -> [[usize; 3]; 2] {
        [
            [self.from, self.to, self.left],
            [self.to, self.from, self.right],
        ]
    }

    /// Returns the two triangles beside the quad's other diagonal.
    pub fn flipped_triangles(&self) -> [[usize; 3]; 2] {
        [
            [self.from, self.right, self.left],
            [self.to, self.left, self.right],
        ]
    }
}

impl EditableMesh {
    pub fn new(mesh: &Mesh) -> Self {
        Self {
            positions: mesh.vertices.clone(),
            normals: mesh.vertex_normals(),
            triangles: mesh.triangles.iter().copied().map(Some).collect(),
            vertex_triangles: mesh.vertex_triangles(),
        }
    }

    /// Returns the triangles around a vertex.
    pub fn fan(&self, vertex: usize) -> impl Iterator<Item = FanTriangle> {
        self.vertex_triangles[vertex]
            .iter()
            .filter_map(move |&triangle| {
                let corners = self.triangles[triangle]?;
                let centre = corners.iter().position(|&corner| corner == vertex)?;
                Some(FanTriangle {
                    triangle,
                    next: corners[(centre + 1) % 3],
                    previous: corners[(centre + 2) % 3],
                })
            })
    }

    /// Returns the vertices that share an edge with a vertex.
    pub fn neighbours(&self, vertex: usize) -> impl Iterator<Item = usize> {
        self.fan(vertex).map(|triangle| triangle.next)
    }

    /// Returns each edge once, with its lower vertex first.
    pub fn edges(&self) -> Vec<[usize; 2]> {
        let half_edges = self
            .triangles
            .iter()
            .flatten()
            .flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
        half_edges.filter(|[from, to]| from < to).collect()
    }

    /// Returns the triangle to the left of an edge, as seen from the edge's start.
    fn triangle_left_of(&self, from: usize, to: usize) -> Option<FanTriangle> {
        self.fan(from).find(|triangle| triangle.next == to)
    }

    fn has_edge(&self, from: usize, to: usize) -> bool {
        self.triangle_left_of(from, to).is_some()
    }

    /// Returns a triangle's unit normal, or zero if it has no area.
    pub fn triangle_normal(&self, corners: [usize; 3]) -> Vector3<f64> {
        let [a, b, c] = corners.map(|vertex| self.positions[vertex]);
        (b - a)
            .cross(&(c - a))
            .try_normalize(1e-14)
            .unwrap_or_default()
    }

    /// Returns the cosine between a triangle's normal and the surface's at its corners.
    pub fn alignment(&self, corners: [usize; 3]) -> f64 {
        let surface_normal: Vector3<f64> = corners.iter().map(|&vertex| self.normals[vertex]).sum();
        self.triangle_normal(corners)
            .dot(&surface_normal.try_normalize(0.0).unwrap_or_default())
    }

    /// Adds or replaces a triangle, or removes it with `None`.
    fn set_triangle(&mut self, triangle: usize, corners: Option<[usize; 3]>) {
        if triangle >= self.triangles.len() {
            self.triangles.resize(triangle + 1, None);
        }
        if let Some(old_corners) = self.triangles[triangle] {
            for vertex in old_corners {
                self.vertex_triangles[vertex].retain(|&incident| incident != triangle);
            }
        }
        if let Some(new_corners) = corners {
            for vertex in new_corners {
                self.vertex_triangles[vertex].push(triangle);
            }
        }
        self.triangles[triangle] = corners;
    }

    /// Splits a triangle in three about a new vertex, and returns that vertex. The two new
    /// triangles come last.
    pub fn split(
        &mut self,
        triangle: usize,
        [a, b, c]: [usize; 3],
        position: Point,
        normal: Vector3<f64>,
    ) -> usize {
        let vertex = self.positions.len();
        self.positions.push(position);
        self.normals.push(normal);
        self.vertex_triangles.push(Vec::new());

        let first_new = self.triangles.len();
        self.set_triangle(triangle, Some([a, b, vertex]));
        self.set_triangle(first_new, Some([b, c, vertex]));
        self.set_triangle(first_new + 1, Some([c, a, vertex]));
        vertex
    }

    /// Returns whether collapsing an edge keeps the surface whole: its ends share only the two
    /// neighbours beside it.
    pub fn can_collapse(&self, removed: usize, kept: usize) -> bool {
        let shared_neighbours = self
            .neighbours(removed)
            .filter(|&vertex| self.has_edge(kept, vertex))
            .count();
        // A tetrahedron has three triangles at each vertex, and would become flat.
        shared_neighbours == 2
            && self.vertex_triangles[removed].len() + self.vertex_triangles[kept].len() > 6
    }

    /// Collapses an edge by moving the vertex `removed` onto `kept`.
    pub fn collapse(&mut self, removed: usize, kept: usize) {
        let fan: Vec<FanTriangle> = self.fan(removed).collect();
        for incident in fan {
            let corners = if incident.touches(kept) {
                None
            } else {
                Some(incident.corners_around(kept))
            };
            self.set_triangle(incident.triangle, corners);
        }
    }

    /// Replaces an edge by the other diagonal of its two triangles, if that `is_better`. Returns
    /// whether it did.
    pub fn flip_if(
        &mut self,
        [from, to]: [usize; 2],
        is_better: impl Fn(&Self, EdgeQuad) -> bool,
    ) -> bool {
        let Some(left_triangle) = self.triangle_left_of(from, to) else {
            return false;
        };
        let Some(right_triangle) = self.triangle_left_of(to, from) else {
            return false;
        };
        let quad = EdgeQuad {
            from,
            to,
            left: left_triangle.previous,
            right: right_triangle.previous,
        };
        if quad.left == quad.right || !is_better(self, quad) || self.has_edge(quad.left, quad.right)
        {
            return false;
        }

        let [first, second] = quad.flipped_triangles();
        self.set_triangle(left_triangle.triangle, Some(first));
        self.set_triangle(right_triangle.triangle, Some(second));
        true
    }
}
