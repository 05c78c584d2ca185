//! The direct convolution.

use embercap_core::simd::{self, FloatBlock, LANES, SimdKernel, SimdVector};

use super::NhwcTensor;

/// A block that has a cache line to itself.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct AlignedBlock(FloatBlock);

/// The sizes of a square convolution, apart from its outputs.
#[derive(Clone, Copy)]
pub struct ConvShape {
    /// The number of input channels.
    pub inputs: usize,
    pub kernel: usize,
    pub stride: usize,
    pub padding: usize,
}

/// A convolution whose weights are packed for vector registers. A dense layer is one whose kernel
/// covers its input.
pub struct PackedConv {
    /// By block of outputs, kernel row, kernel column and input channel.
    weights: Vec<AlignedBlock>,
    biases: Vec<FloatBlock>,
    outputs: usize,
    shape: ConvShape,
}

/// What one output pixel sees.
#[derive(Clone, Copy)]
struct Window {
    /// The index of its first value in the padded input.
    input_start: usize,
    /// The index of its first value in the output.
    output_start: usize,
    taps: TapBounds,
}

/// The rows `top..bottom` and the columns `left..right` of a kernel, which lie on no padding.
#[derive(Clone, Copy)]
struct TapBounds {
    top: u16,
    bottom: u16,
    left: u16,
    right: u16,
}

impl TapBounds {
    /// Returns the smallest bounds that hold both.
    #[inline(always)]
    fn union(self, second: Self) -> Self {
        Self {
            top: self.top.min(second.top),
            bottom: self.bottom.max(second.bottom),
            left: self.left.min(second.left),
            right: self.right.max(second.right),
        }
    }
}

impl PackedConv {
    /// Packs a layer. `weight` takes an output channel, and an input's index by channel, kernel row
    /// and kernel column.
    pub fn new(shape: ConvShape, weight: impl Fn(usize, usize) -> f32, biases: &[f32]) -> Self {
        let ConvShape { inputs, kernel, .. } = shape;
        let outputs = biases.len();
        let area = kernel * kernel;
        let block_count = outputs.div_ceil(LANES);

        let mut packed_weights = Vec::with_capacity(block_count * area * inputs);
        let mut packed_biases = Vec::with_capacity(block_count);
        for first_output in (0..outputs).step_by(LANES) {
            for tap in 0..area * inputs {
                let input = tap % inputs * area + tap / inputs;
                packed_weights.push(AlignedBlock(pack_block(first_output, outputs, |output| {
                    weight(output, input)
                })));
            }
            packed_biases.push(pack_block(first_output, outputs, |output| biases[output]));
        }
        Self {
            weights: packed_weights,
            biases: packed_biases,
            outputs,
            shape,
        }
    }

    /// Convolves `input`, adds the biases, and applies a ReLU if `has_relu`.
    pub fn apply(&self, input: &NhwcTensor, has_relu: bool) -> NhwcTensor {
        let padded = (self.shape.padding > 0).then(|| input.pad(self.shape.padding));
        simd::run(&Pass::new(self, padded.as_ref().unwrap_or(input), has_relu))
    }

    fn output_side(&self, padded: &NhwcTensor) -> usize {
        (padded.side - self.shape.kernel) / self.shape.stride + 1
    }

    /// Lists the window of each output pixel. Those that meet the padding alike are together.
    fn windows(&self, padded: &NhwcTensor) -> Vec<Window> {
        let ConvShape {
            kernel,
            stride,
            padding,
            ..
        } = self.shape;
        let side = self.output_side(padded);
        let tap_range = |position: usize| {
            [padding, padded.side - padding]
                .map(|edge| edge.saturating_sub(position * stride).min(kernel) as u16)
        };
        let positions: Vec<usize> = (0..side).collect();
        let bands =
            || positions.chunk_by(|&position, &next| tap_range(position) == tap_range(next));

        let mut windows = Vec::with_capacity(padded.image_count() * side * side);
        for rows in bands() {
            let [top, bottom] = tap_range(rows[0]);
            for columns in bands() {
                let [left, right] = tap_range(columns[0]);
                let taps = TapBounds {
                    top,
                    bottom,
                    left,
                    right,
                };
                let pixels = rows
                    .iter()
                    .flat_map(|y| columns.iter().map(move |x| (y, x)));
                let first_image_windows: Vec<Window> = pixels
                    .map(|(y, x)| Window {
                        input_start: (y * padded.side + x) * stride * padded.channels,
                        output_start: (y * side + x) * self.outputs,
                        taps,
                    })
                    .collect();

                for image in 0..padded.image_count() {
                    let input_offset = image * padded.image_len();
                    let output_offset = image * side * side * self.outputs;
                    windows.extend(first_image_windows.iter().map(|window| Window {
                        input_start: input_offset + window.input_start,
                        output_start: output_offset + window.output_start,
                        taps,
                    }));
                }
            }
        }
        windows
    }
}

/// Returns the values of a block of outputs, with zeros in the lanes past the last output.
fn pack_block(first_output: usize, outputs: usize, value_of: impl Fn(usize) -> f32) -> FloatBlock {
    std::array::from_fn(|lane| {
        if first_output + lane < outputs {
            value_of(first_output + lane)
        } else {
            0.0
        }
    })
}

/// A convolution on one padded input.
struct Pass<'a> {
    conv: &'a PackedConv,
    input: &'a NhwcTensor,
    /// Those that meet the padding alike are together, so that a tile can leave it out.
    windows: Vec<Window>,
    /// The smallest output: zero for a ReLU.
    floor: f32,
}

impl<'a> Pass<'a> {
    fn new(conv: &'a PackedConv, input: &'a NhwcTensor, has_relu: bool) -> Self {
        // This keeps the unchecked reads below within the input and the weights.
        assert!(input.channels == conv.shape.inputs && input.side >= conv.shape.kernel);

        let floor = if has_relu { 0.0 } else { f32::NEG_INFINITY };
        Self {
            conv,
            input,
            windows: conv.windows(input),
            floor,
        }
    }

    /// Computes `BLOCKS` blocks of output channels from `first_block`, for a tile of `PIXELS`
    /// pixels at a time. Returns the number of blocks done.
    #[inline(always)]
    #[allow(
        clippy::needless_range_loop,
        reason = "plain loops keep the sums in registers"
    )]
    fn sweep<V: SimdVector, const PIXELS: usize, const BLOCKS: usize>(
        &self,
        first_block: usize,
        output: &mut [f32],
    ) -> usize {
        let input = self.input;
        let outputs = self.conv.outputs;
        let kernel = self.conv.shape.kernel;
        let kernel_row_len = kernel * input.channels;
        let input_row_len = input.side * input.channels;
        let weights = &self.conv.weights[first_block * kernel * kernel_row_len..]
            [..BLOCKS * kernel * kernel_row_len];
        let biases = &self.conv.biases[first_block..][..BLOCKS];

        for tile in self.windows.chunks(PIXELS) {
            let mut taps = tile[0].taps;
            let mut sums = [[V::splat(0.0); BLOCKS]; PIXELS];
            let mut sources = [&input.values[..]; PIXELS];
            for pixel in 0..PIXELS {
                // A short tile repeats its last window.
                let window = tile[pixel.min(tile.len() - 1)];
                sources[pixel] = &input.values[window.input_start..];
                taps = taps.union(window.taps);
                for block in 0..BLOCKS {
                    sums[pixel][block] = V::load(&biases[block]);
                }
            }

            for row in usize::from(taps.top)..usize::from(taps.bottom) {
                for tap in usize::from(taps.left) * input.channels
                    ..usize::from(taps.right) * input.channels
                {
                    let mut tap_weights = [V::splat(0.0); BLOCKS];
                    for block in 0..BLOCKS {
                        let index = (block * kernel + row) * kernel_row_len + tap;
                        // SAFETY: the slice has `kernel * kernel_row_len` weights for each block.
                        let AlignedBlock(lanes) = unsafe { weights.get_unchecked(index) };
                        tap_weights[block] = V::load(lanes);
                    }
                    for pixel in 0..PIXELS {
                        // SAFETY: a window's `kernel` rows of `kernel_row_len` values lie within
                        // its image.
                        let value = V::splat(unsafe {
                            *sources[pixel].get_unchecked(row * input_row_len + tap)
                        });
                        for block in 0..BLOCKS {
                            sums[pixel][block] =
                                tap_weights[block].mul_add(value, sums[pixel][block]);
                        }
                    }
                }
            }

            let mut results = [[[0.0; LANES]; BLOCKS]; PIXELS];
            for pixel in 0..PIXELS {
                for block in 0..BLOCKS {
                    results[pixel][block] = V::splat(self.floor).max(sums[pixel][block]).to_block();
                }
            }
            let channel_count = (outputs - first_block * LANES).min(BLOCKS * LANES);
            for (window, result) in tile.iter().zip(&results) {
                store_blocks(
                    result,
                    &mut output[window.output_start + first_block * LANES..][..channel_count],
                );
            }
        }
        BLOCKS
    }
}

/// Fills `target` from the start of `blocks`. It goes by halves of a block, since a copy of unknown
/// length is a call.
#[inline(always)]
#[allow(
    clippy::needless_range_loop,
    reason = "a loop of fixed length is unrolled"
)]
fn store_blocks<const BLOCKS: usize>(blocks: &[FloatBlock; BLOCKS], target: &mut [f32]) {
    let len = target.len();
    let source = blocks.as_flattened();
    let (source_halves, _) = source.as_chunks();
    let (target_halves, rest) = target.as_chunks_mut::<{ LANES / 2 }>();
    for half in 0..2 * BLOCKS {
        if let Some(target_half) = target_halves.get_mut(half) {
            *target_half = source_halves[half];
        }
    }
    if !rest.is_empty() {
        rest.copy_from_slice(&source[len - rest.len()..len]);
    }
}

impl SimdKernel for Pass<'_> {
    type Output = NhwcTensor;

    #[inline(always)]
    fn run<V: SimdVector>(&self) -> NhwcTensor {
        let outputs = self.conv.outputs;
        let block_count = outputs.div_ceil(LANES);
        let has_many_registers = V::REGISTER_CAPACITY >= 32;
        let has_few_pixels = self.windows.len() <= 2;

        let mut values = vec![0.0; self.windows.len() * outputs];
        let mut block = 0;
        while block < block_count {
            // A tile has the most sums that leave registers for the weights.
            block += match (has_many_registers, has_few_pixels, block_count - block) {
                (true, true, 4..) => self.sweep::<V, 2, 4>(block, &mut values),
                (false, true, 3..) => self.sweep::<V, 2, 3>(block, &mut values),
                (false, ..) => self.sweep::<V, 6, 1>(block, &mut values),
                (true, _, 1) => self.sweep::<V, 8, 1>(block, &mut values),
                (true, _, 2) => self.sweep::<V, 8, 2>(block, &mut values),
                (true, _, 3 | 5 | 6) => self.sweep::<V, 8, 3>(block, &mut values),
                (true, ..) => self.sweep::<V, 6, 4>(block, &mut values),
            };
        }
        NhwcTensor {
            values,
            side: self.conv.output_side(self.input),
            channels: outputs,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHAPE: ConvShape = ConvShape {
        inputs: 3,
        kernel: 3,
        stride: 2,
        padding: 0,
    };
    const TAP_COUNT: usize = 27;
    const BIAS: f32 = 0.5;

    fn weight(output: usize, tap: usize) -> f32 {
        ((output * TAP_COUNT + tap) as f32).sin()
    }

    /// Convolves by the definition, with a ReLU.
    fn convolve_plainly(input: &NhwcTensor, outputs: usize) -> Vec<f32> {
        let mut values = Vec::new();
        for start in input.window_starts(SHAPE.kernel, SHAPE.stride) {
            for output in 0..outputs {
                let term = |tap: usize| {
                    let channel = tap / 9;
                    let y = tap % 9 / 3;
                    let x = tap % 3;
                    weight(output, tap)
                        * input.values[start + (y * input.side + x) * SHAPE.inputs + channel]
                };
                values.push((BIAS + (0..TAP_COUNT).map(term).sum::<f32>()).max(0.0));
            }
        }
        values
    }

    #[test]
    fn every_kind_of_vector_and_of_tile_gives_the_sums() {
        for (outputs, side) in [(5, 7), (19, 7), (83, 7), (64, 7), (83, 3)] {
            let conv = PackedConv::new(SHAPE, weight, &vec![BIAS; outputs]);
            let values = (0..2 * side * side * SHAPE.inputs)
                .map(|index| (index as f32).cos())
                .collect();
            let input = NhwcTensor {
                values,
                side,
                channels: SHAPE.inputs,
            };
            let expected = convolve_plainly(&input, outputs);

            let results = simd::run_each(&Pass::new(&conv, &input, true));
            for NhwcTensor { values, .. } in &results {
                assert_eq!(values.len(), expected.len());
                assert!(
                    values
                        .iter()
                        .zip(&expected)
                        .all(|(actual, expected)| (actual - expected).abs() < 1e-4)
                );
            }
            assert!(
                results[1..]
                    .iter()
                    .all(|result| result.values == results[1].values)
            );
        }
    }
}
