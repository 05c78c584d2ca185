//! A closed mesh through given places on a body.
//!
//! The places are sewn into the body's skin, whose own vertices are then merged away wherever they
//! are not needed. What is left of them bridges the seams, and makes the head and the hands.

mod fabric;

use std::collections::HashMap;
use std::f64::consts::PI;

use nalgebra::{Matrix4, Vector3};

use self::fabric::Fabric;
use super::nearest::{Nearest, Surface, nearest_in_triangle};
use crate::body::{ActorModel, strongest};
use crate::scene::{Anchor, Mesh, Oriented};

/// Metres that bare parts may move as they are thinned, in the root mean square.
const TOLERANCE: f64 = 0.0016;
/// The least cosine between a new triangle and the skin.
const LEAST_FACING: f64 = 0.3;
/// Short sides go first, in this many steps of length.
const PASSES: usize = 14;

/// A model whose first vertices lie at the `anchors`, which are about `spacing` metres apart. One
/// that is `None` gets a vertex at the root, in no triangle.
pub fn remesh(skin: &ActorModel, anchors: &[Option<Anchor>], spacing: f64) -> ActorModel {
    let (surface, own) = (Surface::new(&skin.mesh), skin.mesh.vertices.len());
    let mut fabric = Fabric::new(&skin.mesh);
    let mut parts = HashMap::new();
    let sewn: Vec<Option<usize>> =
        anchors.iter().map(|anchor| sew(&mut fabric, &surface, anchor.as_ref()?, &mut parts)).collect();
    let oriented = |vertex: usize| Oriented { place: fabric.places[vertex], normal: fabric.normals[vertex] };
    let given = Nearest::new((own..fabric.places.len()).map(oriented).enumerate());
    // Between the given places, the skin's own detail is under the suit.
    let is_covered = (0..fabric.places.len()).map(|vertex| given.to(&oriented(vertex)).1 < 1.2 * spacing).collect();
    let mut thinning = Thinning { quadrics: quadrics(&skin.mesh), fabric, is_covered };
    for pass in 1..=PASSES + 3 {
        thinning.flip();
        thinning.merge(0.95 * spacing * (pass as f64 / PASSES as f64).min(1.0));
    }
    thinning.flip();

    let fabric = thinning.fabric;
    let kept: Vec<usize> = (0..own).filter(|&vertex| fabric.neighbours(vertex).next().is_some()).collect();
    let order = || sewn.iter().copied().chain(kept.iter().copied().map(Some));
    let indices: HashMap<usize, usize> = order().enumerate().filter_map(|(new, old)| Some((old?, new))).collect();
    let influences = anchors
        .iter()
        .map(|anchor| anchor.map_or(strongest([]), |anchor| skin.influences_in(anchor.triangle, anchor.weights)));
    ActorModel {
        mesh: Mesh {
            vertices: order().map(|old| old.map_or(skin.skeleton.joints[0].rest, |old| fabric.places[old])).collect(),
            triangles: fabric.triangles.iter().flatten().map(|corners| corners.map(|old| indices[&old])).collect(),
        },
        influences: influences.chain(kept.iter().map(|&vertex| skin.influences[vertex])).collect(),
        ..skin.clone()
    }
}

/// Adds a vertex at an anchor. `parts` has the pieces of each triangle of the skin that is split.
fn sew(
    fabric: &mut Fabric,
    surface: &Surface,
    anchor: &Anchor,
    parts: &mut HashMap<usize, Vec<usize>>,
) -> Option<usize> {
    let (point, pieces) = (surface.at(anchor), parts.entry(anchor.triangle).or_insert_with(|| vec![anchor.triangle]));
    let inside = |&piece: &usize| {
        let corners = fabric.triangles[piece]?;
        let weights = nearest_in_triangle(corners.map(|vertex| fabric.places[vertex]), &point.place);
        // A little way in, so that no triangle is without area.
        let place: Vector3<f64> =
            (0..3).map(|corner| fabric.places[corners[corner]].coords * (0.97 * weights[corner] + 0.01)).sum();
        Some(((place - point.place.coords).norm(), piece, corners, place))
    };
    let (_, piece, corners, place) = pieces.iter().filter_map(inside).min_by(|a, b| a.0.total_cmp(&b.0))?;
    pieces.extend([fabric.triangles.len(), fabric.triangles.len() + 1]);
    Some(fabric.split(piece, corners, place.into(), point.normal))
}

/// For each vertex, the squared distance to the planes around it, weighted by area (Garland and Heckbert 1997).
fn quadrics(mesh: &Mesh) -> Vec<Matrix4<f64>> {
    let mut quadrics = vec![Matrix4::zeros(); mesh.vertices.len()];
    for triangle in &mesh.triangles {
        let [a, b, c] = triangle.map(|vertex| mesh.vertices[vertex]);
        let normal = (b - a).cross(&(c - a));
        let plane = normal.push(-normal.dot(&a.coords));
        triangle.iter().for_each(|&vertex| quadrics[vertex] += plane * plane.transpose() / normal.norm().max(1e-14));
    }
    quadrics
}

struct Thinning {
    fabric: Fabric,
    /// For the skin's own vertices, the only ones that may go.
    quadrics: Vec<Matrix4<f64>>,
    is_covered: Vec<bool>,
}

impl Thinning {
    /// Merges each vertex into a neighbour within `longest` metres, where that keeps the surface.
    fn merge(&mut self, longest: f64) {
        for gone in 0..self.quadrics.len() {
            let fabric = &self.fabric;
            let lengths =
                fabric.neighbours(gone).map(|kept| ((fabric.places[kept] - fabric.places[gone]).norm(), kept));
            let mut near: Vec<(f64, usize)> = lengths.filter(|side| side.0 < longest).collect();
            near.sort_by(|a, b| a.0.total_cmp(&b.0));
            let quadric = self.quadrics[gone];
            let least = fabric
                .fan(gone)
                .map(|(_, [next, last])| fabric.facing([gone, next, last]))
                .fold(LEAST_FACING, f64::min);
            let keeps_surface = |kept: usize| {
                let (place, area) = (fabric.places[kept].to_homogeneous(), quadric.fixed_view::<3, 3>(0, 0).trace());
                let mut moved = fabric.fan(gone).filter(|(_, others)| !others.contains(&kept));
                (self.is_covered[gone] || place.dot(&(quadric * place)) < TOLERANCE * TOLERANCE * area)
                    && moved.all(|(_, [next, last])| fabric.facing([kept, next, last]) >= least)
            };
            if let Some(&(_, kept)) =
                near.iter().find(|&&(_, kept)| keeps_surface(kept) && fabric.may_merge(gone, kept))
            {
                self.fabric.merge(gone, kept);
                self.quadrics.get_mut(kept).into_iter().for_each(|own| *own += quadric);
            }
        }
    }

    /// Flips towards a Delaunay mesh, which has the sides of a suit's squares, and whose cotangent
    /// weights are not negative.
    fn flip(&mut self) {
        // The least cosine between two triangles of a bare part whose common side may flip.
        const FLAT: f64 = 0.9;
        for _ in 0..8 {
            let sides = self.fabric.triangles.iter().flatten().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
            let mut flipped = false;
            for [from, to] in sides.filter(|[from, to]| from < to).collect::<Vec<_>>() {
                flipped |= self.fabric.flip_if([from, to], |fabric, left, right| {
                    let angle = |apex: usize| {
                        (fabric.places[from] - fabric.places[apex]).angle(&(fabric.places[to] - fabric.places[apex]))
                    };
                    let (old, new) = ([[from, to, left], [to, from, right]], [[from, right, left], [to, left, right]]);
                    let facing = |pair: [[usize; 3]; 2]| fabric.facing(pair[0]).min(fabric.facing(pair[1]));
                    angle(left) + angle(right) > PI + 1e-6
                        && facing(new) >= facing(old).min(LEAST_FACING)
                        && ((self.is_covered[from] && self.is_covered[to])
                            || fabric.normal_of(old[0]).dot(&fabric.normal_of(old[1])) > FLAT)
                });
            }
            if !flipped {
                break;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Template;

    #[test]
    fn the_mesh_is_closed_and_passes_through_the_anchors_even_where_they_coincide() {
        let skin = &Template::built_in().mean;
        let anchor = |triangle| Some(Anchor { triangle, weights: [1.0, 0.0, 0.0] });
        let anchors: Vec<_> = (0..26_000).step_by(90).chain([90, 90]).map(anchor).chain([None]).collect();
        let model = remesh(skin, &anchors, 0.03);
        assert!(model.mesh.is_closed() && model.mesh.vertices.len() < 4000, "{}", model.mesh.vertices.len());
        assert_eq!(model.mesh.triangles.len(), 2 * (model.mesh.vertices.len() - 1) - 4);
        for (anchor, place) in anchors.iter().flatten().zip(&model.mesh.vertices) {
            assert!((skin.mesh.point_in(anchor.triangle, anchor.weights) - place).norm() < 2e-3);
        }
    }
}
