//! The input of `lift`: a person's keypoints now and a little earlier, as a virtual camera sees
//! them that looks straight at the person, with their head up.

use std::collections::VecDeque;

use nalgebra::{Vector2, Vector3};

use embercap_core::scene::keypoints::{ANKLES, Detection, HIPS, SHOULDERS, mirror_keypoint};
use embercap_core::scene::{Camera, Rotation};

/// The number of keypoints: COCO's 17, and six on the feet.
pub const KEYPOINTS: usize = 23;
/// The age of each frame of a window, in twelfths of a second.
pub const LAGS: [usize; 4] = [0, 1, 2, 4];
/// For each keypoint of each frame its x, its y and whether it is missing; then the person's size
/// and the roll.
pub const FEATURES: usize = 3 * KEYPOINTS * LAGS.len() + 3;

/// Fewer keypoints are not taken for a person.
const MIN_KEYPOINTS: usize = 6;
/// The spread in radians of the keypoints of someone four metres away.
const TYPICAL_SPREAD: f64 = 0.14;
/// The weight of the image's up direction, which settles the roll for someone who is seen end on.
const IMAGE_UP_WEIGHT: f64 = 0.15;
/// The largest magnitude of a keypoint's coordinate, in spreads.
const MAX_COORDINATE: f64 = 6.0;

/// Where the ray of each keypoint crosses the camera's plane z = 1.
type NormalisedKeypoints = [Option<Vector2<f64>>; KEYPOINTS];

/// A person's keypoints in the present frame and three earlier ones. [`KeypointHistory`] makes
/// them.
#[derive(Debug, Clone, Copy)]
pub struct KeypointWindow {
    /// The frames, the newest first.
    pub(super) frames: [NormalisedKeypoints; LAGS.len()],
}

/// A window as the network takes it.
pub struct EncodedWindow {
    pub features: Vec<f32>,
    /// The rotation into the virtual camera, in whose axes the network answers.
    pub view_from_camera: Rotation,
}

impl KeypointWindow {
    /// Returns the window of the person's mirror image.
    pub(super) fn mirrored(&self) -> Self {
        let mirror = |frame: NormalisedKeypoints| {
            std::array::from_fn(|keypoint| {
                frame[mirror_keypoint(keypoint)].map(|point| Vector2::new(-point.x, point.y))
            })
        };
        Self {
            frames: self.frames.map(mirror),
        }
    }

    /// Returns the network's input, or `None` if the newest frame has nobody.
    pub(super) fn encode(&self) -> Option<EncodedWindow> {
        let newest = &self.frames[0];
        let rays: Vec<Vector3<f64>> = newest
            .iter()
            .flatten()
            .map(|point| point.push(1.0).normalize())
            .collect();
        let centred_from_camera =
            Rotation::rotation_between(&rays.iter().sum::<Vector3<f64>>(), &Vector3::z())?;

        let centred = rotate_keypoints(&centred_from_camera, newest);
        let spread = (centred
            .iter()
            .flatten()
            .map(Vector2::norm_squared)
            .sum::<f64>()
            / rays.len() as f64)
            .sqrt();
        if rays.len() < MIN_KEYPOINTS || spread < 1e-5 {
            return None;
        }

        let roll = roll_angle(&centred, spread);
        let view_from_camera = Rotation::new(Vector3::z() * -roll) * centred_from_camera;
        let frames = self
            .frames
            .map(|frame| rotate_keypoints(&view_from_camera, &frame));

        let mut features = Vec::with_capacity(FEATURES);
        for (age, frame) in frames.iter().enumerate() {
            for (point, newest_point) in frame.iter().zip(&frames[0]) {
                let Some(point) = point else {
                    features.extend([0.0, 0.0, 1.0]);
                    continue;
                };
                // An earlier keypoint is given relative to where it is now.
                let origin = if age > 0 {
                    newest_point.unwrap_or_default()
                } else {
                    Vector2::zeros()
                };
                let scaled = (point - origin) / spread;
                let [x, y] = [scaled.x, scaled.y]
                    .map(|coordinate| coordinate.clamp(-MAX_COORDINATE, MAX_COORDINATE));
                features.extend([x as f32, y as f32, 0.0]);
            }
        }

        let log_size = (spread / TYPICAL_SPREAD).ln().clamp(-1.2, 1.2);
        features.extend([
            log_size as f32,
            roll.sin() as f32,
            (1.0 - roll.cos()) as f32,
        ]);
        Some(EncodedWindow {
            features,
            view_from_camera,
        })
    }
}

/// Returns the keypoints as a rotated camera sees them, without those that are beside or behind it.
fn rotate_keypoints(rotation: &Rotation, keypoints: &NormalisedKeypoints) -> NormalisedKeypoints {
    keypoints.map(|point| {
        let ray = rotation * point?.push(1.0);
        (ray.z > 0.1).then(|| ray.xy() / ray.z)
    })
}

/// Returns the angle from the image's up direction to the person's, which points from the legs to
/// the head.
fn roll_angle(keypoints: &NormalisedKeypoints, spread: f64) -> f64 {
    let head_and_shoulders = centroid(&keypoints[..=SHOULDERS[1]]);
    let legs = centroid(&keypoints[HIPS[0]..=ANKLES[1]]);
    let body_axis = match (head_and_shoulders, legs) {
        (Some(top), Some(bottom)) => top - bottom,
        _ => Vector2::zeros(),
    };
    let up = body_axis / spread - Vector2::y() * IMAGE_UP_WEIGHT;
    up.x.atan2(-up.y)
}

fn centroid(points: &[Option<Vector2<f64>>]) -> Option<Vector2<f64>> {
    let count = points.iter().flatten().count();
    (count > 0).then(|| points.iter().flatten().sum::<Vector2<f64>>() / count as f64)
}

/// One person's recent keypoints, from which each frame's [`KeypointWindow`] is made.
#[derive(Debug, Clone)]
pub struct KeypointHistory {
    /// The frames, the newest first.
    frames: VecDeque<NormalisedKeypoints>,
    /// The [`LAGS`] in frames.
    lags: [usize; LAGS.len()],
}

impl KeypointHistory {
    /// Creates an empty history for a `rate` in frames a second.
    pub fn new(rate: f64) -> Self {
        Self {
            frames: VecDeque::new(),
            lags: LAGS.map(|lag| (lag as f64 * rate / 12.0).round() as usize),
        }
    }

    /// Adds the next frame, in which `camera` saw the person or did not, and returns its window.
    pub fn push(&mut self, camera: &Camera, person: Option<&Detection>) -> KeypointWindow {
        let keypoints =
            std::array::from_fn(|keypoint| camera.unproject(&person?.get(keypoint)?.pixel));
        self.frames.truncate(self.lags[LAGS.len() - 1]);
        self.frames.push_front(keypoints);
        KeypointWindow {
            frames: self
                .lags
                .map(|lag| self.frames.get(lag).copied().unwrap_or_default()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Encodes a person who stands still ahead of the camera, after a `rotation` about the camera.
    fn encode_rotated_person(rotation: Rotation) -> EncodedWindow {
        let keypoints = std::array::from_fn(|i| {
            let point = rotation * Vector3::new(0.2 * (i as f64).sin(), 0.08 * i as f64 - 0.9, 4.0);
            Some(point.xy() / point.z)
        });
        KeypointWindow {
            frames: [keypoints; LAGS.len()],
        }
        .encode()
        .unwrap()
    }

    #[test]
    fn turning_the_camera_towards_a_person_changes_nothing_that_the_network_sees() {
        let rotation = Rotation::new(Vector3::y() * 0.5);
        let ahead = encode_rotated_person(Rotation::identity());
        let aside = encode_rotated_person(rotation);

        assert!(
            ahead
                .features
                .iter()
                .zip(&aside.features)
                .all(|(ahead, aside)| (ahead - aside).abs() < 0.02)
        );
        assert!((aside.view_from_camera * rotation).angle_to(&ahead.view_from_camera) < 0.01);
    }

    #[test]
    fn a_window_without_keypoints_has_no_encoding() {
        assert!(
            KeypointWindow {
                frames: [[None; KEYPOINTS]; LAGS.len()]
            }
            .encode()
            .is_none()
        );
    }
}
