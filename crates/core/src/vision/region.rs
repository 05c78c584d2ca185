//! Rectangular parts of images.

use std::ops::Range;

use super::GrayImage;
use crate::scene::Pixel;

/// A rectangle of an image. Its pixels are indexed row by row, from its top left.
#[derive(Debug, Clone, PartialEq)]
pub struct ImageRegion {
    pub columns: Range<usize>,
    pub rows: Range<usize>,
}

impl ImageRegion {
    /// Returns the bounding box of some `pixels`, grown by a `margin` and clipped to an image of
    /// `image_size`. Returns `None` if that is under three pixels wide or high.
    pub fn bounding(
        mut pixels: impl Iterator<Item = Pixel>,
        margin: f64,
        image_size: [usize; 2],
    ) -> Option<Self> {
        let mut min = pixels.next()?;
        let mut max = min;
        for pixel in pixels {
            min = min.inf(&pixel);
            max = max.sup(&pixel);
        }

        let [columns, rows] = [0, 1].map(|axis| {
            let start = (min[axis] - margin) as usize;
            let end = (max[axis] + margin + 1.0) as usize;
            start..end.min(image_size[axis])
        });
        (columns.len() > 2 && rows.len() > 2).then_some(Self { columns, rows })
    }

    /// Returns the width and the height, in pixels.
    #[inline]
    pub fn size(&self) -> [usize; 2] {
        [self.columns.len(), self.rows.len()]
    }

    /// Returns the index of the region's pixel at a position in the image, or `None` if that is
    /// outside the region.
    #[inline]
    pub fn pixel_index(&self, pixel: &Pixel) -> Option<usize> {
        let [x, y] = self.local_coordinates(pixel);
        let [width, height] = self.size();
        let [column, row] = [x, y].map(|coordinate| (coordinate + 0.5) as i32 as usize);
        (x.min(y) > -0.5 && column < width && row < height).then(|| row * width + column)
    }

    /// Converts a position in the image to x and y from the region's top left.
    #[inline]
    pub fn local_coordinates(&self, pixel: &Pixel) -> [f32; 2] {
        [
            pixel.x as f32 - self.columns.start as i32 as f32,
            pixel.y as f32 - self.rows.start as i32 as f32,
        ]
    }

    /// Copies this region of an `image`.
    pub fn crop(&self, image: &GrayImage) -> GrayImage {
        let [width, height] = self.size();
        let mut cropped = GrayImage::filled(width, height, 0.0);
        for (row, y) in cropped
            .pixels_mut()
            .chunks_mut(width)
            .zip(self.rows.clone())
        {
            row.copy_from_slice(&image.row(y)[self.columns.clone()]);
        }
        cropped
    }
}
