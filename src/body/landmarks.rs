//! Where each keypoint of a pose detector lies on the built-in body.

use std::sync::LazyLock;

use super::{Body, Influences, strongest};
use crate::scene::keypoints::{
    FACE, FEET, FINGERS, HANDS, HEAD_TOP, HIPS, MID_HIP, NECK, SHOULDERS, UPPER_NECK, named,
};

const CROWN: usize = 881;
/// The jaw, the brows, the nose, the eyes and the lips.
const FACE_VERTICES: [usize; 68] = [
    5402, 868, 869, 912, 894, 892, 916, 5292, 5225, 11898, 7618, 7594, 7596, 7614, 7574, 7573, 12001, 255, 224, 222,
    205, 208, 6983, 6980, 6996, 6998, 7024, 132, 131, 201, 5054, 333, 313, 317, 7076, 7095, 4854, 4848, 55, 69, 4863,
    41, 6853, 6839, 11466, 11472, 6825, 11481, 3737, 5351, 460, 466, 7219, 11953, 10405, 7233, 7245, 496, 490, 478,
    498, 471, 474, 7227, 7247, 7243, 493, 488,
];

/// A weighted mean of two of the body's points: its vertices, its keypoints, its joints and the ends of its bones.
pub struct Landmark {
    pub points: [(usize, f64); 2],
    pub influences: Influences,
}

impl Body {
    /// Its own number for one of the 23 keypoints that it has.
    pub fn keypoint(&self, keypoint: usize) -> Option<usize> {
        static KEYPOINTS: LazyLock<Vec<Option<usize>>> =
            LazyLock::new(|| Body::built_in().keypoint_names.iter().map(|name| named(name)).collect());
        KEYPOINTS.iter().position(|own| *own == Some(keypoint))
    }

    pub fn landmark(&self, keypoint: usize) -> Landmark {
        let (joints, given) = (&self.skeleton.joints, |keypoint: usize| {
            self.vertex_count + self.keypoint(keypoint).expect("a test finds every landmark")
        });
        let bone = |name: &str| self.skeleton.find(name).expect("a test finds every landmark");
        let head = |bone: usize| self.influences.len() + bone;
        let own = |point: usize| Landmark { points: [(point, 1.0), (point, 0.0)], influences: self.influences[point] };
        let between = |[first, second]: [usize; 2], share: f64, bone: usize| Landmark {
            points: [(first, 1.0 - share), (second, share)],
            influences: strongest([(bone, 1.0)]),
        };
        let joint = |bone: usize| between([head(bone); 2], 0.0, joints[bone].parent.unwrap_or(0));
        if let Some((side, hand)) = ["Left", "Right"].into_iter().zip(HANDS).find(|own| own.1.contains(&keypoint)) {
            let Some(place) = (keypoint - hand.start).checked_sub(1) else {
                return joint(bone(&format!("{side}Hand")));
            };
            let bone = bone(&format!("{side}Hand{}{}", FINGERS[place / 4], (place % 4 + 1).min(3)));
            return if place % 4 < 3 { joint(bone) } else { between([head(bone) + joints.len(); 2], 0.0, bone) };
        }
        match keypoint {
            NECK => between(SHOULDERS.map(given), 0.5, bone("Spine2")),
            UPPER_NECK => between(["Neck", "Head"].map(|name| head(bone(name))), 0.25, bone("Neck")),
            HEAD_TOP => own(CROWN),
            MID_HIP => between(HIPS.map(given), 0.5, 0),
            _ if keypoint == FEET[0][3] => joint(bone("LeftToeBase")),
            _ if keypoint == FEET[1][3] => joint(bone("RightToeBase")),
            _ if FACE.contains(&keypoint) => own(FACE_VERTICES[keypoint - FACE.start]),
            _ => own(given(keypoint)),
        }
    }
}
