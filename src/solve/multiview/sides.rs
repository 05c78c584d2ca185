//! Mends detections that take a left limb for the right one.

use std::sync::LazyLock;

use super::Views;
use super::association::{Bundle, COMMON};
use crate::scene::keypoints::{ANKLES, Detection, ELBOWS, FEET, HANDS, HIPS, KNEES, SHOULDERS, WRISTS, twin};
use crate::scene::{Camera, Point};
use crate::solve::rays::Ray;

/// The keypoints of the left side that are swapped together: the face, the [`LIMBS`], then their ends.
static GROUPS: LazyLock<Vec<Vec<usize>>> = LazyLock::new(|| {
    let (hand, foot) = ([WRISTS[0]].into_iter().chain(HANDS[0].clone()), [ANKLES[0]].into_iter().chain(FEET[0]));
    let from = |above: &[usize], end: &mut dyn Iterator<Item = usize>| above.iter().copied().chain(end).collect();
    vec![
        vec![1, 3],
        from(&[SHOULDERS[0], ELBOWS[0]], &mut hand.clone()),
        from(&[HIPS[0], KNEES[0]], &mut foot.clone()),
        from(&[KNEES[0]], &mut foot.clone()),
        hand.collect(),
        foot.collect(),
    ]
});
/// The first groups, which share no keypoint.
pub const LIMBS: usize = 3;
/// Of a person's extent: a miss that counts as whole.
const WHOLE_MISS: f64 = 0.1;

fn both_sides(group: &[usize]) -> impl Iterator<Item = usize> + Clone {
    group.iter().filter(|&&keypoint| keypoint < COMMON).flat_map(|&keypoint| [keypoint, twin(keypoint)])
}

/// Whether swapping a group clearly lowers the `miss`, from 0 to 1, of a detected keypoint from another.
fn is_swapped(group: &[usize], miss: impl Fn(usize, usize) -> Option<f64>) -> bool {
    let pairs = both_sides(group).filter_map(|own| miss(own, own).zip(miss(own, twin(own))));
    let (kept, swapped, count) =
        pairs.fold((0.0, 0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.1, sums.2 + 1.0));
    swapped + 0.08 * count < 0.7 * kept
}

/// Makes the cameras agree with each other. Gives the number of cameras that were swapped for each of the [`LIMBS`].
pub fn reconcile(cameras: &[Camera], views: &mut Views) -> [usize; LIMBS] {
    let mut bundles: Vec<Option<Bundle>> =
        cameras.iter().zip(&*views).map(|(camera, own)| Some(Bundle::of(camera, own.as_ref()?))).collect();
    let mut counts = [0; LIMBS];
    for (index, group) in GROUPS.iter().enumerate() {
        for camera in 0..cameras.len() {
            let (Some(own), Some(view)) = (&bundles[camera], &mut views[camera]) else { continue };
            let miss = |keypoint: usize, theirs: usize| {
                let others = bundles
                    .iter()
                    .enumerate()
                    .filter(|other| other.0 != camera)
                    .filter_map(|other| other.1.as_ref()?.rays[theirs]);
                let ray = own.rays[keypoint]?.0;
                let misses = others.map(|other| {
                    ray.meeting(&other.0)
                        .map_or(1.0, |([depth, _], gap)| (gap / (depth * own.extent * WHOLE_MISS)).min(1.0))
                });
                let (sum, count) = misses.fold((0.0, 0.0), |(sum, count), own| (sum + own, count + 1.0));
                (count > 0.0).then(|| sum / count)
            };
            if is_swapped(group, miss) {
                view.swap(group);
                bundles[camera] = Some(Bundle::of(&cameras[camera], view));
                counts.get_mut(index).into_iter().for_each(|count| *count += 1);
            }
        }
    }
    counts
}

/// One person in one frame.
#[derive(Clone)]
pub struct Appearance {
    pub frame: usize,
    pub views: Views,
    pub points: [Option<Point>; COMMON],
    /// The longest distance between two of them.
    pub extent: f64,
    /// What [`reconcile`] gave.
    pub swaps: [usize; LIMBS],
}

impl Appearance {
    /// Shoulders cannot face away from the hips. If they do, the pair that the head sides with is right, or else
    /// the one that overruled fewer cameras.
    pub fn untwisted(mut self) -> Self {
        // The limbs' places among the groups.
        const ARMS: usize = 1;
        const LEGS: usize = 2;
        let across = |[left, right]: [usize; 2], least: f64| {
            (self.points[left]? - self.points[right]?).try_normalize(least * self.extent)
        };
        let Some((shoulders, hips)) =
            across(SHOULDERS, 0.08).zip(across(HIPS, 0.05)).filter(|own| own.0.dot(&own.1) < -0.4)
        else {
            return self;
        };
        let head = across([3, 4], 0.04).or(across([1, 2], 0.02));
        let limb = if head.map_or(self.swaps[ARMS] > self.swaps[LEGS], |head| head.dot(&shoulders) < head.dot(&hips)) {
            ARMS
        } else {
            LEGS
        };
        self.views.iter_mut().flatten().for_each(|view| view.swap(&GROUPS[limb]));
        GROUPS[limb].iter().filter(|&&own| own < COMMON).for_each(|&own| self.points.swap(own, twin(own)));
        self.swaps[limb] = self.views.iter().flatten().count() - self.swaps[limb];
        self
    }
}

/// Where all cameras agree on the wrong side, the path through time tells. Of two paths that are alike, the one
/// that overrules the fewest detections is taken (Viterbi's method).
pub fn keep_sides(appearances: &mut [Appearance]) {
    /// What overruling all cameras costs in one frame, in whole misses.
    const OVERRULING: f64 = 0.3;
    for (limb, group) in GROUPS.iter().enumerate().take(LIMBS) {
        let (mut costs, mut turns) = ([0.0f64; 2], Vec::new());
        for (index, now) in appearances.iter().enumerate() {
            let before = &appearances[index.saturating_sub(1)];
            let jump = |own: usize, other: usize| {
                Some(((now.points[own]? - before.points[other]?).norm() / (now.extent * WHOLE_MISS)).min(3.0))
            };
            let jumps = both_sides(group).filter_map(|own| jump(own, own).zip(jump(own, twin(own))));
            let turning = jumps.map(|(kept, swapped)| swapped - kept).sum::<f64>()
                / (now.frame - before.frame).max(1).pow(2) as f64;
            let overruled = now.swaps[limb] as f64 / now.views.iter().flatten().count() as f64;
            let turn = [0, 1].map(|state| costs[1 - state] + turning < costs[state]);
            costs = [0, 1].map(|state| {
                costs[state].min(costs[1 - state] + turning) + OVERRULING * [overruled, 1.0 - overruled][state]
            });
            turns.push(turn);
        }
        let mut is_swapped = costs[1] < costs[0];
        for (appearance, turn) in appearances.iter_mut().zip(turns).rev() {
            if is_swapped {
                appearance.views.iter_mut().flatten().for_each(|view| view.swap(group));
            }
            is_swapped ^= turn[usize::from(is_swapped)];
        }
    }
}

/// Makes a detection agree with the `expected` places of the keypoints on a body of this `height`.
pub fn conform(camera: &Camera, view: &mut Detection, expected: &[Point], height: f64) {
    for group in GROUPS.iter() {
        let miss = |own: usize, other: usize| {
            Some(
                (Ray::through(camera, &view.get(own)?.pixel)?.miss(&expected[other]).norm() / (height * WHOLE_MISS))
                    .min(1.0),
            )
        };
        if is_swapped(group, miss) {
            view.swap(group);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::WholeBody;

    #[test]
    fn arms_or_legs_that_face_away_from_the_rest_are_turned_back() {
        let places = &WholeBody::built_in().template.mean.mesh.vertices;
        let right: [Option<Point>; COMMON] = std::array::from_fn(|keypoint| Some(places[keypoint]));
        for swapped in [&[][..], &GROUPS[1], &GROUPS[2]] {
            let points = std::array::from_fn(|own| {
                right[if swapped.contains(&own) || swapped.contains(&twin(own)) { twin(own) } else { own }]
            });
            let seen = Appearance {
                frame: 0,
                views: vec![Some(Detection::default()); 2],
                points,
                extent: 1.5,
                swaps: [0; LIMBS],
            };
            assert_eq!(seen.untwisted().points, right);
        }
    }
}
