//! The vector operations in which the kernels modulo a prime are written, once for all instruction
//! sets (*SIMD levels*), and their portable implementation.
//!
//! A *lane* of a vector holds a *word*: an `i32` that is also two `i16`, its *halves*. One
//! instruction multiplies the halves of two words and adds both products to a sum, so residues are
//! stored two to a word.

use bytemuck::{Pod, cast};
use wide::{f32x4, i16x8, i32x4};

use crate::device::host::STRIP_BYTES;
use crate::simd::prefetch_line;

/// Adding 1.5 · 2²³ rounds a float to an integer, which is left in the low bits.
pub(super) const ROUNDING_OFFSET: f32 = 12_582_912.0;

/// A computation that is compiled once for each SIMD level. `run` and all that it calls must be
/// inlined, or they are compiled without the level's instructions.
pub(super) trait Kernel {
    /// Runs the computation. `ROWS` × `VECTORS` is the size of a tile of sums that fits the level's
    /// registers.
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L);
}

/// The operations of one SIMD level on vectors of words. A value of such a type is proof that the
/// machine has the instructions. All arithmetic wraps around.
pub(super) trait Lanes: Copy {
    type Vector: Pod;
    /// The number of words in a vector.
    const WORDS: usize = size_of::<Self::Vector>() / 4;
    /// Whether products trade half of their multiplications for additions, by Winograd's inner
    /// product, as `tile` explains.
    const USES_WINOGRAD: bool = false;

    fn splat(self, word: i32) -> Self::Vector;
    fn add(self, left: Self::Vector, right: Self::Vector) -> Self::Vector;
    fn xor(self, left: Self::Vector, right: Self::Vector) -> Self::Vector;
    fn add_halves(self, left: Self::Vector, right: Self::Vector) -> Self::Vector;
    fn subtract_halves(self, left: Self::Vector, right: Self::Vector) -> Self::Vector;
    /// Multiplies matching halves, and returns the lower 16 bits of each product.
    fn multiply_halves(self, left: Self::Vector, right: Self::Vector) -> Self::Vector;
    /// Multiplies matching halves as unsigned numbers, and returns the upper 16 bits of each
    /// product.
    fn multiply_halves_high(self, left: Self::Vector, right: Self::Vector) -> Self::Vector;
    /// Returns the lesser of each two matching halves, both read as unsigned.
    fn min_halves(self, left: Self::Vector, right: Self::Vector) -> Self::Vector;
    /// Returns words made of the low halves of `first` and `second`, in this order.
    fn low_halves(self, first: Self::Vector, second: Self::Vector) -> Self::Vector;
    /// Returns words made of the high halves of `first` and `second`, in this order.
    fn high_halves(self, first: Self::Vector, second: Self::Vector) -> Self::Vector;
    /// Returns words whose halves are the first `WORDS` entries of `low` and of `high`.
    fn interleave(self, low: &[i16], high: &[i16]) -> Self::Vector;
    /// Returns all low halves and then all high halves, which undoes [`Self::interleave`].
    fn separate(self, words: Self::Vector) -> Self::Vector;
    /// Returns the bits of `word · factor + ROUNDING_OFFSET`, computed in `f32`. Their low half is
    /// that of the product rounded to an integer.
    fn round_product(self, words: Self::Vector, factor: f32) -> Self::Vector;

    /// Adds to each sum the two products of the halves of `left` and `right`.
    fn multiply_add(
        self,
        sums: Self::Vector,
        left: Self::Vector,
        right: Self::Vector,
    ) -> Self::Vector;

    /// Returns the sum of all lanes.
    #[inline(always)]
    fn total(self, words: Self::Vector) -> i32 {
        let words = [words];
        let words: &[i32] = bytemuck::cast_slice(&words);
        words.iter().fold(0, |sum, &word| sum.wrapping_add(word))
    }
}

/// Loads a vector from the start of `values`, which need not be aligned.
#[inline(always)]
pub(super) fn load<V: Pod, T: Pod>(values: &[T]) -> V {
    bytemuck::pod_read_unaligned(&bytemuck::cast_slice(values)[..size_of::<V>()])
}

/// Stores a vector at the start of `values`, which need not be aligned.
#[inline(always)]
pub(super) fn store<V: Pod, T: Pod>(values: &mut [T], vector: V) {
    bytemuck::cast_slice_mut(values)[..size_of::<V>()].copy_from_slice(bytemuck::bytes_of(&vector));
}

/// Prefetches the 64-byte cache lines of the [`STRIP_BYTES`] that begin at entry `start`.
#[inline(always)]
pub(super) fn prefetch_strip<T>(values: &[T], start: usize) {
    for line in 0..STRIP_BYTES / 64 {
        prefetch_line(values, start + line * 64 / size_of::<T>());
    }
}

/// Packs two halves into a word.
#[inline(always)]
pub(super) fn word(low: i16, high: i16) -> i32 {
    i32::from(low as u16) | i32::from(high) << 16
}

/// The 128-bit vectors that the target always has: SSE2, NEON or WebAssembly's, and else arrays.
#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Lanes for Portable {
    type Vector = i32x4;

    #[inline(always)]
    fn splat(self, word: i32) -> i32x4 {
        i32x4::splat(word)
    }

    #[inline(always)]
    fn add(self, left: i32x4, right: i32x4) -> i32x4 {
        left + right
    }

    #[inline(always)]
    fn xor(self, left: i32x4, right: i32x4) -> i32x4 {
        left ^ right
    }

    #[inline(always)]
    fn add_halves(self, left: i32x4, right: i32x4) -> i32x4 {
        cast(cast::<_, i16x8>(left) + cast::<_, i16x8>(right))
    }

    #[inline(always)]
    fn multiply_halves(self, left: i32x4, right: i32x4) -> i32x4 {
        cast(cast::<_, i16x8>(left) * cast::<_, i16x8>(right))
    }

    #[inline(always)]
    fn subtract_halves(self, left: i32x4, right: i32x4) -> i32x4 {
        cast(cast::<_, i16x8>(left) - cast::<_, i16x8>(right))
    }

    #[inline(always)]
    fn multiply_halves_high(self, left: i32x4, right: i32x4) -> i32x4 {
        cast(cast::<_, wide::u16x8>(left).mul_keep_high(cast(right)))
    }

    #[inline(always)]
    fn min_halves(self, left: i32x4, right: i32x4) -> i32x4 {
        cast(cast::<_, wide::u16x8>(left).min(cast(right)))
    }

    #[inline(always)]
    fn low_halves(self, first: i32x4, second: i32x4) -> i32x4 {
        (first & self.splat(0xffff)) | (second << 16)
    }

    #[inline(always)]
    fn high_halves(self, first: i32x4, second: i32x4) -> i32x4 {
        ((first >> 16) & self.splat(0xffff)) | (second & self.splat(!0xffff))
    }

    #[inline(always)]
    fn interleave(self, low: &[i16], high: &[i16]) -> i32x4 {
        let low = &low[..4];
        let high = &high[..4];
        i32x4::from_array(std::array::from_fn(|lane| word(low[lane], high[lane])))
    }

    #[inline(always)]
    fn separate(self, words: i32x4) -> i32x4 {
        let words = words.to_array();
        cast([
            words.map(|word| word as i16),
            words.map(|word| (word >> 16) as i16),
        ])
    }

    #[inline(always)]
    fn round_product(self, words: i32x4, factor: f32) -> i32x4 {
        cast(words.round_float() * f32x4::splat(factor) + f32x4::splat(ROUNDING_OFFSET))
    }

    #[inline(always)]
    fn multiply_add(self, sums: i32x4, left: i32x4, right: i32x4) -> i32x4 {
        sums + cast::<_, i16x8>(left).dot(cast(right))
    }
}
