//! One person's detections, how far each is to be trusted, and the points that are triangulated
//! from them.

use std::sync::Arc;

use rayon::prelude::*;

use embercap_core::scene::keypoints::{
    ANKLES, BODY_KEYPOINT_COUNT, Detection, ELBOWS, FACE, HIPS, KEYPOINT_COUNT, KNEES, SHOULDERS,
    WRISTS,
};
use embercap_core::scene::{Camera, Point};
use embercap_core::statistics::{evenly_spaced, median};
use embercap_solve::rays::{Ray, RayIntersection, WeightedRay, intersect_rays};

use super::PersonViews;
use super::sides::match_sides_to_body;

/// The number of frames that statistics are taken from.
const SAMPLE_FRAMES: usize = 300;
/// The metres within which a fitted body predicts its keypoints.
const PREDICTION_DEVIATION: f64 = 0.05;
/// The median length of a standard normal vector: of one dimension, as between two rays, and of
/// two, as across a ray.
const NORMAL_MEDIAN_1D: f64 = 0.6745;
const NORMAL_MEDIAN_2D: f64 = 1.177;

/// The keypoints of one person that each camera detects in each frame, with their noise and their
/// triangulation.
pub struct KeypointObservations {
    pub cameras: Arc<[Camera]>,
    /// The detections, by frame.
    pub views: Vec<PersonViews>,
    /// The keypoints that some detection has, ascending.
    pub keypoints: Vec<usize>,
    /// The triangulated points: by frame, then by keypoint up to the last of those.
    points: Vec<Vec<Option<RayIntersection>>>,
    /// For each keypoint, the standard deviation in metres of a fully confident detection.
    deviations: Vec<f64>,
    /// For each camera, the factor on those deviations.
    camera_noise_factors: Vec<f64>,
}

/// Returns 0 for a keypoint of the body, 1 for one of the hands, and 2 for one of the face.
fn keypoint_group(keypoint: usize) -> usize {
    usize::from(keypoint >= BODY_KEYPOINT_COUNT) + usize::from(FACE.contains(&keypoint))
}

impl KeypointObservations {
    /// Measures the detector's noise from how well the rays meet, and triangulates every keypoint.
    pub fn new(cameras: Arc<[Camera]>, views: Vec<PersonViews>) -> Self {
        let mut is_detected = [false; KEYPOINT_COUNT];
        for detection in views.iter().flatten().flatten() {
            for (keypoint, _) in detection.points() {
                is_detected[keypoint] = true;
            }
        }

        let mut observations = Self {
            camera_noise_factors: vec![1.0; cameras.len()],
            cameras,
            views,
            keypoints: (0..KEYPOINT_COUNT)
                .filter(|&keypoint| is_detected[keypoint])
                .collect(),
            points: Vec::new(),
            deviations: vec![1.0; KEYPOINT_COUNT],
        };
        observations.deviations = observations.estimate_deviations();
        observations.triangulate(&[]);
        observations
    }

    /// Returns each keypoint's deviation: the geometric mean of its measured one and of its group's
    /// median.
    fn estimate_deviations(&self) -> Vec<f64> {
        let measured: Vec<Option<f64>> = (0..KEYPOINT_COUNT)
            .into_par_iter()
            .map(|keypoint| self.measure_deviation(keypoint))
            .collect();
        let group_medians = [0, 1, 2].map(|group| {
            let members = (0..KEYPOINT_COUNT).filter(|&keypoint| keypoint_group(keypoint) == group);
            median(members.filter_map(|keypoint| measured[keypoint]).collect()).unwrap_or(0.01)
        });
        let deviation = |keypoint: usize| {
            let typical = group_medians[keypoint_group(keypoint)];
            let clamped = measured[keypoint]
                .unwrap_or(typical)
                .clamp(0.25 * typical, 9.0 * typical);
            // No detector is as good as this floor, but exact projections would give zero.
            (typical * clamped).sqrt().max(5e-4)
        };
        (0..KEYPOINT_COUNT).map(deviation).collect()
    }

    /// Measures a keypoint's noise from the gaps between pairs of its rays, in multiples of their
    /// current deviation.
    fn measure_deviation(&self, keypoint: usize) -> Option<f64> {
        let mut gaps = Vec::new();
        for frame in evenly_spaced(self.frame_count(), SAMPLE_FRAMES) {
            let rays = self.rays(frame, keypoint);
            for (index, first) in rays.iter().enumerate() {
                for second in &rays[..index] {
                    if let Some((_, gap)) = first.ray.closest_approach(&second.ray) {
                        gaps.push(gap / first.deviation.hypot(second.deviation));
                    }
                }
            }
        }
        Some(median(gaps)? / NORMAL_MEDIAN_1D)
    }

    pub fn frame_count(&self) -> usize {
        self.views.len()
    }

    /// Keeps only the first `frame_count` frames.
    pub fn truncate(&mut self, frame_count: usize) {
        self.views.truncate(frame_count);
        self.points.truncate(frame_count);
    }

    /// Returns the ray of each camera that detects a `keypoint` in a `frame`, with its deviation in
    /// metres.
    pub fn rays(&self, frame: usize, keypoint: usize) -> Vec<WeightedRay> {
        let weighted_ray = |(camera, view): (usize, &Option<Detection>)| {
            let detected = view.as_ref()?.get(keypoint)?;
            let deviation =
                self.deviations[keypoint] * self.camera_noise_factors[camera] / detected.confidence;
            Some(WeightedRay {
                camera,
                ray: Ray::through_pixel(&self.cameras[camera], &detected.pixel)?,
                deviation,
            })
        };
        self.views[frame]
            .iter()
            .enumerate()
            .filter_map(weighted_ray)
            .collect()
    }

    /// Returns a triangulated keypoint with its uncertainty.
    pub fn triangulation(&self, frame: usize, keypoint: usize) -> Option<RayIntersection> {
        *self.points[frame].get(keypoint)?
    }

    /// Returns the position of a triangulated keypoint.
    pub fn point(&self, frame: usize, keypoint: usize) -> Option<Point> {
        Some(self.triangulation(frame, keypoint)?.point)
    }

    /// Returns the number of triangulated keypoints in a `frame`, without those of the hands and
    /// the face.
    pub fn body_point_count(&self, frame: usize) -> usize {
        self.points[frame]
            .iter()
            .take(BODY_KEYPOINT_COUNT)
            .flatten()
            .count()
    }

    /// Triangulates all keypoints. `predicted` has the keypoints of a fitted body, for the frames
    /// that have one.
    fn triangulate(&mut self, predicted: &[Option<Vec<Point>>]) {
        let keypoint_count = self.keypoints.last().map_or(0, |last| last + 1);
        let triangulate_frame = |frame: usize| {
            let body = predicted
                .get(frame)
                .and_then(Option::as_deref)
                .unwrap_or_default();
            (0..keypoint_count)
                .map(|keypoint| self.triangulate_keypoint(frame, keypoint, body.get(keypoint)))
                .collect()
        };
        self.points = (0..self.frame_count())
            .into_par_iter()
            .map(triangulate_frame)
            .collect();
    }

    fn triangulate_keypoint(
        &self,
        frame: usize,
        keypoint: usize,
        predicted: Option<&Point>,
    ) -> Option<RayIntersection> {
        let prior = predicted.map(|&position| (position, PREDICTION_DEVIATION));
        let triangulated = intersect_rays(&self.rays(frame, keypoint), prior)?;
        // Any point of an epipolar line fits two rays, so two alone cannot overrule the body.
        let is_far = predicted.is_some_and(|position| {
            (triangulated.point - position).norm() > 3.0 * PREDICTION_DEVIATION
        });
        if triangulated.inlier_count == 2 && is_far {
            None
        } else {
            Some(triangulated)
        }
    }

    /// Repairs swapped sides, lowers the weight of cameras that disagree with the `predicted`
    /// keypoints of a fitted body of this `height`, and triangulates again.
    pub(super) fn retriangulate_from_prediction(
        &mut self,
        predicted: &[Option<Vec<Point>>],
        height: f64,
    ) {
        for (views, body) in self.views.iter_mut().zip(predicted) {
            let Some(body) = body else { continue };
            for (camera, view) in self.cameras.iter().zip(views) {
                if let Some(view) = view {
                    match_sides_to_body(camera, view, body, height);
                }
            }
        }

        let errors = self.camera_errors(predicted);
        let typical = median(errors.iter().flatten().copied().collect())
            .unwrap_or(1.0)
            .max(1.0);
        for (factor, error) in self.camera_noise_factors.iter_mut().zip(errors) {
            *factor *= (error.unwrap_or(typical) / typical).max(1.0).powf(1.5);
        }
        // Rays may meet well and still be off within the plane that they span.
        for deviation in &mut self.deviations[..BODY_KEYPOINT_COUNT] {
            *deviation *= typical.min(2.0);
        }
        self.triangulate(predicted);
    }

    /// Returns each camera's median error against the `predicted` keypoints, in multiples of what
    /// is expected.
    fn camera_errors(&self, predicted: &[Option<Vec<Point>>]) -> Vec<Option<f64>> {
        let mut errors = vec![Vec::new(); self.cameras.len()];
        for frame in evenly_spaced(self.frame_count(), SAMPLE_FRAMES) {
            let Some(body) = &predicted[frame] else {
                continue;
            };
            for (keypoint, position) in body.iter().enumerate() {
                for ray in self.rays(frame, keypoint) {
                    errors[ray.camera].push(ray.squared_error(position).sqrt() / NORMAL_MEDIAN_2D);
                }
            }
        }
        errors.into_iter().map(median).collect()
    }

    /// Returns the ratio of the person's limb lengths to those between some `reference` keypoints.
    pub fn size_relative_to(&self, reference: &[Point]) -> Option<f64> {
        let limbs = [
            (SHOULDERS, HIPS),
            (HIPS, KNEES),
            (KNEES, ANKLES),
            (SHOULDERS, ELBOWS),
            (ELBOWS, WRISTS),
        ];
        let mut measured_total = None;
        let mut reference_total = 0.0;
        for (from, to) in limbs
            .into_iter()
            .flat_map(|(from, to)| from.into_iter().zip(to))
        {
            let length =
                |frame: usize| Some((self.point(frame, from)? - self.point(frame, to)?).norm());
            if let Some(measured) = median(
                evenly_spaced(self.frame_count(), SAMPLE_FRAMES)
                    .filter_map(length)
                    .collect(),
            ) {
                *measured_total.get_or_insert(0.0) += measured;
                reference_total += (reference[from] - reference[to]).norm();
            }
        }
        Some(measured_total? / reference_total)
    }
}
