//! Which detections of one frame show the same person. Lengths are shares of the person's size, so a rig's scale does not matter.

use crate::scene::Camera;
use crate::scene::keypoints::{Detection, twin};
use crate::solve::rays::Ray;

/// COCO's keypoints, which every detector has.
pub const COMMON: usize = 17;
/// Of a person's extent: the mean gap between the rays of two detections that are not of one person.
const APART: f64 = 0.06;
const LEAST_SHARED: usize = 4;

/// A detection as rays with their confidences.
pub struct Bundle {
    pub rays: [Option<(Ray, f64)>; COMMON],
    /// The widest angle between two of them.
    pub extent: f64,
}

impl Bundle {
    pub fn of(camera: &Camera, detection: &Detection) -> Self {
        let rays = std::array::from_fn(|keypoint| {
            detection.get(keypoint).and_then(|own| Some((Ray::through(camera, &own.pixel)?, own.confidence)))
        });
        let directions = || rays.iter().flatten().map(|own: &(Ray, f64)| own.0.direction);
        Self {
            extent: directions()
                .flat_map(|own| directions().map(move |other| (own - other).norm()))
                .fold(0.0, f64::max),
            rays,
        }
    }

    /// From 1 if the two agree, whichever side each takes for the left, to below 0 if they are of two people.
    fn affinity(&self, other: &Self) -> f64 {
        let (mut sum, mut weights, mut shared) = (0.0, 0.0, 0);
        for (keypoint, (ray, confidence)) in
            self.rays.iter().enumerate().filter_map(|(keypoint, own)| Some((keypoint, (*own)?)))
        {
            let discord = |(theirs, sure): (Ray, f64)| {
                let gap =
                    ray.meeting(&theirs).map(|([near, far], gap)| gap / (near * self.extent).max(far * other.extent));
                (gap.map_or(2.5, |gap| (gap / APART).min(2.5)), sure)
            };
            let tried = [keypoint, twin(keypoint)].into_iter().filter_map(|own| other.rays[own]).map(discord);
            if let Some((discord, sure)) =
                tried.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| other.rays[keypoint].is_some())
            {
                (sum, weights, shared) = (sum + discord * confidence * sure, weights + confidence * sure, shared + 1);
            }
        }
        if shared < LEAST_SHARED { 0.0 } else { (1.0 - sum / weights) * (shared as f64 / COMMON as f64).sqrt() }
    }
}

/// The people whom two or more cameras see, each as pairs of a camera and one of its detections. The clearest come first.
pub fn people_in(cameras: &[Camera], detections: &[Vec<Detection>]) -> Vec<Vec<(usize, usize)>> {
    let all: Vec<(usize, usize)> = detections
        .iter()
        .enumerate()
        .flat_map(|(camera, own)| (0..own.len()).map(move |index| (camera, index)))
        .collect();
    let bundles: Vec<Bundle> =
        all.iter().map(|&(camera, index)| Bundle::of(&cameras[camera], &detections[camera][index])).collect();
    let row = |first: usize| {
        (0..first)
            .map(|second| {
                if all[first].0 == all[second].0 {
                    f64::NEG_INFINITY
                } else {
                    bundles[first].affinity(&bundles[second])
                }
            })
            .collect()
    };
    let affinities: Vec<Vec<f64>> = (0..all.len()).map(row).collect();
    let affinity = |first: usize, second: usize| {
        *affinities[first.max(second)].get(first.min(second)).unwrap_or(&f64::NEG_INFINITY)
    };
    let (mut free, mut people): (Vec<usize>, _) = ((0..all.len()).collect(), Vec::new());
    loop {
        let grown = |&seed: &usize| {
            let (mut members, mut score) = (vec![seed], 0.0);
            let gain =
                |members: &[usize], own: usize| (members.iter().map(|&member| affinity(member, own)).sum::<f64>(), own);
            while let Some((gain, own)) =
                free.iter().map(|&own| gain(&members, own)).filter(|own| own.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0))
            {
                members.push(own);
                score += gain;
            }
            (score, members)
        };
        let Some((_, members)) = free.iter().map(grown).filter(|own| own.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0))
        else {
            return people;
        };
        free.retain(|own| !members.contains(own));
        people.push(members.into_iter().map(|member| all[member]).collect());
    }
}
