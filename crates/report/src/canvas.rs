//! Drawing on pictures, with a small built-in font so that no font file is needed.

use image::{Rgb, RgbImage};
use imageproc::drawing::{
    draw_antialiased_line_segment_mut, draw_filled_circle_mut, draw_filled_rect_mut,
};
use imageproc::pixelops::interpolate;
use imageproc::rect::Rect;

use embercap_core::scene::Pixel;
use embercap_core::vision::GrayImage;

pub const BACKGROUND: Rgb<u8> = Rgb([24, 26, 32]);
pub const TEXT: Rgb<u8> = Rgb([235, 235, 235]);
pub const GREEN: Rgb<u8> = Rgb([40, 220, 110]);
pub const AMBER: Rgb<u8> = Rgb([255, 176, 32]);
pub const RED: Rgb<u8> = Rgb([255, 70, 70]);

/// The width of a character with its gap, in pixels at scale 1.
pub const CHARACTER_WIDTH: i32 = 6;
const CHARACTER_HEIGHT: i32 = 7;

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

/// A picture to draw on. Whatever falls outside it is clipped.
pub struct Canvas {
    image: RgbImage,
}

impl Canvas {
    /// Returns a canvas of the background colour, of at least one pixel.
    pub fn new(width: i32, height: i32) -> Self {
        Self {
            image: RgbImage::from_pixel(width.max(1) as u32, height.max(1) as u32, BACKGROUND),
        }
    }

    /// Returns what was drawn.
    pub fn into_image(self) -> RgbImage {
        self.image
    }

    fn image_mut(&mut self) -> &mut RgbImage {
        &mut self.image
    }

    /// Stretches an image over a rectangle, with its darkest value black and its brightest white.
    pub fn paste(&mut self, image: &GrayImage, [left, top]: [i32; 2], [width, height]: [i32; 2]) {
        let darkest = image.pixels().iter().copied().fold(f32::MAX, f32::min);
        let brightest = image.pixels().iter().copied().fold(f32::MIN, f32::max);
        let range = (brightest - darkest).max(1e-9);

        for y in 0..height {
            let source_y = y as usize * image.height() / height as usize;
            for x in 0..width {
                let source_x = x as usize * image.width() / width as usize;
                let gray = (255.0 * (image.at(source_x, source_y) - darkest) / range) as u8;
                if let Some(pixel) = self
                    .image_mut()
                    .get_pixel_mut_checked((left + x) as u32, (top + y) as u32)
                {
                    *pixel = Rgb([gray; 3]);
                }
            }
        }
    }

    /// Fills a rectangle of at least one pixel.
    pub fn fill(&mut self, [left, top]: [i32; 2], [width, height]: [i32; 2], colour: Rgb<u8>) {
        let rectangle = Rect::at(left, top).of_size(width.max(1) as u32, height.max(1) as u32);
        draw_filled_rect_mut(self.image_mut(), rectangle, colour);
    }

    /// Draws an antialiased line.
    pub fn line(&mut self, from: Pixel, to: Pixel, colour: Rgb<u8>) {
        draw_antialiased_line_segment_mut(
            self.image_mut(),
            round_pixel(from),
            round_pixel(to),
            colour,
            interpolate,
        );
    }

    /// Draws a filled circle.
    pub fn dot(&mut self, centre: Pixel, radius: i32, colour: Rgb<u8>) {
        draw_filled_circle_mut(self.image_mut(), round_pixel(centre), radius, colour);
    }

    /// Writes `text` in capitals, centred on a pixel. Each dot of the font is `scale` pixels wide.
    pub fn text(&mut self, text: &str, [x, y]: [i32; 2], scale: i32, colour: Rgb<u8>) {
        let width = (text.chars().count() as i32 * CHARACTER_WIDTH - 1) * scale;
        let left = x - width / 2;
        let top = y - CHARACTER_HEIGHT * scale / 2;
        for (index, character) in (0..).zip(text.to_uppercase().chars()) {
            self.draw_character(
                character,
                [left + index * CHARACTER_WIDTH * scale, top],
                scale,
                colour,
            );
        }
    }

    /// Draws one character. One that the font lacks stays blank.
    fn draw_character(
        &mut self,
        character: char,
        [left, top]: [i32; 2],
        scale: i32,
        colour: Rgb<u8>,
    ) {
        let Some((_, columns)) = FONT.iter().find(|(known, _)| *known == character) else {
            return;
        };
        for (column, bits) in (0..).zip(columns) {
            for row in 0..CHARACTER_HEIGHT {
                if (bits >> row) & 1 == 1 {
                    self.fill(
                        [left + column * scale, top + row * scale],
                        [scale; 2],
                        colour,
                    );
                }
            }
        }
    }
}

/// Returns the x and y of the nearest whole pixel.
pub fn round_pixel(pixel: Pixel) -> (i32, i32) {
    (pixel.x.round() as i32, pixel.y.round() as i32)
}
