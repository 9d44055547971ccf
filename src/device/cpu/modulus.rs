//! Reduction modulo a prime, a vector at a time.
//!
//! Sums of products grow in words. A *fold* shrinks a sum and keeps its residue, so that it can
//! grow on. Only a finished sum is *reduced*, to its one centred residue.

use super::lanes::{Lanes, word};
use crate::field::Prime;

/// Products of residues that a folded sum has room for. 128 · 4095² is 2²⁰ short of 2³¹, and a sum
/// folded modulo 8191 is below 2¹⁹. Smaller primes gain more room than their folds take.
pub(super) const TERMS_PER_FOLD: usize = 128;

/// What a sum must carry on top when it is folded. It makes the high half round to nearest, so that
/// the low half can be read with a sign.
pub(super) const FOLDING_BIAS: i32 = 1 << 15;

/// The constants of one prime.
#[derive(Clone, Copy)]
pub(super) struct Modulus {
    prime: i16,
    half: i16,
    inverse: f32,
    /// The prime's inverse modulo 2¹⁶.
    unit: i16,
    /// The residues of 1 and of 2¹⁶, which are the places of a word's halves.
    places: i32,
}

impl Modulus {
    pub(super) fn new(prime: Prime) -> Self {
        // An odd number is its own inverse in 3 bits, and each of Newton's steps doubles those.
        let odd = prime.value() as i16;
        let refine = |unit: i16, _| unit.wrapping_mul(2i16.wrapping_sub(odd.wrapping_mul(unit)));
        Self {
            unit: (0..3).fold(odd, refine),
            prime: prime.value() as i16,
            half: prime.half() as i16,
            inverse: 1.0 / prime.value() as f32,
            places: word(1, prime.folding_factor() as i16),
        }
    }

    /// `start` plus a small number with the residue of `biased − FOLDING_BIAS`.
    #[inline(always)]
    pub(super) fn fold<L: Lanes>(self, lanes: L, biased: L::Vector, start: L::Vector) -> L::Vector {
        let halves = lanes.xor(biased, lanes.splat(FOLDING_BIAS));
        lanes.multiply_add(start, halves, lanes.splat(self.places))
    }

    /// [`Self::fold`] for sums that carry no bias.
    #[inline(always)]
    pub(super) fn shrink<L: Lanes>(self, lanes: L, sums: L::Vector) -> L::Vector {
        let biased = lanes.add(sums, lanes.splat(FOLDING_BIAS));
        self.fold(lanes, biased, lanes.splat(0))
    }

    /// The centred residues of two vectors of sums, in the low and the high halves of one.
    ///
    /// Needs `|sum| / p < 2²⁰`, so that the quotient in `f32` is off by one at most.
    #[inline(always)]
    pub(super) fn reduce<L: Lanes>(self, lanes: L, low: L::Vector, high: L::Vector) -> L::Vector {
        // The remainder fits a half, so the low halves of sum and quotient decide it.
        let quotients = lanes.low_halves(
            lanes.round_product(low, self.inverse),
            lanes.round_product(high, self.inverse),
        );
        let multiples = lanes.multiply_halves(quotients, halves(lanes, -self.prime));
        self.centre(
            lanes,
            lanes.add_halves(lanes.low_halves(low, high), multiples),
        )
    }

    /// [`Self::reduce`] for the sums over 2¹⁶, which takes a third fewer instructions (Montgomery,
    /// 1985). Needs `|sum| ≤ 2¹⁶ · half`, which holds of any sum that was just folded.
    #[inline(always)]
    pub(super) fn divide<L: Lanes>(self, lanes: L, low: L::Vector, high: L::Vector) -> L::Vector {
        // Less this multiple of the prime, a sum's low half is zero.
        let multiples =
            lanes.multiply_halves(lanes.low_halves(low, high), halves(lanes, self.unit));
        let carries = lanes.carry_of_halves(multiples, halves(lanes, self.prime));
        let near = lanes.subtract_halves(lanes.high_halves(low, high), carries);
        // That is the centred residue, or one prime below it.
        let middle = lanes.add_halves(near, halves(lanes, self.half));
        let above = lanes.add_halves(near, halves(lanes, self.half + self.prime));
        lanes.subtract_halves(lanes.least_halves(middle, above), halves(lanes, self.half))
    }

    /// The centred residues of halves that are at most one prime away from them.
    #[inline(always)]
    fn centre<L: Lanes>(self, lanes: L, near: L::Vector) -> L::Vector {
        // Of three candidates a prime apart, one lies in [0, p). The others are larger, or negative
        // and so larger still when read without a sign.
        let middle = lanes.add_halves(near, halves(lanes, self.half));
        let below = lanes.add_halves(near, halves(lanes, self.half - self.prime));
        let above = lanes.add_halves(near, halves(lanes, self.half + self.prime));
        let least = lanes.least_halves(middle, lanes.least_halves(below, above));
        lanes.add_halves(least, halves(lanes, -self.half))
    }
}

#[inline(always)]
fn halves<L: Lanes>(lanes: L, value: i16) -> L::Vector {
    lanes.splat(word(value, value))
}
