//! What a 2D pose detector reports: noise that lasts, lower confidence where a point is hidden, misses, gross
//! errors, swapped sides, and a bystander.

use nalgebra::Vector2;

use crate::base::random::{Random, mix};
use crate::scene::keypoints::{
    ANKLES, BODY, Detected, Detection, ELBOWS, FACE, FEET, HANDS, HIPS, KNEES, SHOULDERS, WRISTS,
};
use crate::scene::{Camera, Point};
use crate::vision::raster::DepthMap;

/// Of the body, the hands and the face: metres of noise along each axis, and metres behind the surface at which a point is hidden.
const KINDS: [(f32, f64); 3] = [(0.007, 0.16), (0.003, 0.04), (0.0015, 0.015)];
/// Seconds for which an error lasts.
const SPELL: f64 = 0.25;
/// The shares of keypoints that are missed or far off, of spells in which two limbs are swapped, and of those in which a camera loses a person.
const MISSED: f32 = 0.03;
const GROSS: f32 = 0.01;
const SWAPPED: f32 = 0.04;
const LOST: f32 = 0.03;

/// One camera's view of one person.
pub struct Detector<'a> {
    pub camera: &'a Camera,
    pub keypoints: &'a [usize],
    /// Of the shoot, the camera and the person.
    pub seed: u64,
}

impl Detector<'_> {
    /// `None` if it finds too little of the person, whose keypoints have these `places`.
    pub fn detect(&self, places: &[Point], depths: &DepthMap, frame: usize, rate: f64) -> Option<Detection> {
        let time = frame as f64 / rate / SPELL + (self.seed % 97) as f64 / 97.0;
        let spell =
            |later: u64, part: usize| Random::new("spell", &[mix(&[self.seed, time as u64 + later]), part as u64]);
        let (random, mut detection) = (&mut Random::new("detection", &[self.seed, frame as u64]), Detection::default());
        for &keypoint in self.keypoints {
            let Some((pixel, depth)) =
                self.camera.project_for_drawing(&places[keypoint]).filter(|own| depths.shows(&own.0, 0.0))
            else {
                continue;
            };
            let (noise, thickness) = KINDS[usize::from(keypoint >= BODY) + usize::from(FACE.contains(&keypoint))];
            let is_hidden = !depths.shows(&pixel, depth - thickness);
            let confidence = if is_hidden { random.uniform(0.2..0.55) } else { random.uniform(0.55..0.95) };
            let normal = |random: &mut Random| Vector2::new(random.normal(noise), random.normal(noise)).cast::<f64>();
            let (sine, cosine) = (time.fract() * std::f64::consts::FRAC_PI_2).sin_cos();
            let mut error =
                (normal(&mut spell(0, keypoint)) * cosine + normal(&mut spell(1, keypoint)) * sine + normal(random))
                    * if is_hidden { 2.0 } else { 1.0 };
            if random.chance(GROSS) {
                error *= 15.0;
            }
            let missed = if !is_hidden {
                MISSED
            } else if FACE.contains(&keypoint) {
                1.0
            } else {
                0.3
            };
            if !random.chance(missed) {
                detection.set(
                    keypoint,
                    Some(Detected {
                        pixel: pixel + error * self.camera.matrix.m22 / depth,
                        confidence: confidence.into(),
                    }),
                );
            }
        }
        let arm = [SHOULDERS[0], ELBOWS[0], WRISTS[0]].into_iter().chain(HANDS[0].clone());
        let (leg, mut faults) = ([HIPS[0], KNEES[0], ANKLES[0]].into_iter().chain(FEET[0]), spell(0, usize::MAX));
        for limb in [Vec::from_iter(arm), leg.collect()] {
            if faults.chance(SWAPPED) {
                detection.swap(&limb);
            }
        }
        Some(detection).filter(|own| own.points().count() >= 5 && !faults.chance(LOST))
    }
}
