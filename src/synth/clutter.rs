//! Backgrounds: walls, lamps, carpets, stands and cables, reduced to mottled shapes.

use std::ops::Range;

use super::cloth::mottle;
use crate::base::random::Random;
use crate::vision::GrayImage;

/// A background with `count` things whose sizes lie within `sizes` pixels.
pub fn background([width, height]: [usize; 2], count: usize, sizes: Range<f32>, random: &mut Random) -> GrayImage {
    let surface = Surface::random(random);
    let mut image = GrayImage::from_fn(width, height, |x, y| surface.brightness(x as f32, y as f32));
    for _ in 0..count {
        Thing::random(image.size(), sizes.clone(), random).paint(&mut image);
    }
    image
}

struct Surface {
    level: f32,
    roughness: f32,
    /// Cycles a pixel, along and across the surface.
    frequency: [f32; 2],
    seed: u32,
}

impl Surface {
    fn random(random: &mut Random) -> Self {
        let level = if random.chance(0.25) { random.uniform(0.7..1.6) } else { random.log_uniform(0.03..0.7) };
        let roughness = if random.chance(0.35) { random.uniform(0.2..0.9) } else { random.uniform(0.0..0.15) };
        let frequency = [random.log_uniform(0.01..0.3), random.log_uniform(0.02..0.5)];
        Self { level, roughness, frequency, seed: random.seed() as u32 }
    }

    fn brightness(&self, x: f32, y: f32) -> f32 {
        self.level * (1.0 + self.roughness * (mottle(self.seed, x * self.frequency[0], y * self.frequency[1]) - 0.5))
    }
}

/// A rounded rectangle: a panel, a disc or, when thin, a cable.
pub struct Thing {
    centre: [f32; 2],
    half_size: [f32; 2],
    rounding: f32,
    sine_cosine: (f32, f32),
    surface: Surface,
}

impl Thing {
    pub fn random(image_size: [usize; 2], sizes: Range<f32>, random: &mut Random) -> Self {
        let length = 0.5 * random.log_uniform(sizes);
        let breadth = if random.chance(0.4) {
            random.log_uniform(0.6..5.0).min(length)
        } else {
            length * random.uniform(0.2..1.0)
        };
        Self {
            centre: image_size.map(|side| random.uniform(0.0..side as f32)),
            half_size: [length, breadth],
            rounding: if random.chance(0.3) { breadth } else { 0.0 },
            sine_cosine: random.angle().sin_cos(),
            surface: Surface::random(random),
        }
    }

    fn local(&self, x: f32, y: f32) -> [f32; 2] {
        let (x, y, (sine, cosine)) = (x - self.centre[0], y - self.centre[1], self.sine_cosine);
        [cosine * x + sine * y, cosine * y - sine * x]
    }

    /// Pixels from its outline, negative inside.
    pub fn distance(&self, x: f32, y: f32) -> f32 {
        let local = self.local(x, y);
        let [along, across] = [0, 1].map(|axis| local[axis].abs() - self.half_size[axis] + self.rounding);
        (along.max(0.0).powi(2) + across.max(0.0).powi(2)).sqrt() + along.max(across).min(0.0) - self.rounding
    }

    pub fn paint(&self, image: &mut GrayImage) {
        let ((sine, cosine), [length, breadth]) = (self.sine_cosine, self.half_size);
        let reach = [length * cosine.abs() + breadth * sine.abs(), length * sine.abs() + breadth * cosine.abs()];
        let size = image.size();
        let [columns, rows] = [0, 1].map(|axis| {
            (self.centre[axis] - reach[axis] - 1.0) as usize
                ..((self.centre[axis] + reach[axis] + 2.0) as usize).min(size[axis])
        });
        for y in rows {
            for x in columns.clone() {
                let coverage = (0.5 - self.distance(x as f32, y as f32)).min(1.0);
                if coverage > 0.0 {
                    let [along, across] = self.local(x as f32, y as f32);
                    let pixel = &mut image.pixels_mut()[y * size[0] + x];
                    *pixel += (self.surface.brightness(along, across) - *pixel) * coverage;
                }
            }
        }
    }
}
