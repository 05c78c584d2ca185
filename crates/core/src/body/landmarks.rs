//! The positions of a pose detector's keypoints on the built-in body.

use std::sync::LazyLock;

use super::{Body, Influences, rigid_influences};
use crate::scene::keypoints::{
    FACE, FEET, FINGERS, HANDS, HEAD_TOP, HIPS, MID_HIP, NECK, SHOULDERS, UPPER_NECK, find_keypoint,
};

/// The vertex at the top of the head.
const HEAD_TOP_VERTEX: usize = 881;

/// The vertex of each face keypoint: the jaw, the brows, the nose, the eyes and the lips.
const FACE_VERTICES: [usize; 68] = [
    5402, 868, 869, 912, 894, 892, 916, 5292, 5225, 11898, 7618, 7594, 7596, 7614, 7574, 7573,
    12001, 255, 224, 222, 205, 208, 6983, 6980, 6996, 6998, 7024, 132, 131, 201, 5054, 333, 313,
    317, 7076, 7095, 4854, 4848, 55, 69, 4863, 41, 6853, 6839, 11466, 11472, 6825, 11481, 3737,
    5351, 460, 466, 7219, 11953, 10405, 7233, 7245, 496, 490, 478, 498, 471, 474, 7227, 7247, 7243,
    493, 488,
];

/// The position of a keypoint on the built-in body.
pub struct Landmark {
    /// Two of the body's points with their weights, whose mean is the position. The points are the
    /// body's vertices, keypoints, joints and bone ends.
    pub points: [(usize, f64); 2],
    pub influences: Influences,
}

impl Landmark {
    /// Creates a landmark a `fraction` of the way between two of the body's points, which follows
    /// one bone.
    fn between([first, second]: [usize; 2], fraction: f64, bone: usize) -> Self {
        Self {
            points: [(first, 1.0 - fraction), (second, fraction)],
            influences: rigid_influences(bone),
        }
    }
}

impl Body {
    /// Returns the index among the body's 23 keypoints of a keypoint in the detectors' numbering.
    pub fn keypoint_index(&self, keypoint: usize) -> Option<usize> {
        static KEYPOINTS: LazyLock<Vec<Option<usize>>> = LazyLock::new(|| {
            Body::built_in()
                .keypoint_names
                .iter()
                .map(|name| find_keypoint(name))
                .collect()
        });
        KEYPOINTS.iter().position(|&known| known == Some(keypoint))
    }

    /// Returns where a keypoint in the detectors' numbering lies on the body.
    pub fn landmark(&self, keypoint: usize) -> Landmark {
        for (side, hand) in ["Left", "Right"].into_iter().zip(HANDS) {
            if hand.contains(&keypoint) {
                return self.hand_landmark(side, keypoint - hand.start);
            }
        }

        let [[.., left_ball], [.., right_ball]] = FEET;
        match keypoint {
            NECK => {
                let shoulders = SHOULDERS.map(|shoulder| self.keypoint_point(shoulder));
                Landmark::between(shoulders, 0.5, self.joint_named("Spine2"))
            }
            UPPER_NECK => {
                let neck_ends =
                    ["Neck", "Head"].map(|name| self.joint_point(self.joint_named(name)));
                Landmark::between(neck_ends, 0.25, self.joint_named("Neck"))
            }
            HEAD_TOP => self.landmark_at_point(HEAD_TOP_VERTEX),
            MID_HIP => Landmark::between(HIPS.map(|hip| self.keypoint_point(hip)), 0.5, 0),
            _ if keypoint == left_ball => self.landmark_at_joint("LeftToeBase"),
            _ if keypoint == right_ball => self.landmark_at_joint("RightToeBase"),
            _ if FACE.contains(&keypoint) => {
                self.landmark_at_point(FACE_VERTICES[keypoint - FACE.start])
            }
            _ => self.landmark_at_point(self.keypoint_point(keypoint)),
        }
    }

    /// Returns the landmark with an `index` within a hand: the wrist, then each finger's three
    /// joints and its tip.
    fn hand_landmark(&self, side: &str, index: usize) -> Landmark {
        if index == 0 {
            return self.landmark_at_joint(&format!("{side}Hand"));
        }

        let finger = FINGERS[(index - 1) / 4];
        let number = (index - 1) % 4 + 1;
        if number <= 3 {
            return self.landmark_at_joint(&format!("{side}Hand{finger}{number}"));
        }

        let last_bone = self.joint_named(&format!("{side}Hand{finger}3"));
        Landmark::between([self.bone_end_point(last_bone); 2], 0.0, last_bone)
    }

    /// Returns the landmark at one of the body's vertices or keypoints.
    pub(super) fn landmark_at_point(&self, point: usize) -> Landmark {
        Landmark {
            points: [(point, 1.0), (point, 0.0)],
            influences: self.influences[point],
        }
    }

    /// Returns the landmark at a joint, which follows the bone above.
    fn landmark_at_joint(&self, name: &str) -> Landmark {
        let joint = self.joint_named(name);
        let parent = self.skeleton.joints[joint].parent.unwrap_or(0);
        Landmark::between([self.joint_point(joint); 2], 0.0, parent)
    }

    /// Returns the index among the body's points of a keypoint that the body has.
    fn keypoint_point(&self, keypoint: usize) -> usize {
        self.vertex_count
            + self
                .keypoint_index(keypoint)
                .expect("a test finds every landmark")
    }

    fn joint_named(&self, name: &str) -> usize {
        self.skeleton
            .find(name)
            .expect("a test finds every landmark")
    }
}
