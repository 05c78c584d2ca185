//! Gives a body of the SMPL family our joints' names, our rest pose, and keypoints.

use nalgebra::Vector3;

use super::assembled;
use crate::base::{Error, Result};
use crate::body::{Bones, Branch, Influences, Site, Skinning, WholeBody, nearest, strongest};
use crate::formats::smpl::Parametric;
use crate::scene::keypoints::{COUNT, FACE, FEET, HEAD_TOP};
use crate::scene::{Point, Rotation, Skeleton, cloud};

const JOINTS: [&str; 22] = [
    "Hips",
    "LeftUpLeg",
    "RightUpLeg",
    "Spine",
    "LeftLeg",
    "RightLeg",
    "Spine1",
    "LeftFoot",
    "RightFoot",
    "Spine2",
    "LeftToeBase",
    "RightToeBase",
    "Neck",
    "LeftShoulder",
    "RightShoulder",
    "Head",
    "LeftArm",
    "RightArm",
    "LeftForeArm",
    "RightForeArm",
    "LeftHand",
    "RightHand",
];

/// MANO's 15, in its order.
pub(super) fn finger_joints(hand: &str) -> impl Iterator<Item = String> {
    ["Index", "Middle", "Pinky", "Ring", "Thumb"]
        .into_iter()
        .flat_map(move |finger| [1, 2, 3].map(|joint| format!("{hand}{finger}{joint}")))
}

/// Our name for each joint. One that we lack, such as the jaw, has that of the joint above it.
fn names(count: usize) -> Result<Vec<String>> {
    let (further, has_fingers): (&[&str], _) = match count {
        24 => (&["LeftHand", "RightHand"], false),
        52 => (&[], true),
        55 => (&["Head"; 3], true),
        _ => {
            return Err(Error::new(format!("has {count} joints, where a body has 24, 52 or 55"))
                .with_help("`embercap body attach` puts a hand or a face on a body"));
        }
    };
    let fingers = ["LeftHand", "RightHand"].into_iter().filter(|_| has_fingers).flat_map(finger_joints);
    Ok(JOINTS.iter().chain(further).map(|name| name.to_string()).chain(fingers).collect())
}

/// What turns each limb from a T into the direction that it has in the `usual` skeleton.
fn into_our_rest(skeleton: &Skeleton, usual: &Skeleton) -> Bones {
    let mut pose = skeleton.rest_pose();
    for side in ["Left", "Right"] {
        for [from, to] in [["Arm", "ForeArm"], ["ForeArm", "Hand"], ["UpLeg", "Leg"], ["Leg", "Foot"]]
            .map(|pair| pair.map(|part| format!("{side}{part}")))
        {
            let along = |skeleton: &Skeleton| {
                Some(skeleton.joints[skeleton.find(&to)?].rest - skeleton.joints[skeleton.find(&from)?].rest)
            };
            let Some((joint, (own, wanted))) = skeleton.find(&from).zip(along(skeleton).zip(along(usual))) else {
                continue;
            };
            let above = skeleton.posed_from_rest(&pose)[joint].rotation;
            pose.rotations[joint] = Rotation::rotation_between(&own, &(above.inverse() * wanted)).unwrap_or_default();
            // The sole stays level.
            skeleton
                .find(&to)
                .filter(|_| to.ends_with("Foot"))
                .into_iter()
                .for_each(|foot| pose.rotations[foot] = (above * pose.rotations[joint]).inverse());
        }
    }
    pose.root = Point::origin();
    Bones::new(skeleton, &pose, Skinning::Linear)
}

/// The corners of the box around the vertices of the bones at and below a joint.
fn bounds<'a>(
    skeleton: &Skeleton,
    name: &str,
    vertices: impl Iterator<Item = (&'a Point, usize)>,
) -> Option<[Point; 2]> {
    let joint = skeleton.find(name)?;
    let own = vertices.filter(|own| skeleton.lineage(own.1).any(|above| above == joint));
    cloud::bounds(own.map(|own| own.0))
}

pub fn adapt(file: &Parametric) -> Result<WholeBody> {
    let (names, usual) = (names(file.joints.len())?, &WholeBody::built_in().template.mean);
    let branch = Branch::of(&usual.skeleton, |joint| names.contains(&usual.skeleton.joints[joint].name));
    let (mut skeleton, ours) =
        (branch.skeleton.clone(), Vec::from_iter(names.iter().map(|name| branch.skeleton.find(name).unwrap_or(0))));
    let theirs = |joint: usize| &file.joints[ours.iter().position(|own| *own == joint).unwrap_or(0)];
    skeleton.joints.iter_mut().enumerate().for_each(|(joint, own)| own.rest = theirs(joint).0);
    let bones = into_our_rest(&skeleton, &usual.skeleton);
    let reposed = |rest: &Point, moves: &[Vector3<f64>], influences: Influences| Site {
        rest: bones.skin(rest, &influences),
        moves: moves.iter().map(|step| bones.blend(&influences).0 * step).collect(),
        influences,
    };
    // A joint's moves are turned too, which is near enough while limbs stay as they are to each other.
    let joints = Vec::from_iter(
        (0..skeleton.joints.len()).map(|joint| reposed(&theirs(joint).0, &theirs(joint).1, strongest([(joint, 1.0)]))),
    );
    let vertex = |vertex: usize| {
        reposed(
            &file.mesh.vertices[vertex],
            &file.moves[vertex],
            strongest(file.influences[vertex].map(|(bone, weight)| (ours[bone], weight))),
        )
    };
    let surface = Vec::from_iter((0..file.mesh.vertices.len()).map(vertex));
    let height = |name: &str| skeleton.find(name).map_or(0.0, |joint| joints[joint].rest.z);
    if !(0.5..2.5).contains(&(height("Head") - height("LeftFoot"))) {
        return Err(Error::new("is no upright person in metres with Y up"));
    }
    let nearest_vertex = |place: &Point| nearest(surface.iter().map(|site| &site.rest), place);
    let target = |keypoint: usize| {
        let (rest, influences) = (usual.mesh.vertices[keypoint], branch.influences(&usual.influences[keypoint]));
        let is_on_head = keypoint < 5 || keypoint == HEAD_TOP || FACE.contains(&keypoint);
        let part = if is_on_head {
            Some("Head")
        } else {
            ["LeftFoot", "RightFoot"].into_iter().zip(FEET).find(|own| own.1[..3].contains(&keypoint)).map(|own| own.0)
        };
        let boxes = part.and_then(|part| {
            let usual_box = bounds(
                &usual.skeleton,
                part,
                usual.mesh.vertices.iter().zip(&usual.influences).skip(COUNT).map(|own| (own.0, own.1[0].0)),
            );
            usual_box.zip(bounds(&skeleton, part, surface.iter().map(|site| (&site.rest, site.influences[0].0))))
        });
        let Some(([low, high], [own_low, own_high])) = boxes else {
            // Within a limb, it keeps its place against the nearest joint.
            let joint = nearest(branch.skeleton.joints.iter().map(|joint| &joint.rest), &rest);
            return Site {
                rest: joints[joint].rest + (rest - branch.skeleton.joints[joint].rest),
                influences,
                moves: joints[joint].moves.clone(),
            };
        };
        // Models differ in where a head or a foot ends, so heights count from the crown or the sole.
        let mut place = own_low + (rest - low).component_div(&(high - low)).component_mul(&(own_high - own_low));
        place.z = rest.z + if is_on_head { own_high.z - high.z } else { own_low.z - low.z };
        let skin = &surface[nearest_vertex(&place)];
        Site { rest: if FACE.contains(&keypoint) { skin.rest } else { place }, influences, moves: skin.moves.clone() }
    };
    let targets = Vec::from_iter((0..COUNT).map(target));
    let under = Vec::from_iter(FACE.map(|keypoint| (keypoint, nearest_vertex(&targets[keypoint].rest))));
    let expression = |own: &Vec<(usize, Vector3<f64>)>| {
        let of_targets =
            under.iter().filter_map(|&(keypoint, vertex)| Some((keypoint, own.iter().find(|own| own.0 == vertex)?.1)));
        of_targets.chain(own.iter().map(|own| (COUNT + own.0, own.1))).collect()
    };
    let (triangles, expressions) = (
        file.mesh.triangles.iter().map(|own| own.map(|vertex| COUNT + vertex)).collect(),
        file.expressions.iter().map(expression).collect(),
    );
    Ok(assembled(skeleton, joints, [targets, surface].concat(), triangles, expressions))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::Mesh;
    use crate::scene::keypoints::BODY;

    /// The built-in body with its arms out, in the order of SMPL+H.
    fn in_a_t() -> Parametric {
        let (template, names) = (&WholeBody::built_in().template, names(52).unwrap());
        let (mean, mut pose) = (&template.mean, template.mean.skeleton.rest_pose());
        let ours = Vec::from_iter(names.iter().map(|name| mean.skeleton.find(name).unwrap()));
        for (arm, side) in [(ours[16], 1.0), (ours[17], -1.0)] {
            for joint in [arm, arm + 1] {
                let along = mean.skeleton.joints[joint + 1].rest - mean.skeleton.joints[joint].rest;
                let wanted = mean.skeleton.posed_from_rest(&pose)[joint].rotation.inverse() * Vector3::x() * side;
                pose.rotations[joint] = Rotation::rotation_between(&along, &wanted).unwrap();
            }
        }
        pose.root.z = -0.2;
        let (bones, skin) = (mean.bones(&pose), COUNT..mean.mesh.vertices.len());
        Parametric {
            mesh: Mesh {
                vertices: skin
                    .clone()
                    .map(|vertex| bones.skin(&mean.mesh.vertices[vertex], &mean.influences[vertex]))
                    .collect(),
                triangles: mean.mesh.triangles.iter().map(|own| own.map(|vertex| vertex - COUNT)).collect(),
            },
            moves: template.vertex_moves[skin.clone()].to_vec(),
            influences: mean.influences[skin]
                .iter()
                .map(|own| own.map(|(bone, weight)| (ours.iter().position(|own| *own == bone).unwrap(), weight)))
                .collect(),
            joints: ours.iter().map(|&joint| (bones.joints[joint], template.joint_moves[joint].clone())).collect(),
            expressions: Vec::new(),
        }
    }

    #[test]
    fn a_body_in_a_t_comes_to_our_rest_pose_with_its_keypoints_in_place() {
        let (own, usual) = (adapt(&in_a_t()).unwrap().template.mean, &WholeBody::built_in().template.mean);
        assert_eq!(own.skeleton.names(), usual.skeleton.names());
        assert!(
            (0..BODY)
                .chain(FACE)
                .all(|keypoint| (own.mesh.vertices[keypoint] - usual.mesh.vertices[keypoint]).norm() < 0.005)
        );
        assert!(own.mesh.vertices.iter().zip(&usual.mesh.vertices).all(|(own, usual)| (own - usual).norm() < 0.04));
        assert!(names(16).unwrap_err().to_string().contains("body attach"));
    }
}
