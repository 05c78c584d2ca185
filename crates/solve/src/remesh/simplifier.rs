//! Removes the skin's vertices where they are not needed, by collapsing and flipping edges.

use std::f64::consts::PI;

use nalgebra::Matrix4;

use embercap_core::scene::Mesh;

use crate::remesh::editable_mesh::{EdgeQuad, EditableMesh};

/// Metres that bare parts may move as they are simplified, as a root mean square.
const TOLERANCE: f64 = 0.0016;

/// The smallest cosine between the normals of a new triangle and of the skin.
const MIN_ALIGNMENT: f64 = 0.3;

/// The cosine between two triangles of a bare part above which their common edge may flip.
const MIN_FLATNESS: f64 = 0.9;

/// The number of passes over which the length limit grows, so that short edges collapse first.
const RAMP_PASSES: usize = 14;

/// The number of further passes at the full length limit.
const FINAL_PASSES: usize = 3;

/// The most sweeps over all edges in one round of flips.
const MAX_FLIP_SWEEPS: usize = 8;

/// Simplifies a skin into which vertices were inserted. Those all stay.
pub struct SkinSimplifier {
    mesh: EditableMesh,
    /// The error quadric of each of the skin's original vertices, the only ones that may be
    /// removed.
    quadrics: Vec<Matrix4<f64>>,
    /// Whether each vertex lies under the suit, where the skin's detail does not matter.
    is_covered: Vec<bool>,
}

impl SkinSimplifier {
    /// Prepares to simplify `mesh`, whose first vertices are those of `skin`.
    pub fn new(mesh: EditableMesh, skin: &Mesh, is_covered: Vec<bool>) -> Self {
        Self {
            mesh,
            quadrics: error_quadrics(skin),
            is_covered,
        }
    }

    /// Collapses edges of up to `max_length` metres, and returns the mesh.
    pub fn simplify(mut self, max_length: f64) -> EditableMesh {
        for pass in 1..=RAMP_PASSES + FINAL_PASSES {
            self.flip_edges();
            self.collapse_edges(max_length * (pass as f64 / RAMP_PASSES as f64).min(1.0));
        }
        self.flip_edges();
        self.mesh
    }

    /// Collapses each original vertex onto a neighbour within `max_length` metres, where that keeps
    /// the surface.
    fn collapse_edges(&mut self, max_length: f64) {
        for removed in 0..self.quadrics.len() {
            let Some(kept) = self.find_collapse_target(removed, max_length) else {
                continue;
            };
            self.mesh.collapse(removed, kept);

            let removed_quadric = self.quadrics[removed];
            if let Some(kept_quadric) = self.quadrics.get_mut(kept) {
                *kept_quadric += removed_quadric;
            }
        }
    }

    /// Returns the nearest neighbour within `max_length` metres that a vertex may collapse onto.
    fn find_collapse_target(&self, removed: usize, max_length: f64) -> Option<usize> {
        let mesh = &self.mesh;
        let distance_to =
            |neighbour: usize| (mesh.positions[neighbour] - mesh.positions[removed]).norm();
        let mut candidates: Vec<usize> = mesh
            .neighbours(removed)
            .filter(|&neighbour| distance_to(neighbour) < max_length)
            .collect();
        candidates.sort_by(|&left, &right| distance_to(left).total_cmp(&distance_to(right)));

        // Triangles that are badly aligned already need only get no worse.
        let alignments = mesh
            .fan(removed)
            .map(|triangle| mesh.alignment(triangle.corners_around(removed)));
        let min_alignment = alignments.fold(MIN_ALIGNMENT, f64::min);
        let stays_aligned = |kept: usize| {
            let mut remaining = mesh.fan(removed).filter(|triangle| !triangle.touches(kept));
            remaining.all(|triangle| mesh.alignment(triangle.corners_around(kept)) >= min_alignment)
        };

        candidates.into_iter().find(|&kept| {
            self.keeps_shape(removed, kept)
                && stays_aligned(kept)
                && mesh.can_collapse(removed, kept)
        })
    }

    /// Returns whether a collapse is hidden under the suit, or moves the surface by less than the
    /// tolerance.
    fn keeps_shape(&self, removed: usize, kept: usize) -> bool {
        if self.is_covered[removed] {
            return true;
        }
        let quadric = self.quadrics[removed];
        let position = self.mesh.positions[kept].to_homogeneous();
        let area = quadric.fixed_view::<3, 3>(0, 0).trace();
        position.dot(&(quadric * position)) < TOLERANCE * TOLERANCE * area
    }

    /// Flips edges towards a Delaunay mesh, which has the sides of a suit's squares as edges, and
    /// whose cotangent weights are not negative.
    fn flip_edges(&mut self) {
        for _ in 0..MAX_FLIP_SWEEPS {
            let mut has_flipped = false;
            for [from, to] in self.mesh.edges() {
                let is_covered = self.is_covered[from] && self.is_covered[to];
                has_flipped |= self.mesh.flip_if([from, to], |mesh, quad| {
                    violates_delaunay(mesh, quad)
                        && flip_stays_aligned(mesh, quad)
                        && (is_covered || is_flat(mesh, quad))
                });
            }
            if !has_flipped {
                break;
            }
        }
    }
}

/// Returns whether the two angles opposite an edge sum to more than π.
fn violates_delaunay(mesh: &EditableMesh, quad: EdgeQuad) -> bool {
    let angle_at = |apex: usize| {
        let [to_start, to_end] =
            [quad.from, quad.to].map(|end| mesh.positions[end] - mesh.positions[apex]);
        to_start.angle(&to_end)
    };
    angle_at(quad.left) + angle_at(quad.right) > PI + 1e-6
}

/// Returns whether the triangles after a flip are aligned with the skin well enough, or no worse
/// than before.
fn flip_stays_aligned(mesh: &EditableMesh, quad: EdgeQuad) -> bool {
    let worst_alignment =
        |[first, second]: [[usize; 3]; 2]| mesh.alignment(first).min(mesh.alignment(second));
    worst_alignment(quad.flipped_triangles())
        >= worst_alignment(quad.triangles()).min(MIN_ALIGNMENT)
}

/// Returns whether the two triangles beside an edge lie nearly in one plane.
fn is_flat(mesh: &EditableMesh, quad: EdgeQuad) -> bool {
    let [left_normal, right_normal] = quad
        .triangles()
        .map(|corners| mesh.triangle_normal(corners));
    left_normal.dot(&right_normal) > MIN_FLATNESS
}

/// Returns for each vertex the quadratic form of the squared distance to the planes around it,
/// weighted by area (Garland and Heckbert 1997).
fn error_quadrics(mesh: &Mesh) -> Vec<Matrix4<f64>> {
    let mut quadrics = vec![Matrix4::zeros(); mesh.vertices.len()];
    for triangle in &mesh.triangles {
        let [a, b, c] = triangle.map(|vertex| mesh.vertices[vertex]);
        let normal = (b - a).cross(&(c - a));
        let plane = normal.push(-normal.dot(&a.coords));
        let quadric = plane * plane.transpose() / normal.norm().max(1e-14);
        for &vertex in triangle {
            quadrics[vertex] += quadric;
        }
    }
    quadrics
}
