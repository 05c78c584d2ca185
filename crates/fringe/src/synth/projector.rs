//! A model of a projector: gamma, a black level, defocus, and light that fades with distance.

use embercap_core::scene::{Camera, OrientedPoint, PatternGroup, Pixel, PixelWithDepth};
use embercap_core::vision::{GrayImage, filter};

/// The number of samples of a pattern's profile in each of the projector's pixels.
const OVERSAMPLING: usize = 4;
/// The brightness of black, as a fraction of white.
const BLACK_LEVEL: f64 = 0.01;
/// The blur in focus and at `FULL_DEFOCUS_DIOPTRES`, as fractions of a period of 16 pixels.
const FOCUSED_BLUR: f32 = 0.04;
const DEFOCUSED_BLUR: f32 = 0.17;
const FULL_DEFOCUS_DIOPTRES: f64 = 0.25;
/// The distance at which a projector is in focus, in metres.
pub const FOCUS_DISTANCE: f64 = 2.6;

/// How a projector lights a point of a surface.
#[derive(Clone, Copy)]
pub struct Illumination {
    /// The projector's pixel that falls on the point.
    pub pixel: Pixel,
    /// The depth before the projector, in metres.
    pub depth: f64,
    /// The irradiance, relative to that of a surface that faces the projector at its focus
    /// distance.
    pub strength: f32,
}

impl Illumination {
    /// Returns `None` for a `point` that is outside the beam or faces away. Shadows are left to the
    /// caller.
    pub fn new(projector: &Camera, point: &OrientedPoint) -> Option<Self> {
        let size = projector.size?;
        let position = projector.camera_from_world * point.position;
        let normal = projector.camera_from_world * point.normal;
        let PixelWithDepth { pixel, depth } = projector.project_local_for_drawing(&position)?;

        let cosine = -normal.dot(&position.coords) / position.coords.norm();
        let is_in_beam = (0..2).all(|axis| (-0.5..size[axis] as f64 - 0.5).contains(&pixel[axis]));
        (is_in_beam && cosine > 0.0).then(|| {
            let strength = (cosine * (FOCUS_DISTANCE / depth).powi(2)) as f32;
            Self {
                pixel,
                depth,
                strength,
            }
        })
    }
}

/// One pattern as a projector emits it.
pub struct ProjectedPattern {
    /// The image axis along which the pattern varies.
    axis: usize,
    /// The brightness along that axis, in focus and out of it. Each is an image of one row.
    focused: GrayImage,
    defocused: GrayImage,
}

impl ProjectedPattern {
    /// Makes the pattern of a `run` that has this `index`.
    pub fn new(run: &PatternGroup, index: usize, projector_size: [usize; 2], gamma: f64) -> Self {
        let axis = run.axis().unwrap_or(0);
        let profile = GrayImage::from_fn(projector_size[axis] * OVERSAMPLING, 1, |x, _| {
            let level = run.intensity(index, projector_size, x / OVERSAMPLING);
            (BLACK_LEVEL + (1.0 - BLACK_LEVEL) * level.powf(gamma)) as f32
        });
        let blur =
            |fraction: f32| filter::gaussian_blur(&profile, fraction * 16.0 * OVERSAMPLING as f32);
        Self {
            axis,
            focused: blur(FOCUSED_BLUR),
            defocused: blur(DEFOCUSED_BLUR),
        }
    }

    /// Returns the light that the pattern casts on a point.
    pub fn irradiance(
        &self,
        &Illumination {
            pixel,
            depth,
            strength,
        }: &Illumination,
    ) -> f32 {
        let position = (pixel[self.axis] as f32 + 0.5) * OVERSAMPLING as f32 - 0.5;
        let focused = self.focused.sample(position, 0.0);
        let defocused = self.defocused.sample(position, 0.0);
        let defocus = ((depth.recip() - FOCUS_DISTANCE.recip()).abs() / FULL_DEFOCUS_DIOPTRES)
            .min(1.0) as f32;
        strength * (focused + (defocused - focused) * defocus)
    }
}
