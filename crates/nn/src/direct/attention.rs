//! The attention of `marker-label`, with a token in each lane.

use std::f32::consts::{LN_2, LOG2_E};

use embercap_core::simd::{self, FloatBlock, LANES, SimdKernel, SimdVector};

use super::NhwcTensor;

/// The number of sums that are taken at once, so that none waits for the one before.
const PARALLEL_SUMS: usize = 4;
/// The coordinates of a position. The last is one, which makes its weighted sum the softmax's
/// denominator.
const POSITION_LEN: usize = 4;

/// What attention needs of one cloud, in every layer.
pub struct CloudGeometry {
    /// By block of attending tokens, and by attended token.
    distances: Vec<FloatBlock>,
    /// By head and token.
    positions: Vec<[f32; POSITION_LEN]>,
    token_count: usize,
}

impl CloudGeometry {
    /// Tabulates the `distance` between each two tokens. `positions` are by head and token, and
    /// their fourth coordinate is one.
    pub fn new(
        token_count: usize,
        distance: impl Fn(usize, usize) -> f32,
        positions: Vec<[f32; 4]>,
    ) -> Self {
        let mut distances = Vec::with_capacity(token_count.div_ceil(LANES) * token_count);
        for first_token in (0..token_count).step_by(LANES) {
            for attended in 0..token_count {
                // Spare lanes repeat the last token.
                let block = std::array::from_fn(|lane| {
                    distance((first_token + lane).min(token_count - 1), attended)
                });
                distances.push(block);
            }
        }
        Self {
            distances,
            positions,
            token_count,
        }
    }
}

/// Multi-head self-attention whose logits fall with the distance between tokens.
pub struct Attention<'a> {
    /// Each has the same number of rows for each cloud.
    pub queries_keys_values: [&'a NhwcTensor; 3],
    pub clouds: &'a [CloudGeometry],
    /// For each head, the distance that takes one from a logit.
    pub decay_lengths: &'a [f32],
}

impl Attention<'_> {
    /// Returns, for each token and head, the weighted mean of the values and the offset to that of
    /// the positions. Padding gets zeros.
    pub fn apply(&self) -> NhwcTensor {
        simd::run(self)
    }

    /// Runs one head on the cloud whose rows begin at `first_row`. `output` is that cloud's part of
    /// the result.
    #[inline(always)]
    fn attend<V: SimdVector>(
        &self,
        cloud: &CloudGeometry,
        first_row: usize,
        head: usize,
        output: &mut [f32],
    ) {
        let [queries, keys, values] = self.queries_keys_values;
        let head_count = self.decay_lengths.len();
        let token_count = cloud.token_count;
        let head_width = queries.channels / head_count;
        let output_width = head_width + POSITION_LEN;
        let positions = &cloud.positions[head * token_count..][..token_count];
        let start_of = |token: usize| (first_row + token) * queries.channels + head * head_width;
        let key_scale = (head_width as f32).sqrt().recip();
        let logit_per_distance = -self.decay_lengths[head].recip();

        let key_row_len = token_count.next_multiple_of(PARALLEL_SUMS);
        let value_row_len = output_width.next_multiple_of(PARALLEL_SUMS);
        let mut keys_by_channel = vec![0.0; head_width * key_row_len];
        let mut values_by_token = vec![0.0; token_count * value_row_len];
        for (token, row) in values_by_token.chunks_exact_mut(value_row_len).enumerate() {
            for (channel, key) in keys.values[start_of(token)..][..head_width]
                .iter()
                .enumerate()
            {
                keys_by_channel[channel * key_row_len + token] = key * key_scale;
            }
            row[..head_width].copy_from_slice(&values.values[start_of(token)..][..head_width]);
            row[head_width..][..POSITION_LEN].copy_from_slice(&positions[token]);
        }

        let mut query_blocks = vec![[0.0; LANES]; head_width];
        let mut weights = vec![[0.0; LANES]; key_row_len];
        let mut sums = vec![[0.0; LANES]; value_row_len];
        let distances_by_block = cloud.distances.chunks(token_count.max(1));
        for (first_token, distances) in (0..token_count).step_by(LANES).zip(distances_by_block) {
            let lane_count = LANES.min(token_count - first_token);
            for lane in 0..lane_count {
                for (block, query) in query_blocks
                    .iter_mut()
                    .zip(&queries.values[start_of(first_token + lane)..])
                {
                    block[lane] = *query;
                }
            }

            for (logits, distances) in weights.iter_mut().zip(distances) {
                *logits = V::load(distances)
                    .mul_add(V::splat(logit_per_distance), V::splat(0.0))
                    .to_block();
            }
            add_products::<V>(&mut weights, &query_blocks, &keys_by_channel);
            exponentiate(&mut weights[..token_count]);

            sums.fill([0.0; LANES]);
            add_products::<V>(&mut sums, &weights[..token_count], &values_by_token);

            for lane in 0..lane_count {
                let token = first_token + lane;
                let row = &mut output[(token * head_count + head) * output_width..][..output_width];
                let normaliser = sums[output_width - 1][lane].recip();
                for (mean, sum) in row.iter_mut().zip(&sums) {
                    *mean = sum[lane] * normaliser;
                }
                for (mean, coordinate) in row[head_width..].iter_mut().zip(positions[token]) {
                    *mean -= coordinate;
                }
            }
        }
    }
}

impl SimdKernel for Attention<'_> {
    type Output = NhwcTensor;

    #[inline(always)]
    fn run<V: SimdVector>(&self) -> NhwcTensor {
        let [queries, ..] = self.queries_keys_values;
        let head_count = self.decay_lengths.len();
        let rows_per_cloud = queries.image_count() / self.clouds.len();
        let channels = queries.channels + POSITION_LEN * head_count;

        let mut values = vec![0.0; queries.image_count() * channels];
        let outputs = values.chunks_mut(rows_per_cloud * channels);
        for (index, (cloud, output)) in self.clouds.iter().zip(outputs).enumerate() {
            for head in 0..head_count {
                self.attend::<V>(cloud, index * rows_per_cloud, head, output);
            }
        }
        NhwcTensor {
            values,
            side: 1,
            channels,
        }
    }
}

/// Adds to each of the `sums` the `blocks`, each times its factor. `factors` has a row for each
/// block.
#[inline(always)]
fn add_products<V: SimdVector>(sums: &mut [FloatBlock], blocks: &[FloatBlock], factors: &[f32]) {
    let row_len = sums.len();
    let (groups, _) = sums.as_chunks_mut::<PARALLEL_SUMS>();
    for (group_index, group) in groups.iter_mut().enumerate() {
        let mut registers = [V::splat(0.0); PARALLEL_SUMS];
        for i in 0..PARALLEL_SUMS {
            registers[i] = V::load(&group[i]);
        }
        for (block_index, block) in blocks.iter().enumerate() {
            let block = V::load(block);
            let factors =
                &factors[block_index * row_len + group_index * PARALLEL_SUMS..][..PARALLEL_SUMS];
            for i in 0..PARALLEL_SUMS {
                registers[i] = block.mul_add(V::splat(factors[i]), registers[i]);
            }
        }
        for i in 0..PARALLEL_SUMS {
            group[i] = registers[i].to_block();
        }
    }
}

/// Turns the logits of each lane into the numerators of their softmax.
#[inline(always)]
fn exponentiate(logits: &mut [FloatBlock]) {
    let mut max = [f32::MIN; LANES];
    for block in &*logits {
        for lane in 0..LANES {
            max[lane] = if block[lane] > max[lane] {
                block[lane]
            } else {
                max[lane]
            };
        }
    }
    for block in logits {
        for lane in 0..LANES {
            block[lane] = fast_exp(block[lane] - max[lane]);
        }
    }
}

/// Returns the exponential of a number up to zero, to a few parts in ten million.
#[inline(always)]
fn fast_exp(exponent: f32) -> f32 {
    /// Adding this rounds to a whole number, which is left in the lowest bits.
    const ROUNDING_OFFSET: f32 = 12_582_912.0;
    /// This keeps clear of the slow denormal range.
    const MIN_EXPONENT: f32 = -50.0;
    const MANTISSA_BITS: u32 = 23;

    let clamped = if exponent < MIN_EXPONENT {
        MIN_EXPONENT
    } else {
        exponent
    };
    let power_of_two = clamped * LOG2_E;
    let rounded = power_of_two + ROUNDING_OFFSET;
    let rest = (power_of_two - (rounded - ROUNDING_OFFSET)) * LN_2;

    // Taylor's series for the rest; the whole power of two goes straight into the float's exponent.
    let tail = 1.0 / 6.0 + rest * (1.0 / 24.0 + rest * (1.0 / 120.0 + rest * (1.0 / 720.0)));
    let series = 1.0 + rest * (1.0 + rest * (0.5 + rest * tail));
    f32::from_bits(
        series
            .to_bits()
            .wrapping_add(rounded.to_bits() << MANTISSA_BITS),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_is_that_of_the_library() {
        for exponent in (0..4000).map(|step| -0.005 * step as f32) {
            assert!(
                (fast_exp(exponent) / exponent.exp() - 1.0).abs() < 3e-6,
                "{exponent}"
            );
        }
    }
}
