//! The signed Euclidean distance transform of a silhouette: down each column, and then along each row.

use std::ops::Range;

use nalgebra::Vector2;
use rayon::prelude::*;

use super::GrayImage;
use crate::scene::Pixel;

/// A rectangle of an image. Its pixels are numbered row by row.
#[derive(Debug, Clone, PartialEq)]
pub struct Region {
    pub columns: Range<usize>,
    pub rows: Range<usize>,
}

impl Region {
    /// What lies within a `margin` of some pixels' bounds, in an image of `size`; `None` if that is next to nothing.
    pub fn around(pixels: impl Iterator<Item = Pixel>, margin: f64, size: [usize; 2]) -> Option<Self> {
        let [low, high] = pixels.fold(None, |bounds: Option<[Pixel; 2]>, own| {
            Some(bounds.map_or([own; 2], |[low, high]| [low.inf(&own), high.sup(&own)]))
        })?;
        let [columns, rows] =
            [0, 1].map(|axis| (low[axis] - margin) as usize..((high[axis] + margin + 1.0) as usize).min(size[axis]));
        (columns.len() > 2 && rows.len() > 2).then_some(Self { columns, rows })
    }

    pub fn size(&self) -> [usize; 2] {
        [self.columns.len(), self.rows.len()]
    }

    /// The number of the nearest pixel.
    #[inline]
    pub fn number(&self, pixel: &Pixel) -> Option<usize> {
        let ([x, y], [width, height]) = (self.local(pixel), self.size());
        let [column, row] = [x, y].map(|own| (own + 0.5) as i32 as usize);
        (x.min(y) > -0.5 && column < width && row < height).then(|| row * width + column)
    }

    #[inline]
    pub fn local(&self, pixel: &Pixel) -> [f32; 2] {
        [pixel.x as f32 - self.columns.start as i32 as f32, pixel.y as f32 - self.rows.start as i32 as f32]
    }

    /// That part of an `image`.
    pub fn cut(&self, image: &GrayImage) -> GrayImage {
        let mut part = GrayImage::filled(self.columns.len(), self.rows.len(), 0.0);
        let rows = part.pixels_mut().chunks_mut(self.columns.len()).zip(self.rows.clone());
        rows.for_each(|(row, y)| row.copy_from_slice(&image.row(y)[self.columns.clone()]));
        part
    }
}

pub struct Outline {
    pub region: Region,
    /// Pixels from the outline, negative inside, up to the reach that it was made with.
    pub distances: GrayImage,
    /// For each pixel, the rows down to the nearest pixel of the silhouette's inner rim in its column.
    drops: Vec<i16>,
}

/// Pixels: twice its square fits 16 bits, of which one instruction compares eight.
const FARTHEST: i16 = 127;

fn drops_to_rim(inside: &[bool], [width, height]: [usize; 2]) -> Vec<i16> {
    let (mut drops, mut last) = (Vec::<i16>::with_capacity(inside.len()), vec![-FARTHEST; width]);
    for y in 0..height {
        let [above, own, below] =
            [y.saturating_sub(1), y, (y + 1).min(height - 1)].map(|y| &inside[y * width..][..width]);
        last.iter_mut().for_each(|drop| *drop = (*drop - 1).max(-FARTHEST));
        for x in (0..width).filter(|&x| own[x]) {
            if !(above[x] & below[x] & own[x.saturating_sub(1)] & own[(x + 1).min(width - 1)]) {
                last[x] = 0;
            }
        }
        drops.extend(&last);
    }
    last.fill(FARTHEST);
    for row in drops.rchunks_mut(width) {
        for (own, below) in row.iter_mut().zip(&mut last) {
            *below = if *own == 0 { 0 } else { (*below + 1).min(FARTHEST) };
            *own = if *below < -*own { *below } else { *own };
        }
    }
    drops
}

impl Outline {
    /// Of the pixels of a `region` that are `inside`, for so many pixels of `reach`. The region's border is no outline.
    pub fn new(region: Region, inside: &[bool], reach: f64) -> Self {
        let (size @ [width, height], reach) = (region.size(), (reach as i16).clamp(4, FARTHEST));
        let (drops, mut distances) = (drops_to_rim(inside, size), GrayImage::filled(width, height, 0.0));
        let buffers = || (vec![reach * reach; width + 2 * reach as usize], vec![0; width]);
        let rows =
            drops.par_chunks(width).zip(inside.par_chunks(width)).zip(distances.pixels_mut().par_chunks_mut(width));
        rows.with_min_len(32).for_each_init(buffers, |(padded, squares), ((drops, inside), distances)| {
            padded[reach as usize..].iter_mut().zip(drops).for_each(|(square, drop)| *square = drop * drop);
            squares.fill(reach * reach);
            for (window, across) in padded.windows(width).zip(-reach..) {
                squares.iter_mut().zip(window).for_each(|(least, own)| *least = (*least).min(own + across * across));
            }
            for ((distance, &square), &is_inside) in distances.iter_mut().zip(&*squares).zip(inside) {
                *distance = f32::from(square).sqrt() * if is_inside { -1.0 } else { 1.0 } - 0.5;
            }
        });
        Self { region, distances, drops }
    }

    /// The number of the pixel on the silhouette's inner rim that is nearest to the one of this `number`, if any is near.
    pub fn nearest(&self, number: usize) -> Option<usize> {
        let (width, column) = (self.distances.width(), number % self.distances.width());
        // A column's own drop bounds how far to the side anything nearer can be.
        let reach = usize::from(self.drops[number].unsigned_abs());
        let (first, last) = (number - reach.min(column), number + reach.min(width - 1 - column));
        let squares = self.drops[first..=last].iter().zip(-((number - first) as i16)..);
        let squares = squares.map(|(drop, across)| drop * drop + across * across);
        let least = squares.clone().min().filter(|&own| own < FARTHEST * FARTHEST)?;
        let own = first + squares.into_iter().position(|own| own == least)?;
        own.checked_add_signed(isize::from(self.drops[own]) * width as isize)
    }

    /// `None` outside the region.
    #[inline]
    pub fn distance(&self, pixel: &Pixel) -> Option<f64> {
        let [x, y] = self.region.local(pixel);
        self.region.number(pixel).map(|_| self.distances.sample(x, y).into())
    }

    /// The way out, of unit length; `None` midway between two outlines.
    pub fn normal(&self, pixel: &Pixel) -> Option<Vector2<f64>> {
        // Pixels: enough to see past the steps of a slanted outline.
        const REACH: f32 = 1.5;
        let ([x, y], at) = (self.region.local(pixel), |x, y| self.distances.sample(x, y));
        Vector2::new(at(x + REACH, y) - at(x - REACH, y), at(x, y + REACH) - at(x, y - REACH)).cast().try_normalize(0.5)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_to_two_discs_are_euclidean_and_signed() {
        let (region, centres) =
            (Region { columns: 10..90, rows: 5..55 }, [Pixel::new(30.0, 30.0), Pixel::new(70.0, 20.0)]);
        let truth = |pixel: Pixel| centres.iter().map(|centre| (pixel - centre).norm() - 12.3).fold(f64::MAX, f64::min);
        let truths = region.cut(&GrayImage::from_fn(90, 60, |x, y| truth(Pixel::new(x as f64, y as f64)) as f32));
        let outline = Outline::new(region.clone(), &Vec::from_iter(truths.pixels().iter().map(|own| *own < 0.0)), 60.0);
        assert!(outline.distances.pixels().iter().zip(truths.pixels()).all(|(own, truth)| (own - truth).abs() < 0.8));
        assert!(outline.normal(&Pixel::new(30.0, 48.0)).unwrap().y > 0.99);
        assert_eq!(outline.nearest(45 * 80 + 20), Some(37 * 80 + 20));
        assert_eq!(outline.distance(&Pixel::new(5.0, 30.0)), None);
        assert!(Outline::new(region, &[false; 4000], 9.0).distances.pixels().iter().all(|own| *own == 8.5));
    }
}
