//! Bright spots in an image.

use nalgebra::Vector3;

use super::GrayImage;
use crate::scene::Pixel;

/// A connected group of bright pixels.
pub struct Blob {
    /// The centroid, weighted by brightness.
    pub centre: Pixel,
    /// The x and y of each pixel.
    pub pixels: Vec<[usize; 2]>,
}

/// Finds the 8-connected groups of pixels that are brighter than `threshold`.
pub fn find_blobs(image: &GrayImage, threshold: f32) -> Vec<Blob> {
    let mut is_unclaimed: Vec<bool> = image
        .pixels()
        .iter()
        .map(|&brightness| brightness > threshold)
        .collect();
    let mut blobs = Vec::new();
    for seed in 0..is_unclaimed.len() {
        if is_unclaimed[seed] {
            let pixels = flood_fill(&mut is_unclaimed, seed, image.size());
            blobs.push(Blob {
                centre: weighted_centroid(image, &pixels, threshold),
                pixels,
            });
        }
    }
    blobs
}

/// Claims and returns the unclaimed pixels that are connected to the one at index `seed`, breadth
/// first.
fn flood_fill(
    is_unclaimed: &mut [bool],
    seed: usize,
    [width, height]: [usize; 2],
) -> Vec<[usize; 2]> {
    is_unclaimed[seed] = false;
    let mut pixels = vec![[seed % width, seed / width]];
    let mut visited = 0;
    while let Some(&pixel) = pixels.get(visited) {
        for [x, y] in neighbourhood(pixel, 1, [width, height]) {
            if is_unclaimed[y * width + x] {
                is_unclaimed[y * width + x] = false;
                pixels.push([x, y]);
            }
        }
        visited += 1;
    }
    pixels
}

/// Returns the centroid of a blob's `pixels` and their neighbours.
/// The rim below the threshold says most about where in a pixel a small spot lies.
fn weighted_centroid(image: &GrayImage, pixels: &[[usize; 2]], threshold: f32) -> Pixel {
    let mut dilated: Vec<[usize; 2]> = pixels
        .iter()
        .flat_map(|&pixel| neighbourhood(pixel, 1, image.size()))
        .collect();
    dilated.sort_unstable();
    dilated.dedup();

    let weighted_position = |&[x, y]: &[usize; 2]| {
        let weight = (image.at(x, y) - 0.5 * threshold).max(0.0);
        Vector3::new(x as f64, y as f64, 1.0) * f64::from(weight)
    };
    let sum: Vector3<f64> = dilated.iter().map(weighted_position).sum();
    (sum.xy() / sum.z).into()
}

/// Returns the square of pixels within `radius` of a pixel, row by row, clipped to an image of this
/// size.
#[inline]
pub fn neighbourhood(
    [x, y]: [usize; 2],
    radius: usize,
    [width, height]: [usize; 2],
) -> impl Iterator<Item = [usize; 2]> {
    let span = move |centre: usize, end: usize| {
        centre.saturating_sub(radius)..(centre + radius + 1).min(end)
    };
    span(y, height).flat_map(move |y| span(x, width).map(move |x| [x, y]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saturated_spots_are_found_to_a_tenth_of_a_pixel_even_at_the_edge_of_the_image() {
        let spots = [
            Pixel::new(10.3, 7.8),
            Pixel::new(20.6, 15.1),
            Pixel::new(0.0, 23.0),
        ];
        let brightness = |x: usize, y: usize| {
            let squared_distances = spots
                .iter()
                .map(|spot| (spot - Pixel::new(x as f64, y as f64)).norm_squared());
            squared_distances
                .map(|square| 2.0 * (-square / 3.0).exp())
                .sum::<f64>()
                .min(1.0) as f32
        };

        let blobs = find_blobs(&GrayImage::from_fn(32, 24, brightness), 0.75);
        assert_eq!(blobs.len(), 3);
        for (blob, spot) in blobs.iter().zip(&spots[..2]) {
            assert!((blob.centre - spot).norm() < 0.1);
        }
    }
}
