//! Turns a scan into a template: simplifies it, scales it to metres, fits the body to it and
//! unposes it.

use std::fmt::Display;
use std::ops::Range;

use nalgebra::{Matrix3, Vector3};

use embercap_core::body::{ActorModel, PosedBones, Skinning, WholeBody};
use embercap_core::scene::cloud::{bounding_box, centroid};
use embercap_core::scene::{Colour, Material, Mesh, OrientedPoint, Point, Rotation};
use embercap_core::{Error, Result};
use embercap_io::scan::TexturedMesh;
use embercap_solve::decimation::{decimate, subdivide, weld_vertices};
use embercap_solve::edges::stitched_edges;
use embercap_solve::fitter::ArticulatedBody;
use embercap_solve::nearest::OrientedKdTree;
use embercap_solve::scan::{SampledBody, SurfaceBinding};

use super::{ActorTemplate, vertex_colours};
use crate::solve::template::guess_material;

/// The metres in each unit that a scan may have: metres, centimetres, millimetres, decimetres and
/// inches.
const UNITS: [f64; 5] = [1.0, 0.01, 0.001, 0.1, 0.0254];
/// The plausible heights of a scan in metres, allowing for raised arms.
const PLAUSIBLE_HEIGHTS: Range<f64> = 1.15..2.3;
/// The height in metres that a scan is given if no unit makes it plausible.
const DEFAULT_HEIGHT: f64 = 1.7;

/// The template that is made of a scan.
pub struct RiggedScan {
    pub template: ActorTemplate,
    /// Whether the scan is in no known unit.
    pub is_size_guessed: bool,
}

/// Returns the template of a `scan`, with about `vertex_count` vertices.
pub fn rig_scan(scan: &TexturedMesh, vertex_count: usize) -> Result<RiggedScan> {
    let simplified = simplify(&scan.mesh, vertex_count);
    let (mesh, is_size_guessed) =
        normalise(&simplified).ok_or_else(|| not_a_person("it has no surface in one piece"))?;
    if mesh.vertices.len() > 4 * vertex_count {
        return Err(Error::new("its faces are too tangled to be reduced").with_help("remesh it"));
    }

    let cloud = mesh.oriented_points();
    let body_model = WholeBody::with_rigid_hands();
    let articulated = ArticulatedBody::from_template(body_model, Skinning::Linear);
    let sampled_body = SampledBody::new(body_model, &articulated);
    let fit = sampled_body.fit_standing(&cloud, body_model.shape_count());
    validate_fit(
        &sampled_body,
        &sampled_body.posed_samples(&fit.poses[0], &fit.shape),
        &cloud,
    )?;

    let body = body_model.with_shape(&fit.shape);
    let edges = stitched_edges(&mesh);
    let bones = PosedBones::new(&body.skeleton, &fit.poses[0], Skinning::Linear);
    let SurfaceBinding {
        influences,
        bones: nearest_bones,
        gaps,
    } = SurfaceBinding::new(&body, &bones, &cloud, &edges);
    let materials = if scan.materials.is_empty() {
        let names = nearest_bones
            .iter()
            .map(|&bone| &body.skeleton.joints[bone].name);
        names
            .zip(gaps)
            .map(|(name, gap)| guess_material(name, gap))
            .collect()
    } else {
        transfer_materials(scan, &simplified.vertices)
    };

    let skinned = mesh.vertices.iter().zip(&influences);
    let rest_vertices = skinned
        .map(|(position, influences)| bones.unskin(position, influences))
        .collect();
    let rest_mesh = Mesh {
        vertices: rest_vertices,
        triangles: mesh.triangles,
    };
    let model = ActorModel {
        mesh: rest_mesh,
        influences,
        point_labels: Vec::new(),
        ..body
    };
    let mut template = ActorTemplate::new(model, &fit.shape, materials, edges);
    template.scan_vertices = simplified.vertices;

    // One colour all over is a modelling program's default material.
    let colours = vertex_colours(scan, &template.scan_vertices);
    if has_variation(&colours) {
        template.set_colours(&colours);
    }
    Ok(RiggedScan {
        template,
        is_size_guessed,
    })
}

/// Resamples a scan to about `vertex_count` vertices, without a scanner's debris and with its faces
/// turned outwards.
fn simplify(scan: &Mesh, vertex_count: usize) -> Mesh {
    let mut mesh = remove_debris(weld_vertices(scan));
    while (1..vertex_count).contains(&mesh.vertices.len()) {
        mesh = subdivide(&mesh);
    }

    let centre = centroid(&mesh.vertices).unwrap_or_default();
    let signed_volume = |triangle: &[usize; 3]| {
        Matrix3::from_columns(&triangle.map(|vertex| mesh.vertices[vertex] - centre)).determinant()
    };
    if mesh.triangles.iter().map(signed_volume).sum::<f64>() < 0.0 {
        for triangle in &mut mesh.triangles {
            triangle.swap(1, 2);
        }
    }
    let (simplified, _) = decimate(&mesh, vertex_count);
    simplified
}

/// Removes the tiny connected pieces of a mesh.
fn remove_debris(mut mesh: Mesh) -> Mesh {
    /// The fraction of the whole area below which a piece is debris.
    const MIN_AREA_FRACTION: f64 = 0.002;

    let pieces = mesh.connected_components();
    let mut piece_areas = vec![0.0; mesh.vertices.len()];
    for (&piece, area) in pieces.iter().zip(mesh.vertex_areas()) {
        piece_areas[piece] += area;
    }
    let min_area = MIN_AREA_FRACTION * piece_areas.iter().sum::<f64>();
    mesh.triangles
        .retain(|triangle| piece_areas[pieces[triangle[0]]] > min_area);
    let (compacted, _) = mesh.without_unused_vertices();
    compacted
}

/// Returns the mesh in metres with its long axis along Z, and whether its size had to be guessed.
fn normalise(mesh: &Mesh) -> Option<(Mesh, bool)> {
    let centre = centroid(&mesh.vertices)?;
    let offsets = mesh.vertices.iter().map(|position| position - centre);
    let scatter: Matrix3<f64> = offsets
        .clone()
        .zip(mesh.vertex_areas())
        .map(|(offset, area)| offset * offset.transpose() * area)
        .sum();
    let eigen = (scatter / scatter.norm()).try_symmetric_eigen(1e-12, 200)?;
    let long_axis = eigen
        .eigenvectors
        .column(eigen.eigenvalues.imax())
        .into_owned();
    let rotation = Rotation::rotation_between(&(long_axis * long_axis.z.signum()), &Vector3::z())?;
    let upright: Vec<Point> = offsets
        .map(|offset| Point::from(rotation * offset))
        .collect();

    let height = bounding_box(&upright)
        .map(|[low, high]| high.z - low.z)
        .filter(|height| height.is_normal())?;
    let unit = UNITS
        .into_iter()
        .find(|unit| PLAUSIBLE_HEIGHTS.contains(&(unit * height)));
    let scale = unit.unwrap_or(DEFAULT_HEIGHT / height);
    let vertices = upright.iter().map(|position| position * scale).collect();
    Some((
        Mesh {
            vertices,
            triangles: mesh.triangles.clone(),
        },
        unit.is_none(),
    ))
}

/// Fails unless most of the fitted body's extremities lie on the `cloud`, and the cloud lies near
/// the body's `samples`.
fn validate_fit(
    sampled_body: &SampledBody,
    samples: &[OrientedPoint],
    cloud: &[OrientedPoint],
) -> Result<()> {
    // These distances are in metres, and include a penalty for normals that differ.
    /// The distance within which an extremity lies on the scan.
    const EXTREMITY_DISTANCE: f64 = 0.03;
    /// The distance from the body within which much of the scan lies.
    const NEAR_DISTANCE: f64 = 0.05;
    /// The distance from the body within which nearly all of the scan lies.
    const FAR_DISTANCE: f64 = 0.4;

    let [cloud_tree, body_tree] =
        [cloud, samples].map(|points| OrientedKdTree::new(points.iter().copied().enumerate()));
    let mut extremities = 0;
    for name in ["Head", "LeftHand", "RightHand", "LeftFoot", "RightFoot"] {
        let is_in_part = |&index: &usize| {
            let bone = sampled_body.sites[index].influences[0].bone;
            sampled_body.body.skeleton.joints[bone].name == name
        };
        let part: Vec<OrientedPoint> = (0..samples.len())
            .filter(is_in_part)
            .map(|index| samples[index])
            .collect();
        if fraction_within(&part, &cloud_tree, EXTREMITY_DISTANCE) > 0.45 {
            extremities += 1;
        }
    }
    if extremities < 3 {
        return Err(not_a_person(format!(
            "of a head, two hands and two feet, it has {extremities}"
        )));
    }

    let near_fraction = fraction_within(cloud, &body_tree, NEAR_DISTANCE);
    if near_fraction < 0.45 || fraction_within(cloud, &body_tree, FAR_DISTANCE) < 0.97 {
        let percent = 100.0 * near_fraction;
        return Err(not_a_person(format!(
            "only {percent:.0}% of it lies near the body that fits it best"
        )));
    }
    Ok(())
}

/// Returns the fraction of `points` that have a neighbour in the `tree` within `max_distance`.
fn fraction_within(points: &[OrientedPoint], tree: &OrientedKdTree, max_distance: f64) -> f64 {
    let near = points
        .iter()
        .map(|point| tree.nearest(point))
        .filter(|nearest| nearest.distance < max_distance);
    near.count() as f64 / points.len() as f64
}

/// Returns the material that the scan states at its vertex nearest to each of some `positions`.
fn transfer_materials(scan: &TexturedMesh, positions: &[Point]) -> Vec<Material> {
    let tree = OrientedKdTree::new(
        scan.mesh
            .vertices
            .iter()
            .copied()
            .map(OrientedPoint::without_normal)
            .enumerate(),
    );
    let nearest = positions
        .iter()
        .map(|&position| tree.nearest(&OrientedPoint::without_normal(position)));
    nearest
        .map(|nearest| scan.materials[nearest.index])
        .collect()
}

fn has_variation(colours: &[Option<Colour>]) -> bool {
    let known = colours.iter().flatten();
    known
        .clone()
        .zip(known.skip(1))
        .any(|(colour, next)| (colour - next).norm() > 0.02)
}

fn not_a_person(reason: impl Display) -> Error {
    Error::new(format!("is no scan of a person: {reason}")).with_help(
        "scan one whole person who stands with their arms off their sides, and cut away the floor",
    )
}
