use super::{GrayImage, filter};
use crate::scene::Pixel;

/// An image, and copies of it at a half, a quarter and an eighth of its size.
pub struct Pyramid<'a> {
    base: &'a GrayImage,
    coarser: Vec<GrayImage>,
}

impl<'a> Pyramid<'a> {
    /// Brings squares of 200 px down to the 25 px that the networks know best.
    const HALVINGS: usize = 3;
    /// A smaller level could not hold a network's patch.
    const LEAST_SIDE: usize = 24;

    pub fn new(base: &'a GrayImage) -> Self {
        let mut coarser: Vec<GrayImage> = Vec::new();
        for _ in 0..Self::HALVINGS {
            let finer = coarser.last().unwrap_or(base);
            if finer.width().min(finer.height()) < 2 * Self::LEAST_SIDE {
                break;
            }
            coarser.push(filter::halve(finer));
        }
        Self { base, coarser }
    }

    pub fn levels(&self) -> impl Iterator<Item = Level<'_>> {
        let images = std::iter::once(self.base).chain(&self.coarser);
        images.enumerate().map(|(halvings, image)| Level { image, scale: f64::from(1 << halvings) })
    }

    /// The finest level on which `length` base pixels span at most `longest`, or the coarsest.
    pub fn level_for(&self, length: f64, longest: f64) -> Level<'_> {
        let base = Level { image: self.base, scale: 1.0 };
        self.levels().fold(base, |chosen, next| if length / chosen.scale > longest { next } else { chosen })
    }
}

#[derive(Clone, Copy)]
pub struct Level<'a> {
    pub image: &'a GrayImage,
    /// Base pixels across one pixel of this level.
    pub scale: f64,
}

impl Level<'_> {
    pub fn base_from_level(&self, pixel: Pixel) -> Pixel {
        pixel.map(|coordinate| (coordinate + 0.5) * self.scale - 0.5)
    }

    pub fn level_from_base(&self, pixel: Pixel) -> Pixel {
        pixel.map(|coordinate| (coordinate + 0.5) / self.scale - 0.5)
    }

    /// The brightness at a place given in base pixels.
    pub fn sample(&self, pixel: Pixel) -> f32 {
        let pixel = self.level_from_base(pixel);
        self.image.sample(pixel.x as f32, pixel.y as f32)
    }
}
