//! What a projector makes of a pattern: gamma, a black level, defocus, and light that fades with distance.

use crate::scene::{Camera, Oriented, Pixel, Run};
use crate::vision::{GrayImage, filter};

/// Samples of a profile to one of the projector's pixels.
const FINENESS: usize = 4;
/// Of white.
const BLACK: f64 = 0.01;
/// Of a period of 16 pixels: the blur in focus, and so many dioptres off it.
const BLURS: [f32; 2] = [0.04, 0.17];
const DIOPTRES: f64 = 0.25;
/// Metres.
pub const FOCUS: f64 = 2.6;

/// Where a point lies in a projector's light.
#[derive(Clone, Copy)]
pub struct Lit {
    pub pixel: Pixel,
    pub depth: f64,
    /// Against a surface that faces the projector in its focus.
    pub strength: f32,
}

impl Lit {
    /// `None` outside the beam. Nothing casts a shadow yet.
    pub fn new(projector: &Camera, Oriented { place, normal }: &Oriented) -> Option<Self> {
        let (local, size) = (projector.camera_from_world * place, projector.size?);
        let (pixel, depth) = projector.project_own_for_drawing(&local)?;
        let facing = -(projector.camera_from_world * normal).dot(&local.coords) / local.coords.norm();
        let is_inside = (0..2).all(|axis| (-0.5..size[axis] as f64 - 0.5).contains(&pixel[axis]));
        (is_inside && facing > 0.0).then(|| Self { pixel, depth, strength: (facing * (FOCUS / depth).powi(2)) as f32 })
    }
}

/// One pattern, as it is thrown.
pub struct Slide {
    axis: usize,
    /// One row each, in focus and out of it.
    profiles: [GrayImage; 2],
}

impl Slide {
    pub fn new(run: &Run, pattern: usize, projector: [usize; 2], gamma: f64) -> Self {
        let axis = run.axis().unwrap_or(0);
        let light =
            |x: usize, _| (BLACK + (1.0 - BLACK) * run.level(pattern, projector, x / FINENESS).powf(gamma)) as f32;
        let sharp = GrayImage::from_fn(projector[axis] * FINENESS, 1, light);
        Self { axis, profiles: BLURS.map(|own| filter::blur(&sharp, own * 16.0 * FINENESS as f32)) }
    }

    pub fn on(&self, Lit { pixel, depth, strength }: &Lit) -> f32 {
        let along = (pixel[self.axis] as f32 + 0.5) * FINENESS as f32 - 0.5;
        let [sharp, soft] = self.profiles.each_ref().map(|own| own.sample(along, 0.0));
        strength * (sharp + (soft - sharp) * ((depth.recip() - FOCUS.recip()).abs() / DIOPTRES).min(1.0) as f32)
    }
}
