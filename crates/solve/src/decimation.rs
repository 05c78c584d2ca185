//! Brings a mesh to about a number of vertices, by quadric edge collapse (Garland and Heckbert
//! 1997). A collapse keeps one end where it is, so the vertices that are left are vertices of the
//! original.

use std::collections::HashMap;

use nalgebra::{Matrix4, Vector3};

use embercap_core::scene::{Mesh, Point};

/// What an edge's squared length costs, beside the squared error. It keeps flat cloth from losing
/// its vertices.
const EDGE_LENGTH_WEIGHT: f64 = 0.01;
/// The cosine of the largest angle by which a collapse may rotate a triangle.
const MIN_NORMAL_COSINE: f64 = 0.2;
/// The fraction of the vertices, the cheapest to lose, that a round tries to remove.
const FRACTION_PER_ROUND: f64 = 0.35;

/// Returns a triangle's normal times its area.
fn area_vector([a, b, c]: [Point; 3]) -> Vector3<f64> {
    (b - a).cross(&(c - a)) / 2.0
}

/// Returns the triangles with each vertex replaced, but for those that then have a vertex twice.
fn replace_vertices(triangles: &[[usize; 3]], replacements: &[usize]) -> Vec<[usize; 3]> {
    triangles
        .iter()
        .map(|triangle| triangle.map(|vertex| replacements[vertex]))
        .filter(|&[a, b, c]| a != b && b != c && c != a)
        .collect()
}

/// Merges the vertices that have the same position, since files split vertices along the seams of a
/// texture.
pub fn weld_vertices(mesh: &Mesh) -> Mesh {
    let mut first_at_position = HashMap::new();
    let first_alike = |(vertex, position): (usize, &Point)| {
        // Adding zero makes -0.0 into 0.0.
        let key = position.map(|coordinate| (coordinate + 0.0).to_bits());
        *first_at_position.entry(key).or_insert(vertex)
    };
    let replacements: Vec<usize> = mesh.vertices.iter().enumerate().map(first_alike).collect();

    let triangles = replace_vertices(&mesh.triangles, &replacements);
    let (compact, _) = Mesh {
        vertices: mesh.vertices.clone(),
        triangles,
    }
    .without_unused_vertices();
    compact
}

/// Splits each triangle into four at the midpoints of its edges.
pub fn subdivide(mesh: &Mesh) -> Mesh {
    let mut vertices = mesh.vertices.clone();
    let mut midpoints = HashMap::new();
    let mut midpoint = |from: usize, to: usize| {
        *midpoints
            .entry([from.min(to), from.max(to)])
            .or_insert_with(|| {
                vertices.push(mesh.vertices[from].lerp(&mesh.vertices[to], 0.5));
                vertices.len() - 1
            })
    };
    let split = |&[a, b, c]: &[usize; 3]| {
        let ab = midpoint(a, b);
        let bc = midpoint(b, c);
        let ca = midpoint(c, a);
        [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
    };
    let triangles = mesh.triangles.iter().flat_map(split).collect();
    Mesh {
        vertices,
        triangles,
    }
}

/// The move of one vertex onto a neighbour.
#[derive(Clone, Copy)]
struct Collapse {
    cost: f64,
    from: usize,
    to: usize,
}

/// A mesh during one round of collapses, none of which touches another.
struct Round<'a> {
    mesh: &'a Mesh,
    /// The triangles at each vertex.
    triangles_at: Vec<Vec<usize>>,
    /// The neighbours of each vertex, ascending.
    neighbours: Vec<Vec<usize>>,
}

impl<'a> Round<'a> {
    fn new(mesh: &'a Mesh) -> Self {
        Self {
            mesh,
            triangles_at: mesh.vertex_triangles(),
            neighbours: mesh.neighbours(),
        }
    }

    fn triangles_around(&self, vertex: usize) -> impl Iterator<Item = [usize; 3]> {
        self.triangles_at[vertex]
            .iter()
            .map(|&triangle| self.mesh.triangles[triangle])
    }

    fn count_triangles_on_edge(&self, from: usize, to: usize) -> usize {
        self.triangles_around(from)
            .filter(|triangle| triangle.contains(&to))
            .count()
    }

    fn is_on_border(&self, vertex: usize) -> bool {
        self.neighbours[vertex].len() != self.triangles_at[vertex].len()
    }

    /// Whether moving one vertex onto another tears, pinches and folds nothing.
    fn can_collapse(&self, from: usize, to: usize) -> bool {
        let shared_triangles = self.count_triangles_on_edge(from, to);
        let leaves_border = shared_triangles != 1 && self.is_on_border(from);
        if leaves_border {
            return false;
        }

        let is_shared = |neighbour: &&usize| self.neighbours[to].binary_search(neighbour).is_ok();
        if self.neighbours[from].iter().filter(is_shared).count() != shared_triangles {
            return false;
        }

        self.triangles_around(from).all(|triangle| {
            let [before, after] =
                [from, to].map(|end| {
                    area_vector(triangle.map(|vertex| {
                        self.mesh.vertices[if vertex == from { end } else { vertex }]
                    }))
                });
            triangle.contains(&to)
                || before.dot(&after) >= MIN_NORMAL_COSINE * before.norm() * after.norm()
        })
    }

    /// Returns each vertex's quadric: the planes of its triangles and of their border edges,
    /// weighted by area.
    fn quadrics(&self) -> Vec<Matrix4<f64>> {
        let mut quadrics = vec![Matrix4::zeros(); self.neighbours.len()];
        for &[a, b, c] in &self.mesh.triangles {
            let area = area_vector([a, b, c].map(|vertex| self.mesh.vertices[vertex]));
            let mut add_plane = |vertex: usize, normal: Vector3<f64>| {
                let normal = normal.try_normalize(0.0).unwrap_or_default();
                let plane = normal.push(-normal.dot(&self.mesh.vertices[vertex].coords));
                quadrics[vertex] += plane * plane.transpose() * area.norm();
            };
            for [vertex, next] in [[a, b], [b, c], [c, a]] {
                add_plane(vertex, area);
                if self.is_on_border(vertex) && self.count_triangles_on_edge(vertex, next) == 1 {
                    let across_border =
                        area.cross(&(self.mesh.vertices[next] - self.mesh.vertices[vertex]));
                    add_plane(vertex, across_border);
                    add_plane(next, across_border);
                }
            }
        }
        quadrics
    }

    /// Returns the cheapest way to remove a vertex, if there is any.
    fn cheapest_collapse(&self, quadrics: &[Matrix4<f64>], from: usize) -> Option<Collapse> {
        let vertices = &self.mesh.vertices;
        let mut best: Option<Collapse> = None;
        for &to in &self.neighbours[from] {
            let quadric = quadrics[from] + quadrics[to];
            let position = vertices[to].to_homogeneous();
            let area = quadric.m11 + quadric.m22 + quadric.m33;
            let cost = position.dot(&(quadric * position))
                + EDGE_LENGTH_WEIGHT * area * (vertices[from] - vertices[to]).norm_squared();
            if best.is_none_or(|best| cost < best.cost) && self.can_collapse(from, to) {
                best = Some(Collapse { cost, from, to });
            }
        }
        best
    }

    /// Returns at most `max_count` cheap collapses, none of which touches another.
    fn choose_collapses(&self, quadrics: &[Matrix4<f64>], max_count: usize) -> Vec<Collapse> {
        let vertex_count = self.mesh.vertices.len();
        let mut candidates: Vec<_> = (0..vertex_count)
            .filter_map(|from| self.cheapest_collapse(quadrics, from))
            .collect();
        candidates.sort_unstable_by(|left, right| left.cost.total_cmp(&right.cost));
        candidates.truncate((FRACTION_PER_ROUND * vertex_count as f64) as usize + 1);

        let mut chosen = Vec::new();
        let mut is_touched = vec![false; vertex_count];
        for collapse in candidates {
            if chosen.len() < max_count && !is_touched[collapse.from] && !is_touched[collapse.to] {
                is_touched[collapse.from] = true;
                for &neighbour in &self.neighbours[collapse.from] {
                    is_touched[neighbour] = true;
                }
                chosen.push(collapse);
            }
        }
        chosen
    }
}

/// Returns the mesh with at most about `target` vertices, and the original index of each.
pub fn decimate(mesh: &Mesh, target: usize) -> (Mesh, Vec<usize>) {
    let (mut mesh, mut original_indices) = mesh.without_unused_vertices();
    let mut quadrics = Vec::new();
    while mesh.vertices.len() > target {
        let vertex_count = mesh.vertices.len();
        let excess = vertex_count - target;
        let round = Round::new(&mesh);
        if quadrics.is_empty() {
            quadrics = round.quadrics();
        }

        let collapses = round.choose_collapses(&quadrics, excess);
        let mut replacements: Vec<usize> = (0..vertex_count).collect();
        for &Collapse { from, to, .. } in &collapses {
            replacements[from] = to;
            quadrics[to] = quadrics[from] + quadrics[to];
        }

        mesh.triangles = replace_vertices(&mesh.triangles, &replacements);
        let (smaller, kept) = mesh.without_unused_vertices();
        mesh = smaller;
        original_indices = kept
            .iter()
            .map(|&vertex| original_indices[vertex])
            .collect();
        quadrics = kept.iter().map(|&vertex| quadrics[vertex]).collect();

        // A mesh that hardly shrinks would take a round for every few vertices.
        let is_stuck = collapses.len() <= vertex_count / 1000 && collapses.len() < excess;
        if is_stuck {
            break;
        }
    }
    (mesh, original_indices)
}

#[cfg(test)]
mod tests {
    use embercap_core::body::BodyTemplate;
    use embercap_core::scene::OrientedPoint;

    use super::*;
    use crate::nearest::SurfaceIndex;

    #[test]
    fn the_body_stays_closed_and_within_a_millimetre_or_two_at_5000_vertices() {
        let body = &BodyTemplate::built_in().mean.mesh;

        let (mesh, original_indices) = decimate(body, 5000);

        assert_eq!(mesh.vertices.len(), 5000);
        assert!(mesh.is_closed());
        assert!(
            original_indices
                .iter()
                .zip(&mesh.vertices)
                .all(|(&index, vertex)| body.vertices[index] == *vertex)
        );

        let surface = SurfaceIndex::new(&mesh);
        let normals = body.vertex_normals();
        let distance = |(&position, &normal)| {
            let closest = surface.closest_anchor(&OrientedPoint { position, normal });
            (surface.point_at(&closest).position - position).norm()
        };
        let total: f64 = body
            .vertices
            .iter()
            .zip(&normals)
            .step_by(5)
            .map(distance)
            .sum();
        assert!(total < 0.0015 * normals.len() as f64 / 5.0);
    }

    #[test]
    fn loose_triangles_are_welded_and_subdivided_into_one_sheet() {
        let vertices = [
            [0.0, 0.0],
            [1.0, 0.0],
            [1.0, 1.0],
            [-0.0, 0.0],
            [1.0, 1.0],
            [0.0, 1.0],
        ]
        .map(|[x, y]| Point::new(x, y, 0.0));
        let loose = Mesh {
            vertices: vertices.into(),
            triangles: vec![[0, 1, 2], [3, 4, 5], [0, 3, 1]],
        };

        let sheet = subdivide(&weld_vertices(&loose));

        assert_eq!(sheet.vertices.len(), 9);
        assert_eq!(sheet.triangles.len(), 8);
    }
}
