//! What a camera does to the light: blur, noise, tone curve, sharpening and compression.

use image::codecs::jpeg::JpegEncoder;
use image::{ImageFormat, load_from_memory_with_format};

use crate::base::random::Random;
use crate::vision::{GrayImage, filter};

#[derive(Clone, Copy)]
pub struct Sensor {
    /// Gaussian deviation in pixels.
    pub blur: f32,
    /// Half the path that the picture moves during the exposure, in pixels.
    pub smear: [f32; 2],
    /// Deviation of the noise at white; a third of it remains at black.
    pub noise: f32,
    /// Blurs the noise as demosaicing and scaling do, in pixels.
    pub grain: f32,
    pub gain: f32,
    pub gamma: f32,
    pub sharpening: f32,
    pub jpeg_quality: Option<u8>,
}

impl Sensor {
    /// Any camera from an industrial one to a phone, blurring by at most `most_blur` pixels.
    pub fn random(most_blur: f32, random: &mut Random) -> Self {
        let (sine, cosine) = random.angle().sin_cos();
        let smear = if random.chance(0.15) { random.uniform(0.0..1.5 * most_blur) } else { 0.0 };
        let gain = random.log_uniform(0.25..1.25);
        Self {
            blur: random.uniform(0.3..most_blur.max(0.4)),
            smear: [smear * cosine, smear * sine],
            noise: random.log_uniform(0.004..0.05) * gain.sqrt(),
            grain: if random.chance(0.4) { random.uniform(0.4..0.9) } else { 0.0 },
            gain,
            gamma: if random.chance(0.5) { random.uniform(0.5..1.25) } else { 1.0 },
            sharpening: if random.chance(0.2) { random.uniform(0.2..1.0) } else { 0.0 },
            jpeg_quality: random.chance(0.4).then(|| random.uniform(45.0..98.0) as u8),
        }
    }

    /// An industrial camera in focus, with a short exposure. The caller compresses.
    pub fn studio(random: &mut Random) -> Self {
        let (blur, noise) = (random.uniform(0.5..0.9), random.uniform(0.008..0.02));
        Self {
            blur,
            smear: [0.0; 2],
            noise,
            grain: 0.0,
            gain: random.uniform(0.55..0.95),
            gamma: 1.0,
            sharpening: 0.0,
            jpeg_quality: None,
        }
    }

    pub fn record(&self, light: &GrayImage, random: &mut Random) -> GrayImage {
        let mut image = filter::blur(light, self.blur);
        if let [across, down] = self.smear
            && self.smear != [0.0; 2]
        {
            let path = [-0.8, -0.4, 0.0, 0.4, 0.8];
            image = GrayImage::from_fn(image.width(), image.height(), |x, y| {
                path.iter().map(|t| 0.2 * image.sample(x as f32 + t * across, y as f32 + t * down)).sum()
            });
        }
        let mut noise = GrayImage::from_fn(image.width(), image.height(), |_, _| random.normal(self.noise));
        if self.grain > 0.0 {
            noise = filter::blur(&noise, self.grain);
        }
        for (pixel, noise) in image.pixels_mut().iter_mut().zip(noise.pixels()) {
            let exposed = (*pixel * self.gain).max(0.0);
            let toned = if self.gamma == 1.0 { exposed } else { exposed.powf(self.gamma) };
            *pixel = (toned + noise * (0.1 + 0.9 * toned).sqrt()).clamp(0.0, 1.0);
        }
        if self.sharpening > 0.0 {
            let soft = filter::blur(&image, 1.0);
            image
                .pixels_mut()
                .iter_mut()
                .zip(soft.pixels())
                .for_each(|(pixel, soft)| *pixel += self.sharpening * (*pixel - soft));
        }
        let bytes = image.to_bytes();
        GrayImage::from_bytes(&self.jpeg_quality.and_then(|quality| through_jpeg(&bytes, quality)).unwrap_or(bytes))
    }
}

fn through_jpeg(image: &image::GrayImage, quality: u8) -> Option<image::GrayImage> {
    let mut encoded = Vec::new();
    JpegEncoder::new_with_quality(&mut encoded, quality).encode_image(image).ok()?;
    Some(load_from_memory_with_format(&encoded, ImageFormat::Jpeg).ok()?.into_luma8())
}
