//! Feature maps as plain numbers, with channels last.

use embercap_core::simd::with_avx2;

/// A batch of square maps, by image, row, column and channel. A matrix has a side of one.
#[derive(Clone)]
pub struct NhwcTensor {
    pub(crate) values: Vec<f32>,
    pub(crate) side: usize,
    pub(crate) channels: usize,
}

impl NhwcTensor {
    /// Rearranges values that are by image, channel, row and column.
    pub(crate) fn from_nchw(values: Vec<f32>, channels: usize, side: usize) -> Self {
        let orders_agree = channels == 1 || side == 1;
        let values = if orders_agree {
            values
        } else {
            transpose_each(&values, channels, side * side)
        };
        Self {
            values,
            side,
            channels,
        }
    }

    /// Returns the values by image, channel, row and column.
    pub(crate) fn to_nchw(&self) -> Vec<f32> {
        transpose_each(&self.values, self.side * self.side, self.channels)
    }

    /// Returns the number of values in one image.
    pub(crate) fn image_len(&self) -> usize {
        self.side * self.side * self.channels
    }

    pub(crate) fn image_count(&self) -> usize {
        self.values.len() / self.image_len()
    }

    /// Surrounds each map with `padding` pixels of zeros.
    pub(crate) fn pad(&self, padding: usize) -> Self {
        let side = self.side + 2 * padding;
        let row_len = self.side * self.channels;
        let padded_row_len = side * self.channels;

        let mut values = vec![0.0; self.image_count() * side * padded_row_len];
        let padded_images = values.chunks_mut(side * padded_row_len);
        for (image, padded_image) in self.values.chunks(self.image_len()).zip(padded_images) {
            let padded_rows = padded_image.chunks_mut(padded_row_len).skip(padding);
            for (row, padded_row) in image.chunks(row_len).zip(padded_rows) {
                padded_row[padding * self.channels..][..row_len].copy_from_slice(row);
            }
        }
        Self {
            values,
            side,
            channels: self.channels,
        }
    }

    /// Takes the largest of each 2×2 block.
    pub(crate) fn max_pool2d(&self) -> Self {
        let channels = self.channels;
        let row_len = self.side * channels;

        let mut values = Vec::new();
        for start in self.window_starts(2, 2) {
            let [top_left, top_right, bottom_left, bottom_right] =
                [0, channels, row_len, row_len + channels]
                    .map(|offset| &self.values[start + offset..][..channels]);
            values.extend((0..channels).map(|channel| {
                let top = top_left[channel].max(top_right[channel]);
                let bottom = bottom_left[channel].max(bottom_right[channel]);
                top.max(bottom)
            }));
        }
        Self {
            values,
            side: self.side / 2,
            channels,
        }
    }

    /// Enlarges each map to `side` by repeating pixels.
    pub(crate) fn upsample_nearest(&self, side: usize) -> Self {
        let channels = self.channels;
        let sources: Vec<usize> = (0..side).map(|target| target * self.side / side).collect();

        let mut values = Vec::with_capacity(self.image_count() * side * side * channels);
        for image in self.values.chunks(self.image_len()) {
            for y in &sources {
                for x in &sources {
                    values.extend_from_slice(&image[(y * self.side + x) * channels..][..channels]);
                }
            }
        }
        Self {
            values,
            side,
            channels,
        }
    }

    /// Appends the channels of `second` to those of each pixel.
    pub(crate) fn concat(&self, second: &Self) -> Self {
        let mut values = Vec::with_capacity(self.values.len() + second.values.len());
        for (first_pixel, second_pixel) in self
            .values
            .chunks(self.channels)
            .zip(second.values.chunks(second.channels))
        {
            values.extend_from_slice(first_pixel);
            values.extend_from_slice(second_pixel);
        }
        Self {
            values,
            side: self.side,
            channels: self.channels + second.channels,
        }
    }

    #[inline(always)]
    pub(crate) fn map_in_place(&mut self, function: impl Fn(f32) -> f32) {
        with_avx2(
            #[inline(always)]
            || {
                for value in &mut self.values {
                    *value = function(*value);
                }
            },
        );
    }

    pub(crate) fn add_in_place(&mut self, addend: &Self) {
        with_avx2(
            #[inline(always)]
            || {
                for (sum, term) in self.values.iter_mut().zip(&addend.values) {
                    *sum += term;
                }
            },
        );
    }

    /// Returns the index of the first value of each window that a kernel sees, in the order of the
    /// output.
    pub(super) fn window_starts(&self, kernel: usize, stride: usize) -> Vec<usize> {
        let Self { side, channels, .. } = *self;
        let positions = || (0..=side - kernel).step_by(stride);
        let offsets: Vec<usize> = positions()
            .flat_map(|y| positions().map(move |x| (y * side + x) * channels))
            .collect();

        let image_starts = (0..self.values.len()).step_by(self.image_len());
        image_starts
            .flat_map(|image_start| offsets.iter().map(move |offset| image_start + offset))
            .collect()
    }
}

/// Transposes each of some matrices that are laid end to end.
fn transpose_each(values: &[f32], rows: usize, columns: usize) -> Vec<f32> {
    if rows == 1 || columns == 1 {
        return values.to_vec();
    }

    let mut transposed = vec![0.0; values.len()];
    for (source, target) in values
        .chunks_exact(rows * columns)
        .zip(transposed.chunks_exact_mut(rows * columns))
    {
        for (column, target_row) in target.chunks_exact_mut(rows).enumerate() {
            for (value, source_row) in target_row.iter_mut().zip(source.chunks_exact(columns)) {
                *value = source_row[column];
            }
        }
    }
    transposed
}
