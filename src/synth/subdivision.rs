//! Loop subdivision, worked out once for a topology and applied to each pose.

use std::collections::BTreeMap;

use nalgebra::Vector3;

use crate::body::Triangle;
use crate::scene::{Mesh, Point};

/// A new vertex: the two old ones that it lies between, and Loop's weighted mean of old ones.
type Stencil = ([usize; 2], Vec<(usize, f64)>);

pub struct Subdivision {
    stencils: Vec<Stencil>,
    /// Four for each old triangle, in the order of [`split`].
    pub triangles: Vec<Triangle>,
}

/// The four parts of a triangle.
pub fn split<T: Copy>([a, b, c]: [T; 3], mut midpoint: impl FnMut(T, T) -> T) -> [[T; 3]; 4] {
    let (ab, bc, ca) = (midpoint(a, b), midpoint(b, c), midpoint(c, a));
    [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
}

impl Subdivision {
    /// Vertices of no triangle are dropped.
    pub fn new(triangles: &[Triangle]) -> Self {
        let sides = triangles.iter().flat_map(|&[a, b, c]| [((a, b), c), ((b, c), a), ((c, a), b)]);
        let opposite: BTreeMap<(usize, usize), usize> = sides.collect();
        let stencil = |a: usize, b: usize| {
            if a != b {
                return match (opposite.get(&(a, b)), opposite.get(&(b, a))) {
                    (Some(&c), Some(&d)) => vec![(a, 0.375), (b, 0.375), (c, 0.125), (d, 0.125)],
                    _ => vec![(a, 0.5), (b, 0.5)],
                };
            }
            let ring: Vec<usize> = opposite.range((a, 0)..(a + 1, 0)).map(|(side, _)| side.1).collect();
            let pull = if ring.iter().all(|&next| opposite.contains_key(&(next, a))) { 0.375 } else { 0.0 };
            ring.iter().map(|&next| (next, pull / ring.len() as f64)).chain([(a, 1.0 - pull)]).collect()
        };
        // A new vertex is known by the ends of its edge, or by its old self twice.
        let (mut indices, mut stencils) = (BTreeMap::new(), Vec::new());
        let mut index = |(a, b): (usize, usize)| {
            *indices.entry((a.min(b), a.max(b))).or_insert_with(|| {
                stencils.push(([a, b], stencil(a, b)));
                stencils.len() - 1
            })
        };
        let parts =
            triangles.iter().flat_map(|triangle| split(triangle.map(|vertex| (vertex, vertex)), |a, b| (a.0, b.0)));
        Self { triangles: parts.map(|part| part.map(&mut index)).collect(), stencils }
    }

    /// Vertices move only along the normal, since sliding would make a printed pattern wavy.
    pub fn apply(&self, vertices: &[Point]) -> Mesh {
        let mean = |weights: &[(usize, f64)]| {
            weights.iter().map(|&(vertex, weight)| vertices[vertex].coords * weight).sum::<Vector3<f64>>().into()
        };
        let mut mesh = Mesh {
            vertices: self.stencils.iter().map(|stencil| mean(&stencil.1)).collect(),
            triangles: self.triangles.clone(),
        };
        for (index, normal) in mesh.vertex_normals().into_iter().enumerate() {
            let [a, b] = self.stencils[index].0;
            let between = vertices[a].lerp(&vertices[b], 0.5);
            mesh.vertices[index] = between + normal * normal.dot(&(mesh.vertices[index] - between));
        }
        mesh
    }
}
