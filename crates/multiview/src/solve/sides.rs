//! Repairs detections that take a left limb for the right one.

use std::sync::LazyLock;

use embercap_core::scene::keypoints::{
    ANKLES, Detection, ELBOWS, FEET, HANDS, HIPS, KNEES, SHOULDERS, WRISTS, mirror_keypoint,
};
use embercap_core::scene::{Camera, Point};
use embercap_solve::rays::Ray;

use super::PersonViews;
use super::association::{COCO_KEYPOINTS, DetectionRays};

const EYES: [usize; 2] = [1, 2];
const EARS: [usize; 2] = [3, 4];

/// The keypoints of the left side that are swapped together: the face, the arm and the leg, then
/// the limbs' ends.
static SWAP_GROUPS: LazyLock<Vec<Vec<usize>>> = LazyLock::new(|| {
    let hand: Vec<usize> = [WRISTS[0]].into_iter().chain(HANDS[0].clone()).collect();
    let foot: Vec<usize> = [ANKLES[0]].into_iter().chain(FEET[0]).collect();
    let face = vec![EYES[0], EARS[0]];
    let arm = [&[SHOULDERS[0], ELBOWS[0]], &hand[..]].concat();
    let leg = [&[HIPS[0], KNEES[0]], &foot[..]].concat();
    let lower_leg = [&[KNEES[0]], &foot[..]].concat();
    vec![face, arm, leg, lower_leg, hand, foot]
});
/// The number of leading groups that share no keypoint: the face, the arms and the legs.
const MAIN_GROUPS: usize = 3;
const ARMS: usize = 1;
const LEGS: usize = 2;
/// The distance, as a fraction of a person's extent, that counts as an error of 1.
const UNIT_ERROR: f64 = 0.1;
/// The cost of overruling all cameras in one frame, in such errors.
const OVERRULE_COST: f64 = 0.3;

/// Returns, for each COCO keypoint on either side of a `group`, its `error` against itself and
/// against its twin.
fn kept_and_swapped_errors(
    group: &[usize],
    error: impl Fn(usize, usize) -> Option<f64>,
) -> impl Iterator<Item = (f64, f64)> {
    let both_sides = group
        .iter()
        .filter(|&&left| left < COCO_KEYPOINTS)
        .flat_map(|&left| [left, mirror_keypoint(left)]);
    both_sides.filter_map(move |keypoint| {
        error(keypoint, keypoint).zip(error(keypoint, mirror_keypoint(keypoint)))
    })
}

/// Returns whether swapping a `group` clearly lowers the `error`, from 0 to 1, of a detected
/// keypoint against a reference keypoint.
fn is_swapped(group: &[usize], error: impl Fn(usize, usize) -> Option<f64>) -> bool {
    let mut kept_sum = 0.0;
    let mut swapped_sum = 0.0;
    let mut count = 0.0;
    for (kept, swapped) in kept_and_swapped_errors(group, error) {
        kept_sum += kept;
        swapped_sum += swapped;
        count += 1.0;
    }
    swapped_sum + 0.08 * count < 0.7 * kept_sum
}

/// Makes the cameras agree on left and right. Returns how many were swapped for the face, the arms
/// and the legs.
pub fn reconcile_sides(cameras: &[Camera], views: &mut PersonViews) -> [usize; MAIN_GROUPS] {
    let mut rays: Vec<Option<DetectionRays>> = cameras
        .iter()
        .zip(&*views)
        .map(|(camera, view)| Some(DetectionRays::new(camera, view.as_ref()?)))
        .collect();
    let mut swap_counts = [0; MAIN_GROUPS];
    for (group_index, group) in SWAP_GROUPS.iter().enumerate() {
        for camera in 0..cameras.len() {
            let Some(view) = &mut views[camera] else {
                continue;
            };
            if is_swapped(group, |keypoint, reference| {
                mean_ray_error(&rays, camera, keypoint, reference)
            }) {
                view.swap_sides(group);
                rays[camera] = Some(DetectionRays::new(&cameras[camera], view));
                if group_index < MAIN_GROUPS {
                    swap_counts[group_index] += 1;
                }
            }
        }
    }
    swap_counts
}

/// Returns the mean error, from 0 to 1, between a `camera`'s ray of a `keypoint` and the other
/// cameras' rays of a `reference` keypoint.
fn mean_ray_error(
    rays: &[Option<DetectionRays>],
    camera: usize,
    keypoint: usize,
    reference: usize,
) -> Option<f64> {
    let detection = rays[camera].as_ref()?;
    let ray = detection.rays[keypoint]?.ray;

    let mut sum = 0.0;
    let mut count = 0.0;
    for other_camera in (0..rays.len()).filter(|&index| index != camera) {
        let Some(counterpart) = rays[other_camera]
            .as_ref()
            .and_then(|view| view.rays[reference])
        else {
            continue;
        };
        sum += match ray.closest_approach(&counterpart.ray) {
            Some(([depth, _], gap)) => {
                (gap / (depth * detection.angular_extent * UNIT_ERROR)).min(1.0)
            }
            None => 1.0,
        };
        count += 1.0;
    }
    (count > 0.0).then(|| sum / count)
}

/// One person in one frame, with their COCO keypoints triangulated.
#[derive(Clone)]
pub struct TriangulatedPerson {
    pub frame: usize,
    pub views: PersonViews,
    pub points: [Option<Point>; COCO_KEYPOINTS],
    /// The longest distance between two of the points.
    pub extent: f64,
    /// The number of cameras that were overruled for the face, the arms and the legs.
    pub swap_counts: [usize; MAIN_GROUPS],
}

impl TriangulatedPerson {
    /// Swaps the arms or the legs if the shoulders face away from the hips. The pair that agrees
    /// with the head is kept, or else the one that overruled fewer cameras.
    pub fn untwist(&mut self) {
        let leftward = |[left, right]: [usize; 2], min_width: f64| {
            (self.points[left]? - self.points[right]?).try_normalize(min_width * self.extent)
        };
        let Some(shoulders) = leftward(SHOULDERS, 0.08) else {
            return;
        };
        let Some(hips) = leftward(HIPS, 0.05) else {
            return;
        };
        let is_twisted = shoulders.dot(&hips) < -0.4;
        if !is_twisted {
            return;
        }

        let are_arms_wrong = match leftward(EARS, 0.04).or(leftward(EYES, 0.02)) {
            Some(head) => head.dot(&shoulders) < head.dot(&hips),
            None => self.swap_counts[ARMS] > self.swap_counts[LEGS],
        };
        let limbs = if are_arms_wrong { ARMS } else { LEGS };
        self.swap_views(&SWAP_GROUPS[limbs]);
        for &left in SWAP_GROUPS[limbs]
            .iter()
            .filter(|&&left| left < COCO_KEYPOINTS)
        {
            self.points.swap(left, mirror_keypoint(left));
        }
        self.swap_counts[limbs] = self.view_count() - self.swap_counts[limbs];
    }

    fn swap_views(&mut self, group: &[usize]) {
        for view in self.views.iter_mut().flatten() {
            view.swap_sides(group);
        }
    }

    fn view_count(&self) -> usize {
        self.views.iter().flatten().count()
    }

    /// Returns how much less continuous the motion from a `previous` frame is if a `group` changes
    /// sides in between.
    fn switch_cost(&self, previous: &Self, group: &[usize]) -> f64 {
        let jump = |keypoint: usize, reference: usize| {
            let distance = (self.points[keypoint]? - previous.points[reference]?).norm();
            Some((distance / (self.extent * UNIT_ERROR)).min(3.0))
        };
        let extra_jumps: f64 = kept_and_swapped_errors(group, jump)
            .map(|(kept, swapped)| swapped - kept)
            .sum();
        extra_jumps / (self.frame - previous.frame).max(1).pow(2) as f64
    }
}

/// Repairs the swaps that all cameras agree on, by the continuity of a `track`. Of two equally
/// smooth solutions, the one that overrules the fewest detections is taken (Viterbi's algorithm).
pub fn repair_sides_over_time(track: &mut [TriangulatedPerson]) {
    for (group_index, group) in SWAP_GROUPS.iter().enumerate().take(MAIN_GROUPS) {
        // State 0 keeps a frame's sides, and state 1 swaps them.
        let mut costs = [0.0f64; 2];
        let mut switches = Vec::new();
        for (index, person) in track.iter().enumerate() {
            let switch_cost = person.switch_cost(&track[index.saturating_sub(1)], group);
            let overruled = person.swap_counts[group_index] as f64 / person.view_count() as f64;
            let state_costs = [OVERRULE_COST * overruled, OVERRULE_COST * (1.0 - overruled)];
            switches.push([0, 1].map(|state| costs[1 - state] + switch_cost < costs[state]));
            costs = [0, 1]
                .map(|state| costs[state].min(costs[1 - state] + switch_cost) + state_costs[state]);
        }

        let mut is_swapped = costs[1] < costs[0];
        for (person, switched) in track.iter_mut().zip(switches).rev() {
            if is_swapped {
                person.swap_views(group);
            }
            is_swapped ^= switched[usize::from(is_swapped)];
        }
    }
}

/// Makes a detection's sides agree with the `predicted` keypoints of a body of this `height`.
pub fn match_sides_to_body(
    camera: &Camera,
    view: &mut Detection,
    predicted: &[Point],
    height: f64,
) {
    for group in SWAP_GROUPS.iter() {
        let error = |keypoint: usize, reference: usize| {
            let ray = Ray::through_pixel(camera, &view.get(keypoint)?.pixel)?;
            Some((ray.offset_to(&predicted[reference]).norm() / (height * UNIT_ERROR)).min(1.0))
        };
        if is_swapped(group, error) {
            view.swap_sides(group);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::array;

    use embercap_core::body::WholeBody;

    use super::*;

    #[test]
    fn arms_or_legs_that_face_away_from_the_rest_are_turned_back() {
        let vertices = &WholeBody::built_in().template.mean.mesh.vertices;
        let truth: [Option<Point>; COCO_KEYPOINTS] =
            array::from_fn(|keypoint| Some(vertices[keypoint]));
        for swapped in [&[][..], &SWAP_GROUPS[ARMS], &SWAP_GROUPS[LEGS]] {
            let points = array::from_fn(|keypoint| {
                let is_swapped =
                    swapped.contains(&keypoint) || swapped.contains(&mirror_keypoint(keypoint));
                truth[if is_swapped {
                    mirror_keypoint(keypoint)
                } else {
                    keypoint
                }]
            });
            let views = vec![Some(Detection::default()); 2];
            let mut person = TriangulatedPerson {
                frame: 0,
                views,
                points,
                extent: 1.5,
                swap_counts: [0; MAIN_GROUPS],
            };

            person.untwist();

            assert_eq!(person.points, truth);
        }
    }
}
