//! Contact sheets of samples and of errors.

use image::RgbImage;

use embercap_core::vision::GrayImage;

use crate::canvas::{Canvas, TEXT};

const MAX_COLUMNS: i32 = 12;
/// The side of each picture, in pixels.
const PICTURE_SIDE: i32 = 96;
const MARGIN: i32 = 6;
const CELL_WIDTH: i32 = PICTURE_SIDE + MARGIN;
/// A cell has room for a caption below its picture.
const CELL_HEIGHT: i32 = PICTURE_SIDE + 20;

/// Lays out pictures in rows, each above its caption.
pub fn contact_sheet(pictures: &[(GrayImage, String)]) -> RgbImage {
    let count = pictures.len() as i32;
    let columns = count.clamp(1, MAX_COLUMNS);
    let rows = ((count + MAX_COLUMNS - 1) / MAX_COLUMNS).max(1);
    let mut canvas = Canvas::new(columns * CELL_WIDTH + MARGIN, rows * CELL_HEIGHT + MARGIN);

    if pictures.is_empty() {
        canvas.text("none", [CELL_WIDTH / 2, CELL_HEIGHT / 2], 2, TEXT);
    }
    for (index, (image, caption)) in (0..).zip(pictures) {
        let left = MARGIN + index % MAX_COLUMNS * CELL_WIDTH;
        let top = MARGIN + index / MAX_COLUMNS * CELL_HEIGHT;
        canvas.paste(image, [left, top], [PICTURE_SIDE; 2]);
        canvas.text(
            caption,
            [left + PICTURE_SIDE / 2, top + PICTURE_SIDE + 8],
            1,
            TEXT,
        );
    }
    canvas.into_image()
}
