//! The template, from one frame's scans: fitted with the body, closed by Poisson reconstruction, and unposed.

use std::collections::BTreeMap;

use super::settings::TemplateSettings;
use super::tailoring::{skin_of, tailored};
use crate::base::statistics::quantile;
use crate::base::{Error, Result};
use crate::body::{ActorModel, Skinning, WholeBody};
use crate::scene::{Mesh, Oriented, Pose, SurfaceScan};
use crate::solve::decimation::{decimated, subdivided};
use crate::solve::edges::{edges_of, spread_out};
use crate::solve::fitter::Subject;
use crate::solve::nearest::Nearest;
use crate::solve::poisson::{reconstruct, thinned};
use crate::solve::scan::{Binding, Mannequin};

const LEAST_POINTS: usize = 300;
/// Metres off the body: within which most points lie, and beyond which a point is of something else.
const NEAR: f64 = 0.05;
const STRAY: f64 = 0.25;
/// Metres above the soles, beyond which the lowest points show that the legs are out of view.
const WAIST_UP: f64 = 0.3;

fn no_person(reason: impl std::fmt::Display) -> Error {
    Error::new(format!("the first scans show no person: {reason}")).with_help(
        "start the take upright, with the head in view and the arms off the sides; Z must be up, and `scans.centre` and `scans.radius` must leave out all else",
    )
}

pub(super) fn oriented(mesh: &Mesh) -> Vec<Oriented> {
    mesh.vertices.iter().zip(mesh.vertex_normals()).map(|(&place, normal)| Oriented { place, normal }).collect()
}

/// The points that hang together with most others.
fn largest_cluster(cloud: &[Oriented]) -> Vec<Oriented> {
    /// Metres; a gap that is wider than two such cubes parts two clusters.
    const CUBE: f64 = 0.08;
    let mut cubes = BTreeMap::<[i32; 3], Vec<Oriented>>::new();
    cloud
        .iter()
        .for_each(|own| cubes.entry(own.place.map(|own| (own / CUBE).floor() as i32).into()).or_default().push(*own));
    let mut largest = Vec::new();
    while let Some(first) = cubes.keys().next().copied() {
        let (mut cluster, mut pending) = (Vec::new(), vec![first]);
        while let Some(cube @ [x, y, z]) = pending.pop() {
            let Some(points) = cubes.remove(&cube) else { continue };
            cluster.extend(points);
            pending.extend((0..125).map(|own| [x + own % 5 - 2, y + own / 5 % 5 - 2, z + own / 25 - 2]));
        }
        largest = std::cmp::max_by_key(largest, cluster, Vec::len);
    }
    largest
}

/// Points of the `skin` of a `body` where the `cloud` has none, as far off it as the clothes about them are.
fn patches(body: &ActorModel, skin: &Mesh, cloud: &[Oriented], cell: f64) -> Vec<Oriented> {
    /// Rings of vertices over which the clothes' thickness is carried, and metres of it at most.
    const RINGS: usize = 12;
    const THICKEST: f64 = 0.07;
    let (nearest, points) = (Nearest::new(cloud.iter().copied().enumerate()), oriented(skin));
    let thickness = |own: &Oriented| {
        let other = &cloud[nearest.to(own).0];
        let (away, along) = (other.place - own.place, (other.place - own.place).dot(&own.normal));
        let is_over =
            (away - own.normal * along).norm() < 1.5 * cell + 0.4 * along.abs() && other.normal.dot(&own.normal) > 0.2;
        (is_over && along.abs() < THICKEST).then_some([along as f32])
    };
    let known = Vec::from_iter(points.iter().map(thickness));
    let guessed = spread_out(&Vec::from_iter(skin.sides()), &known, RINGS);
    let lifted = points
        .iter()
        .zip(guessed)
        .map(|(own, thickness)| own.place + own.normal * f64::from(thickness.unwrap_or_default()[0]));
    // The body's fingers are spread, and the actor's may not be.
    let is_open = |vertex: usize| {
        known[vertex].is_none() && !body.skeleton.joints[body.influences[vertex][0].0].name.ends_with("Hand")
    };
    let triangles = skin.triangles.iter().filter(|own| own.iter().all(|&vertex| is_open(vertex))).copied().collect();
    oriented(&subdivided(&subdivided(&Mesh { vertices: lifted.collect(), triangles }.compacted().0)))
}

/// Without the bubbles that stray points make, and without what lies below a `cut`.
fn trimmed(mut mesh: Mesh, cut: f64) -> Mesh {
    /// Of the largest piece's vertices. A hand may be parted from its arm.
    const BUBBLE: f64 = 0.01;
    mesh.triangles.retain(|own| own.iter().all(|&vertex| mesh.vertices[vertex].z > cut));
    let (pieces, mut sizes) = (mesh.pieces(), BTreeMap::new());
    pieces.iter().for_each(|piece| *sizes.entry(piece).or_insert(0.0) += 1.0);
    let least = BUBBLE * sizes.values().copied().fold(0.0, f64::max);
    mesh.triangles.retain(|own| sizes[&pieces[own[0]]] > least);
    mesh.compacted().0
}

/// The actor in the `scans`, and their pose there. Every vertex is one of the model's points.
pub fn build_template(scans: &[SurfaceScan], settings: &TemplateSettings) -> Result<(ActorModel, Pose)> {
    let mut cloud = thinned(scans.iter().flat_map(SurfaceScan::oriented), settings.cell);
    if cloud.len() < LEAST_POINTS {
        return Err(no_person(format!("they have {} points", cloud.len())));
    }
    let anyone = WholeBody::with_rigid_hands();
    let subject = Subject::of_template(anyone, Skinning::Linear);
    let mut fit = tailored(
        anyone,
        Mannequin::new(anyone, &subject).find_upright(&largest_cluster(&cloud), anyone.shape_count()),
        &cloud,
    );
    let (body, pose) =
        (ActorModel { skinning: Skinning::DualQuaternion, ..anyone.with_shape(&fit.shape) }, fit.poses.swap_remove(0));
    let (bones, skin) = (body.bones(&pose), skin_of(&body, &pose));
    let on_skin = Nearest::new(oriented(&skin).into_iter().enumerate().filter(|own| own.1.normal.amax() > 0.0));
    let found = Vec::from_iter(cloud.iter().map(|own| on_skin.to(own)));
    let close = found.iter().filter(|own| own.1 < NEAR);
    let has = |part: &str| close.clone().any(|own| body.skeleton.joints[body.influences[own.0][0].0].name == part);
    let share = close.clone().count() as f64 / cloud.len() as f64;
    if share < 0.6 {
        return Err(no_person(format!("only {:.0}% of them lies near the body that fits them best", 100.0 * share)));
    } else if !has("Head") || !(has("LeftForeArm") || has("RightForeArm")) {
        return Err(no_person("they lack a head or an arm"));
    }
    cloud = cloud.into_iter().zip(&found).filter(|own| own.1.1 < STRAY).map(|own| own.0).collect();
    let mut heights = Vec::from_iter(cloud.iter().map(|own| own.place.z));
    heights.sort_by(f64::total_cmp);
    let (lowest, soles) = (quantile(&heights, 0.005), skin.vertices.iter().map(|own| own.z).fold(f64::MAX, f64::min));
    // Dark trousers hide legs too, but then something of them shows further down.
    let cut = if heights[2] - soles > WAIST_UP { lowest } else { f64::MIN };
    if settings.completed {
        cloud.extend(
            patches(&body, &skin, &cloud, settings.cell)
                .into_iter()
                .filter(|own| own.place.z > cut - 4.0 * settings.cell),
        );
    }
    let mesh = decimated(&trimmed(reconstruct(&cloud, settings.cell), cut), settings.vertices).0;
    if mesh.vertices.len() < LEAST_POINTS / 2 {
        return Err(no_person("they enclose no volume"));
    }
    let Binding { influences, .. } = Binding::new(&body, &bones, &oriented(&mesh), &edges_of(&mesh));
    let vertices = Vec::from_iter(mesh.vertices.iter().zip(&influences).map(|(place, own)| bones.unskin(place, own)));
    let points = (0..vertices.len()).map(|own| format!("V{own:04}")).collect();
    let mesh = Mesh { vertices, triangles: mesh.triangles };
    Ok((ActorModel { mesh, influences, points, ..body }, pose))
}
