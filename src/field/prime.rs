//! Arithmetic modulo a prime below 2¹³.
//!
//! Residues are *centred*: modulo p they lie from −(p − 1)/2 to (p − 1)/2. That halves their
//! magnitude, so four times as many products can be summed before an overflow.

use serde::{Deserialize, Serialize};

use super::fixed_point::odd_and_exponent;
use crate::error::{Error, Result};

/// All primes are below this, so that centred residues fit an `i16` and a sum of over a hundred of
/// their products fits an `i32`.
const PRIME_BOUND: i32 = 1 << 13;

/// An odd prime below 2¹³.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "i32", into = "i32")]
pub struct Prime(i32);

impl TryFrom<i32> for Prime {
    type Error = Error;

    fn try_from(value: i32) -> Result<Self> {
        let mut divisors = (2..).take_while(|divisor| divisor * divisor <= value);
        if (3..PRIME_BOUND).contains(&value) && divisors.all(|divisor| value % divisor != 0) {
            return Ok(Self(value));
        }
        Err(Error::setting(
            "modulus",
            value,
            "use an odd prime below 8192",
        ))
    }
}

impl From<Prime> for i32 {
    fn from(prime: Prime) -> Self {
        prime.0
    }
}

impl Prime {
    /// Returns the largest primes, as few as possible, whose residues tell apart all integers of
    /// magnitude up to `2^bits`.
    ///
    /// Each prime is at least `points`, so that its field has that many distinct points at which to
    /// evaluate the polynomial that encodes the data.
    pub(crate) fn covering(bits: f64, points: usize) -> Result<Vec<Self>> {
        // One bit for the sign, and a margin for the rounding of the logarithms.
        let needed = bits + 1.0 + 1e-6;
        let mut primes = Vec::new();
        let mut covered = 0.0;
        let candidates = (3..PRIME_BOUND).rev().take_while(|&p| p as usize >= points);
        for prime in candidates.filter_map(|value| Self::try_from(value).ok()) {
            primes.push(prime);
            covered += f64::from(prime.0).log2();
            if covered > needed {
                return Ok(primes);
            }
        }
        Err(Error::LimitExceeded {
            what: "the width in bits of an exact result, at this precision, degree and number of shares,",
            value: needed as usize,
            limit: covered as usize,
        })
    }

    pub(crate) fn value(self) -> i32 {
        self.0
    }

    /// Returns the largest centred residue.
    pub(crate) fn half(self) -> i32 {
        self.0 / 2
    }

    /// Returns the centred residue of an integer.
    pub(crate) fn reduce(self, value: i64) -> i16 {
        let remainder = value.rem_euclid(self.0.into()) as i32;
        (if remainder > self.half() {
            remainder - self.0
        } else {
            remainder
        }) as i16
    }

    /// Returns the centred residue of an `i32` without dividing, so that it vectorizes.
    ///
    /// It needs `|value| / p < 2²⁰`, for the quotient to be estimated well enough in an `f32`.
    #[inline(always)]
    pub(crate) fn reduce_word(self, value: i32) -> i16 {
        // Adding 1.5 · 2²³ rounds to an integer, which is left in the low bits.
        const ROUNDER: f32 = 12_582_912.0;
        let rounded = value as f32 * (1.0 / self.0 as f32) + ROUNDER;
        let quotient = rounded.to_bits().wrapping_sub(ROUNDER.to_bits()) as i32;
        // The quotient may be off by one. The result must still be the centred residue: workers see
        // it, and a choice among congruent values would leak something of the data.
        self.centre(value.wrapping_sub(quotient.wrapping_mul(self.0)) as i16)
    }

    /// Returns the centred residue of a value that is at most one prime away from it.
    #[inline(always)]
    fn centre(self, remainder: i16) -> i16 {
        let prime = self.0 as i16;
        let half = self.half() as i16;
        let remainder = remainder.wrapping_sub(if remainder > half { prime } else { 0 });
        remainder.wrapping_add(if remainder < -half { prime } else { 0 })
    }

    /// Returns the residue of 2¹⁶. Kernels shrink an `i32` by multiplying its high half by this and
    /// adding its low half, which keeps its residue.
    pub(crate) fn folding_factor(self) -> i32 {
        self.reduce(1 << 16).into()
    }

    #[inline(always)]
    pub(crate) fn multiply(self, left: i16, right: i16) -> i16 {
        self.reduce_word(i32::from(left) * i32::from(right))
    }

    /// Adds each of `terms` to the matching one of `sums`. Both must be centred residues.
    #[inline(always)]
    pub(crate) fn add_to(self, sums: &mut [i16], terms: &[i16]) {
        for (sum, &term) in sums.iter_mut().zip(terms) {
            *sum = self.centre(*sum + term);
        }
    }

    /// Returns `base^exponent`. A negative exponent needs a base that is not zero.
    pub(crate) fn power(self, base: i16, exponent: i64) -> i16 {
        // By Fermat's little theorem, exponents count modulo p − 1.
        let mut exponent = exponent.rem_euclid(i64::from(self.0) - 1);
        let mut square = self.reduce(base.into());
        let mut result = 1;
        while exponent > 0 {
            if exponent & 1 == 1 {
                result = self.multiply(result, square);
            }
            square = self.multiply(square, square);
            exponent >>= 1;
        }
        result
    }

    /// Returns the multiplicative inverse of a residue that is not zero.
    pub(crate) fn inverse(self, value: i16) -> i16 {
        self.power(value, -1)
    }

    /// Returns the exact residue of a finite float. Every float is an integer times a power of two,
    /// and two has an inverse modulo an odd prime.
    pub(crate) fn element(self, value: f64) -> i16 {
        let (odd, exponent) = odd_and_exponent(value);
        self.multiply(self.reduce(odd), self.power(2, exponent.into()))
    }

    /// Returns a closure that does what [`Self::element`] does, and caches the powers of two.
    pub(crate) fn elements(self) -> impl FnMut(f64) -> i16 {
        // A float's lowest bit has an exponent from −1074 to 1023. No power is 0, so 0 marks an
        // empty entry.
        let mut powers = [0; 2100];
        move |value| {
            let (odd, exponent) = odd_and_exponent(value);
            let power = &mut powers[(exponent + 1074) as usize];
            if *power == 0 {
                *power = self.power(2, exponent.into());
            }
            self.multiply(self.reduce(odd), *power)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn field_laws_hold_at_the_edges() {
        for prime in [3, 5, 11, 4099, 8191].map(|p| Prime::try_from(p).unwrap()) {
            let half = prime.half() as i16;
            for a in [-half, -1, 0, 1, half] {
                assert_eq!(prime.multiply(a, 1), a);
                assert_eq!(prime.multiply(a, prime.inverse(a)), i16::from(a != 0));
                assert_eq!(
                    prime.multiply(a, half),
                    prime.reduce(a as i64 * half as i64)
                );
            }
            assert_eq!(
                prime.multiply(prime.element(-0.375), prime.reduce(8)),
                prime.reduce(-3)
            );
            assert_eq!(prime.element(2f64.powi(60)), prime.reduce(1 << 60));
        }
    }

    #[test]
    fn the_fast_reduction_is_canonical_around_every_tie() {
        for prime in [4099, 8009, 8191].map(|p| Prime::try_from(p).unwrap()) {
            let most = i32::MAX / prime.0 - 1;
            for multiple in -most..most {
                for value in [0, 1].map(|step| multiple * prime.0 + prime.half() + step) {
                    assert_eq!(prime.reduce_word(value), prime.reduce(value.into()));
                }
            }
        }
    }

    #[test]
    fn just_enough_primes_are_taken() {
        for bits in [1.0, 11.9, 12.0, 50.0, 125.0] {
            let primes = Prime::covering(bits, 20).unwrap();
            let product = |primes: &[Prime]| primes.iter().map(|p| p.0 as f64).product::<f64>();
            assert!(product(&primes) > 2.0 * bits.exp2());
            assert!(product(&primes[1..]) < 2.0 * bits.exp2());
        }
        assert!(Prime::covering(1e5, 20).is_err());
        assert!(Prime::covering(10.0, 9000).is_err());
        assert!(Prime::try_from(8189).is_err());
    }
}
