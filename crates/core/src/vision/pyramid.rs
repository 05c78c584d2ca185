//! Image pyramids, for work at several scales.

use super::{GrayImage, filter};
use crate::scene::Pixel;

/// An image, and copies of it at a half, a quarter and an eighth of its size.
pub struct Pyramid<'a> {
    base: &'a GrayImage,
    coarser: Vec<GrayImage>,
}

impl<'a> Pyramid<'a> {
    /// Three halvings bring squares of 200 px down to the 25 px that the networks know best.
    const MAX_HALVINGS: usize = 3;
    /// A smaller level could not hold a network's patch.
    const MIN_SIDE_PX: usize = 24;

    /// Builds the coarser levels of `base`. A small image gets fewer.
    pub fn new(base: &'a GrayImage) -> Self {
        let mut coarser: Vec<GrayImage> = Vec::new();
        for _ in 0..Self::MAX_HALVINGS {
            let finer = coarser.last().unwrap_or(base);
            if finer.width().min(finer.height()) < 2 * Self::MIN_SIDE_PX {
                break;
            }
            coarser.push(filter::halve(finer));
        }
        Self { base, coarser }
    }

    /// Returns the levels from the finest, which is the base image, to the coarsest.
    #[inline]
    pub fn levels(&self) -> impl Iterator<Item = PyramidLevel<'_>> {
        let images = std::iter::once(self.base).chain(&self.coarser);
        images.enumerate().map(|(halvings, image)| PyramidLevel {
            image,
            scale: f64::from(1 << halvings),
        })
    }

    /// Returns the finest level on which `length` base pixels span at most `max_length` pixels, or
    /// else the coarsest.
    #[inline]
    pub fn level_for(&self, length: f64, max_length: f64) -> PyramidLevel<'_> {
        let base = PyramidLevel {
            image: self.base,
            scale: 1.0,
        };
        self.levels().fold(base, |chosen, next| {
            if length / chosen.scale > max_length {
                next
            } else {
                chosen
            }
        })
    }
}

/// One image of a [`Pyramid`].
#[derive(Clone, Copy)]
pub struct PyramidLevel<'a> {
    pub image: &'a GrayImage,
    /// The number of base pixels across one pixel of this level.
    pub scale: f64,
}

impl PyramidLevel<'_> {
    /// Converts a position on this level to one in the base image.
    #[inline]
    pub fn base_from_level(&self, pixel: Pixel) -> Pixel {
        pixel.map(|coordinate| (coordinate + 0.5) * self.scale - 0.5)
    }

    /// Converts a position in the base image to one on this level.
    #[inline]
    pub fn level_from_base(&self, pixel: Pixel) -> Pixel {
        pixel.map(|coordinate| (coordinate + 0.5) / self.scale - 0.5)
    }

    /// Returns this level's brightness at a position given in base pixels.
    #[inline]
    pub fn sample(&self, pixel: Pixel) -> f32 {
        let pixel = self.level_from_base(pixel);
        self.image.sample(pixel.x as f32, pixel.y as f32)
    }
}
