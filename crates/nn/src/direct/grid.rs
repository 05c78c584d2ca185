//! Feature maps as plain numbers.

use embercap_core::simd::with_avx2;

/// A batch of square maps, by image, row, column and channel. A matrix has a side of one.
#[derive(Clone)]
pub struct Grid {
    pub values: Vec<f32>,
    pub side: usize,
    pub channels: usize,
}

/// Swaps the rows and the columns of each of some matrices.
fn transposed(values: &[f32], rows: usize, columns: usize) -> Vec<f32> {
    if rows == 1 || columns == 1 {
        return values.to_vec();
    }
    let mut swapped = vec![0.0; values.len()];
    for (matrix, swapped) in values.chunks_exact(rows * columns).zip(swapped.chunks_exact_mut(rows * columns)) {
        for (column, swapped) in swapped.chunks_exact_mut(rows).enumerate() {
            swapped.iter_mut().zip(matrix.chunks_exact(columns)).for_each(|(value, row)| *value = row[column]);
        }
    }
    swapped
}

impl Grid {
    /// From values by image, channel, row and column.
    pub fn of_planes(values: Vec<f32>, channels: usize, side: usize) -> Self {
        let is_same = channels == 1 || side == 1;
        Self { values: if is_same { values } else { transposed(&values, channels, side * side) }, side, channels }
    }

    pub fn planes(&self) -> Vec<f32> {
        transposed(&self.values, self.side * self.side, self.channels)
    }

    pub fn images(&self) -> usize {
        self.values.len() / (self.side * self.side * self.channels)
    }

    pub fn padded(&self, padding: usize) -> Self {
        let (side, row_length) = (self.side + 2 * padding, self.side * self.channels);
        let mut values = vec![0.0; self.images() * side * side * self.channels];
        let images = self.values.chunks(self.side * row_length).zip(values.chunks_mut(side * side * self.channels));
        for (image, padded) in images {
            for (row, padded) in image.chunks(row_length).zip(padded.chunks_mut(side * self.channels).skip(padding)) {
                padded[padding * self.channels..][..row_length].copy_from_slice(row);
            }
        }
        Self { values, side, ..*self }
    }

    /// The largest of each 2×2 block.
    pub fn pooled(&self) -> Self {
        let (channels, below, mut values) = (self.channels, self.side * self.channels, Vec::new());
        for start in self.window_starts(2, 2) {
            let [a, b, c, d] =
                [0, channels, below, below + channels].map(|step| &self.values[start + step..][..channels]);
            values.extend((0..channels).map(|at| a[at].max(b[at]).max(c[at].max(d[at]))));
        }
        Self { values, side: self.side / 2, channels }
    }

    /// By repeating pixels.
    pub fn enlarged(&self, side: usize) -> Self {
        let (channels, sources) = (self.channels, Vec::from_iter((0..side).map(|own| own * self.side / side)));
        let mut values = Vec::with_capacity(self.images() * side * side * channels);
        for image in self.values.chunks(self.side * self.side * channels) {
            for y in &sources {
                for x in &sources {
                    values.extend_from_slice(&image[(y * self.side + x) * channels..][..channels]);
                }
            }
        }
        Self { values, side, channels }
    }

    /// With the channels of another after its own.
    pub fn joined(&self, other: &Self) -> Self {
        let mut values = Vec::with_capacity(self.values.len() + other.values.len());
        for (own, theirs) in self.values.chunks(self.channels).zip(other.values.chunks(other.channels)) {
            values.extend_from_slice(own);
            values.extend_from_slice(theirs);
        }
        Self { values, side: self.side, channels: self.channels + other.channels }
    }

    #[inline(always)]
    pub fn change(&mut self, change: impl Fn(f32) -> f32) {
        with_avx2(
            #[inline(always)]
            || self.values.iter_mut().for_each(|value| *value = change(*value)),
        );
    }

    pub fn add(&mut self, other: &Self) {
        with_avx2(
            #[inline(always)]
            || self.values.iter_mut().zip(&other.values).for_each(|(value, other)| *value += other),
        );
    }

    pub fn window_starts(&self, kernel: usize, stride: usize) -> Vec<usize> {
        let (side, channels) = (self.side, self.channels);
        let places = || (0..=side - kernel).step_by(stride);
        let in_one: Vec<usize> = places().flat_map(|y| places().map(move |x| (y * side + x) * channels)).collect();
        let images = (0..self.values.len()).step_by(side * side * channels);
        images.flat_map(|image| in_one.iter().map(move |start| image + start)).collect()
    }
}
