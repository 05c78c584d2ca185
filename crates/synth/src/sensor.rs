//! Simulates a camera's blur, noise, tone curve, sharpening and compression.

use image::codecs::jpeg::JpegEncoder;
use image::{ImageFormat, load_from_memory_with_format};

use embercap_core::random::Random;
use embercap_core::vision::{GrayImage, filter};

/// A model of how a camera degrades an image.
#[derive(Clone, Copy)]
pub struct SensorModel {
    /// The standard deviation of the Gaussian blur, in pixels.
    pub blur: f32,
    /// Half the path that the image moves during the exposure, in pixels across and down.
    pub motion_blur: [f32; 2],
    /// The standard deviation of the noise at white. A third of it remains at black.
    pub noise: f32,
    /// The blur of the noise in pixels, as from demosaicing and scaling.
    pub grain: f32,
    pub gain: f32,
    pub gamma: f32,
    /// The strength of the unsharp mask.
    pub sharpening: f32,
    /// `None` leaves the image uncompressed.
    pub jpeg_quality: Option<u8>,
}

impl SensorModel {
    /// Draws any camera from an industrial one to a phone, with a blur of at most `max_blur`
    /// pixels.
    pub fn random(max_blur: f32, random: &mut Random) -> Self {
        let (sine, cosine) = random.angle().sin_cos();
        let motion_blur = if random.chance(0.15) {
            random.uniform(0.0..1.5 * max_blur)
        } else {
            0.0
        };
        let gain = random.log_uniform(0.25..1.25);
        Self {
            blur: random.uniform(0.3..max_blur.max(0.4)),
            motion_blur: [motion_blur * cosine, motion_blur * sine],
            noise: random.log_uniform(0.004..0.05) * gain.sqrt(),
            grain: if random.chance(0.4) {
                random.uniform(0.4..0.9)
            } else {
                0.0
            },
            gain,
            gamma: if random.chance(0.5) {
                random.uniform(0.5..1.25)
            } else {
                1.0
            },
            sharpening: if random.chance(0.2) {
                random.uniform(0.2..1.0)
            } else {
                0.0
            },
            jpeg_quality: if random.chance(0.4) {
                Some(random.uniform(45.0..98.0) as u8)
            } else {
                None
            },
        }
    }

    /// Draws an industrial camera in focus, with a short exposure. Compression is left to the
    /// caller.
    pub fn studio(random: &mut Random) -> Self {
        Self {
            blur: random.uniform(0.5..0.9),
            motion_blur: [0.0; 2],
            noise: random.uniform(0.008..0.02),
            grain: 0.0,
            gain: random.uniform(0.55..0.95),
            gamma: 1.0,
            sharpening: 0.0,
            jpeg_quality: None,
        }
    }

    /// Returns the image that the camera records of a linear `radiance`, quantised to eight bits.
    pub fn record(&self, radiance: &GrayImage, random: &mut Random) -> GrayImage {
        let mut image = filter::gaussian_blur(radiance, self.blur);
        if self.motion_blur != [0.0; 2] {
            image = blur_along(&image, self.motion_blur);
        }
        self.expose(&mut image, random);
        if self.sharpening > 0.0 {
            sharpen(&mut image, self.sharpening);
        }

        let bytes = image.to_luma8();
        let compressed = self
            .jpeg_quality
            .and_then(|quality| jpeg_round_trip(&bytes, quality));
        GrayImage::from_luma8(&compressed.unwrap_or(bytes))
    }

    /// Applies the gain, the tone curve and the noise.
    fn expose(&self, image: &mut GrayImage, random: &mut Random) {
        let mut noise = GrayImage::from_fn(image.width(), image.height(), |_, _| {
            random.normal(self.noise)
        });
        if self.grain > 0.0 {
            noise = filter::gaussian_blur(&noise, self.grain);
        }
        for (pixel, noise) in image.pixels_mut().iter_mut().zip(noise.pixels()) {
            let exposed = (*pixel * self.gain).max(0.0);
            let toned = if self.gamma == 1.0 {
                exposed
            } else {
                exposed.powf(self.gamma)
            };
            *pixel = (toned + noise * (0.1 + 0.9 * toned).sqrt()).clamp(0.0, 1.0);
        }
    }
}

/// Averages the image along a line that extends `[across, down]` pixels to either side.
fn blur_along(image: &GrayImage, [across, down]: [f32; 2]) -> GrayImage {
    const TAPS: [f32; 5] = [-0.8, -0.4, 0.0, 0.4, 0.8];
    GrayImage::from_fn(image.width(), image.height(), |x, y| {
        TAPS.iter()
            .map(|tap| 0.2 * image.sample(x as f32 + tap * across, y as f32 + tap * down))
            .sum()
    })
}

/// Applies an unsharp mask.
fn sharpen(image: &mut GrayImage, strength: f32) {
    let blurred = filter::gaussian_blur(image, 1.0);
    for (pixel, blurred) in image.pixels_mut().iter_mut().zip(blurred.pixels()) {
        *pixel += strength * (*pixel - blurred);
    }
}

fn jpeg_round_trip(image: &image::GrayImage, quality: u8) -> Option<image::GrayImage> {
    let mut encoded = Vec::new();
    JpegEncoder::new_with_quality(&mut encoded, quality)
        .encode_image(image)
        .ok()?;
    Some(
        load_from_memory_with_format(&encoded, ImageFormat::Jpeg)
            .ok()?
            .into_luma8(),
    )
}
