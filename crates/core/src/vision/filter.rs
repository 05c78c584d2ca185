//! Blurring and resampling.

use rayon::prelude::*;

use super::GrayImage;
use crate::simd::with_avx2;

/// Fewer pixels than this are not worth a separate parallel task.
const MIN_PIXELS_PER_TASK: usize = 1 << 16;

/// Builds an image row by row, in parallel if it is large. `fill_row` gets a row's y, and must set
/// all of its pixels.
pub fn from_rows(
    [width, height]: [usize; 2],
    fill_row: impl Fn(usize, &mut [f32]) + Sync,
) -> GrayImage {
    let mut image = GrayImage::unfilled(width, height);
    let rows = image
        .pixels_mut()
        .par_chunks_mut(width)
        .with_min_len(MIN_PIXELS_PER_TASK.div_ceil(width));
    rows.enumerate().for_each(|(y, row)| fill_row(y, row));
    image
}

#[inline(always)]
fn add_scaled(sums: &mut [f32], values: &[f32], weight: f32) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += value * weight;
    }
}

/// Fills the `radius` values at each end of a padded row with the nearest value between them.
#[inline(always)]
fn replicate_border(padded: &mut [f32], radius: usize) {
    let end = padded.len() - radius;
    let first = padded[radius];
    let last = padded[end - 1];
    padded[..radius].fill(first);
    padded[end..].fill(last);
}

/// Convolves the rows and the columns with a `kernel` of odd length. The border is replicated.
pub fn convolve(image: &GrayImage, kernel: &[f32]) -> GrayImage {
    let radius = kernel.len() / 2;
    let width = image.width();
    from_rows(image.size(), |y, row| {
        let mut padded = vec![0.0; width + 2 * radius];
        for (tap, &weight) in kernel.iter().enumerate() {
            let source_y = (y + tap).saturating_sub(radius).min(image.height() - 1);
            add_scaled(&mut padded[radius..], image.row(source_y), weight);
        }
        replicate_border(&mut padded, radius);

        row.fill(0.0);
        for (tap, &weight) in kernel.iter().enumerate() {
            add_scaled(row, &padded[tap..], weight);
        }
    })
}

/// Sets `sums` to the sum of five `inputs`, with the weights 1, 4, 6, 4 and 1 sixteenths.
#[inline(always)]
fn binomial_sum(sums: &mut [f32], inputs: [&[f32]; 5]) {
    // Slices of one length let the compiler drop the bounds checks.
    let length = sums.len();
    let first = &inputs[0][..length];
    let second = &inputs[1][..length];
    let centre = &inputs[2][..length];
    let fourth = &inputs[3][..length];
    let fifth = &inputs[4][..length];
    for x in 0..length {
        sums[x] = first[x] * 0.0625
            + second[x] * 0.25
            + centre[x] * 0.375
            + fourth[x] * 0.25
            + fifth[x] * 0.0625;
    }
}

/// Convolves with the binomial kernel of five taps. It takes one pass each way, so it is faster
/// than [`convolve`].
pub fn smooth(image: &GrayImage) -> GrayImage {
    let width = image.width();
    from_rows(image.size(), |y, row| {
        let mut padded = vec![0.0; width + 4];
        let rows = std::array::from_fn(|tap| {
            image.row((y + tap).saturating_sub(2).min(image.height() - 1))
        });
        with_avx2(
            #[inline(always)]
            || {
                binomial_sum(&mut padded[2..][..width], rows);
                replicate_border(&mut padded, 2);
                binomial_sum(row, std::array::from_fn(|tap| &padded[tap..]));
            },
        );
    })
}

/// Blurs with a Gaussian whose standard deviation is `sigma` pixels.
pub fn gaussian_blur(image: &GrayImage, sigma: f32) -> GrayImage {
    let radius = (sigma * 2.5).ceil() as i32;
    let mut kernel: Vec<f32> = (-radius..=radius)
        .map(|tap| (-0.5 * (tap as f32 / sigma.max(1e-3)).powi(2)).exp())
        .collect();
    let total: f32 = kernel.iter().sum();
    for weight in &mut kernel {
        *weight /= total;
    }
    convolve(image, &kernel)
}

/// Halves an image's size by averaging blocks of 2×2 pixels. The image must be at least that large.
pub fn halve(image: &GrayImage) -> GrayImage {
    from_rows(image.size().map(|side| side / 2), |y, row| {
        let (upper_pairs, _) = image.row(2 * y).as_chunks::<2>();
        let (lower_pairs, _) = image.row(2 * y + 1).as_chunks::<2>();
        for (mean, (upper, lower)) in row.iter_mut().zip(upper_pairs.iter().zip(lower_pairs)) {
            *mean = 0.25 * (upper[0] + upper[1] + lower[0] + lower[1]);
        }
    })
}

/// Shrinks the central `window` pixels of a square image to `side` pixels, averaging by area.
pub fn shrink_centre(image: &GrayImage, window: usize, side: usize) -> GrayImage {
    let start = (image.width() - window) as f32 / 2.0;
    let step = window as f32 / side as f32;

    // Applied twice, this shrinks both ways.
    let shrink_height_and_transpose = |source: &GrayImage| {
        let mut shrunk = GrayImage::filled(source.width(), side, 0.0);
        for (y, row) in shrunk.pixels_mut().chunks_mut(source.width()).enumerate() {
            let top = start + y as f32 * step;
            let bottom = start + (y + 1) as f32 * step;
            for source_y in top as usize..(bottom as usize + 1).min(source.height()) {
                let overlap = bottom.min(source_y as f32 + 1.0) - top.max(source_y as f32);
                add_scaled(row, source.row(source_y), overlap / step);
            }
        }
        GrayImage::from_fn(side, source.width(), |x, y| shrunk.at(y, x))
    };
    shrink_height_and_transpose(&shrink_height_and_transpose(image))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ramp(side: usize) -> GrayImage {
        GrayImage::from_fn(side, side, |x, y| x as f32 + 100.0 * y as f32)
    }

    #[test]
    fn blurring_does_not_shift_a_ramp() {
        assert!((gaussian_blur(&ramp(20), 1.3).at(9, 8) - 809.0).abs() < 1e-2);
    }

    #[test]
    fn shrinking_averages_the_central_window() {
        assert_eq!(
            shrink_centre(&ramp(8), 4, 2).pixels(),
            [252.5, 254.5, 452.5, 454.5]
        );
        assert_eq!(shrink_centre(&ramp(8), 8, 8), ramp(8));
    }
}
