//! A confusion matrix as a picture.

use image::{Rgb, RgbImage};

use embercap_report::canvas::{BACKGROUND, CHARACTER_WIDTH, Canvas, GREEN, RED, TEXT};

use crate::eval::Confusion;

/// The pixels above and to the left of the matrix, for the names of its axes.
const MARGIN: i32 = 24;
const LABEL_SCALE: i32 = 2;
/// The pixels from one letter of the vertical axis's name to the next.
const LETTER_SPACING: i32 = 18;

/// Draws the counts: green on the diagonal and red off it, the stronger the larger their fraction
/// of the row.
pub fn confusion_picture(Confusion { classes, counts }: &Confusion) -> RgbImage {
    let count_scale = if classes.len() > 4 { 1 } else { 2 };
    let count_lengths = counts.iter().flatten().map(|count| count.to_string().len());
    let longest_text = count_lengths
        .chain(classes.iter().map(String::len))
        .max()
        .unwrap_or(0) as i32;
    let cell_size = (longest_text.max(3) * CHARACTER_WIDTH + 8) * count_scale;

    // The first row and the first column hold the names of the classes.
    let cell_start = |class: i32| MARGIN + cell_size * (class + 1);
    let cell_centre = |class: i32| cell_start(class) + cell_size / 2;
    let header_centre = MARGIN + cell_size / 2;
    let size = cell_start(classes.len() as i32) + 8;
    let mut canvas = Canvas::new(size, size);
    draw_axis_names(&mut canvas, (size + cell_size) / 2);

    for (row, (class, row_counts)) in (0..).zip(classes.iter().zip(counts)) {
        canvas.text(class, [header_centre, cell_centre(row)], LABEL_SCALE, TEXT);
        canvas.text(class, [cell_centre(row), header_centre], LABEL_SCALE, TEXT);

        let row_total = row_counts.iter().sum();
        for (column, &count) in (0..).zip(row_counts) {
            let colour = cell_colour(count, row_total, row == column);
            canvas.fill(
                [cell_start(column), cell_start(row)],
                [cell_size - 1; 2],
                colour,
            );
            if count > 0 {
                canvas.text(
                    &count.to_string(),
                    [cell_centre(column), cell_centre(row)],
                    count_scale,
                    TEXT,
                );
            }
        }
    }
    canvas.into_image()
}

fn draw_axis_names(canvas: &mut Canvas, centre: i32) {
    canvas.text("predicted", [centre, MARGIN / 2], LABEL_SCALE, TEXT);
    for (offset, letter) in (-2..).zip("truth".chars()) {
        canvas.text(
            &letter.to_string(),
            [MARGIN / 2, centre + LETTER_SPACING * offset],
            LABEL_SCALE,
            TEXT,
        );
    }
}

fn cell_colour(count: usize, row_total: usize, is_correct: bool) -> Rgb<u8> {
    if count == 0 {
        return blend_over_background(TEXT, 0.06);
    }
    let opacity = 0.25 + 0.45 * (count as f32 / row_total as f32).sqrt();
    blend_over_background(if is_correct { GREEN } else { RED }, opacity)
}

fn blend_over_background(colour: Rgb<u8>, opacity: f32) -> Rgb<u8> {
    let blend = |channel: usize| {
        f32::from(BACKGROUND[channel]) * (1.0 - opacity) + f32::from(colour[channel]) * opacity
    };
    Rgb([0, 1, 2].map(|channel| blend(channel) as u8))
}
