//! The keypoints of 2D pose detectors, in one numbering: the body's, each hand's, then the face's.

use std::ops::Range;

use super::Pixel;

/// COCO's 17 come first, then the six that COCO-WholeBody adds.
const BODY_LABELS: [&str; BODY] = [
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
pub const BODY: usize = 29;
/// Each pair is left, then right.
pub const SHOULDERS: [usize; 2] = [5, 6];
pub const ELBOWS: [usize; 2] = [7, 8];
pub const WRISTS: [usize; 2] = [9, 10];
pub const HIPS: [usize; 2] = [11, 12];
pub const KNEES: [usize; 2] = [13, 14];
pub const ANKLES: [usize; 2] = [15, 16];
/// In the order of [`super::FOOT_POINTS`].
pub const FEET: [[usize; 4]; 2] = [[17, 18, 19, 23], [20, 21, 22, 24]];
/// Between the shoulders.
pub const NECK: usize = 25;
/// Under the jaw.
pub const UPPER_NECK: usize = 26;
pub const HEAD_TOP: usize = 27;
pub const MID_HIP: usize = 28;
/// The wrist, then each finger's three joints and its tip.
pub const HANDS: [Range<usize>; 2] = [BODY..BODY + 21, BODY + 21..BODY + 42];
pub const FINGERS: [&str; 5] = ["Thumb", "Index", "Middle", "Ring", "Pinky"];
/// The 68 of Multi-PIE and iBUG.
pub const FACE: Range<usize> = BODY + 42..COUNT;
pub const COUNT: usize = BODY + 42 + 68;

/// A keypoint's own name.
pub fn label(keypoint: usize) -> String {
    match HANDS
        .iter()
        .position(|hand| hand.contains(&keypoint))
        .map(|side| (["L", "R"][side], keypoint - HANDS[side].start))
    {
        Some((side, 0)) => format!("{side}Palm"),
        Some((side, own)) => format!("{side}{}{}", FINGERS[(own - 1) / 4], (own - 1) % 4 + 1),
        None => {
            BODY_LABELS.get(keypoint).map_or_else(|| format!("Face{:02}", keypoint - FACE.start), |&label| label.into())
        }
    }
}

/// The labels of a take. Detectors have one neck or the other, and call it the same.
pub fn labels(keypoints: &[usize]) -> Vec<String> {
    keypoints
        .iter()
        .map(|&own| label(if own == UPPER_NECK && !keypoints.contains(&NECK) { NECK } else { own }))
        .collect()
}

/// The keypoint that a name such as `LKnee`, `left_knee` or `knee_l` stands for.
pub fn named(name: &str) -> Option<usize> {
    const ALIASES: [(&str, usize); 7] = [
        ("headtop", HEAD_TOP),
        ("forehead", HEAD_TOP),
        ("chin", UPPER_NECK),
        ("midhip", MID_HIP),
        ("chip", MID_HIP),
        ("pelvis", MID_HIP),
        ("thorax", NECK),
    ];
    let plain: String = name.to_lowercase().chars().filter(char::is_ascii_alphanumeric).collect();
    // DeepLabCut's human model numbers the right side 1 and the left 2.
    let sided = [("left", "l"), ("right", "r"), ("l", "l"), ("r", "r"), ("2", "l"), ("1", "r")].into_iter().flat_map(
        |(word, side)| {
            [plain.strip_prefix(word), plain.strip_suffix(word)].map(|part| Some(format!("{side}{}", part?)))
        },
    );
    let find = |name: String| (0..COUNT).find(|&own| label(own).eq_ignore_ascii_case(&name));
    let alias = ALIASES.iter().find(|alias| alias.0 == plain).map(|alias| alias.1);
    alias.or_else(|| [plain.clone()].into_iter().chain(sided.flatten()).find_map(find))
}

/// The same keypoint of the other side; itself on the middle line and in the face.
pub fn twin(keypoint: usize) -> usize {
    match keypoint {
        1..=16 | 23 | 24 => keypoint - 1 + 2 * (keypoint % 2),
        17..=19 => keypoint + 3,
        20..=22 => keypoint - 3,
        _ if HANDS[0].contains(&keypoint) => keypoint + 21,
        _ if HANDS[1].contains(&keypoint) => keypoint - 21,
        _ => keypoint,
    }
}

/// The order in which a detector lists its keypoints.
#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[value(rename_all = "lower")]
#[non_exhaustive]
pub enum Layout {
    /// OpenPose's BODY_25
    #[value(alias = "body_25")]
    Body25,
    /// OpenPose's BODY_25B
    #[value(alias = "body_25b")]
    Body25b,
    /// COCO's 17
    #[value(aliases = ["coco_17", "coco-17"])]
    Coco17,
    /// OpenPose's COCO model, which adds a neck
    #[value(aliases = ["coco_18", "coco-18"])]
    Coco18,
    /// COCO's 17 and six on the feet
    Coco23,
    /// Halpe's body
    #[value(aliases = ["halpe_26", "halpe-26"])]
    Halpe26,
    /// Halpe's body, face and hands
    #[value(aliases = ["halpe_136", "halpe-136"])]
    Halpe136,
    /// COCO-WholeBody
    #[value(aliases = ["coco_133", "wholebody-133", "wholebody"])]
    Wholebody133,
}

impl Layout {
    pub(crate) fn keypoints(self) -> Vec<usize> {
        let whole = |body: Self| body.keypoints().into_iter().chain(FACE).chain(HANDS.into_iter().flatten()).collect();
        match self {
            Self::Body25 => [0, NECK, 6, 8, 10, 5, 7, 9, MID_HIP, 12, 14, 16, 11, 13, 15, 2, 1, 4, 3]
                .into_iter()
                .chain(17..23)
                .collect(),
            Self::Body25b => (0..17).chain([UPPER_NECK, HEAD_TOP]).chain(17..23).collect(),
            Self::Coco17 => (0..17).collect(),
            Self::Coco18 => vec![0, NECK, 6, 8, 10, 5, 7, 9, 12, 14, 16, 11, 13, 15, 2, 1, 4, 3],
            Self::Coco23 => (0..23).collect(),
            Self::Halpe26 => (0..17).chain([HEAD_TOP, NECK, MID_HIP, 17, 20, 18, 21, 19, 22]).collect(),
            Self::Halpe136 => whole(Self::Halpe26),
            Self::Wholebody133 => whole(Self::Coco23),
        }
    }

    pub(crate) fn with_count(count: usize) -> Vec<Self> {
        <Self as clap::ValueEnum>::value_variants()
            .iter()
            .copied()
            .filter(|own| own.keypoints().len() == count)
            .collect()
    }

    pub(crate) fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// A keypoint in an image.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Detected {
    pub pixel: Pixel,
    /// Above 0, and at most 1.
    pub confidence: f64,
}

/// One person in one image.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Detection(Vec<Option<Detected>>);

impl Detection {
    /// From each point's x, y and confidence, in the order of a `layout`. A point without confidence is absent.
    pub fn new(layout: Layout, points: &[[f64; 3]]) -> Self {
        let mut detection = Self::default();
        detection.add(layout.keypoints(), points);
        detection
    }

    pub(crate) fn add(&mut self, keypoints: impl IntoIterator<Item = usize>, points: &[[f64; 3]]) {
        for (keypoint, &[x, y, confidence]) in keypoints.into_iter().zip(points) {
            if confidence > 0.0 && x.abs() + y.abs() < 1e6 && [x, y] != [0.0; 2] {
                self.set(keypoint, Some(Detected { pixel: Pixel::new(x, y), confidence: confidence.min(1.0) }));
            }
        }
    }

    pub(crate) fn get(&self, keypoint: usize) -> Option<Detected> {
        *self.0.get(keypoint)?
    }

    pub(crate) fn set(&mut self, keypoint: usize, detected: Option<Detected>) {
        if detected.is_some() && keypoint >= self.0.len() {
            self.0.resize(keypoint + 1, None);
        }
        self.0.get_mut(keypoint).into_iter().for_each(|own| *own = detected);
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = (usize, Detected)> {
        self.0.iter().enumerate().filter_map(|(keypoint, own)| Some((keypoint, (*own)?)))
    }

    /// Exchanges some keypoints of one side with their twins.
    pub(crate) fn swap(&mut self, keypoints: &[usize]) {
        for &keypoint in keypoints {
            let [own, other] = [keypoint, twin(keypoint)].map(|keypoint| self.get(keypoint));
            self.set(keypoint, other);
            self.set(twin(keypoint), own);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_label_names_its_keypoint_and_twins_differ_in_their_side_alone() {
        for keypoint in 0..COUNT {
            let [own, other] = [keypoint, twin(keypoint)].map(label);
            assert_eq!((named(&own), twin(twin(keypoint)), &own[1..]), (Some(keypoint), keypoint, &other[1..]));
            assert_eq!(own != other, own.starts_with(['L', 'R']), "{own}");
        }
        let names = ["left_big_toe", "Knee R", "ankle1", "head top", "tail"];
        assert_eq!(names.map(named), [Some(17), Some(14), Some(16), Some(HEAD_TOP), None]);
    }

    #[test]
    fn only_two_layouts_share_a_length() {
        assert_eq!([17, 18, 23, 25, 26, 133, 136].map(|count| Layout::with_count(count).len()), [1, 1, 1, 2, 1, 1, 1]);
        assert_eq!(labels(&Layout::Body25.keypoints())[8..12], ["Hip", "RHip", "RKnee", "RAnkle"]);
        assert_eq!(labels(&Layout::Body25b.keypoints())[17..20], ["Neck", "Head", "LBigToe"]);
    }
}
