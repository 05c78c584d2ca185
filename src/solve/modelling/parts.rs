//! A finer hand or face on a body, as in the Frankenstein model (Joo et al. 2018, section 3).

use std::collections::{HashMap, HashSet};

use nalgebra::{Similarity3, Vector3};

use super::assembled;
use super::licensed::finger_joints;
use super::stitching::{longest_loop, open_sides, steps_from, zipped};
use crate::base::{Error, Result};
use crate::body::{Expression, Moves, Site, WholeBody, nearest, strongest};
use crate::formats::smpl::Parametric;
use crate::scene::keypoints::{COUNT, FACE, HANDS};
use crate::scene::{Anchor, Mesh, Oriented, Point};
use crate::solve::nearest::Surface;
use crate::solve::rigid::motion_between;

/// The body's share in each ring of the part's vertices, from its rim inwards. They are the blending matrix's
/// only entries that are neither 0 nor 1.
const BLEND: [f64; 3] = [0.75, 0.5, 0.25];
/// Metres from the body beyond which a rim is not on it.
const FARTHEST: f64 = 0.04;
const MOST_SHAPES: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Place {
    LeftHand,
    RightHand,
    Face,
}

/// Lays the first of each pair on the second.
fn similarity(pairs: &[(Point, Point)]) -> Option<Similarity3<f64>> {
    let size = |side: fn(&(Point, Point)) -> Point| {
        pairs.iter().flat_map(|own| pairs.iter().map(move |other| (side(own) - side(other)).norm())).sum::<f64>()
    };
    let scale = Some(size(|pair| pair.1) / size(|pair| pair.0)).filter(|scale| scale.is_normal())?;
    Some(Similarity3::from_isometry(
        motion_between(&Vec::from_iter(pairs.iter().map(|pair| (pair.0 * scale, pair.1))), 0.02)?,
        scale,
    ))
}

/// The body without what lies within the part's rim.
fn cut(body: &WholeBody, along: impl Iterator<Item = usize>, within: usize) -> Result<Mesh> {
    let mesh = &body.template.mean.mesh;
    let barred: HashSet<usize> = along.flat_map(|triangle| mesh.triangles[triangle]).collect();
    let covered = steps_from(mesh, &mesh.triangles[within], &barred);
    let hips = COUNT + nearest(&mesh.vertices[COUNT..], &body.template.mean.skeleton.joints[0].rest);
    if covered[hips].is_some() {
        return Err(Error::new("its rim does not enclose a part of the body"));
    }
    let trunk = steps_from(mesh, &[hips], &barred);
    // Pieces of their own, such as eyes, stay.
    let attached = steps_from(mesh, &[hips], &HashSet::new());
    let kept = mesh
        .triangles
        .iter()
        .filter(|own| own.iter().all(|&vertex| trunk[vertex].is_some() || attached[vertex].is_none()));
    Ok(Mesh { vertices: mesh.vertices.clone(), triangles: kept.copied().collect() })
}

/// `landmarks` pair keypoints with vertices of the part. They align it, unless it is in place already, and become
/// those keypoints' targets. A hand with MANO's joints brings its own fingers.
pub fn attach(body: &WholeBody, part: &Parametric, place: Place, landmarks: &[(usize, usize)]) -> Result<WholeBody> {
    let (template, mean) = (&body.template, &body.template.mean);
    let root = if place == Place::Face { "Head".to_owned() } else { format!("{place:?}") };
    let bones: Option<Vec<usize>> =
        [root.clone()].into_iter().chain(finger_joints(&root)).map(|name| mean.skeleton.find(&name)).collect();
    let bones = bones.filter(|bones| bones.len() == part.joints.len()).unwrap_or_default();
    // The wrist and the knuckles, since the fingers may be bent otherwise.
    let of_joints =
        part.joints.iter().zip(&bones).enumerate().filter(|own| own.0 == 0 || own.0 % 3 == 1).map(|own| own.1);
    let pairs = landmarks.iter().map(|&(keypoint, vertex)| (part.mesh.vertices[vertex], mean.mesh.vertices[keypoint]));
    let pairs = Vec::from_iter(pairs.chain(of_joints.map(|(own, &bone)| (own.0, mean.skeleton.joints[bone].rest))));
    let aligned = if pairs.is_empty() { Some(Similarity3::identity()) } else { similarity(&pairs) };
    let aligned = aligned.ok_or_else(|| Error::new("three or more landmarks that lie apart are needed to align it"))?;
    let mesh = Mesh {
        vertices: part.mesh.vertices.iter().map(|vertex| aligned * vertex).collect(),
        triangles: part.mesh.triangles.clone(),
    };

    let (skin, rim) = (mean.mesh.compacted().0, longest_loop(&open_sides(&mesh), &mesh.vertices));
    let (surface, normals) = (Surface::new(&skin), mesh.vertex_normals());
    let under = |place: Point, vertex: usize| surface.nearest(&Oriented { place, normal: normals[vertex] });
    let anchors = Vec::from_iter(mesh.vertices.iter().enumerate().map(|(vertex, &place)| under(place, vertex)));
    let rings = steps_from(&mesh, &rim, &HashSet::new());
    let innermost = (0..rings.len()).max_by_key(|&vertex| rings[vertex]).filter(|_| !rim.is_empty());
    let innermost = innermost.ok_or_else(|| Error::new("has no rim; it must be open where it meets the body"))?;
    let gap = rim
        .iter()
        .map(|&vertex| (surface.at(&anchors[vertex]).place - mesh.vertices[vertex]).norm())
        .fold(0.0, f64::max);
    let carrier = mean.influences_in(anchors[innermost].triangle, anchors[innermost].weights)[0].0;
    if gap > FARTHEST || !mean.skeleton.lineage(carrier).any(|above| mean.skeleton.joints[above].name == root) {
        return Err(Error::new(format!(
            "does not lie on the body's {root}; its rim is up to {:.0} mm from the skin",
            1000.0 * gap
        ))
        .with_help("model it on what `embercap body export` writes, or align it with `--landmarks`"));
    }
    let sides = rim.iter().zip(rim.iter().cycle().skip(1));
    let along = sides.flat_map(|(&from, &to)| (0..16).map(move |step| (from, to, f64::from(step) / 16.0)));
    let mut joined = cut(
        body,
        along.map(|(from, to, share)| under(mesh.vertices[from].lerp(&mesh.vertices[to], share), from).triangle),
        anchors[innermost].triangle,
    )?;
    let (earlier, first) = (HashSet::<[usize; 2]>::from_iter(open_sides(&mean.mesh)), joined.vertices.len());
    let hole = longest_loop(
        &Vec::from_iter(open_sides(&joined).into_iter().filter(|side| !earlier.contains(side))),
        &joined.vertices,
    );
    if hole.is_empty() {
        return Err(Error::new("its rim does not enclose a part of the body"));
    }

    // The part follows the body's shape from beneath, and adds its own.
    let own_count = part.moves.first().map_or(0, Vec::len).min(MOST_SHAPES);
    let own_moves = |moves: Option<&Moves>, share: f64| {
        Vec::from_iter(
            (0..own_count)
                .map(|component| moves.map_or_else(Vector3::zeros, |moves| aligned * moves[component] * share)),
        )
    };
    let widened = |site: Site, own: Moves| Site { moves: [site.moves, own].concat(), ..site };
    let blend = |vertex: usize| rings[vertex].and_then(|ring| BLEND.get(ring).copied()).unwrap_or(0.0);
    let of_part = |vertex: usize| {
        let (Anchor { triangle, weights }, share) = (anchors[vertex], blend(vertex));
        let mut site = widened(template.site_in(triangle, weights), own_moves(part.moves.get(vertex), 1.0 - share));
        site.rest = mesh.vertices[vertex].lerp(&site.rest, share);
        if !bones.is_empty() {
            let own = part.influences[vertex].map(|(bone, weight)| (bones[bone], weight * (1.0 - share)));
            site.influences =
                strongest(own.into_iter().chain(site.influences.map(|(bone, weight)| (bone, weight * share))));
        }
        site
    };
    let mut sites = Vec::from_iter(
        (0..first)
            .map(|vertex| widened(template.vertex(vertex), own_moves(None, 0.0)))
            .chain((0..mesh.vertices.len()).map(of_part)),
    );
    let joint = |joint: usize| {
        let own = bones.iter().position(|&bone| bone == joint).filter(|&own| own > 0).map(|own| &part.joints[own]);
        let site = Site {
            rest: own.map_or(mean.skeleton.joints[joint].rest, |own| aligned * own.0),
            influences: strongest([(joint, 1.0)]),
            moves: template.joint_moves[joint].clone(),
        };
        widened(site, own_moves(own.map(|own| &own.1), 1.0))
    };
    let joints = Vec::from_iter((0..mean.skeleton.joints.len()).map(joint));
    // The vertex of the part that each keypoint on its surface lies on.
    let mut carried: HashMap<usize, usize> = FACE
        .filter(|_| place == Place::Face && !part.expressions.is_empty())
        .map(|keypoint| (keypoint, nearest(&mesh.vertices, &sites[keypoint].rest)))
        .collect();
    for keypoint in HANDS[usize::from(place == Place::RightHand)].clone().skip(1).filter(|_| !bones.is_empty()) {
        let Site { rest, influences, .. } = sites[keypoint];
        match bones.iter().find(|&&bone| (mean.skeleton.joints[bone].rest - rest).norm() < 0.003) {
            Some(&bone) => sites[keypoint] = Site { influences, ..joints[bone].clone() },
            None => {
                let (bone, reach) =
                    (influences[0].0, |vertex: &usize| (mesh.vertices[*vertex] - joints[influences[0].0].rest).norm());
                let own = (0..mesh.vertices.len()).filter(|vertex| sites[first + vertex].influences[0].0 == bone);
                carried.extend(own.max_by(|a, b| reach(a).total_cmp(&reach(b))).map(|tip| (keypoint, tip)));
            }
        }
    }
    carried.extend(landmarks.iter().copied());
    carried.iter().for_each(|(&keypoint, vertex)| sites[keypoint] = sites[first + vertex].clone());

    joined.append(&mesh);
    joined.triangles.extend(zipped(&hole, &Vec::from_iter(rim.iter().map(|vertex| first + vertex)), &joined.vertices));
    let (compact, kept) = joined.compacted();
    let order = Vec::from_iter((0..COUNT).chain(kept));
    let expression = |step: &dyn Fn(usize) -> Vector3<f64>| -> Expression {
        let steps = order.iter().map(|vertex| step(carried.get(vertex).map_or(*vertex, |own| first + own)));
        steps.enumerate().filter(|own| own.1.norm() > 1e-5).collect()
    };
    let transferred = |own: &Expression| {
        let steps: HashMap<usize, Vector3<f64>> = own.iter().copied().collect();
        let step = |vertex: usize| steps.get(&vertex).copied().unwrap_or_default();
        let beneath = |Anchor { triangle, weights }: Anchor| {
            mean.mesh.triangles[triangle].into_iter().zip(weights).map(|(corner, weight)| step(corner) * weight).sum()
        };
        expression(&|vertex| vertex.checked_sub(first).map_or_else(|| step(vertex), |own| beneath(anchors[own])))
    };
    let brought = |own: &Expression| {
        let steps: HashMap<usize, Vector3<f64>> =
            own.iter().map(|&(vertex, step)| (first + vertex, aligned * step * (1.0 - blend(vertex)))).collect();
        expression(&|vertex| steps.get(&vertex).copied().unwrap_or_default())
    };
    let expressions = if part.expressions.is_empty() {
        body.expressions.iter().map(transferred).collect()
    } else {
        part.expressions.iter().map(brought).collect()
    };
    // The last two rings.
    let seam =
        Vec::from_iter((0..rings.len()).filter(|&vertex| own_count > 0 && rings[vertex].is_some_and(|ring| ring < 2)));
    let opened = seam.iter().step_by(seam.len().div_ceil(24).max(1)).map(|&vertex| {
        [vec![Vector3::zeros(); template.shape_count()], own_moves(part.moves.get(vertex), 1.0)].concat()
    });
    let seams = body.seams.iter().map(|own| [own.clone(), own_moves(None, 0.0)].concat()).chain(opened).collect();
    let triangles = compact.triangles.iter().map(|own| own.map(|vertex| COUNT + vertex)).collect();
    Ok(WholeBody {
        seams,
        ..assembled(
            mean.skeleton.clone(),
            joints,
            order.iter().map(|&vertex| sites[vertex].clone()).collect(),
            triangles,
            expressions,
        )
    })
}

#[cfg(test)]
mod tests {
    use nalgebra::Isometry3;

    use super::*;
    use crate::scene::keypoints::named;

    /// The body's own surface within `reach` of a keypoint, a millimetre thicker, with each vertex's former number.
    fn piece(keypoint: &str, reach: f64) -> (Mesh, Vec<usize>) {
        let mesh = &WholeBody::built_in().template.mean.mesh;
        let is_near =
            |vertex: &usize| (mesh.vertices[*vertex] - mesh.vertices[named(keypoint).unwrap()]).norm() < reach;
        let vertices =
            mesh.vertices.iter().zip(mesh.vertex_normals()).map(|(place, normal)| place + normal * 0.001).collect();
        Mesh { vertices, triangles: mesh.triangles.iter().filter(|own| own.iter().all(is_near)).copied().collect() }
            .compacted()
    }

    #[test]
    fn a_rigged_hand_from_elsewhere_is_sewn_on_and_brings_its_fingers_and_its_shape() {
        let (body, (mut mesh, former)) = (WholeBody::built_in(), piece("LMiddle1", 0.13));
        let (mean, away) = (&body.template.mean, Isometry3::new(Vector3::x(), Vector3::new(0.5, 1.0, 2.0)));
        let bones = Vec::from_iter(
            ["LeftHand".to_owned()]
                .into_iter()
                .chain(finger_joints("LeftHand"))
                .map(|name| mean.skeleton.find(&name).unwrap()),
        );
        mesh.vertices.iter_mut().for_each(|vertex| *vertex = away * *vertex);
        let part = Parametric {
            moves: mesh.vertex_normals().into_iter().map(|normal| vec![normal * 0.002]).collect(),
            influences: former
                .iter()
                .map(|&own| {
                    mean.influences[own]
                        .map(|(bone, weight)| (bones.iter().position(|own| *own == bone).unwrap_or(0), weight))
                })
                .collect(),
            joints: bones
                .iter()
                .map(|&bone| (away * mean.skeleton.joints[bone].rest, vec![Vector3::zeros()]))
                .collect(),
            mesh,
            expressions: Vec::new(),
        };
        let whole = attach(body, &part, Place::LeftHand, &[]).unwrap();
        assert!(
            whole.template.mean.mesh.is_closed() && whole.template.shape_count() == body.template.shape_count() + 1
        );
        assert!(
            !whole.seams.is_empty()
                && whole.seams.iter().all(|seam| (seam.last().unwrap().norm() - 0.002).abs() < 1e-6)
        );
        let (tip, own) = (named("LIndex4").unwrap(), &whole.template.mean);
        assert!(
            (own.mesh.vertices[tip] - mean.mesh.vertices[tip]).norm() < 0.01
                && own.skeleton.joints[own.influences[tip][0].0].name == "LeftHandIndex3"
        );
    }

    #[test]
    fn a_plain_face_takes_the_body_s_expressions_but_not_in_the_wrong_place() {
        let (body, part) =
            (WholeBody::built_in(), Parametric { mesh: piece("Nose", 0.155).0, ..Parametric::default() });
        let whole = attach(body, &part, Place::Face, &[]).unwrap();
        let widest = |body: &WholeBody| {
            body.expressions[24].iter().filter(|own| own.0 >= COUNT).map(|own| own.1.norm()).fold(0.0, f64::max)
        };
        assert!(whole.template.mean.mesh.is_closed() && (widest(&whole) - widest(body)).abs() < 0.003);
        assert!(attach(body, &part, Place::LeftHand, &[]).is_err_and(|error| error.to_string().contains("LeftHand")));
    }
}
