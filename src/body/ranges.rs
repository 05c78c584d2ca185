//! How far each joint turns.

use nalgebra::{Matrix3, Vector3};

use crate::scene::{Rotation, Skeleton};

/// The least and the most of a turn from the rest pose, and its usual size, in degrees.
type Span = [f64; 3];

/// Generous ranges of the trunk and the left side: about the hinge, which bends a hanging limb back;
/// about the axis that points back, which lowers a left limb; and about the bone, which points up.
const SPANS: &[(&str, [Span; 3])] = &[
    ("Spine", [[-25.0, 45.0, 12.0], [-25.0, 25.0, 8.0], [-20.0, 20.0, 7.0]]),
    ("Spine1", [[-25.0, 40.0, 12.0], [-25.0, 25.0, 8.0], [-25.0, 25.0, 8.0]]),
    ("Spine2", [[-25.0, 35.0, 12.0], [-25.0, 25.0, 8.0], [-30.0, 30.0, 10.0]]),
    ("Neck", [[-40.0, 40.0, 8.0], [-30.0, 30.0, 5.0], [-45.0, 45.0, 8.0]]),
    ("Head", [[-45.0, 35.0, 8.0], [-25.0, 25.0, 5.0], [-50.0, 50.0, 8.0]]),
    ("Shoulder", [[-30.0, 30.0, 6.0], [-50.0, 20.0, 15.0], [-35.0, 30.0, 10.0]]),
    ("Arm", [[-150.0, 70.0, 50.0], [-130.0, 70.0, 50.0], [-100.0, 110.0, 35.0]]),
    ("ForeArm", [[-115.0, 50.0, 50.0], [-15.0, 15.0, 4.0], [-90.0, 90.0, 20.0]]),
    ("Hand", [[-70.0, 70.0, 10.0], [-80.0, 80.0, 10.0], [-60.0, 60.0, 10.0]]),
    ("UpLeg", [[-140.0, 45.0, 40.0], [-80.0, 40.0, 20.0], [-50.0, 70.0, 20.0]]),
    ("Leg", [[-15.0, 160.0, 45.0], [-12.0, 12.0, 3.0], [-30.0, 30.0, 8.0]]),
    ("Foot", [[-45.0, 70.0, 20.0], [-35.0, 35.0, 10.0], [-35.0, 35.0, 12.0]]),
    ("ToeBase", [[-70.0, 40.0, 12.0], [-10.0, 10.0, 2.0], [-10.0, 10.0, 2.0]]),
    // A finger's hinge closes it.
    ("HandThumb1", [[-40.0, 50.0, 20.0], [-45.0, 45.0, 20.0], [-30.0, 30.0, 8.0]]),
    ("HandThumb2", [[-40.0, 60.0, 20.0], [-20.0, 20.0, 8.0], [-10.0, 10.0, 4.0]]),
    ("HandThumb3", [[-40.0, 80.0, 25.0], [-15.0, 15.0, 5.0], [-10.0, 10.0, 3.0]]),
    ("Finger1", [[-45.0, 85.0, 30.0], [-30.0, 30.0, 10.0], [-12.0, 12.0, 3.0]]),
    ("Finger2", [[-20.0, 100.0, 35.0], [-8.0, 8.0, 3.0], [-8.0, 8.0, 2.0]]),
    ("Finger3", [[-25.0, 75.0, 20.0], [-8.0, 8.0, 3.0], [-8.0, 8.0, 2.0]]),
];
/// For a joint that the table does not know.
const FREE: [Span; 3] = [[-180.0, 180.0, 30.0]; 3];

/// A box around a joint's rotation vector, in anatomical axes and radians.
#[derive(Debug, Clone)]
pub struct Range {
    /// Its rows are the hinge, the sideways axis and the bone. On the right side they are mirrored.
    pub own_from_world: Matrix3<f64>,
    pub least: Vector3<f64>,
    pub most: Vector3<f64>,
    pub usual: Vector3<f64>,
}

impl Range {
    /// One for each joint. The root's stands for nothing.
    pub fn of_joints(skeleton: &Skeleton) -> Vec<Self> {
        skeleton.joints.iter().map(|joint| Self::of(skeleton, &joint.name)).collect()
    }

    fn of(skeleton: &Skeleton, name: &str) -> Self {
        let side = ["Left", "Right"].into_iter().find(|side| name.starts_with(side)).unwrap_or("");
        let part = &name[side.len()..];
        let finger = part.strip_suffix(['1', '2', '3']).filter(|_| part.starts_with("Hand"));
        // A rotation vector keeps its x in a mirror, and changes the signs of y and z.
        let mirror = if side == "Right" { -1.0 } else { 1.0 };
        let left = |part: &str| {
            let rest = skeleton.joints[skeleton.find(&format!("{side}{part}"))?].rest.coords;
            Some(Vector3::new(mirror * rest.x, rest.y, rest.z))
        };
        let axes = || {
            let (hinge, up) = match part {
                "Arm" | "ForeArm" | "Hand" => {
                    let [upper, lower] = [left("Arm")? - left("ForeArm")?, left("ForeArm")? - left("Hand")?];
                    (lower.cross(&upper), if part == "Arm" { upper } else { lower })
                }
                "UpLeg" => (Vector3::x(), left("UpLeg")? - left("Leg")?),
                "Leg" => (Vector3::x(), left("Leg")? - left("Foot")?),
                _ => {
                    let [wrist, index, pinky] = ["Hand", "HandIndex1", "HandPinky1"].map(left);
                    let [from, to] = if part.ends_with('1') { [1, 2] } else { [2, 3] }
                        .map(|joint| left(&format!("{}{joint}", finger?)));
                    let (up, back) = (from? - to?, (index? - wrist?).cross(&(pinky? - wrist?)));
                    (up.cross(&if part.contains("Thumb") { from? - pinky? } else { back }), up)
                }
            };
            let (up, back) = (up.try_normalize(1e-9)?, up.cross(&hinge).try_normalize(1e-9)?);
            Some(Matrix3::from_columns(&[back.cross(&up), back, up]).transpose())
        };
        let is_named = |name: &str| {
            name == part || finger.is_some_and(|finger| name.strip_prefix("Finger") == part.get(finger.len()..))
        };
        let spans = SPANS.iter().find(|entry| is_named(entry.0)).map_or(FREE, |entry| entry.1);
        let [least, most, usual] = [0, 1, 2].map(|column| Vector3::from(spans.map(|span| span[column].to_radians())));
        let own_from_world =
            axes().unwrap_or_else(Matrix3::identity) * Matrix3::from_diagonal(&Vector3::new(1.0, mirror, mirror));
        Self { own_from_world, least, most, usual }
    }

    pub fn angles(&self, rotation: &Rotation) -> Vector3<f64> {
        self.own_from_world * rotation.scaled_axis()
    }

    pub fn rotation(&self, angles: Vector3<f64>) -> Rotation {
        Rotation::new(self.own_from_world.transpose() * angles)
    }

    /// A turn as a twist about the bone and then a swing of it (Garcia and Zakhor 2015, eq. 2): the swing's two angles, and the twist.
    pub fn swing_and_twist(&self, rotation: &Rotation) -> Vector3<f64> {
        let own = Rotation::new(self.angles(rotation));
        let twist = 2.0 * own.k.atan2(own.w);
        (own * Rotation::new(Vector3::z() * -twist)).scaled_axis().xy().push(twist)
    }

    /// The turn with its swing and its twist brought into the box.
    pub fn limited(&self, rotation: &Rotation) -> Rotation {
        let angles = self.swing_and_twist(rotation).sup(&self.least).inf(&self.most);
        self.rotation((Rotation::new(angles.xy().push(0.0)) * Rotation::new(Vector3::z() * angles.z)).scaled_axis())
    }

    /// The turn with its rotation vector brought into the box.
    pub fn clamped(&self, rotation: &Rotation) -> Rotation {
        let angles = self.angles(rotation);
        self.rotation(angles - self.excess(&angles))
    }

    /// By how much each angle lies outside the box.
    pub fn excess(&self, angles: &Vector3<f64>) -> Vector3<f64> {
        angles - angles.sup(&self.least).inf(&self.most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Template;

    #[test]
    fn a_swing_and_a_twist_are_told_apart_and_limited_each_by_itself() {
        let skeleton = &Template::built_in().mean.skeleton;
        let range = &Range::of_joints(skeleton)[skeleton.find("RightArm").unwrap()];
        let turn = |swing: [f64; 2], twist: f64| {
            range.rotation([swing[0], swing[1], 0.0].into()) * range.rotation(Vector3::z() * twist)
        };
        assert!((range.swing_and_twist(&turn([-1.5, 0.7], 1.2)) - Vector3::new(-1.5, 0.7, 1.2)).norm() < 1e-9);
        assert!(range.limited(&turn([-1.5, 0.7], 1.2)).angle_to(&turn([-1.5, 0.7], 1.2)) < 1e-6);
        assert!(range.limited(&turn([-1.5, 1.6], -2.4)).angle_to(&turn([-1.5, range.most.y], range.least.z)) < 1e-6);
    }

    #[test]
    fn elbows_and_knees_fold_one_way_and_the_sides_mirror_each_other() {
        let skeleton = &Template::built_in().mean.skeleton;
        let ranges = Range::of_joints(skeleton);
        let place = |joint: &str, angles: Vector3<f64>, end: &str| {
            let (mut pose, joint) = (skeleton.rest_pose(), skeleton.find(joint).unwrap());
            pose.rotations[joint] = ranges[joint].rotation(angles);
            skeleton.positions(&pose)[skeleton.find(end).unwrap()]
        };
        let shoulder = place("LeftArm", Vector3::zeros(), "LeftArm");
        let reach =
            |degrees: f64| (place("LeftForeArm", Vector3::x() * degrees.to_radians(), "LeftHand") - shoulder).norm();
        assert!(reach(-115.0) < 0.15 && reach(45.0) > 0.47, "{} {}", reach(-115.0), reach(45.0));
        assert!(place("RightLeg", Vector3::x(), "RightFoot").y > 0.3);
        let angles = Vector3::new(0.3, -0.5, 0.7);
        let [left, right] = [place("LeftArm", angles, "LeftHand"), place("RightArm", angles, "RightHand")];
        assert!((left.x + right.x).abs() < 1e-3 && (left.yz() - right.yz()).norm() < 1e-3);
    }
}
