//! The template, from one frame's scans: fitted with the body, closed by Poisson reconstruction, and unposed.

use std::collections::BTreeMap;

use super::completion::patches;
use super::settings::TemplateSettings;
use super::tailoring::tailored;
use crate::base::statistics::quantile;
use crate::base::{Error, Result};
use crate::body::{ActorModel, Skinning, WholeBody};
use crate::scene::{Mesh, Oriented, Pose, SurfaceScan};
use crate::solve::decimation::decimated;
use crate::solve::edges::edges_of;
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
    Error::new(format!("the scans show no person: {reason}")).with_help(
        "set `template.frame` to one in which the actor stands upright, with the head in view and the arms off the sides; Z must be up, and `scans.centre` and `scans.radius` must leave out all else. For 12-bit images, set `phase.bits`",
    )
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
    let bones = body.bones(&pose);
    let skin = body.skinned(&bones);
    let points = skin.oriented();
    let on_skin = Nearest::new(points.iter().copied().enumerate().filter(|own| own.1.normal.amax() > 0.0));
    let found = Vec::from_iter(cloud.iter().map(|own| on_skin.to(own)));
    let close = found.iter().filter(|own| own.1 < NEAR);
    let has = |part: &str| close.clone().any(|own| body.bone_name(own.0) == part);
    let share = close.clone().count() as f64 / cloud.len() as f64;
    if share < 0.6 {
        return Err(no_person(format!("only {:.0}% of them lies near the body that fits them best", 100.0 * share)));
    } else if !has("Head") || !(has("LeftForeArm") || has("RightForeArm")) {
        return Err(no_person("they lack a head or an arm"));
    }
    // Clothes face as the skin does. What sticks out across it is the background, which a scan's outline has caught.
    let is_worn = |(own, (vertex, distance)): &(Oriented, (usize, f64))| {
        *distance < STRAY
            && (*distance < 0.6 * NEAR
                || own.normal.dot(&points[*vertex].normal) > 0.5
                || body.bone_name(*vertex).ends_with("Hand"))
    };
    cloud = cloud.into_iter().zip(found).filter(is_worn).map(|own| own.0).collect();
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
    let Binding { influences, .. } = Binding::new(&body, &bones, &mesh.oriented(), &edges_of(&mesh));
    let vertices = Vec::from_iter(mesh.vertices.iter().zip(&influences).map(|(place, own)| bones.unskin(place, own)));
    let points = (0..vertices.len()).map(|own| format!("V{own:04}")).collect();
    let mesh = Mesh { vertices, triangles: mesh.triangles };
    Ok((ActorModel { mesh, influences, points, ..body }, pose))
}
