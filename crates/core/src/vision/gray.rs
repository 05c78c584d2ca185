//! Single-channel images.

use crate::simd::{sum_by, with_avx2};
use crate::vision::buffer_pool;
use crate::{Error, Result};

/// A single-channel image, with 0 for black and 1 for white.
#[derive(Debug, Clone, PartialEq)]
pub struct GrayImage {
    width: usize,
    height: usize,
    pixels: Vec<f32>,
}

impl Drop for GrayImage {
    fn drop(&mut self) {
        buffer_pool::release(&mut self.pixels);
    }
}

impl GrayImage {
    /// Wraps `width × height` finite values, row by row from the top.
    pub fn from_pixels(width: usize, height: usize, pixels: Vec<f32>) -> Result<Self> {
        if pixels.is_empty() || width.checked_mul(height) != Some(pixels.len()) {
            return Err(Error::new(format!(
                "{} pixels do not make a {width}×{height} image",
                pixels.len()
            )));
        }
        // Unlike `all`, a fold does not stop early, so it is vectorised.
        if !pixels
            .iter()
            .fold(true, |all_finite, pixel| all_finite & pixel.is_finite())
        {
            return Err(Error::new("the image has pixels that are not finite"));
        }
        Ok(Self {
            width,
            height,
            pixels,
        })
    }

    /// Returns an image in which every pixel has this `value`.
    pub fn filled(width: usize, height: usize, value: f32) -> Self {
        Self {
            width,
            height,
            pixels: vec![value; width * height],
        }
    }

    /// Creates an image with arbitrary values. Every pixel must be set before it is read.
    pub(super) fn unfilled(width: usize, height: usize) -> Self {
        Self {
            width,
            height,
            pixels: buffer_pool::acquire(width * height),
        }
    }

    /// Converts `width × height` bytes, row by row from the top.
    #[doc(hidden)]
    pub fn from_raw_bytes([width, height]: [usize; 2], bytes: &[u8]) -> Self {
        let mut image = Self::unfilled(width, height);
        with_avx2(
            #[inline(always)]
            || {
                for (pixel, byte) in image.pixels.iter_mut().zip(bytes) {
                    *pixel = f32::from(*byte) / 255.0;
                }
            },
        );
        image
    }

    /// Builds an image by calling `value_at` with each x and y, row by row from the top.
    pub fn from_fn(
        width: usize,
        height: usize,
        mut value_at: impl FnMut(usize, usize) -> f32,
    ) -> Self {
        let mut pixels = Vec::with_capacity(width * height);
        for y in 0..height {
            pixels.extend((0..width).map(|x| value_at(x, y)));
        }
        Self {
            width,
            height,
            pixels,
        }
    }

    /// Returns the width in pixels.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// Returns the height in pixels.
    #[inline]
    pub fn height(&self) -> usize {
        self.height
    }

    /// Returns the pixels, row by row from the top.
    #[inline]
    pub fn pixels(&self) -> &[f32] {
        &self.pixels
    }

    /// Returns the pixels for writing, row by row from the top.
    #[inline]
    pub fn pixels_mut(&mut self) -> &mut [f32] {
        &mut self.pixels
    }

    /// Returns the width and the height, in pixels.
    #[inline]
    pub fn size(&self) -> [usize; 2] {
        [self.width, self.height]
    }

    /// Returns row `y`, counted from the top. Panics if there is no such row.
    #[inline]
    pub fn row(&self, y: usize) -> &[f32] {
        &self.pixels[y * self.width..][..self.width]
    }

    /// Returns the pixel in column `x` of row `y`. Panics if its index is past the last pixel.
    #[inline]
    pub fn at(&self, x: usize, y: usize) -> f32 {
        self.pixels[y * self.width + x]
    }

    /// Interpolates bilinearly. The border is replicated outside the image.
    #[inline]
    pub fn sample(&self, x: f32, y: f32) -> f32 {
        let x = x.clamp(0.0, (self.width - 1) as f32);
        let y = y.clamp(0.0, (self.height - 1) as f32);
        let left = x as u32 as usize;
        let top = y as u32 as usize;
        let right = (left + 1).min(self.width - 1);
        let bottom = (top + 1).min(self.height - 1);
        let fraction_x = x - left as u32 as f32;
        let fraction_y = y - top as u32 as f32;

        let sample_row =
            |row| self.at(left, row) + (self.at(right, row) - self.at(left, row)) * fraction_x;
        let upper = sample_row(top);
        upper + (sample_row(bottom) - upper) * fraction_y
    }

    /// Does as [`Self::sample`] at many positions, in separate loops that the compiler vectorises.
    #[inline(always)]
    pub(super) fn sample_batch<const N: usize>(&self, xs: &[f32; N], ys: &[f32; N]) -> [f32; N] {
        let [last_x, last_y] = self.size().map(|side| (side - 1) as f32);
        let all_inside = (0..N).fold(true, |all, i| {
            all & (xs[i] >= 0.0) & (xs[i] < last_x) & (ys[i] >= 0.0) & (ys[i] < last_y)
        });
        if !all_inside || !(1..=i32::MAX as usize).contains(&self.pixels.len()) {
            return std::array::from_fn(|i| self.sample(xs[i], ys[i]));
        }

        let mut top_left_indices = [0; N];
        let mut fractions_x = [0.0; N];
        let mut fractions_y = [0.0; N];
        for i in 0..N {
            // SAFETY: the position is within the image, as was just checked, so both coordinates
            // fit an `i32`.
            let [left, top]: [i32; 2] =
                unsafe { [xs[i].to_int_unchecked(), ys[i].to_int_unchecked()] };
            top_left_indices[i] = top * self.width as i32 + left;
            fractions_x[i] = xs[i] - left as f32;
            fractions_y[i] = ys[i] - top as f32;
        }

        let mut upper_pairs = [[0.0; 2]; N];
        let mut lower_pairs = [[0.0; 2]; N];
        for i in 0..N {
            let block = &self.pixels[top_left_indices[i] as usize..][..self.width + 2];
            upper_pairs[i].copy_from_slice(&block[..2]);
            lower_pairs[i].copy_from_slice(&block[self.width..]);
        }

        let mut values = [0.0; N];
        for i in 0..N {
            let upper =
                upper_pairs[i][0] + (upper_pairs[i][1] - upper_pairs[i][0]) * fractions_x[i];
            let lower =
                lower_pairs[i][0] + (lower_pairs[i][1] - lower_pairs[i][0]) * fractions_x[i];
            values[i] = upper + (lower - upper) * fractions_y[i];
        }
        values
    }

    /// Copies a rectangle. The border is replicated outside the image.
    pub fn crop(&self, [left, top]: [isize; 2], [width, height]: [usize; 2]) -> Self {
        if let (Ok(left), Ok(top)) = (usize::try_from(left), usize::try_from(top))
            && left + width <= self.width
            && top + height <= self.height
        {
            let mut pixels = Vec::with_capacity(width * height);
            for y in top..top + height {
                pixels.extend_from_slice(&self.row(y)[left..][..width]);
            }
            return Self {
                width,
                height,
                pixels,
            };
        }

        let clamp = |start: isize, offset: usize, side: usize| {
            (start + offset as isize).clamp(0, side as isize - 1) as usize
        };
        Self::from_fn(width, height, |x, y| {
            self.at(clamp(left, x, self.width), clamp(top, y, self.height))
        })
    }

    /// Returns the image rotated anticlockwise by a number of quarter turns.
    pub fn rotated(&self, quarter_turns: usize) -> Self {
        let [width, height] = self.size();
        match quarter_turns % 4 {
            0 => self.clone(),
            1 => Self::from_fn(height, width, |x, y| self.at(width - 1 - y, x)),
            2 => Self::from_fn(width, height, |x, y| self.at(width - 1 - x, height - 1 - y)),
            _ => Self::from_fn(height, width, |x, y| self.at(y, height - 1 - x)),
        }
    }

    /// Returns the image with left and right swapped.
    pub fn mirrored(&self) -> Self {
        Self::from_fn(self.width, self.height, |x, y| {
            self.at(self.width - 1 - x, y)
        })
    }

    /// Shifts and scales to mean 0 and standard deviation 1, so that exposure and bit depth do not
    /// matter.
    #[doc(hidden)]
    pub fn standardised(mut self) -> Self {
        /// This is below one step of a 16-bit image: it only keeps a flat image from dividing by
        /// zero.
        const MIN_DEVIATION: f32 = 1e-5;

        let count = self.pixels.len() as f32;
        let mean = sum_by(&self.pixels, |pixel| pixel) / count;
        let variance = sum_by(&self.pixels, |pixel| (pixel - mean) * (pixel - mean)) / count;
        let gain = 1.0 / variance.sqrt().max(MIN_DEVIATION);
        for pixel in &mut self.pixels {
            *pixel = (*pixel - mean) * gain;
        }
        self
    }

    /// Converts from an 8-bit image.
    #[doc(hidden)]
    pub fn from_luma8(bytes: &image::GrayImage) -> Self {
        Self::from_raw_bytes([bytes.width() as usize, bytes.height() as usize], bytes)
    }

    /// Converts to an 8-bit image, with rounding and saturation.
    #[doc(hidden)]
    pub fn to_luma8(&self) -> image::GrayImage {
        let mut bytes = image::GrayImage::new(self.width as u32, self.height as u32);
        for (byte, pixel) in bytes.iter_mut().zip(&self.pixels) {
            *byte = (pixel * 255.0 + 0.5) as u8;
        }
        bytes
    }
}
