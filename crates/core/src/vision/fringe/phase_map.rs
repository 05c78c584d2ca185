//! An image of phases or of a projector's columns, with holes.

use crate::scene::Pixel;
use crate::vision::distance_transform::ImageRegion;
use crate::vision::fringe::PhaseSample;

/// Wraps a phase of at most some thousands of periods to the range from −0.5 to 0.5.
#[inline]
pub fn wrap_phase(phase: f32) -> f32 {
    // `round` would be a function call on the oldest x86-64.
    phase - ((phase + 8192.5) as i32 - 8192) as f32
}

/// An image of phases or of a projector's columns, in which a pixel may have no value.
#[derive(Clone)]
pub struct PhaseMap {
    /// The width and the height, in pixels.
    pub size: [usize; 2],
    /// The pixels, row by row.
    pub values: Vec<Option<f32>>,
}

impl PhaseMap {
    /// Creates a map in which no pixel has a value.
    pub fn empty(size: [usize; 2]) -> Self {
        Self {
            size,
            values: vec![None; size[0] * size[1]],
        }
    }

    /// Returns the number of pixels that have values.
    pub fn valid_count(&self) -> usize {
        self.values.iter().flatten().count()
    }

    /// Applies a function to each value.
    pub fn map(&self, function: impl Fn(f32) -> f32) -> Self {
        Self {
            size: self.size,
            values: self
                .values
                .iter()
                .map(|value| value.map(&function))
                .collect(),
        }
    }

    /// Returns the index and the value of each pixel that has one.
    #[inline]
    pub fn samples(&self) -> impl Iterator<Item = PhaseSample> {
        self.values
            .iter()
            .enumerate()
            .filter_map(|(pixel, &value)| {
                Some(PhaseSample {
                    pixel,
                    phase: value?,
                })
            })
    }

    /// Returns the wrapped phase that the same three images give in another order.
    pub fn with_image_order(&self, [first, middle, _]: [usize; 3]) -> Self {
        let sign = if (first + 1) % 3 == middle { 1.0 } else { -1.0 };
        self.map(|phase| wrap_phase(sign * (phase + (middle as f32 - 1.0) / 3.0)))
    }

    /// Converts a map of one region of an image to a map of another. Pixels outside the first get
    /// no value.
    pub fn change_region(&self, from: &ImageRegion, to: &ImageRegion) -> Self {
        let pixels = to.rows.clone().flat_map(|y| {
            to.columns
                .clone()
                .map(move |x| Pixel::new(x as f64, y as f64))
        });
        Self {
            size: to.size(),
            values: pixels
                .map(|pixel| self.values[from.pixel_index(&pixel)?])
                .collect(),
        }
    }

    /// Returns the indices of the pixels a `step` before and after a pixel along an `axis`, where
    /// the map has them.
    #[inline]
    pub fn neighbours_along(&self, pixel: usize, axis: usize, step: usize) -> [Option<usize>; 2] {
        let width = self.size[0];
        let coordinate = if axis == 0 {
            pixel % width
        } else {
            pixel / width
        };
        let stride = if axis == 0 { step } else { step * width };
        let before = (coordinate >= step).then(|| pixel - stride);
        let after = (coordinate + step < self.size[axis]).then_some(pixel + stride);
        [before, after]
    }

    /// Interpolates bilinearly between four pixels that have values.
    /// `wrap` is applied to the differences between them: it is the identity for an absolute phase.
    #[inline]
    pub fn sample(&self, pixel: Pixel, wrap: impl Fn(f32) -> f32) -> Option<f32> {
        let [width, height] = self.size;
        let x = pixel.x as f32;
        let y = pixel.y as f32;
        let left = x as i32;
        let top = y as i32;
        if !(x >= 0.0 && y >= 0.0 && left < width as i32 - 1 && top < height as i32 - 1) {
            return None;
        }

        let top_left = top as usize * width + left as usize;
        let base = self.values[top_left]?;
        let difference = |offset: usize| Some(wrap(self.values[top_left + offset]? - base));
        let right = difference(1)?;
        let below = difference(width)?;
        let diagonal = difference(width + 1)?;

        let fraction_x = x - left as f32;
        let fraction_y = y - top as f32;
        Some(
            base + right * fraction_x * (1.0 - fraction_y)
                + (below + (diagonal - below) * fraction_x) * fraction_y,
        )
    }
}
