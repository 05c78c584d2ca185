//! Runs a loop with the widest vector instructions that this processor has.

use wide::f32x4;

pub const LANES: usize = 16;
pub type Block = [f32; LANES];

/// A [`Block`] in registers.
pub trait Vector: Copy {
    /// How many fit in the registers at once.
    const HELD: usize;

    fn load(block: &Block) -> Self;
    fn block(self) -> Block;
    fn splat(value: f32) -> Self;
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    fn max(self, other: Self) -> Self;
}

/// Work that is compiled for each kind of [`Vector`]. Whatever `run` calls must be `#[inline(always)]`, and so
/// must `run`: a function or a closure that stays out of line lacks the instructions.
pub trait Kernel {
    type Output;

    fn run<V: Vector>(&self) -> Self::Output;
}

/// NEON on ARM, SSE2 on x86, and plain numbers elsewhere.
#[derive(Clone, Copy)]
struct Portable([f32x4; 4]);

impl Vector for Portable {
    const HELD: usize = 8;

    #[inline(always)]
    fn load(block: &Block) -> Self {
        let parts = block.as_chunks::<4>().0;
        Self([parts[0].into(), parts[1].into(), parts[2].into(), parts[3].into()])
    }

    #[inline(always)]
    fn block(self) -> Block {
        let parts = [self.0[0].to_array(), self.0[1].to_array(), self.0[2].to_array(), self.0[3].to_array()];
        parts.as_flattened().as_chunks().0[0]
    }

    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([f32x4::splat(value); 4])
    }

    #[inline(always)]
    fn mul_add(mut self, factor: Self, addend: Self) -> Self {
        for part in 0..4 {
            self.0[part] = self.0[part].mul_add(factor.0[part], addend.0[part]);
        }
        self
    }

    #[inline(always)]
    fn max(mut self, other: Self) -> Self {
        for part in 0..4 {
            self.0[part] = self.0[part].fast_max(other.0[part]);
        }
        self
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{
        __m256, __m512, _mm256_fmadd_ps, _mm256_max_ps, _mm256_set1_ps, _mm512_fmadd_ps, _mm512_max_ps, _mm512_set1_ps,
    };
    use std::mem::transmute;

    use super::{Block, Kernel, Vector};

    macro_rules! vector {
        ($entry:ident, $features:literal, $name:ident([$register:ty; $count:literal]), $held:literal, $splat:ident, $mul_add:ident, $max:ident) => {
            #[derive(Clone, Copy)]
            struct $name([$register; $count]);

            // SAFETY: the registers are as many floats as a block, and any bits are valid for both. The type is
            // private, so its instructions run only within the function below, which has their features.
            impl Vector for $name {
                const HELD: usize = $held;

                #[inline(always)]
                fn load(block: &Block) -> Self {
                    Self(unsafe { transmute::<Block, [$register; $count]>(*block) })
                }

                #[inline(always)]
                fn block(self) -> Block {
                    unsafe { transmute::<[$register; $count], Block>(self.0) }
                }

                #[inline(always)]
                fn splat(value: f32) -> Self {
                    Self([unsafe { $splat(value) }; $count])
                }

                #[inline(always)]
                fn mul_add(mut self, factor: Self, addend: Self) -> Self {
                    for part in 0..$count {
                        self.0[part] = unsafe { $mul_add(self.0[part], factor.0[part], addend.0[part]) };
                    }
                    self
                }

                #[inline(always)]
                fn max(mut self, other: Self) -> Self {
                    for part in 0..$count {
                        self.0[part] = unsafe { $max(self.0[part], other.0[part]) };
                    }
                    self
                }
            }

            #[target_feature(enable = $features)]
            fn $entry<K: Kernel>(kernel: &K) -> K::Output {
                kernel.run::<$name>()
            }
        };
    }
    vector!(avx512, "avx512f", Avx512([__m512; 1]), 32, _mm512_set1_ps, _mm512_fmadd_ps, _mm512_max_ps);
    vector!(avx2, "avx2,fma", Avx2([__m256; 2]), 8, _mm256_set1_ps, _mm256_fmadd_ps, _mm256_max_ps);

    pub fn with_avx512<K: Kernel>(kernel: &K) -> Option<K::Output> {
        // SAFETY: the processor has the feature.
        is_x86_feature_detected!("avx512f").then(|| unsafe { avx512(kernel) })
    }

    pub fn with_avx2<K: Kernel>(kernel: &K) -> Option<K::Output> {
        // SAFETY: the processor has the features.
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then(|| unsafe { avx2(kernel) })
    }

    #[target_feature(enable = "avx2")]
    pub fn widely<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
}

/// AVX-512 and AVX2 give the same bits.
pub fn run<K: Kernel>(kernel: &K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(output) = x86::with_avx512(kernel).or_else(|| x86::with_avx2(kernel)) {
        return output;
    }
    kernel.run::<Portable>()
}

/// With each kind of vector that this processor has, the portable one first.
#[cfg(test)]
pub fn run_each<K: Kernel>(kernel: &K) -> Vec<K::Output> {
    let outputs = [kernel.run::<Portable>()].into_iter();
    #[cfg(target_arch = "x86_64")]
    let outputs = outputs.chain(x86::with_avx2(kernel)).chain(x86::with_avx512(kernel));
    outputs.collect()
}

/// For plain loops that the compiler vectorises, in an `#[inline(always)]` closure. The result is the same everywhere.
#[inline(always)]
pub fn widely<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has the feature.
        return unsafe { x86::widely(work) };
    }
    work()
}

/// The sum of a `term` of each value, in lanes that do not wait for each other.
#[inline(always)]
pub fn sum_of(values: &[f32], term: impl Fn(f32) -> f32) -> f32 {
    let ((blocks, rest), mut sums) = (values.as_chunks::<8>(), [0.0; 8]);
    for block in blocks {
        for lane in 0..8 {
            sums[lane] += term(block[lane]);
        }
    }
    sums.into_iter().chain(rest.iter().map(|value| term(*value))).sum()
}
