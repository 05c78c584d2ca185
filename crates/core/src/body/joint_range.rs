//! The range of motion of each joint.

use nalgebra::{Matrix3, Vector3};

use crate::scene::{Rotation, Skeleton};

/// The minimum and the maximum of an angle from the rest pose, and its typical size, in degrees.
type AngleRange = [f64; 3];

/// Generous ranges for the trunk and the left side, about three axes:
///
/// 1. the hinge, which bends a hanging limb back;
/// 2. the axis that points back, which lowers a left limb;
/// 3. the bone, which points up.
const ANGLE_RANGES: &[(&str, [AngleRange; 3])] = &[
    (
        "Spine",
        [[-25.0, 45.0, 12.0], [-25.0, 25.0, 8.0], [-20.0, 20.0, 7.0]],
    ),
    (
        "Spine1",
        [[-25.0, 40.0, 12.0], [-25.0, 25.0, 8.0], [-25.0, 25.0, 8.0]],
    ),
    (
        "Spine2",
        [[-25.0, 35.0, 12.0], [-25.0, 25.0, 8.0], [-30.0, 30.0, 10.0]],
    ),
    (
        "Neck",
        [[-40.0, 40.0, 8.0], [-30.0, 30.0, 5.0], [-45.0, 45.0, 8.0]],
    ),
    (
        "Head",
        [[-45.0, 35.0, 8.0], [-25.0, 25.0, 5.0], [-50.0, 50.0, 8.0]],
    ),
    (
        "Shoulder",
        [[-30.0, 30.0, 6.0], [-50.0, 20.0, 15.0], [-35.0, 30.0, 10.0]],
    ),
    (
        "Arm",
        [
            [-150.0, 70.0, 50.0],
            [-130.0, 70.0, 50.0],
            [-100.0, 110.0, 35.0],
        ],
    ),
    (
        "ForeArm",
        [
            [-115.0, 50.0, 50.0],
            [-15.0, 15.0, 4.0],
            [-90.0, 90.0, 20.0],
        ],
    ),
    (
        "Hand",
        [
            [-70.0, 70.0, 10.0],
            [-80.0, 80.0, 10.0],
            [-60.0, 60.0, 10.0],
        ],
    ),
    (
        "UpLeg",
        [
            [-140.0, 45.0, 40.0],
            [-80.0, 40.0, 20.0],
            [-50.0, 70.0, 20.0],
        ],
    ),
    (
        "Leg",
        [[-15.0, 160.0, 45.0], [-12.0, 12.0, 3.0], [-30.0, 30.0, 8.0]],
    ),
    (
        "Foot",
        [
            [-45.0, 70.0, 20.0],
            [-35.0, 35.0, 10.0],
            [-35.0, 35.0, 12.0],
        ],
    ),
    (
        "ToeBase",
        [[-70.0, 40.0, 12.0], [-10.0, 10.0, 2.0], [-10.0, 10.0, 2.0]],
    ),
    // A finger's hinge closes it.
    (
        "HandThumb1",
        [[-40.0, 50.0, 20.0], [-45.0, 45.0, 20.0], [-30.0, 30.0, 8.0]],
    ),
    (
        "HandThumb2",
        [[-40.0, 60.0, 20.0], [-20.0, 20.0, 8.0], [-10.0, 10.0, 4.0]],
    ),
    (
        "HandThumb3",
        [[-40.0, 80.0, 25.0], [-15.0, 15.0, 5.0], [-10.0, 10.0, 3.0]],
    ),
    (
        "Finger1",
        [[-45.0, 85.0, 30.0], [-30.0, 30.0, 10.0], [-12.0, 12.0, 3.0]],
    ),
    (
        "Finger2",
        [[-20.0, 100.0, 35.0], [-8.0, 8.0, 3.0], [-8.0, 8.0, 2.0]],
    ),
    (
        "Finger3",
        [[-25.0, 75.0, 20.0], [-8.0, 8.0, 3.0], [-8.0, 8.0, 2.0]],
    ),
];

/// The ranges of a joint that the table does not list.
const UNLIMITED: [AngleRange; 3] = [[-180.0, 180.0, 30.0]; 3];

/// The limits of a joint: a box around its rotation vector, in anatomical axes and radians.
#[derive(Debug, Clone)]
pub struct JointRange {
    /// The anatomical axes as rows: the hinge, the sideways axis and the bone. On the right side
    /// they are mirrored.
    pub anatomical_from_world: Matrix3<f64>,
    pub min: Vector3<f64>,
    pub max: Vector3<f64>,
    /// The typical size of each angle.
    pub typical: Vector3<f64>,
}

impl JointRange {
    /// Returns the range of each joint of a skeleton. The root's has no meaning.
    pub fn for_skeleton(skeleton: &Skeleton) -> Vec<Self> {
        skeleton
            .joints
            .iter()
            .map(|joint| Self::for_joint(&SidedJoint::new(skeleton, &joint.name)))
            .collect()
    }

    fn for_joint(joint: &SidedJoint) -> Self {
        let ranges = joint.angle_ranges();
        let [min, max, typical] =
            [0, 1, 2].map(|column| Vector3::from(ranges.map(|range| range[column].to_radians())));

        // In a mirror, a rotation vector keeps its x and changes the signs of y and z.
        let sign = joint.mirror_sign();
        let mirror = Matrix3::from_diagonal(&Vector3::new(1.0, sign, sign));
        let axes = joint.anatomical_axes().unwrap_or_else(Matrix3::identity);
        Self {
            anatomical_from_world: axes * mirror,
            min,
            max,
            typical,
        }
    }

    /// Returns the rotation vector of a rotation, in anatomical axes.
    pub fn angles(&self, rotation: &Rotation) -> Vector3<f64> {
        self.anatomical_from_world * rotation.scaled_axis()
    }

    /// Returns the rotation with a rotation vector in anatomical axes. It is the inverse of
    /// [`Self::angles`].
    pub fn rotation(&self, angles: Vector3<f64>) -> Rotation {
        Rotation::new(self.anatomical_from_world.transpose() * angles)
    }

    /// Splits a rotation into a twist about the bone and then a swing of it (Garcia and Zakhor
    /// 2015, eq. 2).
    ///
    /// Returns the swing's two angles, and then the twist.
    pub fn swing_and_twist(&self, rotation: &Rotation) -> Vector3<f64> {
        let anatomical = Rotation::new(self.angles(rotation));
        let twist = 2.0 * anatomical.k.atan2(anatomical.w);
        let swing = anatomical * Rotation::new(Vector3::z() * -twist);
        swing.scaled_axis().xy().push(twist)
    }

    /// Returns the rotation with its swing and its twist brought within the limits.
    pub fn clamp_swing_and_twist(&self, rotation: &Rotation) -> Rotation {
        let angles = self.swing_and_twist(rotation).sup(&self.min).inf(&self.max);
        let swing = Rotation::new(angles.xy().push(0.0));
        let twist = Rotation::new(Vector3::z() * angles.z);
        self.rotation((swing * twist).scaled_axis())
    }

    /// Returns the rotation with its rotation vector brought within the limits.
    pub fn clamp_rotation_vector(&self, rotation: &Rotation) -> Rotation {
        let angles = self.angles(rotation);
        self.rotation(angles - self.excess(&angles))
    }

    /// Returns by how much each angle lies outside its limits: negative below them, and zero within
    /// them.
    pub fn excess(&self, angles: &Vector3<f64>) -> Vector3<f64> {
        angles - angles.sup(&self.min).inf(&self.max)
    }
}

/// A joint of a skeleton, with its name split into a side and a part.
struct SidedJoint<'a> {
    skeleton: &'a Skeleton,
    /// `Left`, `Right`, or empty for the trunk.
    side: &'static str,
    /// The rest of the name, such as `ForeArm` or `HandIndex2`.
    part: &'a str,
}

/// The directions that define a joint's anatomical axes. They need not be of unit length.
struct JointDirections {
    hinge: Vector3<f64>,
    /// The direction along the bone, towards the trunk.
    up: Vector3<f64>,
}

impl<'a> SidedJoint<'a> {
    fn new(skeleton: &'a Skeleton, name: &'a str) -> Self {
        let side = ["Left", "Right"]
            .into_iter()
            .find(|side| name.starts_with(side))
            .unwrap_or("");
        Self {
            skeleton,
            side,
            part: &name[side.len()..],
        }
    }

    fn mirror_sign(&self) -> f64 {
        if self.side == "Right" { -1.0 } else { 1.0 }
    }

    /// Returns the part without its number, such as `HandIndex`, if the joint is a finger's.
    fn finger(&self) -> Option<&str> {
        self.part
            .strip_suffix(['1', '2', '3'])
            .filter(|_| self.part.starts_with("Hand"))
    }

    /// Returns the rest position of a part on this joint's side, mirrored to the left.
    fn position_on_left(&self, part: &str) -> Option<Vector3<f64>> {
        let joint = self.skeleton.find(&format!("{}{part}", self.side))?;
        let rest = self.skeleton.joints[joint].rest;
        Some(Vector3::new(self.mirror_sign() * rest.x, rest.y, rest.z))
    }

    /// Looks the joint up in the table, by its part or else as any finger's joint.
    fn angle_ranges(&self) -> [AngleRange; 3] {
        let finger_entry = self
            .finger()
            .map(|finger| format!("Finger{}", &self.part[finger.len()..]));
        let entry = ANGLE_RANGES
            .iter()
            .find(|&&(name, _)| name == self.part || Some(name) == finger_entry.as_deref());
        entry.map_or(UNLIMITED, |&(_, ranges)| ranges)
    }

    /// Returns the anatomical axes on the left side as rows, or `None` if the joint keeps the
    /// world's axes.
    fn anatomical_axes(&self) -> Option<Matrix3<f64>> {
        let JointDirections { hinge, up } = match self.part {
            "Arm" | "ForeArm" | "Hand" => self.arm_directions()?,
            "UpLeg" => self.leg_directions("Leg")?,
            "Leg" => self.leg_directions("Foot")?,
            _ => self.finger_directions()?,
        };
        let back = up.cross(&hinge).try_normalize(1e-9)?;
        let up = up.try_normalize(1e-9)?;
        Some(Matrix3::from_columns(&[back.cross(&up), back, up]).transpose())
    }

    fn arm_directions(&self) -> Option<JointDirections> {
        let elbow = self.position_on_left("ForeArm")?;
        let upper_arm = self.position_on_left("Arm")? - elbow;
        let forearm = elbow - self.position_on_left("Hand")?;
        let up = if self.part == "Arm" {
            upper_arm
        } else {
            forearm
        };
        Some(JointDirections {
            hinge: forearm.cross(&upper_arm),
            up,
        })
    }

    fn leg_directions(&self, child: &str) -> Option<JointDirections> {
        let up = self.position_on_left(self.part)? - self.position_on_left(child)?;
        Some(JointDirections {
            hinge: Vector3::x(),
            up,
        })
    }

    fn finger_directions(&self) -> Option<JointDirections> {
        let finger = self.finger()?;
        // The last joint has no child, so it takes the direction of the bone above it.
        let first = if self.part.ends_with('1') { 1 } else { 2 };
        let proximal = self.position_on_left(&format!("{finger}{first}"))?;
        let distal = self.position_on_left(&format!("{finger}{}", first + 1))?;
        let up = proximal - distal;

        let wrist = self.position_on_left("Hand")?;
        let index = self.position_on_left("HandIndex1")?;
        let pinky = self.position_on_left("HandPinky1")?;
        // The thumb closes towards the little finger, and the others towards the palm.
        let back = if self.part.contains("Thumb") {
            proximal - pinky
        } else {
            (index - wrist).cross(&(pinky - wrist))
        };
        Some(JointDirections {
            hinge: up.cross(&back),
            up,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::BodyTemplate;

    #[test]
    fn a_swing_and_a_twist_are_told_apart_and_limited_each_by_itself() {
        let skeleton = &BodyTemplate::built_in().mean.skeleton;
        let range = &JointRange::for_skeleton(skeleton)[skeleton.find("RightArm").unwrap()];
        let compose = |[x, y]: [f64; 2], twist: f64| {
            range.rotation(Vector3::new(x, y, 0.0)) * range.rotation(Vector3::z() * twist)
        };

        let inside = compose([-1.5, 0.7], 1.2);
        assert!((range.swing_and_twist(&inside) - Vector3::new(-1.5, 0.7, 1.2)).norm() < 1e-9);
        assert!(range.clamp_swing_and_twist(&inside).angle_to(&inside) < 1e-6);

        let outside = compose([-1.5, 1.6], -2.4);
        let at_limits = compose([-1.5, range.max.y], range.min.z);
        assert!(range.clamp_swing_and_twist(&outside).angle_to(&at_limits) < 1e-6);
    }

    #[test]
    fn elbows_and_knees_fold_one_way_and_the_sides_mirror_each_other() {
        let skeleton = &BodyTemplate::built_in().mean.skeleton;
        let ranges = JointRange::for_skeleton(skeleton);
        let end_position = |joint: &str, angles: Vector3<f64>, end: &str| {
            let joint = skeleton.find(joint).unwrap();
            let mut pose = skeleton.rest_pose();
            pose.rotations[joint] = ranges[joint].rotation(angles);
            skeleton.joint_positions(&pose)[skeleton.find(end).unwrap()]
        };

        let shoulder = end_position("LeftArm", Vector3::zeros(), "LeftArm");
        let [folded, straight] = [-115.0, 45.0].map(|degrees: f64| {
            let wrist = end_position(
                "LeftForeArm",
                Vector3::x() * degrees.to_radians(),
                "LeftHand",
            );
            (wrist - shoulder).norm()
        });
        assert!(folded < 0.15, "{folded}");
        assert!(straight > 0.47, "{straight}");
        assert!(end_position("RightLeg", Vector3::x(), "RightFoot").y > 0.3);

        let angles = Vector3::new(0.3, -0.5, 0.7);
        let left = end_position("LeftArm", angles, "LeftHand");
        let right = end_position("RightArm", angles, "RightHand");
        assert!((left.x + right.x).abs() < 1e-3);
        assert!((left.yz() - right.yz()).norm() < 1e-3);
    }
}
