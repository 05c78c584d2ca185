//! Images in colour.

use nalgebra::Matrix3x2;

use super::{GrayImage, filter};
use crate::base::{Error, Result};
use crate::scene::{Colour, Pixel};

/// An sRGB image of 8 bits a channel.
#[derive(Debug, Clone, PartialEq)]
pub struct ColourImage {
    size: [usize; 2],
    bytes: Vec<u8>,
}

impl ColourImage {
    /// Wraps the red, green and blue of `width × height` pixels, row by row from the top.
    pub fn from_rgb(width: usize, height: usize, bytes: Vec<u8>) -> Result<Self> {
        if bytes.is_empty() || width.checked_mul(height).and_then(|pixels| pixels.checked_mul(3)) != Some(bytes.len()) {
            return Err(Error::new(format!("{} bytes do not make a {width}×{height} image in RGB", bytes.len())));
        }
        Ok(Self { size: [width, height], bytes })
    }

    pub(crate) fn plain(colour: Colour) -> Self {
        Self { size: [1, 1], bytes: colour.iter().map(|channel| (255.0 * channel + 0.5) as u8).collect() }
    }

    /// The width and the height, in pixels.
    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// As [`Self::from_rgb`] takes them.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn at(&self, x: usize, y: usize) -> [u8; 3] {
        self.bytes.as_chunks().0[y * self.size[0] + x]
    }

    /// As a texture, which spans 0 to 1 from its top left corner, and repeats.
    pub(crate) fn texel(&self, place: [f32; 2]) -> Colour {
        let within = |own: f32| if (0.0..=1.0).contains(&own) { own } else { own.rem_euclid(1.0) };
        let [x, y] =
            [0, 1].map(|axis| ((within(place[axis]) * self.size[axis] as f32) as usize).min(self.size[axis] - 1));
        Colour::from(self.at(x, y).map(f32::from)) / 255.0
    }

    /// The means of square blocks, whose `side` is at most the image's.
    pub(crate) fn reduced(&self, side: usize) -> Planes {
        let ([width, height], scale) = (self.size.map(|own| own / side), 1.0 / (255 * side * side) as f32);
        let (mut planes, mut sums) =
            ([(); 3].map(|()| GrayImage::filled(width, height, 0.0)), vec![0i32; 3 * self.size[0]]);
        for (y, rows) in self.bytes.chunks_exact(sums.len() * side).enumerate() {
            sums.fill(0);
            for row in rows.chunks_exact(sums.len()) {
                sums.iter_mut().zip(row).for_each(|(sum, &byte)| *sum += i32::from(byte));
            }
            let [red, green, blue] = planes.each_mut().map(|plane| &mut plane.pixels_mut()[y * width..][..width]);
            for (((block, red), green), blue) in
                sums.as_chunks::<3>().0.chunks_exact(side).zip(red).zip(green).zip(blue)
            {
                let sum = block.iter().fold([0; 3], |sum, own| [sum[0] + own[0], sum[1] + own[1], sum[2] + own[2]]);
                [*red, *green, *blue] = sum.map(|own| own as f32 * scale);
            }
        }
        Planes(planes)
    }
}

/// Red, green and blue, of one size.
#[derive(Clone)]
pub struct Planes(pub [GrayImage; 3]);

impl Planes {
    pub fn size(&self) -> [usize; 2] {
        self.0[0].size()
    }

    #[inline]
    pub fn at(&self, x: usize, y: usize) -> Colour {
        Colour::new(self.0[0].at(x, y), self.0[1].at(x, y), self.0[2].at(x, y))
    }

    #[inline]
    pub fn sample(&self, pixel: Pixel) -> Colour {
        let [width, height] = self.size().map(|side| side as i32);
        let [x, y] =
            [(pixel.x, width), (pixel.y, height)].map(|(own, side)| (own as f32).clamp(0.0, (side - 1) as f32));
        let [left, top] = [x as i32, y as i32];
        let along = |row: i32| {
            let [first, second] =
                [left, (left + 1).min(width - 1)].map(|column| self.at(column as usize, row as usize));
            first + (second - first) * (x - left as f32)
        };
        let upper = along(top);
        upper + (along((top + 1).min(height - 1)) - upper) * (y - top as f32)
    }

    /// That of the nearest pixel.
    #[inline]
    pub fn nearest(&self, pixel: Pixel) -> Colour {
        let [width, height] = self.size();
        self.at(
            (((pixel.x + 0.5) as i32).max(0) as usize).min(width - 1),
            (((pixel.y + 0.5) as i32).max(0) as usize).min(height - 1),
        )
    }

    /// The change of the colour along x and along y.
    pub fn slopes(&self, pixel: Pixel) -> Matrix3x2<f32> {
        let slope = |step: [f64; 2]| {
            self.sample(pixel + Pixel::from(step).coords) - self.sample(pixel - Pixel::from(step).coords)
        };
        Matrix3x2::from_columns(&[slope([0.5, 0.0]), slope([0.0, 0.5])])
    }

    /// Blurred by a pixel; then the same at a half and at a quarter of the size, which is at least 4×4.
    pub fn pyramid(&self) -> [Self; 3] {
        let blurred = |plane: &GrayImage| filter::convolve(plane, &[0.25, 0.5, 0.25]);
        let coarser = |finer: &Self| Self(finer.0.each_ref().map(|plane| blurred(&filter::halve(plane))));
        let fine = Self(self.0.each_ref().map(blurred));
        let middle = coarser(&fine);
        let coarse = coarser(&middle);
        [fine, middle, coarse]
    }

    pub fn to_image(&self) -> ColourImage {
        let [red, green, blue] = self.0.each_ref().map(|plane| plane.to_bytes().into_raw());
        ColourImage {
            size: self.size(),
            bytes: (0..red.len()).flat_map(|own| [red[own], green[own], blue[own]]).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reducing_averages_whole_blocks_and_drops_the_rest() {
        let bytes = (0..15).flat_map(|pixel| [10 * pixel, 0, 255]).collect();
        let planes = ColourImage::from_rgb(5, 3, bytes).unwrap().reduced(2);
        assert_eq!(planes.to_image(), ColourImage::from_rgb(2, 1, vec![30, 0, 255, 50, 0, 255]).unwrap());
        assert!(ColourImage::from_rgb(5, 3, vec![0; 15]).is_err());
    }
}
