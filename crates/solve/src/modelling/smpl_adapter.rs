//! Gives a body of the SMPL family our joints' names, our rest pose, and keypoints.

use nalgebra::Vector3;

use embercap_core::body::{
    ActorModel, BodyPoint, BoneWeight, Expression, Influences, PosedBones, Skinning, SubSkeleton,
    VertexDisplacement, WholeBody, nearest_index, rigid_influences, strongest_influences,
};
use embercap_core::scene::keypoints::{FACE, FEET, HEAD_TOP, KEYPOINT_COUNT};
use embercap_core::scene::{Point, Rotation, Skeleton, cloud};
use embercap_core::{Error, Result};
use embercap_io::smpl::ParametricModel;

use super::{assemble_body, main_bone};

/// Our names for the joints that all bodies of the SMPL family have, in their order.
const BODY_JOINTS: [&str; 22] = [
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

/// The joints at the ends of each bone of the limbs, without their side. Parents come first.
const LIMB_BONES: [[&str; 2]; 4] = [
    ["Arm", "ForeArm"],
    ["ForeArm", "Hand"],
    ["UpLeg", "Leg"],
    ["Leg", "Foot"],
];

/// The first keypoints are the nose, the eyes and the ears.
const HEAD_KEYPOINT_COUNT: usize = 5;

/// Returns the names of MANO's 16 joints in its order: the wrist, which is called `hand`, and three
/// for each finger.
pub(super) fn hand_joints(hand: &str) -> impl Iterator<Item = String> {
    let fingers = ["Index", "Middle", "Pinky", "Ring", "Thumb"].into_iter();
    let finger_joints =
        fingers.flat_map(move |finger| [1, 2, 3].map(|joint| format!("{hand}{finger}{joint}")));
    std::iter::once(hand.to_owned()).chain(finger_joints)
}

/// Returns our name for each joint of a model. A joint that we lack, such as the jaw, gets the name
/// of its parent.
fn joint_names(joint_count: usize) -> Result<Vec<String>> {
    let mut names: Vec<String> = BODY_JOINTS.map(String::from).into();
    let finger_joints = ["LeftHand", "RightHand"]
        .into_iter()
        .flat_map(|hand| hand_joints(hand).skip(1));
    match joint_count {
        // SMPL and STAR have one joint for the fingers of each hand.
        24 => names.extend(["LeftHand", "RightHand"].map(String::from)),
        // SMPL+H.
        52 => names.extend(finger_joints),
        // SMPL-X has a jaw and two eyes.
        55 => names.extend(
            ["Head"; 3]
                .map(String::from)
                .into_iter()
                .chain(finger_joints),
        ),
        _ => {
            return Err(Error::new(format!(
                "has {joint_count} joints, where a body has 24, 52 or 55"
            ))
            .with_help("`embercap body attach` puts a hand or a face on a body"));
        }
    }
    Ok(names)
}

/// Converts a body of the SMPL family into a whole-body model.
pub fn adapt_smpl_body(model: &ParametricModel) -> Result<WholeBody> {
    let names = joint_names(model.joints.len())?;
    let built_in = &WholeBody::built_in().template.mean;
    let branch = SubSkeleton::new(&built_in.skeleton, |joint| {
        names.contains(&built_in.skeleton.joints[joint].name)
    });
    let reposed = ReposedBody::new(model, &names, &branch.skeleton, &built_in.skeleton);
    if !(0.5..2.5).contains(&(reposed.joint_height("Head") - reposed.joint_height("LeftFoot"))) {
        return Err(Error::new("is no upright person in metres with Y up"));
    }

    let keypoints: Vec<BodyPoint> = (0..KEYPOINT_COUNT)
        .map(|keypoint| reposed.place_keypoint(keypoint, built_in, &branch))
        .collect();
    let face_vertices: Vec<usize> = FACE
        .map(|keypoint| reposed.nearest_vertex(&keypoints[keypoint].rest))
        .collect();
    let expressions = model
        .expressions
        .iter()
        .map(|expression| with_keypoints(expression, &face_vertices))
        .collect();
    let triangles = model
        .mesh
        .triangles
        .iter()
        .map(|triangle| triangle.map(|vertex| KEYPOINT_COUNT + vertex))
        .collect();

    let ReposedBody {
        skeleton,
        joints,
        surface,
    } = reposed;
    Ok(assemble_body(
        skeleton,
        joints,
        [keypoints, surface].concat(),
        triangles,
        expressions,
    ))
}

/// Renumbers an expression for a model that has keypoints before its surface. Each of the face's
/// keypoints moves with its entry in `face_vertices`.
fn with_keypoints(expression: &Expression, face_vertices: &[usize]) -> Expression {
    let mut displacements = Vec::new();
    for (keypoint, &face_vertex) in FACE.zip(face_vertices) {
        if let Some(moved) = expression.iter().find(|moved| moved.vertex == face_vertex) {
            displacements.push(VertexDisplacement {
                vertex: keypoint,
                ..*moved
            });
        }
    }
    displacements.extend(expression.iter().map(|moved| VertexDisplacement {
        vertex: KEYPOINT_COUNT + moved.vertex,
        ..*moved
    }));
    displacements
}

/// A body of the SMPL family with our joints, in our rest pose.
struct ReposedBody {
    /// The joints' names and parents. Their positions are still those of the T-pose.
    skeleton: Skeleton,
    joints: Vec<BodyPoint>,
    surface: Vec<BodyPoint>,
}

impl ReposedBody {
    /// `names` are those of the model's joints, and `hierarchy` has the `built_in` skeleton's
    /// joints of those names.
    fn new(
        model: &ParametricModel,
        names: &[String],
        hierarchy: &Skeleton,
        built_in: &Skeleton,
    ) -> Self {
        let our_joints: Vec<usize> = names
            .iter()
            .map(|name| hierarchy.find(name).unwrap_or(0))
            .collect();
        let model_joint = |joint: usize| {
            &model.joints[our_joints
                .iter()
                .position(|&ours| ours == joint)
                .unwrap_or(0)]
        };
        let mut skeleton = hierarchy.clone();
        for (index, joint) in skeleton.joints.iter_mut().enumerate() {
            joint.rest = model_joint(index).rest;
        }

        let bones = pose_like(&skeleton, built_in);
        let repose = |rest: &Point, shape_basis: &[Vector3<f64>], influences: Influences| {
            let rotation = bones.blended_transform(&influences).matrix;
            let shape_basis = shape_basis
                .iter()
                .map(|displacement| rotation * displacement)
                .collect();
            BodyPoint {
                rest: bones.skin(rest, &influences),
                shape_basis,
                influences,
            }
        };

        // A joint's shape basis is rotated too, which is near enough while the limbs keep their
        // proportions.
        let joints = (0..skeleton.joints.len())
            .map(|index| {
                repose(
                    &model_joint(index).rest,
                    &model_joint(index).shape_basis,
                    rigid_influences(index),
                )
            })
            .collect();
        let surface = (0..model.mesh.vertices.len())
            .map(|vertex| {
                let influences =
                    strongest_influences(model.influences[vertex].map(
                        |BoneWeight { bone, weight }| BoneWeight::new(our_joints[bone], weight),
                    ));
                repose(
                    &model.mesh.vertices[vertex],
                    &model.shape_basis[vertex],
                    influences,
                )
            })
            .collect();
        Self {
            skeleton,
            joints,
            surface,
        }
    }

    fn joint_height(&self, name: &str) -> f64 {
        self.skeleton
            .find(name)
            .map_or(0.0, |joint| self.joints[joint].rest.z)
    }

    fn nearest_vertex(&self, position: &Point) -> usize {
        nearest_index(self.surface.iter().map(|site| &site.rest), position)
    }

    /// Transfers a keypoint from the `built_in` body, of whose skeleton this body has a `branch`.
    fn place_keypoint(
        &self,
        keypoint: usize,
        built_in: &ActorModel,
        branch: &SubSkeleton,
    ) -> BodyPoint {
        let built_in_position = built_in.mesh.vertices[keypoint];
        let influences = branch.remap_influences(&built_in.influences[keypoint]);
        if let Some(position) = self.position_on_head_or_foot(keypoint, built_in) {
            let skin = &self.surface[self.nearest_vertex(&position)];
            let rest = if FACE.contains(&keypoint) {
                skin.rest
            } else {
                position
            };
            return BodyPoint {
                rest,
                influences,
                shape_basis: skin.shape_basis.clone(),
            };
        }

        // A keypoint within a limb keeps its offset from the nearest joint.
        let built_in_joints = &branch.skeleton.joints;
        let joint = nearest_index(
            built_in_joints.iter().map(|joint| &joint.rest),
            &built_in_position,
        );
        let offset = built_in_position - built_in_joints[joint].rest;
        BodyPoint {
            rest: self.joints[joint].rest + offset,
            influences,
            shape_basis: self.joints[joint].shape_basis.clone(),
        }
    }

    /// Maps a keypoint of the head or a foot from that part's bounding box in the `built_in` body
    /// to its box in this one. Returns `None` for other keypoints.
    fn position_on_head_or_foot(&self, keypoint: usize, built_in: &ActorModel) -> Option<Point> {
        let part = head_or_foot(keypoint)?;
        let built_in_surface = built_in
            .mesh
            .vertices
            .iter()
            .zip(&built_in.influences)
            .skip(KEYPOINT_COUNT);
        let surface = self
            .surface
            .iter()
            .map(|site| (&site.rest, &site.influences));
        let [source_min, source_max] = part_bounds(&built_in.skeleton, part, built_in_surface)?;
        let [target_min, target_max] = part_bounds(&self.skeleton, part, surface)?;

        let source = built_in.mesh.vertices[keypoint];
        let fractions = (source - source_min).component_div(&(source_max - source_min));
        let mut position = target_min + fractions.component_mul(&(target_max - target_min));
        // Models differ in where a head or a foot ends, so heights count from the crown or the
        // sole.
        let rise = if part == "Head" {
            target_max.z - source_max.z
        } else {
            target_min.z - source_min.z
        };
        position.z = source.z + rise;
        Some(position)
    }
}

/// Returns the joint of the head or of a foot, if a keypoint lies on the surface of one.
fn head_or_foot(keypoint: usize) -> Option<&'static str> {
    if keypoint < HEAD_KEYPOINT_COUNT || keypoint == HEAD_TOP || FACE.contains(&keypoint) {
        return Some("Head");
    }
    let side = FEET.iter().position(|foot| foot[..3].contains(&keypoint))?;
    Some(["LeftFoot", "RightFoot"][side])
}

/// Returns the corners of the box around the vertices whose main bone is the joint `name`, or lies
/// below it.
fn part_bounds<'a>(
    skeleton: &Skeleton,
    name: &str,
    vertices: impl Iterator<Item = (&'a Point, &'a Influences)>,
) -> Option<[Point; 2]> {
    let joint = skeleton.find(name)?;
    let is_in_part = |influences: &Influences| {
        skeleton
            .path_to_root(main_bone(influences))
            .any(|ancestor| ancestor == joint)
    };
    cloud::bounding_box(
        vertices
            .filter(|(_, influences)| is_in_part(influences))
            .map(|(position, _)| position),
    )
}

/// Returns the bones that rotate each limb of a skeleton in a T-pose into its direction in the
/// `reference`.
fn pose_like(skeleton: &Skeleton, reference: &Skeleton) -> PosedBones {
    let mut pose = skeleton.rest_pose();
    for side in ["Left", "Right"] {
        for ends in LIMB_BONES {
            let [start_name, end_name] = ends.map(|end| format!("{side}{end}"));
            let Some(start) = skeleton.find(&start_name) else {
                continue;
            };
            let Some(end) = skeleton.find(&end_name) else {
                continue;
            };
            let Some(reference_start) = reference.find(&start_name) else {
                continue;
            };
            let Some(reference_end) = reference.find(&end_name) else {
                continue;
            };

            let direction = skeleton.joints[end].rest - skeleton.joints[start].rest;
            let target =
                reference.joints[reference_end].rest - reference.joints[reference_start].rest;
            let inherited = skeleton.posed_from_rest(&pose)[start].rotation;
            let rotation = Rotation::rotation_between(&direction, &(inherited.inverse() * target))
                .unwrap_or_default();
            pose.rotations[start] = rotation;
            if end_name.ends_with("Foot") {
                // The sole stays level.
                pose.rotations[end] = (inherited * rotation).inverse();
            }
        }
    }
    pose.root = Point::origin();
    PosedBones::new(skeleton, &pose, Skinning::Linear)
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::keypoints::BODY_KEYPOINT_COUNT;
    use embercap_core::scene::{Mesh, Pose};
    use embercap_io::smpl::ParametricJoint;

    use super::*;

    /// Returns a pose with the arms straight out, away from the origin.
    fn t_pose(skeleton: &Skeleton) -> Pose {
        let mut pose = skeleton.rest_pose();
        for (name, side) in [("LeftArm", 1.0), ("RightArm", -1.0)] {
            let upper_arm = skeleton.find(name).unwrap();
            for joint in [upper_arm, upper_arm + 1] {
                let direction = skeleton.joints[joint + 1].rest - skeleton.joints[joint].rest;
                let target =
                    skeleton.posed_from_rest(&pose)[joint].rotation.inverse() * Vector3::x() * side;
                pose.rotations[joint] = Rotation::rotation_between(&direction, &target).unwrap();
            }
        }
        pose.root.z = -0.2;
        pose
    }

    /// Returns the built-in body in a T-pose, with its joints in the order of SMPL+H.
    fn built_in_as_smpl() -> ParametricModel {
        let template = &WholeBody::built_in().template;
        let mean = &template.mean;
        let bones = mean.bones(&t_pose(&mean.skeleton));
        let names = joint_names(52).unwrap();
        let our_joints: Vec<usize> = names
            .iter()
            .map(|name| mean.skeleton.find(name).unwrap())
            .collect();

        let surface = mean
            .mesh
            .vertices
            .iter()
            .zip(&mean.influences)
            .skip(KEYPOINT_COUNT);
        let mesh = Mesh {
            vertices: surface
                .map(|(vertex, influences)| bones.skin(vertex, influences))
                .collect(),
            triangles: mean
                .mesh
                .triangles
                .iter()
                .map(|triangle| triangle.map(|vertex| vertex - KEYPOINT_COUNT))
                .collect(),
        };
        let smpl_index = |bone: usize| our_joints.iter().position(|&joint| joint == bone).unwrap();
        let renumber = |influences: &Influences| {
            influences.map(|BoneWeight { bone, weight }| BoneWeight::new(smpl_index(bone), weight))
        };
        let posed_joint = |&joint: &usize| ParametricJoint {
            rest: bones.joints[joint],
            shape_basis: template.joint_bases[joint].clone(),
        };
        ParametricModel {
            mesh,
            shape_basis: template.vertex_bases[KEYPOINT_COUNT..].to_vec(),
            influences: mean.influences[KEYPOINT_COUNT..]
                .iter()
                .map(renumber)
                .collect(),
            joints: our_joints.iter().map(posed_joint).collect(),
            expressions: Vec::new(),
        }
    }

    #[test]
    fn a_body_in_a_t_pose_comes_to_our_rest_pose_with_its_keypoints_in_place() {
        let adapted = adapt_smpl_body(&built_in_as_smpl()).unwrap().template.mean;
        let built_in = &WholeBody::built_in().template.mean;
        assert_eq!(
            adapted.skeleton.joint_names(),
            built_in.skeleton.joint_names()
        );

        let error =
            |vertex: usize| (adapted.mesh.vertices[vertex] - built_in.mesh.vertices[vertex]).norm();
        assert!(
            (0..BODY_KEYPOINT_COUNT)
                .chain(FACE)
                .all(|keypoint| error(keypoint) < 0.005)
        );
        assert!((0..built_in.mesh.vertices.len()).all(|vertex| error(vertex) < 0.04));
    }

    #[test]
    fn a_hand_is_refused_as_a_body() {
        assert!(
            joint_names(16)
                .unwrap_err()
                .to_string()
                .contains("body attach")
        );
    }
}
