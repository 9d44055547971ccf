//! Reduction modulo a prime below 2¹³, a vector at a time.
//!
//! Sums of products grow in 32-bit *words*, each of which has two 16-bit *halves*. A *fold*
//! replaces a sum by its low half plus its high half times the residue of 2¹⁶. That makes it
//! smaller and keeps its residue, so that more products can be added. Only a finished sum is
//! *reduced* to its *centred* residue, the one between −p/2 and p/2.

use super::lanes::{Lanes, word};
use crate::field::Prime;

/// The number of products of residues that can be added to a folded sum. 128 · 4095² is 2²⁰ short
/// of 2³¹, and a sum folded modulo 8191 is below 2¹⁹. Smaller primes gain more room than their
/// folds take.
pub(super) const TERMS_PER_FOLD: usize = 128;

/// The bias that must be added to a sum before it is folded. It makes the high half round to
/// nearest, so that the low half can be read as a signed number.
pub(super) const FOLDING_BIAS: i32 = 1 << 15;

/// The constants of one prime.
#[derive(Clone, Copy)]
pub(super) struct Modulus {
    prime: i16,
    /// The largest centred residue, (p − 1) / 2.
    half: i16,
    reciprocal: f32,
    /// The prime's inverse modulo 2¹⁶.
    inverse_mod_2_16: i16,
    /// The residues of 1 and of 2¹⁶, which are the places of a word's halves.
    place_values: i32,
}

impl Modulus {
    pub(super) fn new(prime: Prime) -> Self {
        // An odd number is its own inverse in 3 bits, and each of Newton's steps doubles those.
        let odd = prime.value() as i16;
        let newton_step =
            |guess: i16, _| guess.wrapping_mul(2i16.wrapping_sub(odd.wrapping_mul(guess)));
        Self {
            inverse_mod_2_16: (0..3).fold(odd, newton_step),
            prime: prime.value() as i16,
            half: prime.half() as i16,
            reciprocal: 1.0 / prime.value() as f32,
            place_values: word(1, prime.folding_factor() as i16),
        }
    }

    /// Returns `start` plus a small number with the residue of `biased − FOLDING_BIAS`.
    #[inline(always)]
    pub(super) fn fold<L: Lanes>(self, lanes: L, biased: L::Vector, start: L::Vector) -> L::Vector {
        let halves = lanes.xor(biased, lanes.splat(FOLDING_BIAS));
        lanes.multiply_add(start, halves, lanes.splat(self.place_values))
    }

    /// Folds sums to which [`FOLDING_BIAS`] has not been added yet.
    #[inline(always)]
    pub(super) fn fold_unbiased<L: Lanes>(self, lanes: L, sums: L::Vector) -> L::Vector {
        let biased = lanes.add(sums, lanes.splat(FOLDING_BIAS));
        self.fold(lanes, biased, lanes.splat(0))
    }

    /// Returns the centred residues of two vectors of sums, in the low and the high halves of one.
    ///
    /// This needs `|sum| / p < 2²⁰`, so that the quotient in `f32` is off by one at most.
    #[inline(always)]
    pub(super) fn reduce<L: Lanes>(self, lanes: L, low: L::Vector, high: L::Vector) -> L::Vector {
        // The remainder fits a half, so the low halves of sum and quotient decide it.
        let quotients = lanes.low_halves(
            lanes.round_product(low, self.reciprocal),
            lanes.round_product(high, self.reciprocal),
        );
        let multiples = lanes.multiply_halves(quotients, splat_halves(lanes, -self.prime));
        self.centre(
            lanes,
            lanes.add_halves(lanes.low_halves(low, high), multiples),
        )
    }

    /// Works as [`Self::reduce`] does, but returns the residues of `sum / 2¹⁶`, which takes a third
    /// fewer instructions (Montgomery, 1985).
    ///
    /// This needs `|sum| ≤ 2¹⁶ · half`, which holds for any sum that was just folded.
    #[inline(always)]
    pub(super) fn montgomery_reduce<L: Lanes>(
        self,
        lanes: L,
        low: L::Vector,
        high: L::Vector,
    ) -> L::Vector {
        // Subtracting this multiple of the prime makes a sum's low half zero.
        let multiples = lanes.multiply_halves(
            lanes.low_halves(low, high),
            splat_halves(lanes, self.inverse_mod_2_16),
        );
        let carries = lanes.multiply_halves_high(multiples, splat_halves(lanes, self.prime));
        let near = lanes.subtract_halves(lanes.high_halves(low, high), carries);
        // That is the centred residue, or one prime below it.
        let middle = lanes.add_halves(near, splat_halves(lanes, self.half));
        let above = lanes.add_halves(near, splat_halves(lanes, self.half + self.prime));
        lanes.subtract_halves(
            lanes.min_halves(middle, above),
            splat_halves(lanes, self.half),
        )
    }

    /// Returns the centred residues of halves that are at most one prime away from them.
    #[inline(always)]
    fn centre<L: Lanes>(self, lanes: L, near: L::Vector) -> L::Vector {
        // Of three candidates a prime apart, one lies in [0, p). The others are larger, or negative
        // and so larger still when read without a sign.
        let middle = lanes.add_halves(near, splat_halves(lanes, self.half));
        let below = lanes.add_halves(near, splat_halves(lanes, self.half - self.prime));
        let above = lanes.add_halves(near, splat_halves(lanes, self.half + self.prime));
        let least = lanes.min_halves(middle, lanes.min_halves(below, above));
        lanes.add_halves(least, splat_halves(lanes, -self.half))
    }
}

/// Returns a vector with `value` in every half.
#[inline(always)]
fn splat_halves<L: Lanes>(lanes: L, value: i16) -> L::Vector {
    lanes.splat(word(value, value))
}
