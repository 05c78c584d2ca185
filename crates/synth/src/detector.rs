//! Simulates a 2D pose detector: noise that is correlated in time, lower confidence where a
//! keypoint is occluded, misses, outliers and swapped sides.

use std::f64::consts::FRAC_PI_2;

use nalgebra::Vector2;

use embercap_core::random::{Random, mix_seeds};
use embercap_core::scene::keypoints::{
    ANKLES, BODY_KEYPOINT_COUNT, DetectedKeypoint, Detection, ELBOWS, FACE, FEET, HANDS, HIPS,
    KNEES, SHOULDERS, WRISTS,
};
use embercap_core::scene::{Camera, PixelWithDepth, Point};
use embercap_core::vision::raster::DepthMap;

/// The length in seconds of an interval, which is how long an error lasts.
const INTERVAL_SECONDS: f64 = 0.25;
/// The probability that a visible keypoint is missed.
const MISS_PROBABILITY: f32 = 0.03;
/// The probability that a keypoint is far off.
const OUTLIER_PROBABILITY: f32 = 0.01;
/// The probability that the two arms, or the two legs, are swapped during an interval.
const SWAP_PROBABILITY: f32 = 0.04;
/// The probability that a camera loses a person during an interval.
const LOSS_PROBABILITY: f32 = 0.03;
/// A person with fewer keypoints is not reported.
const MIN_KEYPOINTS: usize = 5;

/// How well the keypoints of the body, the hands or the face are detected.
struct KeypointErrors {
    /// The standard deviation along each axis, in metres.
    noise: f32,
    /// Metres behind the visible surface at which a keypoint is occluded.
    occlusion_depth: f64,
    /// The probability that an occluded keypoint is missed.
    occluded_miss_probability: f32,
}

impl KeypointErrors {
    fn of(keypoint: usize) -> Self {
        if keypoint < BODY_KEYPOINT_COUNT {
            Self {
                noise: 0.007,
                occlusion_depth: 0.16,
                occluded_miss_probability: 0.3,
            }
        } else if FACE.contains(&keypoint) {
            Self {
                noise: 0.0015,
                occlusion_depth: 0.015,
                occluded_miss_probability: 1.0,
            }
        } else {
            Self {
                noise: 0.003,
                occlusion_depth: 0.04,
                occluded_miss_probability: 0.3,
            }
        }
    }
}

/// A simulated detector for one person in one camera.
pub struct SimulatedDetector<'a> {
    pub camera: &'a Camera,
    /// The keypoints that it reports.
    pub keypoints: &'a [usize],
    /// A seed that differs for each scene, camera and person.
    pub seed: u64,
}

impl SimulatedDetector<'_> {
    /// Detects a person whose keypoints have these `positions`. Returns `None` if it finds too
    /// little of them.
    pub fn detect(
        &self,
        positions: &[Point],
        depths: &DepthMap,
        frame: usize,
        rate: f64,
    ) -> Option<Detection> {
        // Time is counted in intervals, which begin at a different moment for each seed.
        let time = frame as f64 / rate / INTERVAL_SECONDS + (self.seed % 97) as f64 / 97.0;
        let mut random = Random::new("detection", &[self.seed, frame as u64]);
        let mut detection = Detection::default();
        for &keypoint in self.keypoints {
            if let Some(detected) =
                self.detect_keypoint(keypoint, &positions[keypoint], depths, time, &mut random)
            {
                detection.set(keypoint, Some(detected));
            }
        }

        let mut interval_random = self.interval_stream(time as u64, usize::MAX);
        let arm: Vec<usize> = [SHOULDERS[0], ELBOWS[0], WRISTS[0]]
            .into_iter()
            .chain(HANDS[0].clone())
            .collect();
        let leg: Vec<usize> = [HIPS[0], KNEES[0], ANKLES[0]]
            .into_iter()
            .chain(FEET[0])
            .collect();
        for limb in [arm, leg] {
            if interval_random.chance(SWAP_PROBABILITY) {
                detection.swap_sides(&limb);
            }
        }

        let is_found = detection.points().count() >= MIN_KEYPOINTS
            && !interval_random.chance(LOSS_PROBABILITY);
        is_found.then_some(detection)
    }

    fn detect_keypoint(
        &self,
        keypoint: usize,
        position: &Point,
        depths: &DepthMap,
        time: f64,
        random: &mut Random,
    ) -> Option<DetectedKeypoint> {
        let PixelWithDepth { pixel, depth } = self.camera.project_for_drawing(position)?;
        let is_in_image = depths.is_visible(&pixel, 0.0);
        if !is_in_image {
            return None;
        }
        let errors = KeypointErrors::of(keypoint);
        let is_occluded = !depths.is_visible(&pixel, depth - errors.occlusion_depth);
        let confidence = if is_occluded {
            random.uniform(0.2..0.55)
        } else {
            random.uniform(0.55..0.95)
        };

        let mut error = self.correlated_noise(keypoint, errors.noise, time)
            + normal_offset(errors.noise, random);
        if is_occluded {
            error *= 2.0;
        }
        if random.chance(OUTLIER_PROBABILITY) {
            error *= 15.0;
        }

        let miss_probability = if is_occluded {
            errors.occluded_miss_probability
        } else {
            MISS_PROBABILITY
        };
        if random.chance(miss_probability) {
            return None;
        }
        Some(DetectedKeypoint {
            pixel: pixel + error * self.camera.matrix.m22 / depth,
            confidence: confidence.into(),
        })
    }

    /// Returns noise that fades from one interval's value to the next one's, with a constant
    /// variance.
    fn correlated_noise(&self, keypoint: usize, deviation: f32, time: f64) -> Vector2<f64> {
        let interval = time as u64;
        let current = normal_offset(deviation, &mut self.interval_stream(interval, keypoint));
        let next = normal_offset(deviation, &mut self.interval_stream(interval + 1, keypoint));
        let (sine, cosine) = (time.fract() * FRAC_PI_2).sin_cos();
        current * cosine + next * sine
    }

    /// Returns random numbers that are the same throughout an interval. `subject` is a keypoint, or
    /// `usize::MAX` for the whole person.
    fn interval_stream(&self, interval: u64, subject: usize) -> Random {
        Random::new(
            "spell",
            &[mix_seeds(&[self.seed, interval]), subject as u64],
        )
    }
}

fn normal_offset(deviation: f32, random: &mut Random) -> Vector2<f64> {
    Vector2::new(random.normal(deviation), random.normal(deviation)).cast()
}
