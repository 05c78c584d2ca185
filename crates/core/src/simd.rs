//! Runs a loop with the widest vector instructions that this processor has.

use wide::f32x4;

/// The number of floats in a [`FloatBlock`]: one AVX-512 register.
pub const LANES: usize = 16;

/// The floats that one [`SimdVector`] holds, in memory.
pub type FloatBlock = [f32; LANES];

/// A [`FloatBlock`] in registers.
pub trait SimdVector: Copy {
    /// The number of such vectors that fit in the registers at once.
    const REGISTER_CAPACITY: usize;

    /// Loads a block into registers.
    fn load(block: &FloatBlock) -> Self;

    /// Copies the lanes back to memory.
    fn to_block(self) -> FloatBlock;

    /// Returns a vector with `value` in every lane.
    fn splat(value: f32) -> Self;

    /// Returns `self * factor + addend`, lane by lane.
    fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// Returns the larger value of each lane.
    fn max(self, other: Self) -> Self;
}

/// A computation that is compiled once for each kind of [`SimdVector`].
///
/// `run` and all that it calls must be `#[inline(always)]`: a function or closure that stays out of
/// line is compiled without the wider instructions.
pub trait SimdKernel {
    type Output;

    /// Runs the computation with vectors of type `V`.
    fn run<V: SimdVector>(&self) -> Self::Output;
}

/// The fallback vector: NEON on ARM, SSE2 on x86, and scalars elsewhere.
#[derive(Clone, Copy)]
struct Portable([f32x4; 4]);

impl SimdVector for Portable {
    const REGISTER_CAPACITY: usize = 8;

    #[inline(always)]
    fn load(block: &FloatBlock) -> Self {
        let (parts, _) = block.as_chunks::<4>();
        Self([
            parts[0].into(),
            parts[1].into(),
            parts[2].into(),
            parts[3].into(),
        ])
    }

    #[inline(always)]
    fn to_block(self) -> FloatBlock {
        let parts = [
            self.0[0].to_array(),
            self.0[1].to_array(),
            self.0[2].to_array(),
            self.0[3].to_array(),
        ];
        let (blocks, _) = parts.as_flattened().as_chunks();
        blocks[0]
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
    use std::arch::x86_64::__m256;
    use std::arch::x86_64::__m512;
    use std::arch::x86_64::_mm256_fmadd_ps;
    use std::arch::x86_64::_mm256_max_ps;
    use std::arch::x86_64::_mm256_set1_ps;
    use std::arch::x86_64::_mm512_fmadd_ps;
    use std::arch::x86_64::_mm512_max_ps;
    use std::arch::x86_64::_mm512_set1_ps;
    use std::mem::transmute;

    use super::FloatBlock;
    use super::SimdKernel;
    use super::SimdVector;

    /// Defines a vector type, and the entry function that runs a kernel with it.
    macro_rules! define_vector {
        (
            $name:ident([$register:ty; $count:literal]),
            entry: $entry:ident,
            features: $features:literal,
            register_capacity: $capacity:literal,
            splat: $splat:ident,
            mul_add: $mul_add:ident,
            max: $max:ident,
        ) => {
            #[derive(Clone, Copy)]
            struct $name([$register; $count]);

            // SAFETY: the registers are as many floats as a block, and any bits are valid for both.
            // The type is private, so its instructions run only within the function below, which
            // has their features.
            impl SimdVector for $name {
                const REGISTER_CAPACITY: usize = $capacity;

                #[inline(always)]
                fn load(block: &FloatBlock) -> Self {
                    Self(unsafe { transmute::<FloatBlock, [$register; $count]>(*block) })
                }

                #[inline(always)]
                fn to_block(self) -> FloatBlock {
                    unsafe { transmute::<[$register; $count], FloatBlock>(self.0) }
                }

                #[inline(always)]
                fn splat(value: f32) -> Self {
                    Self([unsafe { $splat(value) }; $count])
                }

                #[inline(always)]
                fn mul_add(mut self, factor: Self, addend: Self) -> Self {
                    for part in 0..$count {
                        self.0[part] =
                            unsafe { $mul_add(self.0[part], factor.0[part], addend.0[part]) };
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
            fn $entry<K: SimdKernel>(kernel: &K) -> K::Output {
                kernel.run::<$name>()
            }
        };
    }

    define_vector! {
        Avx512([__m512; 1]),
        entry: run_avx512,
        features: "avx512f",
        register_capacity: 32,
        splat: _mm512_set1_ps,
        mul_add: _mm512_fmadd_ps,
        max: _mm512_max_ps,
    }

    define_vector! {
        Avx2([__m256; 2]),
        entry: run_avx2,
        features: "avx2,fma",
        register_capacity: 8,
        splat: _mm256_set1_ps,
        mul_add: _mm256_fmadd_ps,
        max: _mm256_max_ps,
    }

    /// Runs a kernel with AVX-512, or returns `None` if the processor lacks it.
    pub fn try_avx512<K: SimdKernel>(kernel: &K) -> Option<K::Output> {
        if !is_x86_feature_detected!("avx512f") {
            return None;
        }
        // SAFETY: the processor has the feature.
        Some(unsafe { run_avx512(kernel) })
    }

    /// Runs a kernel with AVX2 and FMA, or returns `None` if the processor lacks either.
    pub fn try_avx2<K: SimdKernel>(kernel: &K) -> Option<K::Output> {
        if !is_x86_feature_detected!("avx2") || !is_x86_feature_detected!("fma") {
            return None;
        }
        // SAFETY: the processor has the features.
        Some(unsafe { run_avx2(kernel) })
    }

    #[target_feature(enable = "avx2")]
    pub fn call_with_avx2<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
}

/// Runs a kernel with the widest vectors that this processor has. AVX-512 and AVX2 give the same
/// bits.
pub fn run<K: SimdKernel>(kernel: &K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(output) = x86::try_avx512(kernel).or_else(|| x86::try_avx2(kernel)) {
        return output;
    }
    kernel.run::<Portable>()
}

/// Runs a kernel with each kind of vector that this processor has, the portable one first.
pub fn run_each<K: SimdKernel>(kernel: &K) -> Vec<K::Output> {
    let outputs = [kernel.run::<Portable>()].into_iter();
    #[cfg(target_arch = "x86_64")]
    let outputs = outputs
        .chain(x86::try_avx2(kernel))
        .chain(x86::try_avx512(kernel));
    outputs.collect()
}

/// Calls `work` with AVX2 enabled where the processor has it, so that the compiler vectorises its
/// plain loops.
///
/// The closure must be `#[inline(always)]`. The result is the same on every processor.
#[inline(always)]
pub fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has the feature.
        return unsafe { x86::call_with_avx2(work) };
    }
    work()
}

/// Returns the sum of `term(value)` over `values`, in eight partial sums that do not wait for each
/// other.
#[inline(always)]
pub fn sum_by(values: &[f32], term: impl Fn(f32) -> f32) -> f32 {
    let (blocks, remainder) = values.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for block in blocks {
        for lane in 0..8 {
            sums[lane] += term(block[lane]);
        }
    }
    sums.into_iter()
        .chain(remainder.iter().map(|value| term(*value)))
        .sum()
}
