//! Cameras without a shared trigger expose a part of a frame apart, and a rolling shutter each row in turn. A corner
//! is therefore moved along its own path through the image to the instant that the cameras share.

use nalgebra::Vector2;

use crate::scene::Pixel;
use crate::vision::board::Corners;

/// A corner's velocity and acceleration, in pixels and frames.
pub type Drift = [Vector2<f64>; 2];

/// In frames: by how much a camera shows an instant later than the first camera does, and how much later its last row
/// is exposed than its first.
#[derive(Clone, Copy, Default)]
pub struct Timing {
    pub delay: f64,
    pub readout: f64,
}

/// For each of some `corners`, from those of the frames `around` them.
pub fn drifts(corners: &Corners, around: [Option<&Corners>; 2]) -> Vec<Drift> {
    let extent = corners.iter().map(|own| (own.1 - corners[0].1).norm()).fold(0.0, f64::max);
    let step =
        |other: &Corners, &(corner, pixel): &(usize, Pixel)| Some(other.iter().find(|own| own.0 == corner)?.1 - pixel);
    // A longer step is to an unrelated photograph, or to a board that was read the other way up.
    let is_near =
        |other: &&Corners| corners.iter().filter_map(|own| step(other, own)).all(|step| step.norm() < 0.6 * extent);
    let [before, after] = around.map(|other| other.filter(is_near));
    let drift = |own| match [before, after].map(|other| step(other?, own)) {
        [Some(back), Some(on)] => [0.5 * (on - back), on + back],
        [back, on] => [on.or(back.map(|back| -back)).unwrap_or_default(), Vector2::zeros()],
    };
    corners.iter().map(drift).collect()
}

impl Timing {
    /// Where a corner is at the shared instant in an image of a `height`, with the derivatives by delay and readout.
    pub fn correct(self, pixel: Pixel, drift: Option<&Drift>, height: usize) -> (Pixel, [Vector2<f64>; 2]) {
        let ([velocity, acceleration], earliness) = (drift.copied().unwrap_or_default(), 0.5 - pixel.y / height as f64);
        let time = self.delay + self.readout * earliness;
        let by_time = velocity + acceleration * time;
        (pixel + (velocity + 0.5 * time * acceleration) * time, [by_time, by_time * earliness])
    }
}
