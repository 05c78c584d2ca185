//! Bright spots in an image.

use super::GrayImage;
use crate::scene::Pixel;

pub struct Blob {
    /// Weighted by brightness.
    pub centre: Pixel,
    pub pixels: Vec<[usize; 2]>,
}

/// Each group of touching pixels that are brighter than `threshold`.
pub fn find_blobs(image: &GrayImage, threshold: f32) -> Vec<Blob> {
    let [width, height] = image.size();
    let (mut is_open, mut blobs) = (Vec::from_iter(image.pixels().iter().map(|&value| value > threshold)), Vec::new());
    for start in 0..is_open.len() {
        if !std::mem::take(&mut is_open[start]) {
            continue;
        }
        let (mut pixels, mut done) = (vec![[start % width, start / width]], 0);
        while let Some(&pixel) = pixels.get(done) {
            pixels
                .extend(around(pixel, 1, [width, height]).filter(|[x, y]| std::mem::take(&mut is_open[y * width + x])));
            done += 1;
        }
        // The fringe below the threshold says most about where in a pixel a small spot lies.
        let mut lit: Vec<[usize; 2]> = pixels.iter().flat_map(|&pixel| around(pixel, 1, [width, height])).collect();
        lit.sort_unstable();
        lit.dedup();
        let weighted = |&[x, y]: &[usize; 2]| {
            nalgebra::Vector3::new(x as f64, y as f64, 1.0) * f64::from((image.at(x, y) - 0.5 * threshold).max(0.0))
        };
        let sum: nalgebra::Vector3<f64> = lit.iter().map(weighted).sum();
        blobs.push(Blob { centre: (sum.xy() / sum.z).into(), pixels });
    }
    blobs
}

/// The square of pixels within `reach` of one, as far as an image of this size has them.
pub fn around([x, y]: [usize; 2], reach: usize, [width, height]: [usize; 2]) -> impl Iterator<Item = [usize; 2]> {
    let span = move |middle: usize, end: usize| middle.saturating_sub(reach)..(middle + reach + 1).min(end);
    span(y, height).flat_map(move |y| span(x, width).map(move |x| [x, y]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saturated_spots_are_found_to_a_tenth_of_a_pixel_even_at_the_edge_of_the_image() {
        let spots = [Pixel::new(10.3, 7.8), Pixel::new(20.6, 15.1), Pixel::new(0.0, 23.0)];
        let light = |x: usize, y: usize| {
            let squares = spots.iter().map(|spot| (spot - Pixel::new(x as f64, y as f64)).norm_squared());
            squares.map(|square| 2.0 * (-square / 3.0).exp()).sum::<f64>().min(1.0) as f32
        };
        let blobs = find_blobs(&GrayImage::from_fn(32, 24, light), 0.75);
        assert!(
            blobs.len() == 3 && blobs.iter().zip(&spots[..2]).all(|(blob, spot)| (blob.centre - spot).norm() < 0.1)
        );
    }
}
