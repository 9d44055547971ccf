//! SIMD levels, and the one inner loop of all field kernels.
//!
//! A word is an `i32` that holds two `i16`. One instruction multiplies the halves of two words and
//! adds both products to a sum. All else is plain Rust, compiled once for each level.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use bytemuck::Pod;
use wide::{i16x8, i32x4};

use crate::device::host::STRIP_BYTES;

/// Pairs of products of residues that fit a word between two folds: a folded sum is below
/// 2²⁷ + 2¹⁵, and 118 · 4095² + 2²⁷ + 2¹⁷ < 2³¹.
pub(super) const PAIRS_PER_FOLD: usize = 59;

/// An instruction set that this machine has.
#[derive(Debug, Clone, Copy)]
pub struct Level(Instructions);

#[derive(Debug, Clone, Copy)]
enum Instructions {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
}

impl Level {
    /// All levels of this machine, the fastest last.
    pub fn available() -> Vec<Self> {
        let levels = [
            Some(Instructions::Portable),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Instructions::Avx2),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new()
                .filter(|_| is_x86_feature_detected!("avx512vnni"))
                .map(Instructions::Avx512),
        ];
        levels.into_iter().flatten().map(Self).collect()
    }

    pub(super) fn best() -> Self {
        Self::available()
            .pop()
            .unwrap_or(Self(Instructions::Portable))
    }

    pub(super) fn name(self) -> &'static str {
        match self.0 {
            Instructions::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2(_) => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512(_) => "AVX-512 VNNI",
        }
    }

    pub(super) fn run(self, kernel: impl Kernel) {
        match self.0 {
            Instructions::Portable => kernel.run::<_, 4, 2>(Portable),
            // SAFETY: the token shows that the machine has AVX2.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2(_) => unsafe { with_avx2(kernel) },
            // SAFETY: this variant is only made where the machine has AVX-512 with VNNI.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512(_) => unsafe { with_avx512(kernel) },
        }
    }

    pub(super) fn run_floats(self, kernel: impl pulp::WithSimd<Output = ()>) {
        match self.0 {
            #[cfg(not(target_arch = "x86_64"))]
            Instructions::Portable => pulp::Arch::new().dispatch(kernel),
            #[cfg(target_arch = "x86_64")]
            Instructions::Portable => pulp::Simd::vectorize(pulp::Scalar::new(), kernel),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2(simd) => pulp::Simd::vectorize(simd, kernel),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512(simd) => pulp::Simd::vectorize(simd, kernel),
        }
    }
}

/// Code to be compiled for each level. `run` and all that it calls must be inlined.
pub(super) trait Kernel {
    /// A tile of `ROWS` × `VECTORS` sums fits the level's registers.
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L);
}

/// Vectors of words. Holding a value shows that the machine has the instructions.
pub(super) trait Lanes: Copy {
    type Vector: Pod;
    const WORDS: usize = size_of::<Self::Vector>() / 4;

    fn splat(self, word: i32) -> Self::Vector;

    /// Adds to each sum the two products of the halves of `left` and `right`.
    fn multiply_add(
        self,
        sums: Self::Vector,
        left: Self::Vector,
        right: Self::Vector,
    ) -> Self::Vector;

    /// Rewrites each word as `high · 2¹⁶ + low`, with both halves signed.
    fn split(self, words: Self::Vector) -> Self::Vector;
}

/// Asks for the cache line of entry `index`, which may lie past the end. The hardware's own
/// prefetcher loses track of many streams that advance in short bursts.
#[inline(always)]
pub(super) fn prefetch_line<T>(values: &[T], index: usize) {
    let _address = values.as_ptr().wrapping_add(index);
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address changes nothing.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

/// Asks for the strip that begins at `start`.
#[inline(always)]
pub(super) fn prefetch<T>(values: &[T], start: usize) {
    for line in 0..STRIP_BYTES / 64 {
        prefetch_line(values, start + line * 64 / size_of::<T>());
    }
}

#[inline(always)]
pub(super) fn word(low: i16, high: i16) -> i32 {
    i32::from(low as u16) | i32::from(high) << 16
}

/// Words laid out as steps of a sum, `stride` apart.
#[derive(Clone, Copy)]
pub(super) struct Steps<'a> {
    pub words: &'a [i32],
    pub stride: usize,
}

/// The sums over `steps` of `ROWS` words of `left` times `VECTORS` vectors of `right`.
///
/// After every `per_fold` steps the sums are folded by `folding_factor`, which keeps their residues.
#[inline(always)]
pub(super) fn tile<L: Lanes, const ROWS: usize, const VECTORS: usize>(
    lanes: L,
    (left, right): (Steps, Steps),
    steps: usize,
    (per_fold, folding_factor): (usize, i32),
) -> [[L::Vector; VECTORS]; ROWS] {
    assert!((steps - 1) * left.stride + ROWS <= left.words.len());
    assert!((steps - 1) * right.stride + VECTORS * L::WORDS <= right.words.len());
    let zero = lanes.splat(0);
    let mut sums = [[zero; VECTORS]; ROWS];
    let mut done = 0;
    loop {
        let end = steps.min(done + per_fold);
        for step in done..end {
            let mut vectors = [zero; VECTORS];
            for (index, vector) in vectors.iter_mut().enumerate() {
                let at = step * right.stride + index * L::WORDS;
                // SAFETY: the second assertion covers the last vector of the last step.
                *vector = unsafe {
                    right
                        .words
                        .as_ptr()
                        .add(at)
                        .cast::<L::Vector>()
                        .read_unaligned()
                };
            }
            for (row, sums) in sums.iter_mut().enumerate() {
                // SAFETY: the first assertion covers the last row of the last step.
                let factor =
                    lanes.splat(unsafe { *left.words.get_unchecked(step * left.stride + row) });
                for index in 0..VECTORS {
                    sums[index] = lanes.multiply_add(sums[index], factor, vectors[index]);
                }
            }
        }
        if end == steps {
            return sums;
        }
        done = end;
        let weights = lanes.splat(word(1, folding_factor as i16));
        for sums in &mut sums {
            for sum in sums {
                *sum = lanes.multiply_add(zero, lanes.split(*sum), weights);
            }
        }
    }
}

/// The 128-bit vectors that the target always has: SSE2, NEON or WebAssembly's, and else arrays.
#[derive(Clone, Copy)]
struct Portable;

impl Lanes for Portable {
    type Vector = i32x4;

    #[inline(always)]
    fn splat(self, word: i32) -> i32x4 {
        i32x4::splat(word)
    }

    #[inline(always)]
    fn multiply_add(self, sums: i32x4, left: i32x4, right: i32x4) -> i32x4 {
        sums + bytemuck::cast::<_, i16x8>(left).dot(bytemuck::cast(right))
    }

    #[inline(always)]
    fn split(self, words: i32x4) -> i32x4 {
        (words + self.splat(0x8000)) ^ self.splat(0x8000)
    }
}

#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
struct Avx2(());

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn with_avx2(kernel: impl Kernel) {
    kernel.run::<_, 6, 2>(Avx2(()));
}

#[cfg(target_arch = "x86_64")]
impl Lanes for Avx2 {
    type Vector = __m256i;

    #[inline(always)]
    fn splat(self, word: i32) -> __m256i {
        // SAFETY: only `with_avx2` makes an `Avx2`.
        unsafe { _mm256_set1_epi32(word) }
    }

    #[inline(always)]
    fn multiply_add(self, sums: __m256i, left: __m256i, right: __m256i) -> __m256i {
        // SAFETY: only `with_avx2` makes an `Avx2`.
        unsafe { _mm256_add_epi32(sums, _mm256_madd_epi16(left, right)) }
    }

    #[inline(always)]
    fn split(self, words: __m256i) -> __m256i {
        let bias = self.splat(0x8000);
        // SAFETY: only `with_avx2` makes an `Avx2`.
        unsafe { _mm256_xor_si256(_mm256_add_epi32(words, bias), bias) }
    }
}

#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
struct Avx512(());

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni")]
fn with_avx512(kernel: impl Kernel) {
    kernel.run::<_, 8, 3>(Avx512(()));
}

#[cfg(target_arch = "x86_64")]
impl Lanes for Avx512 {
    type Vector = __m512i;

    #[inline(always)]
    fn splat(self, word: i32) -> __m512i {
        // SAFETY: only `with_avx512` makes an `Avx512`.
        unsafe { _mm512_set1_epi32(word) }
    }

    #[inline(always)]
    fn multiply_add(self, sums: __m512i, left: __m512i, right: __m512i) -> __m512i {
        // SAFETY: only `with_avx512` makes an `Avx512`.
        unsafe { _mm512_dpwssd_epi32(sums, left, right) }
    }

    #[inline(always)]
    fn split(self, words: __m512i) -> __m512i {
        let bias = self.splat(0x8000);
        // SAFETY: only `with_avx512` makes an `Avx512`.
        unsafe { _mm512_xor_si512(_mm512_add_epi32(words, bias), bias) }
    }
}
