//! Backgrounds: walls, lamps, carpets, stands and cables, reduced to textured shapes.

use std::ops::Range;

use embercap_core::random::Random;
use embercap_core::vision::GrayImage;

use crate::noise::value_noise;

/// Draws a background with `shape_count` shapes, whose lengths in pixels lie within `shape_sizes`.
pub fn background(
    size: [usize; 2],
    shape_count: usize,
    shape_sizes: Range<f32>,
    random: &mut Random,
) -> GrayImage {
    let [width, height] = size;
    let wall = NoiseTexture::random(random);
    let mut image = GrayImage::from_fn(width, height, |x, y| wall.brightness(x as f32, y as f32));
    for _ in 0..shape_count {
        ClutterShape::random(size, shape_sizes.clone(), random).paint(&mut image);
    }
    image
}

struct NoiseTexture {
    mean: f32,
    contrast: f32,
    /// Cycles a pixel, along x and y.
    frequency: [f32; 2],
    seed: u32,
}

impl NoiseTexture {
    fn random(random: &mut Random) -> Self {
        Self {
            mean: if random.chance(0.25) {
                random.uniform(0.7..1.6)
            } else {
                random.log_uniform(0.03..0.7)
            },
            contrast: if random.chance(0.35) {
                random.uniform(0.2..0.9)
            } else {
                random.uniform(0.0..0.15)
            },
            frequency: [random.log_uniform(0.01..0.3), random.log_uniform(0.02..0.5)],
            seed: random.next_seed() as u32,
        }
    }

    fn brightness(&self, x: f32, y: f32) -> f32 {
        let noise = value_noise(self.seed, x * self.frequency[0], y * self.frequency[1]);
        self.mean * (1.0 + self.contrast * (noise - 0.5))
    }
}

/// A rounded rectangle: a panel, a disc or, when thin, a cable. Its lengths are in pixels.
pub struct ClutterShape {
    centre: [f32; 2],
    half_size: [f32; 2],
    corner_radius: f32,
    /// The sine and cosine of its rotation in the image.
    sine: f32,
    cosine: f32,
    texture: NoiseTexture,
}

impl ClutterShape {
    /// Draws a shape anywhere in an image, with a length in pixels within `sizes`.
    pub fn random(image_size: [usize; 2], sizes: Range<f32>, random: &mut Random) -> Self {
        let half_length = 0.5 * random.log_uniform(sizes);
        let is_cable = random.chance(0.4);
        let half_width = if is_cable {
            random.log_uniform(0.6..5.0).min(half_length)
        } else {
            half_length * random.uniform(0.2..1.0)
        };
        let centre = image_size.map(|side| random.uniform(0.0..side as f32));
        let corner_radius = if random.chance(0.3) { half_width } else { 0.0 };
        let (sine, cosine) = random.angle().sin_cos();
        let texture = NoiseTexture::random(random);
        Self {
            centre,
            half_size: [half_length, half_width],
            corner_radius,
            sine,
            cosine,
            texture,
        }
    }

    /// Returns a pixel's coordinates along and across the shape, from its centre.
    fn local_coordinates(&self, x: f32, y: f32) -> [f32; 2] {
        let dx = x - self.centre[0];
        let dy = y - self.centre[1];
        [
            self.cosine * dx + self.sine * dy,
            self.cosine * dy - self.sine * dx,
        ]
    }

    /// Returns the distance to the outline in pixels, negative inside.
    pub fn signed_distance(&self, x: f32, y: f32) -> f32 {
        let local = self.local_coordinates(x, y);
        let [along, across] =
            [0, 1].map(|axis| local[axis].abs() - self.half_size[axis] + self.corner_radius);
        let outside = (along.max(0.0).powi(2) + across.max(0.0).powi(2)).sqrt();
        let inside = along.max(across).min(0.0);
        outside + inside - self.corner_radius
    }

    /// Paints the shape over an image, with antialiased edges.
    pub fn paint(&self, image: &mut GrayImage) {
        let [half_length, half_width] = self.half_size;
        let half_extent = [
            half_length * self.cosine.abs() + half_width * self.sine.abs(),
            half_length * self.sine.abs() + half_width * self.cosine.abs(),
        ];
        let size = image.size();
        let [columns, rows] = [0, 1].map(|axis| {
            let start = (self.centre[axis] - half_extent[axis] - 1.0) as usize;
            let end = (self.centre[axis] + half_extent[axis] + 2.0) as usize;
            start..end.min(size[axis])
        });

        for y in rows {
            for x in columns.clone() {
                let coverage = (0.5 - self.signed_distance(x as f32, y as f32)).min(1.0);
                if coverage > 0.0 {
                    let [along, across] = self.local_coordinates(x as f32, y as f32);
                    let pixel = &mut image.pixels_mut()[y * size[0] + x];
                    *pixel += (self.texture.brightness(along, across) - *pixel) * coverage;
                }
            }
        }
    }
}
