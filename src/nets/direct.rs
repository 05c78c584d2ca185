//! Inference on the processor by direct convolution, channels last, with bias and ReLU fused.
//! Burn's `flex` spends most of its time on such small maps rearranging them for a matrix product.

/// Output pixels and output channels that are summed at once: twelve AVX2 registers' worth.
const PIXELS: usize = 6;
const LANES: usize = 16;

type Sums = [[f32; LANES]; PIXELS];

/// Adds the products of some weights with each pixel's run of inputs, which is as long as they are.
#[inline(always)]
fn accumulate(sums: &mut Sums, weights: &[[f32; LANES]], runs: [&[f32]; PIXELS]) {
    for (tap, weights) in weights.iter().enumerate() {
        for (sums, run) in sums.iter_mut().zip(runs) {
            for (sum, weight) in sums.iter_mut().zip(weights) {
                // Without the instruction, a fused multiply-add is a slow library call.
                *sum = if cfg!(target_arch = "aarch64") {
                    weight.mul_add(run[tap], *sum)
                } else {
                    weight * run[tap] + *sum
                };
            }
        }
    }
}

/// The same with the instructions spelt out, since the compiler finds them only in some builds.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256, __m512, _mm256_fmadd_ps, _mm256_set1_ps, _mm512_fmadd_ps, _mm512_set1_ps};
    use std::mem::transmute;

    use super::{Filter, LANES, Maps, PIXELS, Sums};

    type Kernel = fn(&Filter, &Maps) -> Maps;

    macro_rules! kernel {
        ($name:ident, $features:literal, [$register:ty; $count:literal], $spread:ident, $multiply_add:ident) => {
            #[target_feature(enable = $features)]
            fn $name(filter: &Filter, input: &Maps) -> Maps {
                type Block = [$register; $count];
                // SAFETY: a block of registers is as many floats, and any bits are valid for both; each run is as long as the weights.
                filter.convolve(input, |sums, weights, runs| unsafe {
                    let mut held = transmute::<Sums, [Block; PIXELS]>(*sums);
                    for (tap, weights) in weights.iter().enumerate() {
                        let weights = transmute::<[f32; LANES], Block>(*weights);
                        for pixel in 0..PIXELS {
                            let input = $spread(*runs[pixel].get_unchecked(tap));
                            for part in 0..$count {
                                held[pixel][part] = $multiply_add(weights[part], input, held[pixel][part]);
                            }
                        }
                    }
                    *sums = transmute::<[Block; PIXELS], Sums>(held);
                })
            }
        };
    }
    kernel!(with_avx512, "avx512f", [__m512; 1], _mm512_set1_ps, _mm512_fmadd_ps);
    kernel!(with_avx2, "avx2,fma", [__m256; 2], _mm256_set1_ps, _mm256_fmadd_ps);

    /// Those that this processor has, the fastest first. They give the same bits.
    pub fn kernels() -> impl Iterator<Item = Kernel> {
        // SAFETY: each is handed out only if the processor has the features that it is compiled for.
        let all: [(bool, Kernel); 2] = [
            (is_x86_feature_detected!("avx512f"), |filter, input| unsafe { with_avx512(filter, input) }),
            (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"), |filter, input| unsafe {
                with_avx2(filter, input)
            }),
        ];
        all.into_iter().filter_map(|(is_there, kernel)| is_there.then_some(kernel))
    }
}

/// A batch of square feature maps, by image, row, column and channel.
#[derive(Clone)]
pub struct Maps {
    pub values: Vec<f32>,
    pub side: usize,
    pub channels: usize,
}

impl Maps {
    pub fn padded(self, padding: usize) -> Self {
        if padding == 0 {
            return self;
        }
        let (side, row_length) = (self.side + 2 * padding, self.side * self.channels);
        let mut values = vec![0.0; self.values.len() / self.side.pow(2) * side * side];
        for (index, row) in self.values.chunks(row_length).enumerate() {
            let start = (index / self.side * side + index % self.side + padding) * side + padding;
            values[start * self.channels..][..row_length].copy_from_slice(row);
        }
        Self { values, side, ..self }
    }

    /// The largest of each 2×2 block.
    pub fn pooled(&self) -> Self {
        let (channels, below, mut values) = (self.channels, self.side * self.channels, Vec::new());
        for start in self.window_starts(2, 2) {
            values.extend((start..start + channels).map(|at| {
                [0, channels, below, below + channels]
                    .map(|step| self.values[at + step])
                    .into_iter()
                    .fold(f32::MIN, f32::max)
            }));
        }
        Self { values, side: self.side / 2, channels }
    }

    fn window_starts(&self, kernel: usize, stride: usize) -> Vec<usize> {
        let (side, channels) = (self.side, self.channels);
        let places = || (0..=side - kernel).step_by(stride);
        let in_one: Vec<usize> = places().flat_map(|y| places().map(move |x| (y * side + x) * channels)).collect();
        (0..self.values.len())
            .step_by(side * side * channels)
            .flat_map(|image| in_one.iter().map(move |start| image + start))
            .collect()
    }
}

/// A convolution without padding. A dense layer is one whose kernel covers its input.
pub struct Filter {
    /// By block of outputs, kernel row, kernel column and input channel.
    weights: Vec<[f32; LANES]>,
    biases: Vec<[f32; LANES]>,
    outputs: usize,
    kernel: usize,
    stride: usize,
    /// Zero for ReLU.
    floor: f32,
}

impl Filter {
    /// `weight` takes an output channel, and an input's index by channel, kernel row and kernel column.
    pub fn new(
        [inputs, kernel, stride]: [usize; 3],
        weight: impl Fn(usize, usize) -> f32,
        biases: &[f32],
        rectifies: bool,
    ) -> Self {
        let (outputs, area) = (biases.len(), kernel * kernel);
        let block = |first: usize, value: &dyn Fn(usize) -> f32| {
            std::array::from_fn(|lane| if first + lane < outputs { value(first + lane) } else { 0.0 })
        };
        let taps = (0..outputs)
            .step_by(LANES)
            .flat_map(|first| (0..area * inputs).map(move |tap| (first, tap % inputs * area + tap / inputs)));
        Self {
            weights: taps.map(|(first, input)| block(first, &|output| weight(output, input))).collect(),
            biases: (0..outputs).step_by(LANES).map(|first| block(first, &|output| biases[output])).collect(),
            floor: if rectifies { 0.0 } else { f32::MIN },
            outputs,
            kernel,
            stride,
        }
    }

    pub fn apply(&self, input: &Maps) -> Maps {
        #[cfg(target_arch = "x86_64")]
        if let Some(kernel) = x86::kernels().next() {
            return kernel(self, input);
        }
        self.convolve(input, accumulate)
    }

    #[inline(always)]
    fn convolve(&self, input: &Maps, accumulate: impl Fn(&mut Sums, &[[f32; LANES]], [&[f32]; PIXELS])) -> Maps {
        let starts = input.window_starts(self.kernel, self.stride);
        let (run, below) = (self.kernel * input.channels, input.side * input.channels);
        let mut values = vec![0.0; starts.len() * self.outputs];
        for (block, (weights, &biases)) in self.weights.chunks(self.kernel * run).zip(&self.biases).enumerate() {
            for (starts, outputs) in starts.chunks(PIXELS).zip(values.chunks_mut(PIXELS * self.outputs)) {
                let mut sums = [biases; PIXELS];
                for (row, weights) in weights.chunks_exact(run).enumerate() {
                    let run_of = |pixel: usize| {
                        &input.values[starts[pixel.min(starts.len() - 1)] + row * below..][..weights.len()]
                    };
                    accumulate(&mut sums, weights, [run_of(0), run_of(1), run_of(2), run_of(3), run_of(4), run_of(5)]);
                }
                for (output, sums) in outputs.chunks_mut(self.outputs).zip(sums) {
                    output[block * LANES..].iter_mut().zip(sums).for_each(|(value, sum)| *value = sum.max(self.floor));
                }
            }
        }
        Maps { values, side: (input.side - self.kernel) / self.stride + 1, channels: self.outputs }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_portable_form_agrees_with_the_one_for_this_processor() {
        let filter = Filter::new([3, 3, 2], |output, input| ((output * 27 + input) as f32).sin(), &[0.5; 19], true);
        let input =
            Maps { values: (0..2 * 7 * 7 * 3).map(|index| (index as f32).cos()).collect(), side: 7, channels: 3 };
        let (chosen, portable) = (filter.apply(&input).values, filter.convolve(&input, accumulate).values);
        #[cfg(target_arch = "x86_64")]
        assert!(x86::kernels().all(|kernel| kernel(&filter, &input).values == chosen));
        assert!(chosen.len() == 2 * 3 * 3 * 19 && chosen.iter().zip(portable).all(|(a, b)| (a - b).abs() < 1e-4));
    }
}
