//! Small pictures of the actor, for the report.

use embercap_core::Result;
use embercap_core::scene::Pixel;
use embercap_core::vision::{ColourImage, GrayImage, RgbPlanes};
use embercap_io::images::{encode_colour_jpeg, encode_gray_jpeg};

/// The longest side of a still, in pixels.
const MAX_SIDE: usize = 1100;
const JPEG_QUALITY: u8 = 70;
/// Fewer detections than this do not show where the actor is, so the whole image is kept.
const MIN_DETECTIONS: usize = 50;
/// The width of a still over its height, unless the detections are wider.
const ASPECT_RATIO: f64 = 0.75;

/// The part of an image that shows the actor, reduced in size.
pub struct Still {
    pub jpeg: Vec<u8>,
    /// Its width and height.
    pub size: [usize; 2],
    /// The pixel of the image at its top left corner.
    origin: [usize; 2],
    /// The side of the square of the image's pixels that each of its pixels covers.
    reduction: usize,
}

/// A range of coordinates along one axis of an image.
#[derive(Clone, Copy)]
struct Extent {
    min: f64,
    max: f64,
}

impl Extent {
    fn of_pixels(pixels: &[Pixel], axis: usize) -> Self {
        let coordinates = pixels.iter().map(|pixel| pixel[axis]);
        Self {
            min: coordinates.clone().fold(f64::MAX, f64::min),
            max: coordinates.fold(0.0, f64::max),
        }
    }

    fn length(self) -> f64 {
        self.max - self.min
    }

    /// Returns the first pixel and the end of this extent with a margin, within an image's `side`.
    fn pad(self, min_radius: f64, side: usize) -> [usize; 2] {
        let centre = 0.5 * (self.min + self.max);
        let radius = min_radius.max(0.65 * self.length());
        [centre - radius, centre + radius].map(|edge| edge.clamp(0.0, side as f64) as usize)
    }
}

impl Still {
    /// Crops an image to the `detections`, with room for the head and the hands.
    pub fn new(image: &GrayImage, detections: &[Pixel]) -> Result<Self> {
        let still = Self::around(detections, image.size());
        let cropped = still.crop_and_reduce(image.size(), |x, y| image.at(x, y));
        Ok(Self {
            jpeg: encode_gray_jpeg(&cropped, JPEG_QUALITY)?,
            ..still
        })
    }

    /// Like [`Self::new`], for a colour image.
    pub fn in_colour(image: &ColourImage, detections: &[Pixel]) -> Result<Self> {
        let still = Self::around(detections, image.size());
        let planes = [0, 1, 2].map(|channel| {
            still.crop_and_reduce(image.size(), |x, y| {
                f32::from(image.at(x, y)[channel]) / 255.0
            })
        });
        Ok(Self {
            jpeg: encode_colour_jpeg(&RgbPlanes { planes }.to_image(), JPEG_QUALITY)?,
            ..still
        })
    }

    /// Returns where a pixel of the image lies in this picture, measured from its top left edge.
    pub(crate) fn position_of(&self, pixel: Pixel) -> Pixel {
        Pixel::from(
            [0, 1]
                .map(|axis| (pixel[axis] + 0.5 - self.origin[axis] as f64) / self.reduction as f64),
        )
    }

    /// Chooses the crop, and returns a still that has no picture yet.
    fn around(detections: &[Pixel], image_size: [usize; 2]) -> Self {
        let [horizontal, vertical] = if detections.len() < MIN_DETECTIONS {
            image_size.map(|side| Extent {
                min: 0.0,
                max: side as f64,
            })
        } else {
            [0, 1].map(|axis| Extent::of_pixels(detections, axis))
        };
        let radius = 0.7 * horizontal.length().max(vertical.length()).max(0.0);
        let [image_width, image_height] = image_size;
        let [left, right] = horizontal.pad(radius * ASPECT_RATIO, image_width);
        let [top, bottom] = vertical.pad(radius, image_height);

        let width = right.saturating_sub(left);
        let height = bottom.saturating_sub(top);
        let reduction = width.max(height).div_ceil(MAX_SIDE).max(1);
        let size = [width, height].map(|side| (side / reduction).max(1));
        Self {
            jpeg: Vec::new(),
            size,
            origin: [left, top],
            reduction,
        }
    }

    /// Averages each square of the crop, in an image whose pixels are given by `value_at`.
    fn crop_and_reduce(
        &self,
        [width, height]: [usize; 2],
        value_at: impl Fn(usize, usize) -> f32,
    ) -> GrayImage {
        let side = self.reduction;
        let area = side * side;
        GrayImage::from_fn(self.size[0], self.size[1], |x, y| {
            let left = self.origin[0] + x * side;
            let top = self.origin[1] + y * side;
            let sample = |i: usize| {
                value_at(
                    (left + i % side).min(width - 1),
                    (top + i / side).min(height - 1),
                )
            };
            (0..area).map(sample).sum::<f32>() / area as f32
        })
    }
}
