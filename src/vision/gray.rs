use super::buffers;
use crate::base::simd::{sum_of, widely};
use crate::base::{Error, Result};

/// A single-channel image, with 0 for black and 1 for white.
#[derive(Debug, Clone, PartialEq)]
pub struct GrayImage {
    width: usize,
    height: usize,
    pixels: Vec<f32>,
}

impl Drop for GrayImage {
    fn drop(&mut self) {
        buffers::keep(&mut self.pixels);
    }
}

impl GrayImage {
    /// Wraps `width × height` finite values, row by row from the top.
    pub fn from_pixels(width: usize, height: usize, pixels: Vec<f32>) -> Result<Self> {
        if pixels.is_empty() || width.checked_mul(height) != Some(pixels.len()) {
            return Err(Error::new(format!("{} pixels do not make a {width}×{height} image", pixels.len())));
        }
        if !pixels.iter().fold(true, |finite, pixel| finite & pixel.is_finite()) {
            return Err(Error::new("the image has pixels that are not finite"));
        }
        Ok(Self { width, height, pixels })
    }

    pub(crate) fn filled(width: usize, height: usize, value: f32) -> Self {
        Self { width, height, pixels: vec![value; width * height] }
    }

    /// Every pixel must be set before it is read.
    pub(super) fn unfilled(width: usize, height: usize) -> Self {
        Self { width, height, pixels: buffers::take(width * height) }
    }

    /// From `width × height` bytes, row by row from the top.
    pub(crate) fn of_bytes([width, height]: [usize; 2], bytes: &[u8]) -> Self {
        let mut image = Self::unfilled(width, height);
        widely(
            #[inline(always)]
            || image.pixels.iter_mut().zip(bytes).for_each(|(pixel, byte)| *pixel = f32::from(*byte) / 255.0),
        );
        image
    }

    pub(crate) fn from_fn(width: usize, height: usize, mut value: impl FnMut(usize, usize) -> f32) -> Self {
        let mut pixels = Vec::with_capacity(width * height);
        for y in 0..height {
            pixels.extend((0..width).map(|x| value(x, y)));
        }
        Self { width, height, pixels }
    }

    /// In pixels.
    pub fn width(&self) -> usize {
        self.width
    }

    /// In pixels.
    pub fn height(&self) -> usize {
        self.height
    }

    /// Row by row from the top.
    pub fn pixels(&self) -> &[f32] {
        &self.pixels
    }

    pub(crate) fn pixels_mut(&mut self) -> &mut [f32] {
        &mut self.pixels
    }

    pub(crate) fn size(&self) -> [usize; 2] {
        [self.width, self.height]
    }

    pub(crate) fn row(&self, y: usize) -> &[f32] {
        &self.pixels[y * self.width..][..self.width]
    }

    pub(crate) fn at(&self, x: usize, y: usize) -> f32 {
        self.pixels[y * self.width + x]
    }

    /// Interpolates bilinearly; the border repeats outside the image.
    #[inline]
    pub(crate) fn sample(&self, x: f32, y: f32) -> f32 {
        let (x, y) = (x.clamp(0.0, (self.width - 1) as f32), y.clamp(0.0, (self.height - 1) as f32));
        let (left, top) = (x as u32 as usize, y as u32 as usize);
        let (right, bottom) = ((left + 1).min(self.width - 1), (top + 1).min(self.height - 1));
        let (across, down) = (x - left as u32 as f32, y - top as u32 as f32);
        let along = |row| self.at(left, row) + (self.at(right, row) - self.at(left, row)) * across;
        along(top) + (along(bottom) - along(top)) * down
    }

    /// The same at many places, in steps that the compiler vectorises.
    #[inline(always)]
    pub(super) fn sample_all<const N: usize>(&self, xs: &[f32; N], ys: &[f32; N]) -> [f32; N] {
        let ([last_x, last_y], mut values) = (self.size().map(|side| (side - 1) as f32), [0.0; N]);
        let is_inside = (0..N)
            .fold(true, |all, at| all & (xs[at] >= 0.0) & (xs[at] < last_x) & (ys[at] >= 0.0) & (ys[at] < last_y));
        if !is_inside || !(1..=i32::MAX as usize).contains(&self.pixels.len()) {
            return std::array::from_fn(|at| self.sample(xs[at], ys[at]));
        }
        let (mut places, mut across, mut down, mut above, mut below) =
            ([0; N], [0.0; N], [0.0; N], [[0.0; 2]; N], [[0.0; 2]; N]);
        for at in 0..N {
            // SAFETY: both are within the image, as was just checked.
            let (left, top): (i32, i32) = unsafe { (xs[at].to_int_unchecked(), ys[at].to_int_unchecked()) };
            (places[at], across[at], down[at]) =
                (top * self.width as i32 + left, xs[at] - left as f32, ys[at] - top as f32);
        }
        for at in 0..N {
            let block = &self.pixels[places[at] as usize..][..self.width + 2];
            above[at].copy_from_slice(&block[..2]);
            below[at].copy_from_slice(&block[self.width..]);
        }
        for at in 0..N {
            let upper = above[at][0] + (above[at][1] - above[at][0]) * across[at];
            let lower = below[at][0] + (below[at][1] - below[at][0]) * across[at];
            values[at] = upper + (lower - upper) * down[at];
        }
        values
    }

    /// Cuts out a part; the border repeats outside the image.
    pub(crate) fn window(&self, [left, top]: [isize; 2], [width, height]: [usize; 2]) -> Self {
        if let (Ok(left), Ok(top)) = (usize::try_from(left), usize::try_from(top))
            && left + width <= self.width
            && top + height <= self.height
        {
            let mut pixels = Vec::with_capacity(width * height);
            (top..top + height).for_each(|y| pixels.extend_from_slice(&self.row(y)[left..][..width]));
            return Self { width, height, pixels };
        }
        let inside =
            |start: isize, step: usize, limit: usize| (start + step as isize).clamp(0, limit as isize - 1) as usize;
        Self::from_fn(width, height, |x, y| self.at(inside(left, x, self.width), inside(top, y, self.height)))
    }

    /// Turns the picture anticlockwise by `quarters` of a circle.
    pub(crate) fn turned(&self, quarters: usize) -> Self {
        let (width, height) = (self.width, self.height);
        match quarters % 4 {
            0 => self.clone(),
            1 => Self::from_fn(height, width, |x, y| self.at(width - 1 - y, x)),
            2 => Self::from_fn(width, height, |x, y| self.at(width - 1 - x, height - 1 - y)),
            _ => Self::from_fn(height, width, |x, y| self.at(y, height - 1 - x)),
        }
    }

    /// Swaps left and right.
    pub(crate) fn mirrored(&self) -> Self {
        Self::from_fn(self.width, self.height, |x, y| self.at(self.width - 1 - x, y))
    }

    /// Shifts and scales to mean 0 and deviation 1, so that exposure and bit depth do not matter.
    pub(crate) fn standardised(mut self) -> Self {
        // Below one step of a 16-bit image: it only keeps a flat image from dividing by zero.
        const LEAST_DEVIATION: f32 = 1e-5;
        let count = self.pixels.len() as f32;
        let mean = sum_of(&self.pixels, |pixel| pixel) / count;
        let variance = sum_of(&self.pixels, |pixel| (pixel - mean) * (pixel - mean)) / count;
        let gain = 1.0 / variance.sqrt().max(LEAST_DEVIATION);
        self.pixels.iter_mut().for_each(|pixel| *pixel = (*pixel - mean) * gain);
        self
    }

    pub(crate) fn from_bytes(bytes: &image::GrayImage) -> Self {
        Self::of_bytes([bytes.width() as usize, bytes.height() as usize], bytes)
    }

    pub(crate) fn to_bytes(&self) -> image::GrayImage {
        let mut bytes = image::GrayImage::new(self.width as u32, self.height as u32);
        bytes.iter_mut().zip(&self.pixels).for_each(|(byte, pixel)| *byte = (pixel * 255.0 + 0.5) as u8);
        bytes
    }
}
