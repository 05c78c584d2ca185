//! Drawing on pictures, with a small built-in font so that no font file is needed.

use image::{Rgb, RgbImage};
use imageproc::drawing::{draw_antialiased_line_segment_mut, draw_filled_circle_mut, draw_filled_rect_mut};
use imageproc::pixelops::interpolate;
use imageproc::rect::Rect;

use embercap_core::scene::Pixel;
use embercap_core::vision::GrayImage;

pub type Colour = Rgb<u8>;
pub const PAPER: Colour = Rgb([24, 26, 32]);
pub const TEXT: Colour = Rgb([235, 235, 235]);
pub const GREEN: Colour = Rgb([40, 220, 110]);
pub const AMBER: Colour = Rgb([255, 176, 32]);
pub const RED: Colour = Rgb([255, 70, 70]);

/// A character's width with its gap, and its height, at scale 1.
pub const CHARACTER: [i32; 2] = [6, 7];

/// Five columns for each character, with the top row in the lowest bit.
#[rustfmt::skip]
const FONT: &[(char, [u8; 5])] = &[
    ('0', [62, 65, 65, 65, 62]), ('1', [68, 66, 127, 64, 64]), ('2', [98, 81, 73, 73, 70]), ('3', [34, 65, 73, 73, 54]),
    ('4', [24, 20, 18, 127, 16]), ('5', [39, 69, 69, 69, 57]), ('6', [62, 73, 73, 73, 50]), ('7', [1, 97, 25, 5, 3]),
    ('8', [54, 73, 73, 73, 54]), ('9', [38, 73, 73, 73, 62]), ('A', [124, 18, 17, 18, 124]), ('B', [127, 73, 73, 73, 54]),
    ('C', [62, 65, 65, 65, 34]), ('D', [127, 65, 65, 34, 28]), ('E', [127, 73, 73, 73, 65]), ('F', [127, 9, 9, 9, 1]),
    ('G', [62, 65, 73, 73, 122]), ('H', [127, 8, 8, 8, 127]), ('I', [0, 65, 127, 65, 0]), ('J', [48, 64, 64, 64, 63]),
    ('K', [127, 8, 20, 34, 65]), ('L', [127, 64, 64, 64, 64]), ('M', [127, 2, 12, 2, 127]), ('N', [127, 4, 8, 16, 127]),
    ('O', [62, 65, 65, 65, 62]), ('P', [127, 9, 9, 9, 6]), ('Q', [62, 65, 81, 33, 94]), ('R', [127, 9, 25, 41, 70]),
    ('S', [38, 73, 73, 73, 50]), ('T', [1, 1, 127, 1, 1]), ('U', [63, 64, 64, 64, 63]), ('V', [7, 24, 96, 24, 7]),
    ('W', [127, 32, 24, 32, 127]), ('X', [99, 20, 8, 20, 99]), ('Y', [3, 4, 120, 4, 3]), ('Z', [97, 81, 73, 69, 67]),
    ('.', [0, 96, 96, 0, 0]), ('-', [0, 8, 8, 8, 0]), (':', [0, 54, 54, 0, 0]), ('>', [0, 34, 20, 8, 0]), (',', [0, 64, 32, 0, 0]),
];

pub struct Canvas(pub RgbImage);

impl Canvas {
    pub fn new(width: i32, height: i32) -> Self {
        Self(RgbImage::from_pixel(width.max(1) as u32, height.max(1) as u32, PAPER))
    }

    /// Paints an image over `size` pixels, its darkest value black and its brightest white.
    pub fn paste(&mut self, image: &GrayImage, [left, top]: [i32; 2], [width, height]: [i32; 2]) {
        let (low, high) =
            image.pixels().iter().fold((f32::MAX, f32::MIN), |(low, high), &value| (low.min(value), high.max(value)));
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            let value =
                image.at(x as usize * image.width() / width as usize, y as usize * image.height() / height as usize);
            if let Some(pixel) = self.0.get_pixel_mut_checked((left + x) as u32, (top + y) as u32) {
                *pixel = Rgb([(255.0 * (value - low) / (high - low).max(1e-9)) as u8; 3]);
            }
        }
    }

    pub fn fill(&mut self, [left, top]: [i32; 2], [width, height]: [i32; 2], colour: Colour) {
        draw_filled_rect_mut(
            &mut self.0,
            Rect::at(left, top).of_size(width.max(1) as u32, height.max(1) as u32),
            colour,
        );
    }

    pub fn line(&mut self, from: Pixel, to: Pixel, colour: Colour) {
        draw_antialiased_line_segment_mut(&mut self.0, rounded(from), rounded(to), colour, interpolate);
    }

    pub fn dot(&mut self, centre: Pixel, radius: i32, colour: Colour) {
        draw_filled_circle_mut(&mut self.0, rounded(centre), radius, colour);
    }

    /// Writes capitals, centred on a place.
    pub fn text(&mut self, text: &str, [x, y]: [i32; 2], scale: i32, colour: Colour) {
        let (left, top) =
            (x - (text.chars().count() as i32 * CHARACTER[0] - 1) * scale / 2, y - CHARACTER[1] * scale / 2);
        for (place, character) in (0..).zip(text.to_uppercase().chars()) {
            let columns = FONT.iter().find(|entry| entry.0 == character).map_or([0; 5], |entry| entry.1);
            for (column, bits) in (0..).zip(columns) {
                for row in (0..CHARACTER[1]).filter(|row| bits >> row & 1 == 1) {
                    self.fill([left + (place * CHARACTER[0] + column) * scale, top + row * scale], [scale; 2], colour);
                }
            }
        }
    }
}

pub fn rounded(pixel: Pixel) -> (i32, i32) {
    (pixel.x.round() as i32, pixel.y.round() as i32)
}
