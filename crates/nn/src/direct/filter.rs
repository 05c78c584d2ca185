//! The direct convolution.

use embercap_core::simd::{self, FloatBlock, LANES, SimdKernel, SimdVector};

use super::Grid;

/// On a cache line of its own.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Aligned(FloatBlock);

/// A convolution. A dense layer is one whose kernel covers its input.
pub struct Filter {
    /// By block of outputs, kernel row, kernel column and input channel.
    weights: Vec<Aligned>,
    biases: Vec<FloatBlock>,
    inputs: usize,
    outputs: usize,
    kernel: usize,
    stride: usize,
    padding: usize,
}

impl Filter {
    /// `weight` takes an output channel, and an input's index by channel, kernel row and kernel column.
    pub fn new(
        [inputs, kernel, stride, padding]: [usize; 4],
        weight: impl Fn(usize, usize) -> f32,
        biases: &[f32],
    ) -> Self {
        let (outputs, area) = (biases.len(), kernel * kernel);
        let block = |first: usize, value: &dyn Fn(usize) -> f32| {
            std::array::from_fn(|lane| if first + lane < outputs { value(first + lane) } else { 0.0 })
        };
        let taps = (0..outputs)
            .step_by(LANES)
            .flat_map(|first| (0..area * inputs).map(move |tap| (first, tap % inputs * area + tap / inputs)));
        Self {
            weights: taps.map(|(first, input)| Aligned(block(first, &|output| weight(output, input)))).collect(),
            biases: (0..outputs).step_by(LANES).map(|first| block(first, &|output| biases[output])).collect(),
            inputs,
            outputs,
            kernel,
            stride,
            padding,
        }
    }

    pub fn apply(&self, input: &Grid, rectifies: bool) -> Grid {
        let padded = (self.padding > 0).then(|| input.padded(self.padding));
        simd::run(&Pass::new(self, padded.as_ref().unwrap_or(input), rectifies))
    }
}

/// What one output pixel sees.
#[derive(Clone, Copy)]
struct Window {
    /// Of its first value in the padded input, and in the output.
    input: usize,
    output: usize,
    /// The first and the end of the kernel's rows, and then of its columns, that lie on no padding.
    inside: [u16; 4],
}

/// A filter on one padded input.
struct Pass<'a> {
    filter: &'a Filter,
    input: &'a Grid,
    /// Those that meet the padding alike are together, so that a tile can leave it out.
    windows: Vec<Window>,
    /// Zero for ReLU.
    floor: f32,
}

impl Filter {
    fn side_after(&self, padded: &Grid) -> usize {
        (padded.side - self.kernel) / self.stride + 1
    }

    fn windows(&self, padded: &Grid) -> Vec<Window> {
        let (&Self { kernel, stride, padding, outputs, .. }, side) = (self, self.side_after(padded));
        let inside = |place: usize| {
            [padding, padded.side - padding].map(|edge| edge.saturating_sub(place * stride).min(kernel) as u16)
        };
        let (places, mut windows) = (Vec::from_iter(0..side), Vec::with_capacity(padded.images() * side * side));
        let kinds = || places.chunk_by(|a, b| inside(*a) == inside(*b));
        for (rows, columns) in kinds().flat_map(|rows| kinds().map(move |columns| (rows, columns))) {
            let ([top, bottom], [left, right]) = (inside(rows[0]), inside(columns[0]));
            let window = |(y, x): (&usize, &usize)| Window {
                input: (y * padded.side + x) * stride * padded.channels,
                output: (y * side + x) * outputs,
                inside: [top, bottom, left, right],
            };
            let in_one = Vec::from_iter(rows.iter().flat_map(|y| columns.iter().map(move |x| (y, x))).map(window));
            for image in 0..padded.images() {
                let (input, output) = (image * padded.side.pow(2) * padded.channels, image * side * side * outputs);
                windows.extend(in_one.iter().map(|own| Window {
                    input: input + own.input,
                    output: output + own.output,
                    ..*own
                }));
            }
        }
        windows
    }
}

impl<'a> Pass<'a> {
    fn new(filter: &'a Filter, input: &'a Grid, rectifies: bool) -> Self {
        // This keeps the unchecked reads below within the input and the weights.
        assert!(input.channels == filter.inputs && input.side >= filter.kernel);
        Self { filter, input, windows: filter.windows(input), floor: if rectifies { 0.0 } else { f32::NEG_INFINITY } }
    }

    /// Sums `BLOCKS` blocks of outputs from the `first`, for `PIXELS` pixels at a time.
    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "plain loops keep the sums in registers")]
    fn sweep<V: SimdVector, const PIXELS: usize, const BLOCKS: usize>(&self, first: usize, values: &mut [f32]) {
        let (&Filter { outputs, kernel, .. }, input) = (self.filter, self.input);
        let (run, below) = (kernel * input.channels, input.side * input.channels);
        let weights = &self.filter.weights[first * kernel * run..][..BLOCKS * kernel * run];
        let biases = &self.filter.biases[first..][..BLOCKS];
        for tile in self.windows.chunks(PIXELS) {
            let [mut top, mut bottom, mut left, mut right] = tile[0].inside;
            let (mut sums, mut windows) = ([[V::splat(0.0); BLOCKS]; PIXELS], [&input.values[..]; PIXELS]);
            for pixel in 0..PIXELS {
                let Window { input: start, inside, .. } = tile[pixel.min(tile.len() - 1)];
                windows[pixel] = &input.values[start..];
                (top, bottom, left, right) =
                    (top.min(inside[0]), bottom.max(inside[1]), left.min(inside[2]), right.max(inside[3]));
                for block in 0..BLOCKS {
                    sums[pixel][block] = V::load(&biases[block]);
                }
            }
            for row in usize::from(top)..usize::from(bottom) {
                for tap in usize::from(left) * input.channels..usize::from(right) * input.channels {
                    let mut held = [V::splat(0.0); BLOCKS];
                    for block in 0..BLOCKS {
                        // SAFETY: the slice has `kernel * run` weights for each block.
                        held[block] = V::load(unsafe { &weights.get_unchecked((block * kernel + row) * run + tap).0 });
                    }
                    for pixel in 0..PIXELS {
                        // SAFETY: a window's `kernel` rows of `run` values lie within its image.
                        let value = V::splat(unsafe { *windows[pixel].get_unchecked(row * below + tap) });
                        for block in 0..BLOCKS {
                            sums[pixel][block] = held[block].mul_add(value, sums[pixel][block]);
                        }
                    }
                }
            }
            let mut done = [[[0.0; LANES]; BLOCKS]; PIXELS];
            for pixel in 0..PIXELS {
                for block in 0..BLOCKS {
                    done[pixel][block] = V::splat(self.floor).max(sums[pixel][block]).to_block();
                }
            }
            let count = (outputs - first * LANES).min(BLOCKS * LANES);
            for (window, done) in tile.iter().zip(&done) {
                let (values, done) = (&mut values[window.output + first * LANES..][..count], done.as_flattened());
                // By halves of a block, since a copy of unknown length is a call.
                let (halves, rest) = values.as_chunks_mut::<{ LANES / 2 }>();
                for half in 0..2 * BLOCKS {
                    if let Some(values) = halves.get_mut(half) {
                        *values = done.as_chunks().0[half];
                    }
                }
                if !rest.is_empty() {
                    rest.copy_from_slice(&done[count - rest.len()..count]);
                }
            }
        }
    }
}

impl SimdKernel for Pass<'_> {
    type Output = Grid;

    #[inline(always)]
    fn run<V: SimdVector>(&self) -> Grid {
        let outputs = self.filter.outputs;
        let (mut values, blocks, mut first) = (vec![0.0; self.windows.len() * outputs], outputs.div_ceil(LANES), 0);
        while first < blocks {
            macro_rules! sweep {
                ($pixels:literal, $blocks:literal) => {{
                    self.sweep::<V, $pixels, $blocks>(first, &mut values);
                    first += $blocks;
                }};
            }
            // The most sums that leave registers for the weights.
            match (V::REGISTER_CAPACITY >= 32, self.windows.len() <= 2, blocks - first) {
                (true, true, 4..) => sweep!(2, 4),
                (false, true, 3..) => sweep!(2, 3),
                (false, ..) => sweep!(6, 1),
                (true, _, 1) => sweep!(8, 1),
                (true, _, 2) => sweep!(8, 2),
                (true, _, 3 | 5 | 6) => sweep!(8, 3),
                (true, ..) => sweep!(6, 4),
            }
        }
        Grid { values, side: self.filter.side_after(self.input), channels: outputs }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_vector_and_of_tile_gives_the_sums() {
        let weight = |output: usize, input: usize| ((output * 27 + input) as f32).sin();
        for (outputs, side) in [(5, 7), (19, 7), (83, 7), (64, 7), (83, 3)] {
            let filter = Filter::new([3, 3, 2, 0], weight, &vec![0.5; outputs]);
            let values = Vec::from_iter((0..2 * side * side * 3).map(|index| (index as f32).cos()));
            let input = Grid { values, side, channels: 3 };
            let sum = |start: usize, output: usize| {
                let term = |own: usize| {
                    weight(output, own) * input.values[start + (own % 9 / 3 * side + own % 3) * 3 + own / 9]
                };
                (0.5 + (0..27).map(term).sum::<f32>()).max(0.0)
            };
            let starts = input.window_starts(3, 2).into_iter();
            let expected = Vec::from_iter(starts.flat_map(|start| (0..outputs).map(move |own| sum(start, own))));
            let all = simd::run_each(&Pass::new(&filter, &input, true));
            for Grid { values, .. } in &all {
                assert!(
                    values.len() == expected.len() && values.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-4)
                );
            }
            assert!(all[1..].iter().all(|own| own.values == all[1].values));
        }
    }
}
