//! An image of phases or of a projector's columns, with holes.

use crate::scene::Pixel;
use crate::vision::outline::Region;

/// From −0.5 to 0.5, for some thousands of `turns` at most. `round` would be a call on the oldest x86-64.
#[inline]
pub fn wrapped(turns: f32) -> f32 {
    turns - ((turns + 8192.5) as i32 - 8192) as f32
}

#[derive(Clone)]
pub struct Field {
    pub size: [usize; 2],
    /// Row by row.
    pub values: Vec<Option<f32>>,
}

impl Field {
    pub fn empty(size: [usize; 2]) -> Self {
        Self { size, values: vec![None; size[0] * size[1]] }
    }

    pub fn count(&self) -> usize {
        self.values.iter().flatten().count()
    }

    pub fn map(&self, change: impl Fn(f32) -> f32) -> Self {
        Self { size: self.size, values: self.values.iter().map(|own| own.map(&change)).collect() }
    }

    /// The pixels that have values, each with its number.
    pub fn samples(&self) -> impl Iterator<Item = (usize, f32)> {
        self.values.iter().enumerate().filter_map(|(pixel, own)| Some((pixel, (*own)?)))
    }

    /// The wrapped phase that its three images give in another order.
    pub fn reordered(&self, [before, middle, _]: [usize; 3]) -> Self {
        let sign = if (before + 1) % 3 == middle { 1.0 } else { -1.0 };
        self.map(|own| wrapped(sign * (own + (middle as f32 - 1.0) / 3.0)))
    }

    /// A field of one region of an image, as one of another.
    pub fn moved(&self, from: &Region, to: &Region) -> Self {
        let pixels = to.rows.clone().flat_map(|y| to.columns.clone().map(move |x| Pixel::new(x as f64, y as f64)));
        Self { size: to.size(), values: pixels.map(|own| self.values[from.number(&own)?]).collect() }
    }

    /// The pixels a `step` before and after one, along an `axis`.
    #[inline]
    pub fn flanks(&self, pixel: usize, axis: usize, step: usize) -> [Option<usize>; 2] {
        let (place, stride) =
            if axis == 0 { (pixel % self.size[0], step) } else { (pixel / self.size[0], step * self.size[0]) };
        [(place >= step).then(|| pixel - stride), (place + step < self.size[axis]).then_some(pixel + stride)]
    }

    /// Interpolates between four pixels that have values, given the `difference` that counts between two of them.
    #[inline]
    pub fn sample(&self, pixel: Pixel, difference: impl Fn(f32) -> f32) -> Option<f32> {
        let ([x, y], [width, height]) = ([pixel.x as f32, pixel.y as f32], self.size);
        let [left, top] = [x as i32, y as i32];
        if !(x >= 0.0 && y >= 0.0 && left < width as i32 - 1 && top < height as i32 - 1) {
            return None;
        }
        let (first, [across, down]) = (top as usize * width + left as usize, [x - left as f32, y - top as f32]);
        let own = self.values[first]?;
        let step = |offset: usize| Some(difference(self.values[first + offset]? - own));
        let [right, below, far] = [step(1)?, step(width)?, step(width + 1)?];
        Some(own + right * across * (1.0 - down) + (below + (far - below) * across) * down)
    }
}
