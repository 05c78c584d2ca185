//! What `lift` sees of a person: their keypoints now and a little earlier, from a camera that is turned to look
//! straight at them, with their head up.

use std::collections::VecDeque;

use nalgebra::{Vector2, Vector3};

use embercap_core::scene::keypoints::{ANKLES, Detection, HIPS, SHOULDERS, mirror_keypoint};
use embercap_core::scene::{Camera, Rotation};

/// COCO's 17 and six on the feet.
pub const KEYPOINTS: usize = 23;
/// How long ago each glimpse of a window was, in twelfths of a second.
pub const LAGS: [usize; 4] = [0, 1, 2, 4];
pub const FEATURES: usize = 3 * KEYPOINTS * LAGS.len() + 3;
/// Fewer keypoints are nobody.
pub const LEAST_KEYPOINTS: usize = 6;

/// Where the ray of each keypoint crosses the camera's plane z = 1.
pub type Glimpse = [Option<Vector2<f64>>; KEYPOINTS];

#[derive(Clone, Copy)]
pub struct Window(pub [Glimpse; LAGS.len()]);

pub struct Encoded {
    pub features: Vec<f32>,
    pub view_from_camera: Rotation,
}

fn mean(points: &[Option<Vector2<f64>>]) -> Option<Vector2<f64>> {
    let count = points.iter().flatten().count();
    (count > 0).then(|| points.iter().flatten().sum::<Vector2<f64>>() / count as f64)
}

impl Window {
    pub fn mirrored(&self) -> Self {
        let mirrored = |glimpse: Glimpse| {
            std::array::from_fn(|keypoint| glimpse[mirror_keypoint(keypoint)].map(|own| Vector2::new(-own.x, own.y)))
        };
        Self(self.0.map(mirrored))
    }

    /// `None` if the newest glimpse has nobody.
    pub fn encode(&self) -> Option<Encoded> {
        /// Radians: the spread of the keypoints of someone four metres away.
        const USUAL_SPREAD: f64 = 0.14;
        let rays = Vec::from_iter(self.0[0].iter().flatten().map(|own| own.push(1.0).normalize()));
        let aim = Rotation::rotation_between(&rays.iter().sum::<Vector3<f64>>(), &Vector3::z())?;
        let seen = |turn: &Rotation, glimpse: &Glimpse| {
            glimpse.map(|own| Some(turn * own?.push(1.0)).filter(|own| own.z > 0.1).map(|own| own.xy() / own.z))
        };
        let now = seen(&aim, &self.0[0]);
        let spread = (now.iter().flatten().map(Vector2::norm_squared).sum::<f64>() / rays.len() as f64).sqrt();
        if rays.len() < LEAST_KEYPOINTS || spread < 1e-5 {
            return None;
        }
        let along = mean(&now[..=SHOULDERS[1]]).zip(mean(&now[HIPS[0]..=ANKLES[1]])).map(|(top, low)| top - low);
        // The image's own up settles it for someone who is seen end on.
        let up = along.unwrap_or_default() / spread - Vector2::y() * 0.15;
        let roll = up.x.atan2(-up.y);
        let view_from_camera = Rotation::new(Vector3::z() * -roll) * aim;
        let (glimpses, mut features) = (self.0.map(|own| seen(&view_from_camera, &own)), Vec::with_capacity(FEATURES));
        for (lag, glimpse) in glimpses.iter().enumerate() {
            for (own, now) in glimpse.iter().zip(&glimpses[0]) {
                let shown = own.map(|own| (own - now.filter(|_| lag > 0).unwrap_or_default()) / spread);
                features.extend(shown.map_or([0.0, 0.0, 1.0], |own| [own.x, own.y, 0.0].map(|x| x.clamp(-6.0, 6.0))));
            }
        }
        features.extend([(spread / USUAL_SPREAD).ln().clamp(-1.2, 1.2), roll.sin(), 1.0 - roll.cos()]);
        Some(Encoded { features: features.into_iter().map(|own| own as f32).collect(), view_from_camera })
    }
}

/// One person's last glimpses, the newest first.
#[derive(Clone)]
pub struct History {
    glimpses: VecDeque<Glimpse>,
    /// The [`LAGS`] in frames.
    lags: [usize; LAGS.len()],
}

impl History {
    /// At a `rate` in frames a second.
    pub fn new(rate: f64) -> Self {
        Self { glimpses: VecDeque::new(), lags: LAGS.map(|lag| (lag as f64 * rate / 12.0).round() as usize) }
    }

    /// Goes on by a frame.
    pub fn push(&mut self, camera: &Camera, person: Option<&Detection>) -> Window {
        self.glimpses.truncate(self.lags[LAGS.len() - 1]);
        self.glimpses.push_front(std::array::from_fn(|keypoint| camera.unproject(&person?.get(keypoint)?.pixel)));
        Window(self.lags.map(|lag| self.glimpses.get(lag).copied().unwrap_or_default()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turning_the_camera_towards_a_person_changes_nothing_that_the_network_sees() {
        let points: [Vector3<f64>; KEYPOINTS] =
            std::array::from_fn(|own| Vector3::new(0.2 * (own as f64).sin(), 0.08 * own as f64 - 0.9, 4.0));
        let encoded = |turn: Rotation| {
            Window([points.map(|own| turn * own).map(|own| Some(own.xy() / own.z)); LAGS.len()]).encode().unwrap()
        };
        let turn = Rotation::new(Vector3::y() * 0.5);
        let [ahead, aside] = [Rotation::identity(), turn].map(encoded);
        assert!(ahead.features.iter().zip(&aside.features).all(|(a, b)| (a - b).abs() < 0.02));
        assert!((aside.view_from_camera * turn).angle_to(&ahead.view_from_camera) < 0.01);
        assert!(Window([[None; KEYPOINTS]; LAGS.len()]).encode().is_none());
    }
}
