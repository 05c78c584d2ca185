//! Images in colour.

use nalgebra::{Matrix3x2, Vector2};

use super::{GrayImage, filter};
use crate::scene::{Colour, Pixel};
use crate::{Error, Result};

/// An sRGB image of 8 bits a channel.
#[derive(Debug, Clone, PartialEq)]
pub struct ColourImage {
    size: [usize; 2],
    bytes: Vec<u8>,
}

impl ColourImage {
    /// Wraps the red, green and blue of `width × height` pixels, row by row from the top.
    pub fn from_rgb(width: usize, height: usize, bytes: Vec<u8>) -> Result<Self> {
        let expected_length = width
            .checked_mul(height)
            .and_then(|pixels| pixels.checked_mul(3));
        if bytes.is_empty() || expected_length != Some(bytes.len()) {
            return Err(Error::new(format!(
                "{} bytes do not make a {width}×{height} image in RGB",
                bytes.len()
            )));
        }
        Ok(Self {
            size: [width, height],
            bytes,
        })
    }

    /// Creates an image of one pixel, which as a texture is a uniform colour.
    #[doc(hidden)]
    pub fn single_pixel(colour: Colour) -> Self {
        Self {
            size: [1, 1],
            bytes: colour
                .iter()
                .map(|channel| (255.0 * channel + 0.5) as u8)
                .collect(),
        }
    }

    /// Returns the width and the height, in pixels.
    #[inline]
    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// Returns the red, green and blue of each pixel, as [`Self::from_rgb`] takes them.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Returns the colour in column `x` of row `y`. Panics if its index is past the last pixel.
    #[inline]
    pub fn at(&self, x: usize, y: usize) -> [u8; 3] {
        let (pixels, _) = self.bytes.as_chunks();
        pixels[y * self.size[0] + x]
    }

    /// Returns the colour at texture coordinates, which run from 0 to 1 from the top left corner,
    /// and repeat.
    #[inline]
    #[doc(hidden)]
    pub fn texel(&self, uv: [f32; 2]) -> Colour {
        let [x, y] = [0, 1].map(|axis| {
            let wrapped = if (0.0..=1.0).contains(&uv[axis]) {
                uv[axis]
            } else {
                uv[axis].rem_euclid(1.0)
            };
            ((wrapped * self.size[axis] as f32) as usize).min(self.size[axis] - 1)
        });
        Colour::from(self.at(x, y).map(f32::from)) / 255.0
    }

    /// Averages square blocks of `factor` pixels a side, which must fit in the image. Partial
    /// blocks are dropped.
    #[doc(hidden)]
    pub fn downsample(&self, factor: usize) -> RgbPlanes {
        let [width, height] = self.size.map(|side| side / factor);
        let scale = 1.0 / (255 * factor * factor) as f32;
        let row_length = 3 * self.size[0];
        let mut planes: [GrayImage; 3] =
            std::array::from_fn(|_| GrayImage::filled(width, height, 0.0));
        let mut column_sums = vec![0i32; row_length];

        for (y, rows) in self.bytes.chunks_exact(row_length * factor).enumerate() {
            column_sums.fill(0);
            for row in rows.chunks_exact(row_length) {
                for (sum, &byte) in column_sums.iter_mut().zip(row) {
                    *sum += i32::from(byte);
                }
            }

            let (columns, _) = column_sums.as_chunks::<3>();
            let [reds, greens, blues] = planes
                .each_mut()
                .map(|plane| &mut plane.pixels_mut()[y * width..][..width]);
            for (((block, red), green), blue) in columns
                .chunks_exact(factor)
                .zip(reds)
                .zip(greens)
                .zip(blues)
            {
                let sum = block.iter().fold([0; 3], |sum, rgb| {
                    [sum[0] + rgb[0], sum[1] + rgb[1], sum[2] + rgb[2]]
                });
                *red = sum[0] as f32 * scale;
                *green = sum[1] as f32 * scale;
                *blue = sum[2] as f32 * scale;
            }
        }
        RgbPlanes { planes }
    }
}

/// A colour image as three planes of one size: red, green and blue, each from 0 to 1.
#[derive(Clone)]
pub struct RgbPlanes {
    pub planes: [GrayImage; 3],
}

impl RgbPlanes {
    /// Returns the red, green and blue planes.
    #[inline]
    pub fn channels(&self) -> [&GrayImage; 3] {
        let [red, green, blue] = &self.planes;
        [red, green, blue]
    }

    /// Returns the width and the height, in pixels.
    #[inline]
    pub fn size(&self) -> [usize; 2] {
        self.channels()[0].size()
    }

    /// Returns the colour in column `x` of row `y`. Panics if its index is past the last pixel.
    #[inline]
    pub fn at(&self, x: usize, y: usize) -> Colour {
        let [red, green, blue] = self.channels();
        Colour::new(red.at(x, y), green.at(x, y), blue.at(x, y))
    }

    /// Interpolates bilinearly. The border is replicated outside the image.
    #[inline]
    pub fn sample(&self, pixel: Pixel) -> Colour {
        let [width, height] = self.size().map(|side| side as i32);
        let x = (pixel.x as f32).clamp(0.0, (width - 1) as f32);
        let y = (pixel.y as f32).clamp(0.0, (height - 1) as f32);
        let left = x as i32;
        let top = y as i32;
        let right = (left + 1).min(width - 1);
        let bottom = (top + 1).min(height - 1);

        let sample_row = |row: i32| {
            let left_colour = self.at(left as usize, row as usize);
            let right_colour = self.at(right as usize, row as usize);
            left_colour + (right_colour - left_colour) * (x - left as f32)
        };
        let upper = sample_row(top);
        upper + (sample_row(bottom) - upper) * (y - top as f32)
    }

    /// Returns the colour of the nearest pixel.
    #[inline]
    pub fn sample_nearest(&self, pixel: Pixel) -> Colour {
        let [width, height] = self.size();
        let round = |coordinate: f64, side: usize| {
            (((coordinate + 0.5) as i32).max(0) as usize).min(side - 1)
        };
        self.at(round(pixel.x, width), round(pixel.y, height))
    }

    /// Returns the change of the colour per pixel, with a column for x and one for y.
    #[inline]
    pub fn gradient(&self, pixel: Pixel) -> Matrix3x2<f32> {
        let difference = |step: Vector2<f64>| self.sample(pixel + step) - self.sample(pixel - step);
        Matrix3x2::from_columns(&[
            difference(Vector2::new(0.5, 0.0)),
            difference(Vector2::new(0.0, 0.5)),
        ])
    }

    /// Returns the image at its full size, a half and a quarter, each blurred by a pixel. It must
    /// be at least 4×4.
    pub fn pyramid(&self) -> [Self; 3] {
        let blur = |plane: &GrayImage| filter::convolve(plane, &[0.25, 0.5, 0.25]);
        let halve = |finer: &Self| Self {
            planes: finer.channels().map(|plane| blur(&filter::halve(plane))),
        };
        let full = Self {
            planes: self.channels().map(blur),
        };
        let half = halve(&full);
        let quarter = halve(&half);
        [full, half, quarter]
    }

    /// Converts to 8 bits a channel.
    pub fn to_image(&self) -> ColourImage {
        let [red, green, blue] = self.channels().map(|plane| plane.to_luma8().into_raw());
        let bytes = (0..red.len())
            .flat_map(|i| [red[i], green[i], blue[i]])
            .collect();
        ColourImage {
            size: self.size(),
            bytes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn downsampling_averages_whole_blocks_and_drops_the_rest() {
        let bytes = (0..15).flat_map(|pixel| [10 * pixel, 0, 255]).collect();
        let planes = ColourImage::from_rgb(5, 3, bytes).unwrap().downsample(2);
        assert_eq!(
            planes.to_image(),
            ColourImage::from_rgb(2, 1, vec![30, 0, 255, 50, 0, 255]).unwrap()
        );
    }

    #[test]
    fn too_few_bytes_are_refused() {
        assert!(ColourImage::from_rgb(5, 3, vec![0; 15]).is_err());
    }
}
