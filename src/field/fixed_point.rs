//! Converts floats in [−1, 1] to fixed point, and takes floats apart into integers and powers of
//! two.
//!
//! A fixed-point integer can have over a hundred bits, but the kernels work on `i16`. So it is cut
//! into *limbs*, which are its signed digits in base 2¹⁴. Its residue modulo a prime is a weighted
//! sum of the limbs.

use serde::{Deserialize, Serialize};

use super::Prime;

/// Signed limbs of this width lie in [−2¹³, 2¹³], which is the range that the kernel for weighted
/// sums, `combine`, accepts.
const LIMB_BITS: u32 = 14;

/// A number format that rounds a value in [−1, 1] to the nearest multiple of `2^-bits`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct FixedPoint {
    /// The number of bits after the binary point.
    pub bits: u32,
}

impl FixedPoint {
    /// Returns the number of limbs that hold the bits and a sign.
    pub(crate) fn limbs(self) -> usize {
        (self.bits + 1).div_ceil(LIMB_BITS) as usize
    }

    /// Rounds `values` and writes their limbs, one slice for each place, the most significant
    /// first. `values` is overwritten as scratch space.
    #[inline(always)]
    pub(crate) fn cut<'a>(
        self,
        values: &mut [f64],
        mut limbs: impl Iterator<Item = &'a mut [i16]>,
    ) {
        // The top limb takes the bits that the full limbs below it leave over.
        let mut bits = self.bits - LIMB_BITS * (self.limbs() as u32 - 1);
        if self.limbs() % 2 == 1 {
            let top = limbs.next().unwrap_or_default();
            let scale = f64::from(1 << bits);
            for (value, limb) in values.iter_mut().zip(top) {
                *limb = take_integer(value, scale) as i16;
            }
            bits = LIMB_BITS;
        }
        // Take two limbs with each rounding, since a SIMD vector holds twice as many `i32` as
        // `f64`.
        while let (Some(high), Some(low)) = (limbs.next(), limbs.next()) {
            let scale = f64::from(1 << (bits + LIMB_BITS));
            for (value, (high, low)) in values.iter_mut().zip(high.iter_mut().zip(low)) {
                let both = take_integer(value, scale);
                *high = (both.wrapping_add(1 << (LIMB_BITS - 1)) >> LIMB_BITS) as i16;
                *low = (both << (32 - LIMB_BITS) >> (32 - LIMB_BITS)) as i16;
            }
            bits = LIMB_BITS;
        }
    }

    /// Returns the place value of each limb modulo `prime`, the most significant first.
    pub(crate) fn limb_weights(self, prime: Prime) -> Vec<f64> {
        let places = (0..self.limbs() as i64).rev();
        places
            .map(|place| prime.power(2, place * i64::from(LIMB_BITS)).into())
            .collect()
    }
}

/// Returns the integer nearest to `value · scale`, and leaves the fraction that remains in `value`.
#[inline(always)]
fn take_integer(value: &mut f64, scale: f64) -> i32 {
    // Adding 1.5 · 2⁵² rounds to an integer, which is left in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    let scaled = *value * scale;
    let rounded = scaled + ROUNDER;
    *value = scaled - (rounded - ROUNDER);
    rounded.to_bits() as i32
}

/// Returns `(odd, exponent)` such that the finite `value` is `odd · 2^exponent`. Zero gives (0, 0).
pub(crate) fn odd_and_exponent(value: f64) -> (i64, i32) {
    if value == 0.0 {
        return (0, 0);
    }
    let biased = (value.to_bits() >> 52 & 0x7ff) as i32;
    let mantissa = (value.to_bits() & ((1 << 52) - 1)) as i64 | i64::from(biased > 0) << 52;
    let zeros = mantissa.trailing_zeros();
    let odd = (mantissa >> zeros) * value.signum() as i64;
    // 1075 is the exponent's bias of 1023 plus the 52 bits of the fraction. Subnormal numbers store
    // the exponent 0, but are scaled as if it were 1.
    (odd, biased.max(1) - 1075 + zeros as i32)
}

/// Returns the exponent of the lowest bit that is set in `value`, or 0 for zero.
pub(crate) fn lowest_bit(value: f64) -> i32 {
    odd_and_exponent(value).1
}

/// Returns the least `e` with `|value| <= 2^e`, or 0 for zero.
pub(crate) fn exponent_above(value: f64) -> i32 {
    let (odd, exponent) = odd_and_exponent(value);
    exponent + odd.unsigned_abs().next_power_of_two().trailing_zeros() as i32
}

/// Returns `value · 2^exponent`, even if the power itself is beyond the range of a float.
pub(crate) fn times_power_of_two(mut value: f64, exponent: i64) -> f64 {
    // Floats span fewer than 2,200 powers of two, so a larger exponent changes nothing more. Each
    // step stays within the exponents of normal floats.
    let mut rest = exponent.clamp(-2200, 2200);
    while rest != 0 {
        let step = rest.clamp(-1000, 1000);
        value *= f64::from_bits(((1023 + step) as u64) << 52);
        rest -= step;
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limbs_add_up_to_the_rounded_value() {
        let values = [
            1.0,
            -1.0,
            0.0,
            0.1,
            -0.999_999_999_999_999_9,
            1e-9,
            1.0 / 3.0,
        ];
        for bits in 4..=100 {
            let fixed = FixedPoint { bits };
            let mut all = vec![[0; 7]; fixed.limbs()];
            let mut sums = [0i128; 7];
            fixed.cut(&mut values.clone(), all.iter_mut().map(|it| &mut it[..]));
            for limbs in all {
                for (sum, limb) in sums.iter_mut().zip(limbs) {
                    assert!(limb.abs() <= 1 << 13);
                    *sum = (*sum << LIMB_BITS) + i128::from(limb);
                }
            }
            let scale = 2f64.powi(bits as i32);
            assert_eq!(
                sums,
                values.map(|value| (value * scale).round_ties_even() as i128)
            );
        }
    }

    #[test]
    fn exponents_cover_the_whole_range() {
        let cases = [
            (1.0, 0),
            (-1.5, 1),
            (0.25, -2),
            (5e-324, -1074),
            (f64::MAX, 1024),
        ];
        for (value, exponent) in cases {
            assert_eq!(exponent_above(value), exponent);
        }
        assert_eq!(lowest_bit(-6.5), -1);
        assert_eq!(times_power_of_two(5e-324, 2097), 2f64.powi(1023));
        assert_eq!(times_power_of_two(f64::MAX, -1_000_000), 0.0);
    }
}
