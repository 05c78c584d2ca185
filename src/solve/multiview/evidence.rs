//! One person's detections, how far each is to be trusted, and the points that they give.

use std::sync::Arc;

use rayon::prelude::*;

use super::Views;
use super::sides::conform;
use crate::base::statistics::{median, spread};
use crate::scene::keypoints::{ANKLES, BODY, COUNT, Detection, ELBOWS, FACE, HIPS, KNEES, SHOULDERS, WRISTS};
use crate::scene::{Camera, Point};
use crate::solve::rays::{Located, Ray, Sight, locate};

/// The frames that figures are taken from.
const SAMPLE: usize = 300;
/// Metres within which a fitted body has its keypoints.
const FIT: f64 = 0.05;
/// The median of a miss across a ray, in deviations.
const MEDIAN_MISS: f64 = 1.177;

pub struct Evidence {
    pub cameras: Arc<[Camera]>,
    /// By frame.
    pub views: Vec<Views>,
    /// Those that some detection has, ascending.
    pub keypoints: Vec<usize>,
    /// By frame, then by keypoint up to the last of those.
    points: Vec<Vec<Option<Located>>>,
    /// For each keypoint, the metres by which a detection of full confidence misses.
    deviations: Vec<f64>,
    /// What they are multiplied by for each camera.
    doubts: Vec<f64>,
}

/// The body's, the hands' or the face's.
fn kind(keypoint: usize) -> usize {
    usize::from(keypoint >= BODY) + usize::from(FACE.contains(&keypoint))
}

impl Evidence {
    /// The detector's noise is measured from how well the rays meet.
    pub fn new(cameras: Arc<[Camera]>, views: Vec<Views>) -> Self {
        let mut is_seen = [false; COUNT];
        views
            .iter()
            .flatten()
            .flatten()
            .flat_map(|view| view.points())
            .for_each(|(keypoint, _)| is_seen[keypoint] = true);
        let keypoints = (0..COUNT).filter(|&keypoint| is_seen[keypoint]).collect();
        let mut evidence = Self {
            doubts: vec![1.0; cameras.len()],
            cameras,
            views,
            keypoints,
            points: Vec::new(),
            deviations: vec![1.0; COUNT],
        };
        let gaps = |keypoint: usize| {
            let of_frame = |frame: usize| {
                let sights = evidence.sights(frame, keypoint);
                let pairs = (0..sights.len()).flat_map(|first| (0..first).map(move |second| (first, second)));
                Vec::from_iter(pairs.filter_map(|(first, second)| {
                    Some(
                        sights[first].ray.meeting(&sights[second].ray)?.1
                            / sights[first].deviation.hypot(sights[second].deviation),
                    )
                }))
            };
            // The median of a normal variable's size.
            median(spread(evidence.views.len(), SAMPLE).flat_map(of_frame).collect()).map(|gap| gap / 0.6745)
        };
        let own: Vec<Option<f64>> = (0..COUNT).into_par_iter().map(gaps).collect();
        let usual = [0, 1, 2].map(|wanted| {
            median(
                (0..COUNT).filter(|&keypoint| kind(keypoint) == wanted).filter_map(|keypoint| own[keypoint]).collect(),
            )
        });
        let deviation = |keypoint: usize| {
            let usual = usual[kind(keypoint)].unwrap_or(0.01);
            // No detector is as good as the limit, but exact projections would give zero.
            (usual * own[keypoint].unwrap_or(usual).clamp(0.25 * usual, 9.0 * usual)).sqrt().max(5e-4)
        };
        evidence.deviations = (0..COUNT).map(deviation).collect();
        evidence.triangulate(&[]);
        evidence
    }

    pub fn frames(&self) -> usize {
        self.views.len()
    }

    pub fn truncate(&mut self, frames: usize) {
        self.views.truncate(frames);
        self.points.truncate(frames);
    }

    pub fn sights(&self, frame: usize, keypoint: usize) -> Vec<Sight> {
        let sight = |(camera, view): (usize, &Option<Detection>)| {
            let own = view.as_ref()?.get(keypoint)?;
            let deviation = self.deviations[keypoint] * self.doubts[camera] / own.confidence;
            Some(Sight { camera, ray: Ray::through(&self.cameras[camera], &own.pixel)?, deviation })
        };
        self.views[frame].iter().enumerate().filter_map(sight).collect()
    }

    pub fn located(&self, frame: usize, keypoint: usize) -> Option<Located> {
        *self.points[frame].get(keypoint)?
    }

    pub fn point(&self, frame: usize, keypoint: usize) -> Option<Point> {
        self.located(frame, keypoint).map(|own| own.point)
    }

    /// Of the body, without the hands and the face.
    pub fn point_count(&self, frame: usize) -> usize {
        self.points[frame].iter().take(BODY).flatten().count()
    }

    /// `expected` has, by frame, the body's keypoints on a fitted body, if there is one.
    fn triangulate(&mut self, expected: &[Option<Vec<Point>>]) {
        let of_frame = |frame: usize| {
            let point = |keypoint: usize| {
                let expected =
                    expected.get(frame).and_then(|own| own.as_ref()?.get(keypoint)).map(|&place| (place, FIT));
                // Any point of an epipolar line fits two rays.
                let is_chance = |own: &Located| {
                    own.support == 2 && expected.is_some_and(|(place, _)| (own.point - place).norm() > 3.0 * FIT)
                };
                locate(&self.sights(frame, keypoint), expected).filter(|own| !is_chance(own))
            };
            (0..self.keypoints.last().map_or(0, |last| last + 1)).map(point).collect()
        };
        self.points = (0..self.frames()).into_par_iter().map(of_frame).collect();
    }

    /// Mends swapped sides, doubts the cameras that miss a fitted body of this `height`, and triangulates anew.
    pub(super) fn revise(&mut self, expected: &[Option<Vec<Point>>], height: f64) {
        for (views, expected) in
            self.views.iter_mut().zip(expected).filter_map(|(views, own)| Some((views, own.as_ref()?)))
        {
            self.cameras
                .iter()
                .zip(views)
                .for_each(|(camera, view)| view.iter_mut().for_each(|view| conform(camera, view, expected, height)));
        }
        let mut misses = vec![Vec::new(); self.cameras.len()];
        for (frame, expected) in
            spread(self.frames(), SAMPLE).filter_map(|frame| Some((frame, expected[frame].as_ref()?)))
        {
            for (keypoint, place) in expected.iter().enumerate() {
                self.sights(frame, keypoint)
                    .iter()
                    .for_each(|sight| misses[sight.camera].push(sight.square(place).sqrt() / MEDIAN_MISS));
            }
        }
        let misses: Vec<Option<f64>> = misses.into_iter().map(median).collect();
        let usual = median(misses.iter().flatten().copied().collect()).unwrap_or(1.0).max(1.0);
        self.doubts
            .iter_mut()
            .zip(misses)
            .for_each(|(doubt, miss)| *doubt *= (miss.unwrap_or(usual) / usual).max(1.0).powf(1.5));
        // Rays may meet well and still be off along the plane that they span.
        self.deviations[..BODY].iter_mut().for_each(|deviation| *deviation *= usual.min(2.0));
        self.triangulate(expected);
    }

    /// How many times as long the limbs are as those between some `usual` places of the keypoints.
    pub fn size_against(&self, usual: &[Point]) -> Option<f64> {
        let limbs = [(SHOULDERS, HIPS), (HIPS, KNEES), (KNEES, ANKLES), (SHOULDERS, ELBOWS), (ELBOWS, WRISTS)];
        let lengths = |(from, to): (usize, usize)| {
            let own = spread(self.frames(), SAMPLE)
                .filter_map(|frame| Some((self.point(frame, from)? - self.point(frame, to)?).norm()));
            Some([median(own.collect())?, (usual[from] - usual[to]).norm()])
        };
        let known = limbs.into_iter().flat_map(|(from, to)| from.into_iter().zip(to)).filter_map(lengths);
        known.reduce(|sums, own| [sums[0] + own[0], sums[1] + own[1]]).map(|[own, usual]| own / usual)
    }
}
