//! A confusion matrix as a picture.

use image::{Rgb, RgbImage};

use embercap_report::canvas::{CHARACTER, Canvas, GREEN, PAPER, RED, TEXT};

use crate::eval::Confusion;

/// Green on the diagonal and red off it, the stronger the larger its share of the row.
pub fn confusion_picture(Confusion { classes, counts }: &Confusion) -> RgbImage {
    let scale = if classes.len() > 4 { 1 } else { 2 };
    let longest = counts
        .iter()
        .flatten()
        .map(|count| count.to_string().len())
        .chain(classes.iter().map(String::len))
        .max()
        .unwrap_or(0) as i32;
    let (side, margin) = ((longest.max(3) * CHARACTER[0] + 8) * scale, 24);
    let extent = margin + side * (classes.len() as i32 + 1) + 8;
    let mut canvas = Canvas::new(extent, extent);
    canvas.text("predicted", [(extent + side) / 2, margin / 2], 2, TEXT);
    (0..).zip("truth".chars()).for_each(|(place, letter)| {
        canvas.text(&letter.to_string(), [margin / 2, (extent + side) / 2 + 18 * (place - 2)], 2, TEXT)
    });
    let start = |index: i32| margin + side * (index + 1);
    for (row, (class, counts)) in (0..).zip(classes.iter().zip(counts)) {
        canvas.text(class, [margin + side / 2, start(row) + side / 2], 2, TEXT);
        canvas.text(class, [start(row) + side / 2, margin + side / 2], 2, TEXT);
        for (column, &count) in (0..).zip(counts) {
            let strength = if count == 0 {
                0.06
            } else {
                0.25 + 0.45 * (count as f32 / counts.iter().sum::<usize>() as f32).sqrt()
            };
            let hue = if count == 0 { TEXT } else { [RED, GREEN][usize::from(row == column)] };
            let colour = Rgb([0, 1, 2].map(|channel| {
                (f32::from(PAPER[channel]) * (1.0 - strength) + f32::from(hue[channel]) * strength) as u8
            }));
            canvas.fill([start(column), start(row)], [side - 1; 2], colour);
            if count > 0 {
                canvas.text(&count.to_string(), [start(column) + side / 2, start(row) + side / 2], scale, TEXT);
            }
        }
    }
    canvas.0
}
