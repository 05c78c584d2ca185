//! Loop subdivision, worked out once for a topology and applied to each pose.

use std::collections::BTreeMap;

use nalgebra::Vector3;

use embercap_core::body::Triangle;
use embercap_core::scene::{Mesh, Point};

/// The third vertex of the triangle on each directed edge.
type OppositeVertices = BTreeMap<[usize; 2], usize>;

/// How a new vertex depends on the old ones.
struct Stencil {
    /// The two old vertices that it lies between. An old vertex that is kept has its index twice.
    parents: [usize; 2],
    /// Loop's weights, each after the index of its old vertex.
    weights: Vec<(usize, f64)>,
}

impl Stencil {
    fn new(parents: [usize; 2], opposite: &OppositeVertices) -> Self {
        let [from, to] = parents;
        let weights = if from == to {
            vertex_weights(from, opposite)
        } else {
            edge_weights(from, to, opposite)
        };
        Self { parents, weights }
    }

    fn weighted_mean(&self, vertices: &[Point]) -> Point {
        self.weights
            .iter()
            .map(|&(vertex, weight)| vertices[vertex].coords * weight)
            .sum::<Vector3<f64>>()
            .into()
    }
}

/// Returns the weights of the new vertex on an edge. On a boundary it is the midpoint.
fn edge_weights(from: usize, to: usize, opposite: &OppositeVertices) -> Vec<(usize, f64)> {
    match (opposite.get(&[from, to]), opposite.get(&[to, from])) {
        (Some(&left), Some(&right)) => {
            vec![(from, 0.375), (to, 0.375), (left, 0.125), (right, 0.125)]
        }
        _ => vec![(from, 0.5), (to, 0.5)],
    }
}

/// Returns the weights that smooth an old vertex. On a boundary it does not move.
fn vertex_weights(vertex: usize, opposite: &OppositeVertices) -> Vec<(usize, f64)> {
    let ring: Vec<usize> = opposite
        .range([vertex, 0]..[vertex + 1, 0])
        .map(|(&[_, to], _)| to)
        .collect();
    let is_interior = ring
        .iter()
        .all(|&neighbour| opposite.contains_key(&[neighbour, vertex]));
    let ring_weight = if is_interior { 0.375 } else { 0.0 };
    let ring_weights = ring
        .iter()
        .map(|&neighbour| (neighbour, ring_weight / ring.len() as f64));
    ring_weights.chain([(vertex, 1.0 - ring_weight)]).collect()
}

/// Splits a triangle into four: one at each corner, then the middle one.
pub fn split_triangle<T: Copy>(
    [a, b, c]: [T; 3],
    mut midpoint: impl FnMut(T, T) -> T,
) -> [[T; 3]; 4] {
    let ab = midpoint(a, b);
    let bc = midpoint(b, c);
    let ca = midpoint(c, a);
    [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
}

/// One level of Loop subdivision for a fixed topology.
pub struct Subdivision {
    /// One for each new vertex.
    stencils: Vec<Stencil>,
    /// Four for each old triangle, in the order of [`split_triangle`].
    pub triangles: Vec<Triangle>,
}

impl Subdivision {
    /// Prepares the subdivision of a mesh. Vertices that belong to no triangle are dropped.
    pub fn new(triangles: &[Triangle]) -> Self {
        let opposite: OppositeVertices = triangles
            .iter()
            .flat_map(|&[a, b, c]| [([a, b], c), ([b, c], a), ([c, a], b)])
            .collect();

        // A new vertex is identified by its parents.
        let mut indices = BTreeMap::new();
        let mut stencils = Vec::new();
        let mut index_of = |[from, to]: [usize; 2]| {
            *indices
                .entry([from.min(to), from.max(to)])
                .or_insert_with(|| {
                    stencils.push(Stencil::new([from, to], &opposite));
                    stencils.len() - 1
                })
        };

        let mut new_triangles = Vec::with_capacity(4 * triangles.len());
        for triangle in triangles {
            let corners = triangle.map(|vertex| [vertex, vertex]);
            for part in split_triangle(corners, |[from, _], [to, _]| [from, to]) {
                new_triangles.push(part.map(&mut index_of));
            }
        }
        Self {
            stencils,
            triangles: new_triangles,
        }
    }

    /// Returns the subdivided mesh. Vertices move only along the normal, since sliding would make a
    /// print wavy.
    pub fn apply(&self, vertices: &[Point]) -> Mesh {
        let mut mesh = Mesh {
            vertices: self
                .stencils
                .iter()
                .map(|stencil| stencil.weighted_mean(vertices))
                .collect(),
            triangles: self.triangles.clone(),
        };
        for (index, normal) in mesh.vertex_normals().into_iter().enumerate() {
            let [from, to] = self.stencils[index].parents;
            let midpoint = vertices[from].lerp(&vertices[to], 0.5);
            mesh.vertices[index] =
                midpoint + normal * normal.dot(&(mesh.vertices[index] - midpoint));
        }
        mesh
    }
}
