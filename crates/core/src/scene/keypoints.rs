//! The keypoints of 2D pose detectors, in one numbering: the body's, each hand's, then the face's.

use std::ops::Range;

use super::Pixel;

/// The names of the body's keypoints. COCO's 17 come first, then the six that COCO-WholeBody adds.
const BODY_LABELS: [&str; BODY_KEYPOINT_COUNT] = [
    "Nose",
    "LEye",
    "REye",
    "LEar",
    "REar",
    "LShoulder",
    "RShoulder",
    "LElbow",
    "RElbow",
    "LWrist",
    "RWrist",
    "LHip",
    "RHip",
    "LKnee",
    "RKnee",
    "LAnkle",
    "RAnkle",
    "LBigToe",
    "LSmallToe",
    "LHeel",
    "RBigToe",
    "RSmallToe",
    "RHeel",
    "LBall",
    "RBall",
    "Neck",
    "UpperNeck",
    "Head",
    "Hip",
];

/// The number of the body's keypoints, without those of the hands and the face.
pub const BODY_KEYPOINT_COUNT: usize = 29;
/// The number of keypoints on a hand.
const HAND_KEYPOINT_COUNT: usize = 21;
/// The number of keypoints on the face.
const FACE_KEYPOINT_COUNT: usize = 68;
/// The number of all keypoints.
pub const KEYPOINT_COUNT: usize =
    BODY_KEYPOINT_COUNT + 2 * HAND_KEYPOINT_COUNT + FACE_KEYPOINT_COUNT;

// Each pair is left, then right.
pub const SHOULDERS: [usize; 2] = [5, 6];
pub const ELBOWS: [usize; 2] = [7, 8];
pub const WRISTS: [usize; 2] = [9, 10];
pub const HIPS: [usize; 2] = [11, 12];
pub const KNEES: [usize; 2] = [13, 14];
pub const ANKLES: [usize; 2] = [15, 16];

/// The keypoints of the left and the right foot, in the order of [`super::FOOT_POINTS`].
pub const FEET: [[usize; 4]; 2] = [[17, 18, 19, 23], [20, 21, 22, 24]];
/// The point between the shoulders.
pub const NECK: usize = 25;
/// The point under the jaw.
pub const UPPER_NECK: usize = 26;
pub const HEAD_TOP: usize = 27;
pub const MID_HIP: usize = 28;

/// The keypoints of the left and the right hand: the wrist, then each finger's three joints and its
/// tip.
pub const HANDS: [Range<usize>; 2] = [
    BODY_KEYPOINT_COUNT..BODY_KEYPOINT_COUNT + HAND_KEYPOINT_COUNT,
    BODY_KEYPOINT_COUNT + HAND_KEYPOINT_COUNT..FACE.start,
];
/// The names of the fingers, in the order of a hand's keypoints.
pub const FINGERS: [&str; 5] = ["Thumb", "Index", "Middle", "Ring", "Pinky"];
/// The 68 face keypoints of Multi-PIE and iBUG.
pub const FACE: Range<usize> = KEYPOINT_COUNT - FACE_KEYPOINT_COUNT..KEYPOINT_COUNT;

/// Returns a keypoint's unique name, such as `LKnee`, `RIndex2` or `Face07`.
pub fn label(keypoint: usize) -> String {
    if let Some(&label) = BODY_LABELS.get(keypoint) {
        return label.into();
    }

    for (side, hand) in ["L", "R"].into_iter().zip(HANDS) {
        if keypoint == hand.start {
            return format!("{side}Palm");
        }
        if hand.contains(&keypoint) {
            let finger_keypoint = keypoint - hand.start - 1;
            return format!(
                "{side}{}{}",
                FINGERS[finger_keypoint / 4],
                finger_keypoint % 4 + 1
            );
        }
    }

    format!("Face{:02}", keypoint - FACE.start)
}

/// Returns the labels of some keypoints in a take.
///
/// Detectors have one neck or the other and call either `Neck`, so the upper neck has that label if
/// it is alone.
pub fn labels(keypoints: &[usize]) -> Vec<String> {
    let has_neck = keypoints.contains(&NECK);
    keypoints
        .iter()
        .map(|&keypoint| {
            label(if keypoint == UPPER_NECK && !has_neck {
                NECK
            } else {
                keypoint
            })
        })
        .collect()
}

/// Returns the keypoint that a name such as `LKnee`, `left_knee` or `knee_l` stands for.
pub fn find_keypoint(name: &str) -> Option<usize> {
    let name: String = name
        .to_lowercase()
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect();
    match name.as_str() {
        "headtop" | "forehead" => Some(HEAD_TOP),
        "chin" => Some(UPPER_NECK),
        "midhip" | "chip" | "pelvis" => Some(MID_HIP),
        "thorax" => Some(NECK),
        name => find_by_label(name).or_else(|| find_by_side_and_part(name)),
    }
}

fn find_by_label(name: &str) -> Option<usize> {
    (0..KEYPOINT_COUNT).find(|&keypoint| label(keypoint).eq_ignore_ascii_case(name))
}

/// Finds the keypoint of a lower-case name that begins or ends with its side.
fn find_by_side_and_part(name: &str) -> Option<usize> {
    /// The spellings of each side. DeepLabCut's human model numbers the right side 1 and the
    /// left 2.
    const SIDES: [(&str, &str); 6] = [
        ("left", "l"),
        ("right", "r"),
        ("l", "l"),
        ("r", "r"),
        ("2", "l"),
        ("1", "r"),
    ];

    SIDES.into_iter().find_map(|(spelling, side)| {
        let parts = [name.strip_prefix(spelling), name.strip_suffix(spelling)];
        parts
            .into_iter()
            .flatten()
            .find_map(|part| find_by_label(&format!("{side}{part}")))
    })
}

/// Returns the same keypoint on the other side. Those on the middle line and in the face map to
/// themselves.
pub fn mirror_keypoint(keypoint: usize) -> usize {
    match keypoint {
        // In these pairs the left keypoint is odd, and the right one follows it.
        1..=16 | 23 | 24 => keypoint - 1 + 2 * (keypoint % 2),
        17..=19 => keypoint + 3,
        20..=22 => keypoint - 3,
        _ if HANDS[0].contains(&keypoint) => keypoint + HAND_KEYPOINT_COUNT,
        _ if HANDS[1].contains(&keypoint) => keypoint - HAND_KEYPOINT_COUNT,
        _ => keypoint,
    }
}

/// The order in which a detector lists its keypoints.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "clap", value(rename_all = "lower"))]
#[non_exhaustive]
pub enum KeypointLayout {
    /// OpenPose's BODY_25
    #[cfg_attr(feature = "clap", value(alias = "body_25"))]
    Body25,
    /// OpenPose's BODY_25B
    #[cfg_attr(feature = "clap", value(alias = "body_25b"))]
    Body25b,
    /// COCO's 17
    #[cfg_attr(feature = "clap", value(aliases = ["coco_17", "coco-17"]))]
    Coco17,
    /// OpenPose's COCO model, which adds a neck
    #[cfg_attr(feature = "clap", value(aliases = ["coco_18", "coco-18"]))]
    Coco18,
    /// COCO's 17 and six on the feet
    Coco23,
    /// Halpe's body
    #[cfg_attr(feature = "clap", value(aliases = ["halpe_26", "halpe-26"]))]
    Halpe26,
    /// Halpe's body, face and hands
    #[cfg_attr(feature = "clap", value(aliases = ["halpe_136", "halpe-136"]))]
    Halpe136,
    /// COCO-WholeBody
    #[cfg_attr(feature = "clap", value(aliases = ["coco_133", "wholebody-133", "wholebody"]))]
    Wholebody133,
}

impl KeypointLayout {
    /// Returns the keypoint that each of the detector's outputs stands for.
    #[doc(hidden)]
    pub fn keypoints(self) -> Vec<usize> {
        let with_face_and_hands = |body: Self| {
            body.keypoints()
                .into_iter()
                .chain(FACE)
                .chain(HANDS.into_iter().flatten())
                .collect()
        };
        match self {
            Self::Body25 => [
                0, NECK, 6, 8, 10, 5, 7, 9, MID_HIP, 12, 14, 16, 11, 13, 15, 2, 1, 4, 3,
            ]
            .into_iter()
            .chain(17..23)
            .collect(),
            Self::Body25b => (0..17)
                .chain([UPPER_NECK, HEAD_TOP])
                .chain(17..23)
                .collect(),
            Self::Coco17 => (0..17).collect(),
            Self::Coco18 => vec![
                0, NECK, 6, 8, 10, 5, 7, 9, 12, 14, 16, 11, 13, 15, 2, 1, 4, 3,
            ],
            Self::Coco23 => (0..23).collect(),
            Self::Halpe26 => (0..17)
                .chain([HEAD_TOP, NECK, MID_HIP, 17, 20, 18, 21, 19, 22])
                .collect(),
            Self::Halpe136 => with_face_and_hands(Self::Halpe26),
            Self::Wholebody133 => with_face_and_hands(Self::Coco23),
        }
    }

    /// Returns the layouts that have `count` keypoints.
    #[doc(hidden)]
    pub fn with_keypoint_count(count: usize) -> Vec<Self> {
        let layouts = [
            Self::Body25,
            Self::Body25b,
            Self::Coco17,
            Self::Coco18,
            Self::Coco23,
            Self::Halpe26,
            Self::Halpe136,
            Self::Wholebody133,
        ];
        layouts
            .into_iter()
            .filter(|layout| layout.keypoints().len() == count)
            .collect()
    }

    /// Returns the name that the command line has for the layout.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// A keypoint in an image.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DetectedKeypoint {
    /// The keypoint's position in the image.
    pub pixel: Pixel,
    /// The detector's confidence: above 0, and at most 1.
    pub confidence: f64,
}

/// The keypoints of one person in one image.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Detection(Vec<Option<DetectedKeypoint>>);

impl Detection {
    /// Creates a detection from each point's x, y and confidence, in the order of a `layout`.
    ///
    /// A point without confidence is absent.
    pub fn new(layout: KeypointLayout, points: &[[f64; 3]]) -> Self {
        let mut detection = Self::default();
        detection.add(layout.keypoints(), points);
        detection
    }

    /// Sets some keypoints from their x, y and confidence. Those that a detector wrote as gaps are
    /// skipped.
    #[doc(hidden)]
    pub fn add(&mut self, keypoints: impl IntoIterator<Item = usize>, points: &[[f64; 3]]) {
        for (keypoint, &[x, y, confidence]) in keypoints.into_iter().zip(points) {
            let is_measured = confidence > 0.0 && x.abs() + y.abs() < 1e6 && [x, y] != [0.0; 2];
            if is_measured {
                self.set(
                    keypoint,
                    Some(DetectedKeypoint {
                        pixel: Pixel::new(x, y),
                        confidence: confidence.min(1.0),
                    }),
                );
            }
        }
    }

    /// Returns a keypoint, if it was detected.
    #[doc(hidden)]
    pub fn get(&self, keypoint: usize) -> Option<DetectedKeypoint> {
        *self.0.get(keypoint)?
    }

    /// Sets a keypoint, or removes it with `None`.
    #[doc(hidden)]
    pub fn set(&mut self, keypoint: usize, detected: Option<DetectedKeypoint>) {
        if detected.is_some() && keypoint >= self.0.len() {
            self.0.resize(keypoint + 1, None);
        }
        if let Some(slot) = self.0.get_mut(keypoint) {
            *slot = detected;
        }
    }

    /// Returns the keypoints that were detected, each with its index, in ascending order.
    #[doc(hidden)]
    pub fn points(&self) -> impl Iterator<Item = (usize, DetectedKeypoint)> {
        self.0
            .iter()
            .enumerate()
            .filter_map(|(keypoint, &detected)| Some((keypoint, detected?)))
    }

    /// Exchanges some keypoints of one side with those of the other side.
    #[doc(hidden)]
    pub fn swap_sides(&mut self, keypoints: &[usize]) {
        for &keypoint in keypoints {
            let opposite = mirror_keypoint(keypoint);
            let detected = self.get(keypoint);
            self.set(keypoint, self.get(opposite));
            self.set(opposite, detected);
        }
    }
}

/// The bridge of the nose, the nostrils and the corners of the eyes, which expressions hardly move.
const RIGID_FACE_KEYPOINTS: [usize; 10] = [27, 28, 29, 30, 31, 35, 36, 39, 42, 45];

/// Returns whether a keypoint moves with the body's joints alone, whatever the fingers and the
/// expression do.
pub fn is_rigid_keypoint(keypoint: usize) -> bool {
    if let Some(hand) = HANDS.iter().find(|hand| hand.contains(&keypoint)) {
        // The wrist, and the first of each finger's four keypoints.
        let index = keypoint - hand.start;
        return index == 0 || index % 4 == 1;
    }
    keypoint < BODY_KEYPOINT_COUNT
        || (FACE.contains(&keypoint) && RIGID_FACE_KEYPOINTS.contains(&(keypoint - FACE.start)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_label_names_its_keypoint_and_mirrored_labels_differ_in_their_side_alone() {
        for keypoint in 0..KEYPOINT_COUNT {
            let name = label(keypoint);
            let mirrored_name = label(mirror_keypoint(keypoint));
            assert_eq!(find_keypoint(&name), Some(keypoint));
            assert_eq!(mirror_keypoint(mirror_keypoint(keypoint)), keypoint);
            assert_eq!(name[1..], mirrored_name[1..]);
            assert_eq!(
                name != mirrored_name,
                name.starts_with(['L', 'R']),
                "{name}"
            );
        }
    }

    #[test]
    fn the_names_of_other_detectors_are_understood() {
        let names = ["left_big_toe", "Knee R", "ankle1", "head top", "tail"];
        assert_eq!(
            names.map(find_keypoint),
            [Some(17), Some(14), Some(16), Some(HEAD_TOP), None]
        );
    }

    #[test]
    fn only_two_layouts_share_a_length() {
        assert_eq!(
            [17, 18, 23, 25, 26, 133, 136]
                .map(|count| KeypointLayout::with_keypoint_count(count).len()),
            [1, 1, 1, 2, 1, 1, 1]
        );
        assert_eq!(
            labels(&KeypointLayout::Body25.keypoints())[8..12],
            ["Hip", "RHip", "RKnee", "RAnkle"]
        );
        assert_eq!(
            labels(&KeypointLayout::Body25b.keypoints())[17..20],
            ["Neck", "Head", "LBigToe"]
        );
    }
}
