//! From a scan to a template: reduced, brought to metres, fitted with the body, and unposed.

use nalgebra::{Matrix3, Vector3};

use super::likeness::material_by_part;
use super::{Likeness, vertex_colours};
use crate::base::{Error, Result};
use crate::body::{ActorModel, Bones, Skinning, WholeBody};
use crate::formats::scan::Scan;
use crate::scene::cloud::{bounds, centroid};
use crate::scene::{Mesh, Oriented, Point, Rotation};
use crate::solve::decimation::{decimated, subdivided, welded};
use crate::solve::edges::edges_of;
use crate::solve::fitter::Subject;
use crate::solve::nearest::Nearest;
use crate::solve::scan::{Binding, Mannequin};

/// Metres, centimetres, millimetres, decimetres and inches.
const UNITS: [f64; 5] = [1.0, 0.01, 0.001, 0.1, 0.0254];
/// Metres, with raised arms.
const HEIGHTS: std::ops::Range<f64> = 1.15..2.3;
const USUAL_HEIGHT: f64 = 1.7;

fn no_person(reason: impl std::fmt::Display) -> Error {
    Error::new(format!("is no scan of a person: {reason}"))
        .with_help("scan one whole person who stands with their arms off their sides, and cut away the floor")
}

/// Without the crumbs that scanners leave, and with its faces turned outwards.
fn reduced(scan: &Mesh, vertices: usize) -> Mesh {
    /// The share of the area below which a piece is a crumb.
    const CRUMB: f64 = 0.002;
    let mut mesh = welded(scan);
    let (pieces, mut areas) = (mesh.pieces(), vec![0.0; mesh.vertices.len()]);
    pieces.iter().zip(mesh.vertex_areas()).for_each(|(&piece, area)| areas[piece] += area);
    let least = CRUMB * areas.iter().sum::<f64>();
    mesh.triangles.retain(|own| areas[pieces[own[0]]] > least);
    mesh = mesh.compacted().0;
    while (1..vertices).contains(&mesh.vertices.len()) {
        mesh = subdivided(&mesh);
    }
    let middle = centroid(&mesh.vertices).unwrap_or_default();
    let volume =
        |own: &[usize; 3]| Matrix3::from_columns(&own.map(|vertex| mesh.vertices[vertex] - middle)).determinant();
    if mesh.triangles.iter().map(volume).sum::<f64>() < 0.0 {
        mesh.triangles.iter_mut().for_each(|own| own.swap(1, 2));
    }
    decimated(&mesh, vertices).0
}

/// In metres, with its long axis along Z; and whether its unit had to be guessed at.
fn upright(mesh: &Mesh) -> Option<(Mesh, bool)> {
    let (middle, areas) = (centroid(&mesh.vertices)?, mesh.vertex_areas());
    let arms = mesh.vertices.iter().map(|place| place - middle).zip(&areas);
    let scatter: Matrix3<f64> = arms.map(|(arm, area)| arm * arm.transpose() * *area).sum();
    let eigen = (scatter / scatter.norm()).try_symmetric_eigen(1e-12, 200)?;
    let long = eigen.eigenvectors.column(eigen.eigenvalues.imax()).into_owned();
    let turn = Rotation::rotation_between(&(long * long.z.signum()), &Vector3::z())?;
    let turned = Vec::from_iter(mesh.vertices.iter().map(|place| Point::from(turn * (place - middle))));
    let length = bounds(&turned).map(|[low, high]| high.z - low.z).filter(|length| length.is_normal())?;
    let unit = UNITS.into_iter().find(|unit| HEIGHTS.contains(&(unit * length)));
    let vertices = turned.iter().map(|place| place * unit.unwrap_or(USUAL_HEIGHT / length)).collect();
    Some((Mesh { vertices, triangles: mesh.triangles.clone() }, unit.is_none()))
}

/// Fails unless the head and most ends of the limbs lie on the `cloud`, and the cloud lies about the body.
fn check_person(mannequin: &Mannequin, samples: &[Oriented], cloud: &[Oriented]) -> Result<()> {
    /// Metres, in which a normal that is off also counts: within which an end lies on the scan, and within which
    /// most of the scan and nearly all of it lie of the body.
    const NEAR: [f64; 3] = [0.03, 0.05, 0.4];
    let [on_cloud, on_body] = [cloud, samples].map(|own| Nearest::new(own.iter().copied().enumerate()));
    let share = |points: Vec<&Oriented>, other: &Nearest, reach: f64| {
        points.iter().filter(|own| other.to(own).1 < reach).count() as f64 / points.len() as f64
    };
    let is_found = |part: &&str| {
        let of_part = samples
            .iter()
            .zip(&mannequin.sites)
            .filter(|own| mannequin.subject.skeleton.joints[own.1.influences[0].0].name == *part);
        share(of_part.map(|own| own.0).collect(), &on_cloud, NEAR[0]) > 0.45
    };
    let ends = ["Head", "LeftHand", "RightHand", "LeftFoot", "RightFoot"].into_iter().filter(is_found).count();
    let [close, about] = [NEAR[1], NEAR[2]].map(|reach| share(cloud.iter().collect(), &on_body, reach));
    if ends < 3 {
        Err(no_person(format!("of a head, two hands and two feet, it has {ends}")))
    } else if close < 0.45 || about < 0.97 {
        Err(no_person(format!("only {:.0}% of it lies near the body that fits it best", 100.0 * close)))
    } else {
        Ok(())
    }
}

/// The template of a `scan`, with about so many `vertices`; and whether the scan's size is a guess.
pub fn rig(scan: &Scan, vertices: usize) -> Result<(Likeness, bool)> {
    let scanned = reduced(&scan.mesh, vertices);
    let (mesh, is_unscaled) = upright(&scanned).ok_or_else(|| no_person("it has no surface in one piece"))?;
    if mesh.vertices.len() > 4 * vertices {
        return Err(Error::new("its faces are too tangled to be reduced").with_help("remesh it"));
    }
    let cloud = mesh.oriented();
    let template = WholeBody::with_rigid_hands();
    let subject = Subject::of_template(template, Skinning::Linear);
    let mannequin = Mannequin::new(template, &subject);
    let fit = mannequin.find_standing(&cloud, template.shape_count());
    check_person(&mannequin, &mannequin.posed(&fit.poses[0], &fit.shape), &cloud)?;
    let (body, edges) = (template.with_shape(&fit.shape), edges_of(&mesh));
    let bones = Bones::new(&body.skeleton, &fit.poses[0], Skinning::Linear);
    let Binding { influences, bones: nearest, gaps } = Binding::new(&body, &bones, &cloud, &edges);
    let mut materials = Vec::from_iter(
        nearest.iter().zip(gaps).map(|(&bone, gap)| material_by_part(&body.skeleton.joints[bone].name, gap)),
    );
    if !scan.materials.is_empty() {
        let stated = Nearest::new(scan.mesh.vertices.iter().copied().map(Oriented::without_normal).enumerate());
        materials = scanned
            .vertices
            .iter()
            .map(|&place| scan.materials[stated.to(&Oriented::without_normal(place)).0])
            .collect();
    }
    let rest = mesh.vertices.iter().zip(&influences).map(|(place, own)| bones.unskin(place, own)).collect();
    let model =
        ActorModel { mesh: Mesh { vertices: rest, triangles: mesh.triangles }, influences, points: Vec::new(), ..body };
    let mut likeness = Likeness { scanned: scanned.vertices, ..Likeness::new(model, &fit.shape, materials, edges) };
    let colours = vertex_colours(scan, &likeness.scanned);
    // One colour all over is a program's default material.
    if colours.iter().flatten().zip(colours.iter().flatten().skip(1)).any(|(a, b)| (a - b).norm() > 0.02) {
        likeness.paint(&colours);
    }
    Ok((likeness, is_unscaled))
}
