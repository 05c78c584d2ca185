//! Scores the vertices of a monocular take against their true positions (Habermann et al. 2019,
//! figures 15 to 17).

use std::path::Path;

use nalgebra::Vector3;

use embercap_core::scene::{Material, Mesh, OrientedPoint, Point};
use embercap_core::statistics::Mean;
use embercap_core::{Error, Result};
use embercap_io::ply::read_ply;
use embercap_io::take::{SCAN, TEMPLATE, TakeBody, VERTICES};
use embercap_solve::nearest::{NearestPoint, OrientedKdTree};

use super::VertexErrors;
use super::surface::{is_ply, score_frame_files};

/// A vertex of the template is one of the scan's if their distance is below this, which allows for
/// rounding.
const SAME_VERTEX_TOLERANCE: f64 = 1e-5;

/// The indices of one vertex in the take's mesh and in the true scan.
struct VertexPair {
    in_mesh: usize,
    in_scan: usize,
}

/// Scores the take in `folder`, or returns `None` unless its template was made from the scan of the
/// `truth`.
///
/// Each frame is first shifted onto its truth, as one view hardly tells the distance.
pub fn score_vertices(
    body: &mut TakeBody,
    folder: &Path,
    truth: &Path,
) -> Result<Option<VertexErrors>> {
    let template_path = folder.join(TEMPLATE);
    let scan_path = truth.join(SCAN);
    if !template_path.exists() || !scan_path.exists() {
        return Ok(None);
    }

    let template = read_ply(&template_path)?.mesh.vertices;
    let scan = read_ply(&scan_path)?;
    let pairs = pair_vertices(body, &template, &scan.mesh.vertices);
    if pairs.len() <= template.len() / 10 {
        return Ok(None);
    }

    let score = |path: &Path, mesh: Mesh| {
        let true_vertices = read_ply(path)?.mesh.vertices;
        if true_vertices.len() != scan.mesh.vertices.len() {
            return Err(Error::at(path, format!("has other vertices than {SCAN}")));
        }
        Ok(centred_errors_mm(&pairs, &mesh.vertices, &true_vertices))
    };
    let errors = score_frame_files(body, &truth.join(VERTICES), is_ply, score)?;

    let mean_error = |wanted: Option<Material>| {
        // Each frame has an error for every pair, in order.
        let materials = pairs
            .iter()
            .map(|pair| scan.materials.get(pair.in_scan).copied())
            .cycle();
        let selected = errors
            .iter()
            .zip(materials)
            .filter(|(_, material)| wanted.is_none() || *material == wanted);
        selected.map(|(&error, _)| error).collect::<Mean>().value()
    };
    Ok(Some(VertexErrors {
        all: mean_error(None),
        loose: mean_error(Some(Material::Loose)),
        head: mean_error(Some(Material::Head)),
    }))
}

/// Finds the vertices of the `template` in the `scan`. In the body's mesh they follow the labelled
/// points.
fn pair_vertices(body: &TakeBody, template: &[Point], scan: &[Point]) -> Vec<VertexPair> {
    let without_normal = |&position: &Point| OrientedPoint {
        position,
        normal: Vector3::zeros(),
    };
    let tree = OrientedKdTree::new(scan.iter().map(without_normal).enumerate());

    let mesh_indices = body.model.point_labels.len()..body.model.mesh.vertices.len();
    let mut pairs = Vec::new();
    for (in_mesh, vertex) in mesh_indices.zip(template) {
        let NearestPoint {
            index: in_scan,
            distance,
        } = tree.nearest(&without_normal(vertex));
        if distance < SAME_VERTEX_TOLERANCE {
            pairs.push(VertexPair { in_mesh, in_scan });
        }
    }
    pairs
}

/// Returns the error of each pair once their mean offset is taken away, or none if there are no
/// `vertices`.
fn centred_errors_mm(
    pairs: &[VertexPair],
    vertices: &[Point],
    true_vertices: &[Point],
) -> Vec<f64> {
    let offset_of =
        |pair: &VertexPair| Some(vertices.get(pair.in_mesh)? - true_vertices[pair.in_scan]);
    let offsets: Vec<Vector3<f64>> = pairs.iter().filter_map(offset_of).collect();
    let mean_offset = offsets.iter().sum::<Vector3<f64>>() / offsets.len() as f64;
    offsets
        .iter()
        .map(|offset| 1000.0 * (offset - mean_offset).norm())
        .collect()
}
