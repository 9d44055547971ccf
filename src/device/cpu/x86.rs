//! Implements the vector operations of [`Lanes`] in AVX2, and in AVX-512 with VNNI.
//!
//! Each has two forms: the plain one, and one whose products use Winograd's inner product (see
//! `tile`), for processors that have more adders than multipliers. The `with_…` functions run a
//! kernel in one form, and give it the largest tile of sums that fits the registers.

use std::arch::x86_64::*;

use super::lanes::{Kernel, Lanes, ROUNDING_OFFSET, load};

/// Defines methods whose bodies are intrinsics of the instruction set that `Self` stands for.
macro_rules! intrinsics {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $body:block)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),*) -> Self::Vector {
            // SAFETY: a `Self` is only made in the `with_…` functions, which may only be called on
            // a machine that has these instructions.
            unsafe { $body }
        }
    )*};
}

/// Defines a function that does what `mulhi_epu16` does, in assembly. Given that intrinsic and a
/// factor that a loop doesn't change, the compiler widens the factor before the loop, and then
/// takes five instructions for this one.
macro_rules! multiply_high {
    ($name:ident, $features:literal, $vector:ty, $class:ident) => {
        #[inline]
        #[target_feature(enable = $features)]
        fn $name(left: $vector, right: $vector) -> $vector {
            let high;
            // SAFETY: the enabled features include this instruction, and it touches only these
            // registers.
            unsafe {
                std::arch::asm!(
                    "vpmulhuw {}, {}, {}",
                    lateout($class) high, in($class) left, in($class) right,
                    options(pure, nomem, nostack, preserves_flags),
                );
            }
            high
        }
    };
}

multiply_high!(multiply_high_256, "avx2", __m256i, ymm_reg);
multiply_high!(multiply_high_512, "avx512f,avx512bw", __m512i, zmm_reg);

#[derive(Clone, Copy)]
struct Avx2<const USES_WINOGRAD: bool>(());

#[target_feature(enable = "avx2,fma,bmi2")]
pub(super) fn with_avx2(kernel: impl Kernel) {
    // Of 16 registers, 12 hold sums, 3 the factors, and one a product on its way to its sum.
    kernel.run::<_, 6, 2>(Avx2::<false>(()));
}

#[target_feature(enable = "avx2,fma,bmi2")]
pub(super) fn with_avx2_winograd(kernel: impl Kernel) {
    // Two steps at once need 6 registers for the factors and 2 for their sums. A splat takes a
    // vector unit here and a plain load doesn't, so the tile has few rows.
    kernel.run::<_, 2, 4>(Avx2::<true>(()));
}

/// Returns whether one vector unit multiplies while three can add, as in AMD's Zen and Zen 2
/// (family 23). With two multipliers, the additions that follow AVX2's products leave no unit idle.
pub(super) fn has_one_multiplier() -> bool {
    let signature = __cpuid(1).eax;
    // The family is the sum of the signature's base and extended family fields.
    is_amd() && (signature >> 8 & 0xf) + (signature >> 20 & 0xff) == 23
}

fn is_amd() -> bool {
    let vendor = __cpuid(0);
    bytemuck::bytes_of(&[vendor.ebx, vendor.edx, vendor.ecx]) == b"AuthenticAMD"
}

impl<const USES_WINOGRAD: bool> Lanes for Avx2<USES_WINOGRAD> {
    type Vector = __m256i;
    const USES_WINOGRAD: bool = USES_WINOGRAD;

    intrinsics! {
        fn splat(word: i32) { _mm256_set1_epi32(word) }
        fn add(left: __m256i, right: __m256i) { _mm256_add_epi32(left, right) }
        fn xor(left: __m256i, right: __m256i) { _mm256_xor_si256(left, right) }
        fn add_halves(left: __m256i, right: __m256i) { _mm256_add_epi16(left, right) }
        fn multiply_halves(left: __m256i, right: __m256i) { _mm256_mullo_epi16(left, right) }
        fn subtract_halves(left: __m256i, right: __m256i) { _mm256_sub_epi16(left, right) }
        fn multiply_halves_high(left: __m256i, right: __m256i) { multiply_high_256(left, right) }
        fn min_halves(left: __m256i, right: __m256i) { _mm256_min_epu16(left, right) }
        fn low_halves(first: __m256i, second: __m256i) {
            _mm256_blend_epi16::<0xaa>(first, _mm256_slli_epi32::<16>(second))
        }
        fn high_halves(first: __m256i, second: __m256i) {
            _mm256_blend_epi16::<0xaa>(_mm256_srli_epi32::<16>(first), second)
        }
        fn interleave(low: &[i16], high: &[i16]) {
            let high = _mm256_slli_epi32::<16>(_mm256_cvtepu16_epi32(load(high)));
            _mm256_or_si256(_mm256_cvtepu16_epi32(load(low)), high)
        }
        fn separate(words: __m256i) {
            // Bytes move only within 128 bits, so the four groups of halves are sorted afterwards.
            let order = _mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15);
            let groups = _mm256_shuffle_epi8(words, _mm256_broadcastsi128_si256(order));
            _mm256_permute4x64_epi64::<0b11_01_10_00>(groups)
        }
        fn round_product(words: __m256i, factor: f32) {
            let factor = _mm256_set1_ps(factor);
            let rounder = _mm256_set1_ps(ROUNDING_OFFSET);
            _mm256_castps_si256(_mm256_fmadd_ps(_mm256_cvtepi32_ps(words), factor, rounder))
        }
        fn multiply_add(sums: __m256i, left: __m256i, right: __m256i) {
            _mm256_add_epi32(sums, _mm256_madd_epi16(left, right))
        }
    }
}

#[derive(Clone, Copy)]
struct Avx512<const USES_WINOGRAD: bool>(());

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi2")]
pub(super) fn with_avx512(kernel: impl Kernel) {
    // Of 32 registers, 24 hold sums and 4 the factors.
    kernel.run::<_, 8, 3>(Avx512::<false>(()));
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi2")]
pub(super) fn with_avx512_winograd(kernel: impl Kernel) {
    // Two steps at once need 8 registers for the factors and 2 for their sums.
    kernel.run::<_, 6, 3>(Avx512::<true>(()));
}

/// Returns whether the processor adds 512-bit vectors in units that its multiplier leaves idle.
/// AMD's have four units, of which two multiply. Intel's have two, which do both.
pub(super) fn has_spare_adders() -> bool {
    is_amd()
}

impl<const USES_WINOGRAD: bool> Lanes for Avx512<USES_WINOGRAD> {
    type Vector = __m512i;
    const USES_WINOGRAD: bool = USES_WINOGRAD;

    intrinsics! {
        fn splat(word: i32) { _mm512_set1_epi32(word) }
        fn add(left: __m512i, right: __m512i) { _mm512_add_epi32(left, right) }
        fn xor(left: __m512i, right: __m512i) { _mm512_xor_si512(left, right) }
        fn add_halves(left: __m512i, right: __m512i) { _mm512_add_epi16(left, right) }
        fn multiply_halves(left: __m512i, right: __m512i) { _mm512_mullo_epi16(left, right) }
        fn subtract_halves(left: __m512i, right: __m512i) { _mm512_sub_epi16(left, right) }
        fn multiply_halves_high(left: __m512i, right: __m512i) { multiply_high_512(left, right) }
        fn min_halves(left: __m512i, right: __m512i) { _mm512_min_epu16(left, right) }
        fn low_halves(first: __m512i, second: __m512i) {
            _mm512_mask_blend_epi16(0xaaaa_aaaa, first, _mm512_slli_epi32::<16>(second))
        }
        fn high_halves(first: __m512i, second: __m512i) {
            _mm512_mask_blend_epi16(0xaaaa_aaaa, _mm512_srli_epi32::<16>(first), second)
        }
        fn interleave(low: &[i16], high: &[i16]) {
            let high = _mm512_slli_epi32::<16>(_mm512_cvtepu16_epi32(load(high)));
            _mm512_or_si512(_mm512_cvtepu16_epi32(load(low)), high)
        }
        fn separate(words: __m512i) {
            const ORDER: [u16; 32] = [
                0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30,
                1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31,
            ];
            _mm512_permutexvar_epi16(load(&ORDER), words)
        }
        fn round_product(words: __m512i, factor: f32) {
            let factor = _mm512_set1_ps(factor);
            let rounder = _mm512_set1_ps(ROUNDING_OFFSET);
            _mm512_castps_si512(_mm512_fmadd_ps(_mm512_cvtepi32_ps(words), factor, rounder))
        }
        fn multiply_add(sums: __m512i, left: __m512i, right: __m512i) {
            _mm512_dpwssd_epi32(sums, left, right)
        }
    }
}
