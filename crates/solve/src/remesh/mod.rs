//! Builds a closed mesh through given points on a body.
//!
//! The points are inserted into the body's skin, whose original vertices are then removed wherever
//! they are not needed. Those that remain bridge the suit's seams, and make the head and the hands.

mod editable_mesh;
mod simplifier;

use std::collections::HashMap;

use nalgebra::Vector3;

use embercap_core::body::{ActorModel, strongest_influences};
use embercap_core::scene::{Mesh, MeshAnchor, OrientedPoint, Point};

use self::simplifier::SkinSimplifier;
use crate::nearest::{OrientedKdTree, SurfaceIndex, nearest_in_triangle};
use crate::remesh::editable_mesh::EditableMesh;

/// The distance from an anchor within which the skin lies under the suit, in multiples of the
/// anchors' spacing.
const COVERED_RADIUS: f64 = 1.2;

/// The length of the longest edge that is collapsed, in multiples of the anchors' spacing.
const MAX_COLLAPSED_LENGTH: f64 = 0.95;

/// Returns a model whose first vertices lie at the `anchors` on `skin`, which are about `spacing`
/// metres apart.
///
/// An anchor that is `None` gets a vertex at the root, in no triangle.
pub fn remesh(skin: &ActorModel, anchors: &[Option<MeshAnchor>], spacing: f64) -> ActorModel {
    let mut mesh = EditableMesh::new(&skin.mesh);
    let anchor_vertices = insert_anchors(&mut mesh, &skin.mesh, anchors);
    let is_covered = find_covered(&mesh, skin.mesh.vertices.len(), COVERED_RADIUS * spacing);
    let mesh =
        SkinSimplifier::new(mesh, &skin.mesh, is_covered).simplify(MAX_COLLAPSED_LENGTH * spacing);
    build_model(skin, &mesh, anchors, &anchor_vertices)
}

/// Inserts a vertex at each anchor on `skin`, and returns those vertices.
fn insert_anchors(
    mesh: &mut EditableMesh,
    skin: &Mesh,
    anchors: &[Option<MeshAnchor>],
) -> Vec<Option<usize>> {
    let surface = SurfaceIndex::new(skin);
    let mut pieces_of_triangle = HashMap::new();
    let vertices = anchors.iter().map(|anchor| {
        let anchor = anchor.as_ref()?;
        let pieces = pieces_of_triangle
            .entry(anchor.triangle)
            .or_insert_with(|| vec![anchor.triangle]);
        insert_vertex(mesh, &surface.point_at(anchor), pieces)
    });
    vertices.collect()
}

/// A position inside a triangle at which a vertex could be inserted.
struct Insertion {
    triangle: usize,
    corners: [usize; 3],
    position: Point,
    /// The metres from the position that was asked for.
    distance: f64,
}

/// Inserts a vertex into the nearest of the `pieces` of a skin triangle, and adds the new pieces to
/// them.
fn insert_vertex(
    mesh: &mut EditableMesh,
    point: &OrientedPoint,
    pieces: &mut Vec<usize>,
) -> Option<usize> {
    let candidates = pieces
        .iter()
        .filter_map(|&piece| nearest_insertion(mesh, piece, &point.position));
    let best = candidates.min_by(|left, right| left.distance.total_cmp(&right.distance))?;
    pieces.extend([mesh.triangles.len(), mesh.triangles.len() + 1]);
    Some(mesh.split(best.triangle, best.corners, best.position, point.normal))
}

fn nearest_insertion(mesh: &EditableMesh, triangle: usize, target: &Point) -> Option<Insertion> {
    let corners = mesh.triangles[triangle]?;
    let corner_positions = corners.map(|vertex| mesh.positions[vertex]);
    // The position moves a little way in, so that no new triangle is without area.
    let weights = nearest_in_triangle(corner_positions, target).map(|weight| 0.97 * weight + 0.01);
    let position: Vector3<f64> = (0..3)
        .map(|corner| corner_positions[corner].coords * weights[corner])
        .sum();
    Some(Insertion {
        triangle,
        corners,
        position: position.into(),
        distance: (position - target.coords).norm(),
    })
}

/// Returns whether each vertex lies within `radius` metres of an inserted one, and so under the
/// suit.
fn find_covered(mesh: &EditableMesh, first_inserted: usize, radius: f64) -> Vec<bool> {
    let vertex_count = mesh.positions.len();
    let point_at = |vertex: usize| OrientedPoint {
        position: mesh.positions[vertex],
        normal: mesh.normals[vertex],
    };
    let inserted = OrientedKdTree::new((first_inserted..vertex_count).map(point_at).enumerate());
    let is_covered = (0..vertex_count).map(|vertex| {
        let distance = inserted.nearest(&point_at(vertex)).distance;
        distance < radius
    });
    is_covered.collect()
}

/// Builds the model of an edited mesh. The anchors' vertices come first, and then those of the skin
/// that remain.
fn build_model(
    skin: &ActorModel,
    mesh: &EditableMesh,
    anchors: &[Option<MeshAnchor>],
    anchor_vertices: &[Option<usize>],
) -> ActorModel {
    let mut old_indices = anchor_vertices.to_vec();
    let mut influences = Vec::new();
    for anchor in anchors {
        influences.push(match anchor {
            Some(anchor) => skin.influences_in_triangle(anchor.triangle, anchor.weights),
            None => strongest_influences([]),
        });
    }
    for vertex in 0..skin.mesh.vertices.len() {
        if mesh.neighbours(vertex).next().is_some() {
            old_indices.push(Some(vertex));
            influences.push(skin.influences[vertex]);
        }
    }

    let root = skin.skeleton.joints[0].rest;
    let vertices = old_indices
        .iter()
        .map(|old| old.map_or(root, |old| mesh.positions[old]))
        .collect();
    let new_indices: HashMap<usize, usize> = old_indices
        .iter()
        .enumerate()
        .filter_map(|(new, &old)| Some((old?, new)))
        .collect();
    let triangles = mesh
        .triangles
        .iter()
        .flatten()
        .map(|corners| corners.map(|old| new_indices[&old]))
        .collect();
    ActorModel {
        mesh: Mesh {
            vertices,
            triangles,
        },
        influences,
        ..skin.clone()
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::body::BodyTemplate;

    use super::*;

    #[test]
    fn the_mesh_is_closed_and_passes_through_the_anchors_even_where_they_coincide() {
        let skin = &BodyTemplate::built_in().mean;
        let anchor = |triangle| {
            Some(MeshAnchor {
                triangle,
                weights: [1.0, 0.0, 0.0],
            })
        };
        let anchors: Vec<_> = (0..26_000)
            .step_by(90)
            .chain([90, 90])
            .map(anchor)
            .chain([None])
            .collect();

        let model = remesh(skin, &anchors, 0.03);

        assert!(model.mesh.is_closed());
        assert!(
            model.mesh.vertices.len() < 4000,
            "{}",
            model.mesh.vertices.len()
        );
        // Euler's formula for a sphere, without the vertex of the missing anchor.
        assert_eq!(
            model.mesh.triangles.len(),
            2 * (model.mesh.vertices.len() - 1) - 4
        );
        for (anchor, position) in anchors.iter().flatten().zip(&model.mesh.vertices) {
            assert!(
                (skin.mesh.point_in_triangle(anchor.triangle, anchor.weights) - position).norm()
                    < 2e-3
            );
        }
    }
}
