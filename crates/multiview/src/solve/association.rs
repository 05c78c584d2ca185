//! Groups the detections of one frame into people. Lengths are fractions of the person's size, so a
//! rig's scale does not matter.

use std::array;

use embercap_core::scene::Camera;
use embercap_core::scene::keypoints::{Detection, mirror_keypoint};
use embercap_solve::rays::Ray;

/// The number of COCO's keypoints, which every detector has.
pub const COCO_KEYPOINTS: usize = 17;
/// The mean gap between two detections' rays, as a fraction of the person's extent, from which they
/// are two people.
const GAP_THRESHOLD: f64 = 0.06;
/// The largest cost of one pair of rays, in multiples of that threshold.
const MAX_RAY_COST: f64 = 2.5;
/// Detections that share fewer keypoints say nothing about each other.
const MIN_SHARED_KEYPOINTS: usize = 4;

/// The ray through a detected keypoint.
#[derive(Clone, Copy)]
pub struct KeypointRay {
    pub ray: Ray,
    pub confidence: f64,
}

/// The rays through the COCO keypoints of a detection.
pub struct DetectionRays {
    pub rays: [Option<KeypointRay>; COCO_KEYPOINTS],
    /// The widest angle between two of the rays, approximately in radians.
    pub angular_extent: f64,
}

impl DetectionRays {
    pub fn new(camera: &Camera, detection: &Detection) -> Self {
        let rays: [Option<KeypointRay>; COCO_KEYPOINTS] = array::from_fn(|keypoint| {
            let detected = detection.get(keypoint)?;
            Some(KeypointRay {
                ray: Ray::through_pixel(camera, &detected.pixel)?,
                confidence: detected.confidence,
            })
        });
        let directions = rays.iter().flatten().map(|keypoint| keypoint.ray.direction);
        let angles = directions.clone().flat_map(|first| {
            directions
                .clone()
                .map(move |second| (first - second).norm())
        });
        Self {
            angular_extent: angles.fold(0.0, f64::max),
            rays,
        }
    }

    /// Returns up to 1 if two detections agree, ignoring left-right swaps, and below 0 if they are
    /// of two people.
    fn affinity(&self, second: &Self) -> f64 {
        let ray_cost = |ray: &Ray, counterpart: &Ray| {
            let Some(([depth, second_depth], gap)) = ray.closest_approach(counterpart) else {
                return MAX_RAY_COST;
            };
            let extent = (depth * self.angular_extent).max(second_depth * second.angular_extent);
            (gap / extent / GAP_THRESHOLD).min(MAX_RAY_COST)
        };

        let mut total_cost = 0.0;
        let mut total_weight = 0.0;
        let mut shared = 0;
        for keypoint in 0..COCO_KEYPOINTS {
            let Some(KeypointRay { ray, confidence }) = self.rays[keypoint] else {
                continue;
            };
            let Some(mut counterpart) = second.rays[keypoint] else {
                continue;
            };
            let mut cost = ray_cost(&ray, &counterpart.ray);
            if let Some(mirrored) = second.rays[mirror_keypoint(keypoint)] {
                let mirrored_cost = ray_cost(&ray, &mirrored.ray);
                if mirrored_cost.total_cmp(&cost).is_lt() {
                    cost = mirrored_cost;
                    counterpart = mirrored;
                }
            }
            total_cost += cost * confidence * counterpart.confidence;
            total_weight += confidence * counterpart.confidence;
            shared += 1;
        }

        if shared < MIN_SHARED_KEYPOINTS {
            return 0.0;
        }
        (1.0 - total_cost / total_weight) * (shared as f64 / COCO_KEYPOINTS as f64).sqrt()
    }
}

/// Identifies a detection within a frame.
#[derive(Clone, Copy)]
pub struct DetectionId {
    pub camera: usize,
    /// The index among that camera's detections.
    pub index: usize,
}

/// The affinity of every pair of detections in a frame.
struct Affinities {
    lower_triangle: Vec<Vec<f64>>,
}

/// Detections that may be of one person.
struct Cluster {
    members: Vec<usize>,
    /// The sum of the affinities between the members.
    score: f64,
}

impl Affinities {
    fn new(ids: &[DetectionId], rays: &[DetectionRays]) -> Self {
        // One camera does not see a person twice.
        let affinity = |i: usize, j: usize| {
            if ids[i].camera == ids[j].camera {
                f64::NEG_INFINITY
            } else {
                rays[i].affinity(&rays[j])
            }
        };
        Self {
            lower_triangle: (0..ids.len())
                .map(|i| (0..i).map(|j| affinity(i, j)).collect())
                .collect(),
        }
    }

    /// Returns minus infinity for a detection and itself, so that it joins no cluster twice.
    fn between(&self, first: usize, second: usize) -> f64 {
        self.lower_triangle[first.max(second)]
            .get(first.min(second))
            .copied()
            .unwrap_or(f64::NEG_INFINITY)
    }

    /// Grows a cluster from a `seed`, by adding the `free` detection that gains most for as long as
    /// one gains anything.
    fn grow_cluster(&self, seed: usize, free: &[usize]) -> Cluster {
        let mut cluster = Cluster {
            members: vec![seed],
            score: 0.0,
        };
        loop {
            let gain_of = |candidate: usize| {
                cluster
                    .members
                    .iter()
                    .map(|&member| self.between(member, candidate))
                    .sum::<f64>()
            };
            let gains = free
                .iter()
                .map(|&candidate| (candidate, gain_of(candidate)))
                .filter(|&(_, gain)| gain > 0.0);
            let Some((best, gain)) =
                gains.max_by(|(_, first), (_, second)| first.total_cmp(second))
            else {
                return cluster;
            };
            cluster.members.push(best);
            cluster.score += gain;
        }
    }
}

/// Returns the detections of each person whom two or more cameras see. The clearest people come
/// first.
pub fn associate_detections(
    cameras: &[Camera],
    detections: &[Vec<Detection>],
) -> Vec<Vec<DetectionId>> {
    let mut ids = Vec::new();
    let mut rays = Vec::new();
    for (camera, camera_detections) in detections.iter().enumerate() {
        for (index, detection) in camera_detections.iter().enumerate() {
            ids.push(DetectionId { camera, index });
            rays.push(DetectionRays::new(&cameras[camera], detection));
        }
    }
    let affinities = Affinities::new(&ids, &rays);

    let mut free: Vec<usize> = (0..ids.len()).collect();
    let mut people = Vec::new();
    loop {
        let clusters = free
            .iter()
            .map(|&seed| affinities.grow_cluster(seed, &free))
            .filter(|cluster| cluster.score > 0.0);
        let Some(best) = clusters.max_by(|first, second| first.score.total_cmp(&second.score))
        else {
            return people;
        };
        free.retain(|detection| !best.members.contains(detection));
        people.push(best.members.into_iter().map(|member| ids[member]).collect());
    }
}
