//! Blurring and resampling.

use rayon::prelude::*;

use super::GrayImage;
use crate::base::simd::widely;

/// Fewer pixels than this are not worth a task of their own.
const PIXELS_PER_TASK: usize = 1 << 16;

/// Makes an image row by row, in parallel where it is large. `fill` must set its whole row.
pub fn from_rows([width, height]: [usize; 2], fill: impl Fn(usize, &mut [f32]) + Sync) -> GrayImage {
    let mut image = GrayImage::unfilled(width, height);
    let rows = image.pixels_mut().par_chunks_mut(width).with_min_len(PIXELS_PER_TASK.div_ceil(width));
    rows.enumerate().for_each(|(y, row)| fill(y, row));
    image
}

#[inline(always)]
fn add_scaled(sums: &mut [f32], values: &[f32], weight: f32) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value * weight);
}

/// Convolves rows and columns with a kernel of odd length; the border repeats.
pub fn convolve(image: &GrayImage, kernel: &[f32]) -> GrayImage {
    let (reach, width) = (kernel.len() / 2, image.width());
    from_rows(image.size(), |y, row| {
        let mut padded = vec![0.0; width + 2 * reach];
        for (tap, &weight) in kernel.iter().enumerate() {
            add_scaled(
                &mut padded[reach..],
                image.row((y + tap).saturating_sub(reach).min(image.height() - 1)),
                weight,
            );
        }
        let (first, last) = (padded[reach], padded[reach + width - 1]);
        padded[..reach].fill(first);
        padded[reach + width..].fill(last);
        row.fill(0.0);
        for (tap, &weight) in kernel.iter().enumerate() {
            add_scaled(row, &padded[tap..], weight);
        }
    })
}

/// The same with the binomial kernel of five taps, in one pass each way.
pub fn smooth(image: &GrayImage) -> GrayImage {
    #[inline(always)]
    fn mix(mixed: &mut [f32], [a, b, c, d, e]: [&[f32]; 5]) {
        let length = mixed.len();
        let (a, b, c, d, e) = (&a[..length], &b[..length], &c[..length], &d[..length], &e[..length]);
        for x in 0..length {
            mixed[x] = a[x] * 0.0625 + b[x] * 0.25 + c[x] * 0.375 + d[x] * 0.25 + e[x] * 0.0625;
        }
    }
    let width = image.width();
    from_rows(image.size(), |y, row| {
        let mut padded = vec![0.0; width + 4];
        let rows = std::array::from_fn(|tap| image.row((y + tap).saturating_sub(2).min(image.height() - 1)));
        widely(
            #[inline(always)]
            || {
                mix(&mut padded[2..][..width], rows);
                let (first, last) = (padded[2], padded[width + 1]);
                padded[..2].fill(first);
                padded[width + 2..].fill(last);
                mix(row, std::array::from_fn(|tap| &padded[tap..]));
            },
        );
    })
}

/// A Gaussian blur of `deviation` pixels.
pub fn blur(image: &GrayImage, deviation: f32) -> GrayImage {
    let reach = (deviation * 2.5).ceil() as i32;
    let mut kernel: Vec<f32> =
        (-reach..=reach).map(|tap| (-0.5 * (tap as f32 / deviation.max(1e-3)).powi(2)).exp()).collect();
    let total: f32 = kernel.iter().sum();
    kernel.iter_mut().for_each(|weight| *weight /= total);
    convolve(image, &kernel)
}

/// Averages blocks of 2×2. The image must be at least that large.
pub fn halve(image: &GrayImage) -> GrayImage {
    from_rows(image.size().map(|side| side / 2), |y, row| {
        let pairs = image.row(2 * y).as_chunks::<2>().0.iter().zip(image.row(2 * y + 1).as_chunks::<2>().0);
        for (mean, (upper, lower)) in row.iter_mut().zip(pairs) {
            *mean = 0.25 * (upper[0] + upper[1] + lower[0] + lower[1]);
        }
    })
}

/// Shrinks the central `window` pixels of a square image to `side` pixels, averaging by area.
pub fn shrink_centre(image: &GrayImage, window: usize, side: usize) -> GrayImage {
    let (start, step) = ((image.width() - window) as f32 / 2.0, window as f32 / side as f32);
    // Shrinks the height and transposes, so twice over it shrinks both ways.
    let pass = |source: &GrayImage| {
        let mut shrunk = GrayImage::filled(source.width(), side, 0.0);
        for (y, row) in shrunk.pixels_mut().chunks_mut(source.width()).enumerate() {
            let (top, bottom) = (start + y as f32 * step, start + (y + 1) as f32 * step);
            for line in top as usize..(bottom as usize + 1).min(source.height()) {
                let overlap = bottom.min(line as f32 + 1.0) - top.max(line as f32);
                add_scaled(row, source.row(line), overlap / step);
            }
        }
        GrayImage::from_fn(side, source.width(), |x, y| shrunk.at(y, x))
    };
    pass(&pass(image))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ramp(side: usize) -> GrayImage {
        GrayImage::from_fn(side, side, |x, y| x as f32 + 100.0 * y as f32)
    }

    #[test]
    fn blurring_moves_nothing() {
        assert!((blur(&ramp(20), 1.3).at(9, 8) - 809.0).abs() < 1e-2);
    }

    #[test]
    fn shrinking_averages_the_central_window() {
        assert_eq!(shrink_centre(&ramp(8), 4, 2).pixels(), [252.5, 254.5, 452.5, 454.5]);
        assert_eq!(shrink_centre(&ramp(8), 8, 8), ramp(8));
    }
}
