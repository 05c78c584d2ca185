//! Contact sheets of samples and of errors.

use image::RgbImage;

use embercap_core::vision::GrayImage;

use crate::canvas::{Canvas, TEXT};

pub fn contact_sheet(pictures: &[(GrayImage, String)]) -> RgbImage {
    const COLUMNS: i32 = 12;
    const SIDE: i32 = 96;
    const PITCH: [i32; 2] = [SIDE + 6, SIDE + 20];
    let count = pictures.len() as i32;
    let mut canvas =
        Canvas::new(count.clamp(1, COLUMNS) * PITCH[0] + 6, ((count + COLUMNS - 1) / COLUMNS).max(1) * PITCH[1] + 6);
    if pictures.is_empty() {
        canvas.text("none", [PITCH[0] / 2, PITCH[1] / 2], 2, TEXT);
    }
    for (index, (image, caption)) in (0..).zip(pictures) {
        let [left, top] = [6 + index % COLUMNS * PITCH[0], 6 + index / COLUMNS * PITCH[1]];
        canvas.paste(image, [left, top], [SIDE; 2]);
        canvas.text(caption, [left + SIDE / 2, top + SIDE + 8], 1, TEXT);
    }
    canvas.0
}
