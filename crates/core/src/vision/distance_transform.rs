//! The signed Euclidean distance transform of a silhouette: down each column, and then along each
//! row.

use nalgebra::Vector2;
use rayon::prelude::*;

use super::GrayImage;
use crate::scene::Pixel;

pub use super::region::ImageRegion;

/// The largest distance that is measured. Twice its square fits 16 bits, of which one instruction
/// compares eight.
const MAX_DISTANCE_PX: i16 = 127;

/// The signed distance from each pixel of a region to a silhouette's outline.
pub struct DistanceTransform {
    pub region: ImageRegion,
    /// The distance to the outline in pixels, negative inside. It is capped at the maximum given to
    /// [`Self::new`].
    pub distances: GrayImage,
    /// For each pixel, the number of rows down to the nearest boundary pixel in its column;
    /// negative if that is above.
    vertical_offsets: Vec<i16>,
}

/// Returns, for each pixel, the number of rows down to the nearest boundary pixel in its column.
/// A boundary pixel is inside the silhouette, and has a neighbour that is not.
fn vertical_offsets_to_boundary(inside: &[bool], [width, height]: [usize; 2]) -> Vec<i16> {
    // Downwards, find the nearest boundary pixel above.
    let mut offsets = Vec::<i16>::with_capacity(inside.len());
    let mut running_offsets = vec![-MAX_DISTANCE_PX; width];
    for y in 0..height {
        let [above, row, below] = [y.saturating_sub(1), y, (y + 1).min(height - 1)]
            .map(|y| &inside[y * width..][..width]);
        for offset in &mut running_offsets {
            *offset = (*offset - 1).max(-MAX_DISTANCE_PX);
        }
        for x in (0..width).filter(|&x| row[x]) {
            let is_interior =
                above[x] & below[x] & row[x.saturating_sub(1)] & row[(x + 1).min(width - 1)];
            if !is_interior {
                running_offsets[x] = 0;
            }
        }
        offsets.extend(&running_offsets);
    }

    // Upwards, replace it with the nearest one below, where that is nearer.
    running_offsets.fill(MAX_DISTANCE_PX);
    for row in offsets.rchunks_mut(width) {
        for (offset, below) in row.iter_mut().zip(&mut running_offsets) {
            *below = if *offset == 0 {
                0
            } else {
                (*below + 1).min(MAX_DISTANCE_PX)
            };
            *offset = if *below < -*offset { *below } else { *offset };
        }
    }
    offsets
}

/// The pass along one row, with buffers that are reused from row to row.
struct RowPass {
    max_distance: i16,
    /// The squared vertical offsets, with `max_distance` values of padding at each end.
    padded_squares: Vec<i16>,
    squared_distances: Vec<i16>,
}

impl RowPass {
    fn new(width: usize, max_distance: i16) -> Self {
        Self {
            max_distance,
            padded_squares: vec![max_distance * max_distance; width + 2 * max_distance as usize],
            squared_distances: vec![0; width],
        }
    }

    fn fill_distances(&mut self, distances: &mut [f32], vertical_offsets: &[i16], inside: &[bool]) {
        let max_distance = self.max_distance;
        for (square, dy) in self.padded_squares[max_distance as usize..]
            .iter_mut()
            .zip(vertical_offsets)
        {
            *square = dy * dy;
        }

        self.squared_distances.fill(max_distance * max_distance);
        for (window, dx) in self
            .padded_squares
            .windows(distances.len())
            .zip(-max_distance..)
        {
            for (minimum, dy_squared) in self.squared_distances.iter_mut().zip(window) {
                *minimum = (*minimum).min(dy_squared + dx * dx);
            }
        }

        for ((distance, &square), &is_inside) in distances
            .iter_mut()
            .zip(&self.squared_distances)
            .zip(inside)
        {
            let sign = if is_inside { -1.0 } else { 1.0 };
            *distance = f32::from(square).sqrt() * sign - 0.5;
        }
    }
}

impl DistanceTransform {
    /// Measures distances, up to `max_distance` pixels, to the outline of the pixels of a `region`
    /// that are `inside`. The region's border does not count as outline.
    pub fn new(region: ImageRegion, inside: &[bool], max_distance: f64) -> Self {
        let [width, height] = region.size();
        let max_distance = (max_distance as i16).clamp(4, MAX_DISTANCE_PX);
        let vertical_offsets = vertical_offsets_to_boundary(inside, [width, height]);

        let mut distances = GrayImage::filled(width, height, 0.0);
        let input_rows = vertical_offsets
            .par_chunks(width)
            .zip(inside.par_chunks(width));
        input_rows
            .zip(distances.pixels_mut().par_chunks_mut(width))
            .with_min_len(32)
            .for_each_init(
                || RowPass::new(width, max_distance),
                |pass, ((offsets, inside), distances)| {
                    pass.fill_distances(distances, offsets, inside)
                },
            );
        Self {
            region,
            distances,
            vertical_offsets,
        }
    }

    /// Returns the index of the silhouette's boundary pixel that is nearest to the pixel at
    /// `index`, if any is near.
    #[inline]
    pub fn nearest_boundary_pixel(&self, index: usize) -> Option<usize> {
        let width = self.distances.width();
        let column = index % width;

        // The offset in the pixel's column bounds how far to the side anything nearer can be.
        let radius = usize::from(self.vertical_offsets[index].unsigned_abs());
        let first = index - radius.min(column);
        let last = index + radius.min(width - 1 - column);
        let first_dx = -((index - first) as i16);
        let mut squared_distances = self.vertical_offsets[first..=last]
            .iter()
            .zip(first_dx..)
            .map(|(dy, dx)| dy * dy + dx * dx);

        let minimum = squared_distances.clone().min()?;
        if minimum >= MAX_DISTANCE_PX * MAX_DISTANCE_PX {
            return None;
        }
        let in_best_column = first + squared_distances.position(|square| square == minimum)?;
        in_best_column
            .checked_add_signed(isize::from(self.vertical_offsets[in_best_column]) * width as isize)
    }

    /// Returns the signed distance in pixels at a position in the image, or `None` outside the
    /// region.
    #[inline]
    pub fn distance(&self, pixel: &Pixel) -> Option<f64> {
        let [x, y] = self.region.local_coordinates(pixel);
        self.region
            .pixel_index(pixel)
            .map(|_| self.distances.sample(x, y).into())
    }

    /// Returns the outward unit normal at a position in the image, or `None` midway between two
    /// outlines.
    #[inline]
    pub fn normal(&self, pixel: &Pixel) -> Option<Vector2<f64>> {
        /// This is enough to see past the staircase of a slanted outline.
        const STEP_PX: f32 = 1.5;

        let [x, y] = self.region.local_coordinates(pixel);
        let dx = self.distances.sample(x + STEP_PX, y) - self.distances.sample(x - STEP_PX, y);
        let dy = self.distances.sample(x, y + STEP_PX) - self.distances.sample(x, y - STEP_PX);
        Vector2::new(dx, dy).cast().try_normalize(0.5)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_to_two_discs_are_euclidean_and_signed() {
        let region = ImageRegion {
            columns: 10..90,
            rows: 5..55,
        };
        let centres = [Pixel::new(30.0, 30.0), Pixel::new(70.0, 20.0)];
        let true_distance = |x: usize, y: usize| {
            let pixel = Pixel::new(x as f64, y as f64);
            centres
                .iter()
                .map(|centre| (pixel - centre).norm() - 12.3)
                .fold(f64::MAX, f64::min) as f32
        };
        let expected = region.crop(&GrayImage::from_fn(90, 60, true_distance));
        let inside: Vec<bool> = expected
            .pixels()
            .iter()
            .map(|&distance| distance < 0.0)
            .collect();

        let outline = DistanceTransform::new(region.clone(), &inside, 60.0);
        for (distance, expected) in outline.distances.pixels().iter().zip(expected.pixels()) {
            assert!((distance - expected).abs() < 0.8);
        }
        assert!(outline.normal(&Pixel::new(30.0, 48.0)).unwrap().y > 0.99);
        assert_eq!(
            outline.nearest_boundary_pixel(45 * 80 + 20),
            Some(37 * 80 + 20)
        );
        assert_eq!(outline.distance(&Pixel::new(5.0, 30.0)), None);

        let empty = DistanceTransform::new(region, &[false; 4000], 9.0);
        assert!(
            empty
                .distances
                .pixels()
                .iter()
                .all(|&distance| distance == 8.5)
        );
    }
}
