//! The attention of `marker-label`, with a token in each lane.

use embercap_core::simd::{self, FloatBlock, LANES, SimdKernel, SimdVector};

use super::Grid;

/// Sums that are taken at once, so that none waits for the one before.
const AT_ONCE: usize = 4;

/// What attention needs of one cloud, in every layer.
pub struct Neighbourhood {
    /// By block of tokens, and by token.
    distances: Vec<FloatBlock>,
    /// By head and token; the fourth coordinate is one.
    places: Vec<[f32; 4]>,
    tokens: usize,
}

impl Neighbourhood {
    pub fn new(tokens: usize, distance: impl Fn(usize, usize) -> f32, places: Vec<[f32; 4]>) -> Self {
        let block = |first: usize, other| std::array::from_fn(|lane| distance((first + lane).min(tokens - 1), other));
        let distances = (0..tokens).step_by(LANES).flat_map(|first| (0..tokens).map(move |other| block(first, other)));
        Self { distances: distances.collect(), places, tokens }
    }
}

/// Gives, for each token and head, the mean of the values and the way to the mean of the places. Padding gets zeros.
pub struct Attention<'a> {
    /// With the same number of rows for each cloud.
    pub queries_keys_values: [&'a Grid; 3],
    pub clouds: &'a [Neighbourhood],
    /// For each head, the distance that takes one from a logit.
    pub fadings: &'a [f32],
}

/// For numbers up to zero, to a few parts in ten million.
#[inline(always)]
fn exp(power: f32) -> f32 {
    // Adding this rounds to a whole number, which is left in the lowest bits.
    const ROUNDER: f32 = 12_582_912.0;
    // The floor keeps clear of the slow denormal range.
    let twos = if power < -50.0 { -50.0 } else { power } * std::f32::consts::LOG2_E;
    let rounded = twos + ROUNDER;
    let rest = (twos - (rounded - ROUNDER)) * std::f32::consts::LN_2;
    let tail = 1.0 / 6.0 + rest * (1.0 / 24.0 + rest * (1.0 / 120.0 + rest * (1.0 / 720.0)));
    let series = 1.0 + rest * (1.0 + rest * (0.5 + rest * tail));
    f32::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// Adds to each of the `sums` the `blocks`, each times its factor. The factors are by block, with a row for each.
#[inline(always)]
fn add_products<V: SimdVector>(sums: &mut [FloatBlock], blocks: &[FloatBlock], factors: &[f32]) {
    let row = sums.len();
    for (part, sums) in sums.as_chunks_mut::<AT_ONCE>().0.iter_mut().enumerate() {
        let mut held = [V::splat(0.0); AT_ONCE];
        for own in 0..AT_ONCE {
            held[own] = V::load(&sums[own]);
        }
        for (index, block) in blocks.iter().enumerate() {
            let (block, factors) = (V::load(block), &factors[index * row + part * AT_ONCE..][..AT_ONCE]);
            for own in 0..AT_ONCE {
                held[own] = block.mul_add(V::splat(factors[own]), held[own]);
            }
        }
        for own in 0..AT_ONCE {
            sums[own] = held[own].to_block();
        }
    }
}

/// From logits to the numerators of their softmax.
#[inline(always)]
fn exponentiate(logits: &mut [FloatBlock]) {
    let mut most = [f32::MIN; LANES];
    for block in &*logits {
        for lane in 0..LANES {
            most[lane] = if block[lane] > most[lane] { block[lane] } else { most[lane] };
        }
    }
    for block in logits {
        for lane in 0..LANES {
            block[lane] = exp(block[lane] - most[lane]);
        }
    }
}

impl Attention<'_> {
    pub fn apply(&self) -> Grid {
        simd::run(self)
    }

    /// Of the cloud whose rows begin at `start`. `rows` are its own in the result.
    #[inline(always)]
    fn attend<V: SimdVector>(&self, cloud: &Neighbourhood, start: usize, head: usize, rows: &mut [f32]) {
        let ([queries, keys, values], heads, tokens) = (self.queries_keys_values, self.fadings.len(), cloud.tokens);
        let (size, places) = (queries.channels / heads, &cloud.places[head * tokens..][..tokens]);
        let at = |token: usize| (start + token) * queries.channels + head * size;
        let (key_row, value_row) = (tokens.next_multiple_of(AT_ONCE), (size + 4).next_multiple_of(AT_ONCE));
        let (mut by_channel, mut by_token) = (vec![0.0; size * key_row], vec![0.0; tokens * value_row]);
        let (scale, slope) = ((size as f32).sqrt().recip(), -self.fadings[head].recip());
        for (token, row) in by_token.chunks_exact_mut(value_row).enumerate() {
            for (channel, key) in keys.values[at(token)..][..size].iter().enumerate() {
                by_channel[channel * key_row + token] = key * scale;
            }
            row[..size].copy_from_slice(&values.values[at(token)..][..size]);
            row[size..][..4].copy_from_slice(&places[token]);
        }
        let [mut asking, mut weights, mut sums] = [size, key_row, value_row].map(|count| vec![[0.0; LANES]; count]);
        for (first, distances) in (0..tokens).step_by(LANES).zip(cloud.distances.chunks(tokens.max(1))) {
            let count = LANES.min(tokens - first);
            for lane in 0..count {
                for (block, query) in asking.iter_mut().zip(&queries.values[at(first + lane)..]) {
                    block[lane] = *query;
                }
            }
            for (logits, distances) in weights.iter_mut().zip(distances) {
                *logits = V::load(distances).mul_add(V::splat(slope), V::splat(0.0)).to_block();
            }
            add_products::<V>(&mut weights, &asking, &by_channel);
            exponentiate(&mut weights[..tokens]);
            sums.fill([0.0; LANES]);
            add_products::<V>(&mut sums, &weights[..tokens], &by_token);
            for lane in 0..count {
                let row = &mut rows[((first + lane) * heads + head) * (size + 4)..][..size + 4];
                let share = sums[size + 3][lane].recip();
                for (mean, sum) in row.iter_mut().zip(&sums) {
                    *mean = sum[lane] * share;
                }
                for (mean, own) in row[size..].iter_mut().zip(places[first + lane]) {
                    *mean -= own;
                }
            }
        }
    }
}

impl SimdKernel for Attention<'_> {
    type Output = Grid;

    #[inline(always)]
    fn run<V: SimdVector>(&self) -> Grid {
        let (queries, heads) = (self.queries_keys_values[0], self.fadings.len());
        let (length, channels) = (queries.images() / self.clouds.len(), queries.channels + 4 * heads);
        let mut values = vec![0.0; queries.images() * channels];
        for (index, (cloud, rows)) in self.clouds.iter().zip(values.chunks_mut(length * channels)).enumerate() {
            for head in 0..heads {
                self.attend::<V>(cloud, index * length, head, rows);
            }
        }
        Grid { values, side: 1, channels }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_is_that_of_the_library() {
        for power in (0..4000).map(|step| -0.005 * step as f32) {
            assert!((exp(power) / power.exp() - 1.0).abs() < 3e-6, "{power}");
        }
    }
}
