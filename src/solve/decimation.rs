//! Brings a mesh to about a number of vertices, by quadric edge collapse (Garland and Heckbert 1997). A collapse
//! keeps one end where it is, so what is left are vertices of the mesh.

use std::collections::HashMap;

use nalgebra::{Matrix4, Vector3};

use crate::scene::{Mesh, Point};

/// What an edge's squared length costs, beside the squared error. It keeps flat cloth from losing its vertices.
const EVENNESS: f64 = 0.01;
/// The cosine of the most that a triangle may turn.
const LEAST_ALIGNMENT: f64 = 0.2;

fn area_vector([a, b, c]: [Point; 3]) -> Vector3<f64> {
    (b - a).cross(&(c - a)) / 2.0
}

fn is_triangle(&[a, b, c]: &[usize; 3]) -> bool {
    a != b && b != c && c != a
}

/// With one vertex for each place, as files part vertices along the seams of a texture.
pub fn welded(mesh: &Mesh) -> Mesh {
    let mut firsts = HashMap::new();
    let first =
        |(vertex, place): (usize, &Point)| *firsts.entry(place.map(|own| (own + 0.0).to_bits())).or_insert(vertex);
    let firsts = Vec::from_iter(mesh.vertices.iter().enumerate().map(first));
    let triangles = mesh.triangles.iter().map(|own| own.map(|vertex| firsts[vertex])).filter(is_triangle).collect();
    Mesh { vertices: mesh.vertices.clone(), triangles }.compacted().0
}

/// Each triangle as four.
pub fn subdivided(mesh: &Mesh) -> Mesh {
    let (mut vertices, mut middles) = (mesh.vertices.clone(), HashMap::new());
    let mut middle = |a: usize, b: usize| {
        *middles.entry([a.min(b), a.max(b)]).or_insert_with(|| {
            vertices.push(mesh.vertices[a].lerp(&mesh.vertices[b], 0.5));
            vertices.len() - 1
        })
    };
    let quarters = |&[a, b, c]: &[usize; 3]| {
        let [ab, bc, ca] = [middle(a, b), middle(b, c), middle(c, a)];
        [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
    };
    let triangles = mesh.triangles.iter().flat_map(quarters).collect();
    Mesh { vertices, triangles }
}

/// A mesh during one round of collapses, none of which touches another.
struct Round<'a> {
    mesh: &'a Mesh,
    around: Vec<Vec<usize>>,
    rings: Vec<Vec<usize>>,
}

impl Round<'_> {
    fn is_on_border(&self, vertex: usize) -> bool {
        self.rings[vertex].len() != self.around[vertex].len()
    }

    /// Whether moving one vertex onto another tears, pinches and folds nothing.
    fn allows(&self, from: usize, to: usize) -> bool {
        let triangles = || self.around[from].iter().map(|&own| self.mesh.triangles[own]);
        let shared = triangles().filter(|own| own.contains(&to)).count();
        let keeps_facing = |own: [usize; 3]| {
            let [before, after] = [from, to]
                .map(|end| area_vector(own.map(|own| self.mesh.vertices[if own == from { end } else { own }])));
            own.contains(&to) || before.dot(&after) >= LEAST_ALIGNMENT * before.norm() * after.norm()
        };
        (shared == 1 || !self.is_on_border(from))
            && self.rings[from].iter().filter(|own| self.rings[to].binary_search(own).is_ok()).count() == shared
            && triangles().all(keeps_facing)
    }

    /// For each vertex, the planes of its triangles and of their open sides, weighted by area.
    fn quadrics(&self) -> Vec<Matrix4<f64>> {
        let mut quadrics = vec![Matrix4::zeros(); self.rings.len()];
        for triangle in &self.mesh.triangles {
            let corners = triangle.map(|own| self.mesh.vertices[own]);
            let area = area_vector(corners);
            let mut add = |vertex: usize, normal: Vector3<f64>| {
                let normal = normal.try_normalize(0.0).unwrap_or_default();
                let plane = normal.push(-normal.dot(&self.mesh.vertices[vertex].coords));
                quadrics[vertex] += plane * plane.transpose() * area.norm();
            };
            for [own, next] in [[0, 1], [1, 2], [2, 0]] {
                add(triangle[own], area);
                let has_side = |other: &&usize| self.mesh.triangles[**other].contains(&triangle[next]);
                if self.is_on_border(triangle[own]) && self.around[triangle[own]].iter().filter(has_side).count() == 1 {
                    [own, next]
                        .into_iter()
                        .for_each(|end| add(triangle[end], area.cross(&(corners[next] - corners[own]))));
                }
            }
        }
        quadrics
    }
}

/// The mesh with at most about `target` vertices, and the former number of each.
pub fn decimated(mesh: &Mesh, target: usize) -> (Mesh, Vec<usize>) {
    /// The share of the vertices, the cheapest to lose, that a round tries.
    const TRIED: f64 = 0.35;
    let ((mut mesh, mut numbers), mut quadrics) = (mesh.compacted(), Vec::new());
    while mesh.vertices.len() > target {
        let (round, count) =
            (Round { mesh: &mesh, around: mesh.triangles_at(), rings: mesh.neighbours() }, mesh.vertices.len());
        if quadrics.is_empty() {
            quadrics = round.quadrics();
        }
        let cheapest = |from: usize| {
            let cost = |to: usize| {
                let (both, place) = (quadrics[from] + quadrics[to], mesh.vertices[to].to_homogeneous());
                let area = both.m11 + both.m22 + both.m33;
                (
                    place.dot(&(both * place))
                        + EVENNESS * area * (mesh.vertices[from] - mesh.vertices[to]).norm_squared(),
                    from,
                    to,
                )
            };
            let is_better = |best: Option<(f64, _, _)>, own: (f64, _, _)| {
                best.is_none_or(|best| own.0 < best.0) && round.allows(from, own.2)
            };
            round.rings[from]
                .iter()
                .map(|&to| cost(to))
                .fold(None, |best, own| if is_better(best, own) { Some(own) } else { best })
        };
        let mut collapses = Vec::from_iter((0..count).filter_map(cheapest));
        collapses.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut heirs, mut are_touched, mut left) = (Vec::from_iter(0..count), vec![false; count], count);
        for &(_, from, to) in collapses.iter().take((TRIED * count as f64) as usize + 1) {
            if left > target && !are_touched[from] && !are_touched[to] {
                round.rings[from].iter().chain([&from]).for_each(|&own| are_touched[own] = true);
                (heirs[from], quadrics[to], left) = (to, quadrics[from] + quadrics[to], left - 1);
            }
        }
        // A mesh that hardly gives way would take a round for every few vertices.
        let is_stuck = count - left <= count / 1000 && left > target;
        let triangles = mesh.triangles.iter().map(|own| own.map(|vertex| heirs[vertex])).filter(is_triangle).collect();
        let (smaller, kept) = Mesh { triangles, ..mesh }.compacted();
        (mesh, (numbers, quadrics)) = (smaller, kept.iter().map(|&own| (numbers[own], quadrics[own])).unzip());
        if is_stuck {
            break;
        }
    }
    (mesh, numbers)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Template;
    use crate::scene::Oriented;
    use crate::solve::nearest::Surface;

    #[test]
    fn the_body_stays_closed_and_within_a_millimetre_or_two_at_5000_vertices() {
        let body = &Template::built_in().mean.mesh;
        let (mesh, numbers) = decimated(body, 5000);
        assert!(mesh.vertices.len() == 5000 && mesh.is_closed());
        assert!(numbers.iter().zip(&mesh.vertices).all(|(&own, place)| body.vertices[own] == *place));
        let (surface, normals) = (Surface::new(&mesh), body.vertex_normals());
        let miss = |(&place, &normal)| (surface.at(&surface.nearest(&Oriented { place, normal })).place - place).norm();
        assert!(
            body.vertices.iter().zip(&normals).step_by(5).map(miss).sum::<f64>() < 0.0015 * normals.len() as f64 / 5.0
        );
    }

    #[test]
    fn loose_triangles_are_welded_and_subdivided_into_one_sheet() {
        let vertices = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [-0.0, 0.0], [1.0, 1.0], [0.0, 1.0]]
            .map(|[x, y]| Point::new(x, y, 0.0));
        let sheet =
            subdivided(&welded(&Mesh { vertices: vertices.into(), triangles: vec![[0, 1, 2], [3, 4, 5], [0, 3, 1]] }));
        assert_eq!((sheet.vertices.len(), sheet.triangles.len()), (9, 8));
    }
}
