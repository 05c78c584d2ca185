//! Transfers the motion of any humanoid skeleton to the built-in body's.

use std::f64::consts::PI;

use nalgebra::Vector3;

use crate::scene::{Motion, Point, Pose, Rotation, Skeleton, slerp};
use crate::{Error, Result};

const SIDES: [&str; 2] = ["Left", "Right"];

/// The names of a limb's joint, without its side.
struct JointNames {
    /// The name in the built-in body.
    name: &'static str,
    /// The names in other skeletons, the least ambiguous first.
    aliases: &'static [&'static str],
}

const ARM_JOINTS: [JointNames; 3] = [
    JointNames {
        name: "Arm",
        aliases: &["arm", "upperarm", "uparm", "humerus", "shldr", "shoulder"],
    },
    JointNames {
        name: "ForeArm",
        aliases: &["forearm", "lowerarm", "lowarm", "radius", "elbow"],
    },
    JointNames {
        name: "Hand",
        aliases: &["wrist", "hand"],
    },
];

const LEG_JOINTS: [JointNames; 3] = [
    JointNames {
        name: "UpLeg",
        aliases: &["upleg", "upperleg", "thigh", "femur", "hip"],
    },
    JointNames {
        name: "Leg",
        aliases: &["leg", "lowerleg", "lowleg", "calf", "shin", "tibia", "knee"],
    },
    JointNames {
        name: "Foot",
        aliases: &["foot", "ankle"],
    },
];

/// The three joints of an arm or a leg, from the trunk outwards. The first two each point at the
/// next.
type Limb = [usize; 3];

/// A skeleton with the joints of its limbs. Each pair is left, then right.
struct Humanoid<'a> {
    skeleton: &'a Skeleton,
    arms: [Limb; 2],
    legs: [Limb; 2],
}

impl<'a> Humanoid<'a> {
    fn new(skeleton: &'a Skeleton) -> Result<Self> {
        let arms = find_limbs(skeleton, &ARM_JOINTS)?;
        let legs = find_limbs(skeleton, &LEG_JOINTS)?;
        Ok(Self {
            skeleton,
            arms,
            legs,
        })
    }

    fn rest_position(&self, joint: usize) -> Point {
        self.skeleton.joints[joint].rest
    }

    /// Returns the vector from a limb's joint with this `index` to the next, at rest.
    fn bone_vector(&self, limb: Limb, index: usize) -> Vector3<f64> {
        self.rest_position(limb[index + 1]) - self.rest_position(limb[index])
    }

    fn left_leg_length(&self) -> f64 {
        let [left_leg, _] = self.legs;
        self.bone_vector(left_leg, 0).norm() + self.bone_vector(left_leg, 1).norm()
    }

    /// Returns the lowest joint that both limbs of a pair hang on.
    fn common_ancestor(&self, [left, right]: [Limb; 2]) -> usize {
        let is_above_right = |joint: usize| {
            self.skeleton
                .path_to_root(right[0])
                .any(|ancestor| ancestor == joint)
        };
        self.skeleton
            .path_to_root(left[0])
            .find(|&joint| is_above_right(joint))
            .unwrap_or(0)
    }

    /// Returns the rotation to the built-in body's axes, for a skeleton that may stand along any
    /// axes.
    fn upright_rotation(&self) -> Rotation {
        let [left_shoulder, right_shoulder] = self.arms.map(|arm| self.rest_position(arm[0]));
        let [left_hip, right_hip] = self.legs.map(|leg| self.rest_position(leg[0]));

        let up = nearest_axis((left_shoulder - left_hip) + (right_shoulder - right_hip));
        let across = left_hip - right_hip;
        let left = nearest_axis(across - up * across.dot(&up));
        if left.dot(&up) == 0.0 {
            Rotation::from_basis_unchecked(&[left, up.cross(&left), up]).inverse()
        } else {
            Rotation::identity()
        }
    }
}

/// Returns the signed coordinate axis that is nearest to a direction.
fn nearest_axis(direction: Vector3<f64>) -> Vector3<f64> {
    let axis = direction.iamax();
    Vector3::ith(axis, direction[axis].signum())
}

/// Finds the left and the right limb whose joints have these names.
fn find_limbs(skeleton: &Skeleton, joint_names: &[JointNames; 3]) -> Result<[Limb; 2]> {
    let mut limbs = [[0; 3]; 2];
    for (limb, side) in limbs.iter_mut().zip(SIDES) {
        for (joint, JointNames { name, aliases }) in limb.iter_mut().zip(joint_names) {
            *joint = find_joint(skeleton, side, aliases).ok_or_else(|| {
                Error::new(format!("has no joint for {side}{name}")).with_help(format!(
                    "name it with its side and one of: {}",
                    aliases.join(", ")
                ))
            })?;
        }
    }
    Ok(limbs)
}

/// Finds the joint that is named by one of the `aliases`, with its `side` or that side's initial
/// before or after it.
fn find_joint(skeleton: &Skeleton, side: &str, aliases: &[&str]) -> Option<usize> {
    let side = side.to_lowercase();
    let initial = side.get(..1).unwrap_or_default();
    aliases.iter().find_map(|alias| {
        let spellings = [
            format!("{side}{alias}"),
            format!("{alias}{side}"),
            format!("{initial}{alias}"),
            format!("{alias}{initial}"),
        ];
        skeleton
            .joints
            .iter()
            .position(|joint| spellings.contains(&normalise_name(&joint.name)))
    })
}

/// Returns the lower-case letters and digits of a joint's name, without any namespace before a
/// colon.
fn normalise_name(name: &str) -> String {
    let unqualified = name.rsplit(':').next().unwrap_or(name);
    unqualified
        .to_lowercase()
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect()
}

/// Where a target joint takes its orientation from: a `fraction` of the way from one source joint's
/// to another's.
#[derive(Clone, Copy)]
struct OrientationSource {
    from: usize,
    to: usize,
    fraction: f64,
    /// The rotation of the target's bone from its rest pose into the source's.
    alignment: Rotation,
}

impl OrientationSource {
    fn between(from: usize, to: usize, fraction: f64) -> Self {
        Self {
            from,
            to,
            fraction,
            alignment: Rotation::identity(),
        }
    }

    fn following(joint: usize, alignment: Rotation) -> Self {
        Self {
            from: joint,
            to: joint,
            fraction: 0.0,
            alignment,
        }
    }
}

/// The mapping from the poses of one humanoid to those of another.
struct Retargeter<'a> {
    source: Humanoid<'a>,
    target: Humanoid<'a>,
    /// The rotation from the source's axes to the target's.
    upright: Rotation,
    /// The length of the target's leg over that of the source's.
    scale: f64,
    /// Each target joint's orientation source. A joint without one keeps its parent's orientation.
    orientation_sources: Vec<Option<OrientationSource>>,
}

impl<'a> Retargeter<'a> {
    fn new(source: &'a Skeleton, target: &'a Skeleton) -> Result<Self> {
        let source = Humanoid::new(source)?;
        let target = Humanoid::new(target)?;
        let scale = target.left_leg_length() / source.left_leg_length();
        if !scale.is_normal() {
            return Err(Error::new("its left leg has no length"));
        }

        let upright = source.upright_rotation();
        let orientation_sources = vec![None; target.skeleton.joints.len()];
        let mut retargeter = Self {
            source,
            target,
            upright,
            scale,
            orientation_sources,
        };
        retargeter.drive_trunk();
        retargeter.drive_arms();
        retargeter.drive_legs();
        Ok(retargeter)
    }

    /// Sets the orientation source of the target's joint with this name, if it has one.
    fn drive_named(&mut self, name: &str, orientation_source: OrientationSource) {
        if let Some(joint) = self.target.skeleton.find(name) {
            self.orientation_sources[joint] = Some(orientation_source);
        }
    }

    fn drive_trunk(&mut self) {
        let hips = self.source.common_ancestor(self.source.legs);
        let chest = self.source.common_ancestor(self.source.arms);
        let head = find_joint(self.source.skeleton, "", &["head"]).unwrap_or(chest);

        // Skeletons divide the spine in many ways, so its bend is spread evenly.
        for (name, fraction) in [
            ("Hips", 0.0),
            ("Spine", 0.3),
            ("Spine1", 0.65),
            ("Spine2", 1.0),
        ] {
            self.drive_named(name, OrientationSource::between(hips, chest, fraction));
        }
        for (name, fraction) in [("Neck", 0.5), ("Head", 1.0)] {
            self.drive_named(name, OrientationSource::between(chest, head, fraction));
        }
    }

    fn drive_arms(&mut self) {
        let chest = self.source.common_ancestor(self.source.arms);
        for (source_arm, target_arm) in self.source.arms.into_iter().zip(self.target.arms) {
            if let Some(target_clavicle) = self.target.skeleton.joints[target_arm[0]].parent {
                let source_clavicle = self.source.skeleton.joints[source_arm[0]]
                    .parent
                    .unwrap_or(chest);
                self.orientation_sources[target_clavicle] = Some(OrientationSource::following(
                    source_clavicle,
                    Rotation::identity(),
                ));
            }
            self.drive_limb(source_arm, target_arm);
        }
    }

    fn drive_legs(&mut self) {
        for (index, side) in SIDES.into_iter().enumerate() {
            let foot_alignment = self.drive_limb(self.source.legs[index], self.target.legs[index]);
            if let Some(toe) = find_joint(
                self.source.skeleton,
                side,
                &["toebase", "toes", "toe", "ball"],
            ) {
                self.drive_named(
                    &format!("{side}ToeBase"),
                    OrientationSource::following(toe, foot_alignment),
                );
            }
        }
    }

    /// Makes the bones of a target limb point as the source's do. Returns the alignment of its hand
    /// or foot.
    fn drive_limb(&mut self, source_limb: Limb, target_limb: Limb) -> Rotation {
        let mut alignment = Rotation::identity();
        for bone in 0..2 {
            let current = alignment * self.target.bone_vector(target_limb, bone);
            let wanted = self.upright * self.source.bone_vector(source_limb, bone);
            let correction = Rotation::rotation_between(&current, &wanted)
                .unwrap_or_else(|| Rotation::new(Vector3::y() * PI));
            alignment = correction * alignment;
            self.orientation_sources[target_limb[bone]] =
                Some(OrientationSource::following(source_limb[bone], alignment));
        }
        self.orientation_sources[target_limb[2]] =
            Some(OrientationSource::following(source_limb[2], alignment));
        alignment
    }

    fn transfer(&self, pose: &Pose) -> Pose {
        let transforms = self.source.skeleton.posed_from_rest(pose);
        let mut orientations: Vec<Rotation> = Vec::new();
        let mut rotations = Vec::new();
        for (joint, orientation_source) in self
            .target
            .skeleton
            .joints
            .iter()
            .zip(&self.orientation_sources)
        {
            let parent_orientation = joint
                .parent
                .map_or(Rotation::identity(), |parent| orientations[parent]);
            let orientation = match *orientation_source {
                Some(OrientationSource {
                    from,
                    to,
                    fraction,
                    alignment,
                }) => {
                    let source_orientation = slerp(
                        &transforms[from].rotation,
                        &transforms[to].rotation,
                        fraction,
                    );
                    self.upright * source_orientation * self.upright.inverse() * alignment
                }
                None => parent_orientation,
            };
            rotations.push(parent_orientation.inverse() * orientation);
            orientations.push(orientation);
        }

        // Skeletons put their roots at different heights, so the midpoints of the hip joints are
        // matched.
        let [left_hip, right_hip] = self
            .source
            .legs
            .map(|[hip, ..]| transforms[hip] * self.source.rest_position(hip));
        let mid_hip =
            Point::from(self.upright * left_hip.lerp(&right_hip, 0.5).coords * self.scale);
        let [left_rest, right_rest] = self
            .target
            .legs
            .map(|[hip, ..]| self.target.rest_position(hip));
        let root_to_mid_hip = left_rest.lerp(&right_rest, 0.5) - self.target.rest_position(0);
        Pose {
            root: mid_hip - orientations[0] * root_to_mid_hip,
            rotations,
        }
    }
}

/// Transfers a motion to `target`, a skeleton of the built-in body. It is scaled by leg length and
/// set on the floor.
pub fn retarget(motion: &Motion, target: &Skeleton) -> Result<Motion> {
    let retargeter = Retargeter::new(&motion.skeleton, target)?;
    let mut poses: Vec<Pose> = motion
        .poses
        .iter()
        .map(|pose| retargeter.transfer(pose))
        .collect();

    let min_clearance = poses
        .iter()
        .map(|pose| target.floor_clearance(pose))
        .fold(f64::MAX, f64::min);
    for pose in &mut poses {
        pose.root.z -= min_clearance;
    }
    Ok(Motion {
        skeleton: target.clone(),
        poses,
        rate: motion.rate,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Body;

    #[test]
    fn limbs_point_as_the_sources_do_whatever_its_rest_pose_names_and_size() {
        let target = Body::built_in().with_shape(&[], &[]).skeleton;
        let mut pose = target.rest_pose();
        for (rotation, i) in pose.rotations.iter_mut().zip(1..) {
            *rotation = Rotation::from_euler_angles(0.4 * f64::from(i).sin(), 0.1, 0.0);
        }
        let mut source = target.clone();
        for joint in &mut source.joints {
            joint.name = format!(
                "rig:{}",
                joint.name.replace("ForeArm", "_Elbow").replace("Left", "L")
            );
            joint
                .rest
                .coords
                .component_mul_assign(&Vector3::new(150.0, 20.0, 90.0));
        }
        let expected = source.joint_positions(&pose);

        let motion = retarget(
            &Motion {
                skeleton: source,
                poses: vec![pose],
                rate: 30.0,
            },
            &target,
        )
        .unwrap();

        let actual = target.joint_positions(&motion.poses[0]);
        let Humanoid { arms, legs, .. } = Humanoid::new(&target).unwrap();
        for [upper, middle, lower] in arms.into_iter().chain(legs) {
            for [start, end] in [[upper, middle], [middle, lower]] {
                assert!(
                    (actual[end] - actual[start]).angle(&(expected[end] - expected[start])) < 1e-6
                );
            }
        }
    }

    #[test]
    fn a_missing_limb_is_named() {
        let target = Body::built_in().with_shape(&[], &[]).skeleton;
        let mut skeleton = target.clone();
        skeleton.joints[target.find("RightLeg").unwrap()].name = "tail".into();

        let error = retarget(
            &Motion {
                poses: vec![skeleton.rest_pose()],
                skeleton,
                rate: 30.0,
            },
            &target,
        )
        .unwrap_err();

        assert!(error.to_string().contains("no joint for RightLeg"));
    }
}
