//! Rebuilds integers from their residues modulo several primes, by Garner's form of the Chinese
//! remainder theorem.
//!
//! The residues are turned into the digits of the integer in the mixed radix of the primes:
//! `d₀ + p₀(d₁ + p₁(d₂ + …))`. Digits are centred around zero, so negative integers need no special
//! case. Four digits are combined into a *group*, which is below 2⁵² and so exact in a float as
//! well as in an `i64`. A *plane* holds one prime's residues, or digits, of many integers.

use super::{LongFloat, Prime, times_power_of_two};
use crate::simd::vectorized;

/// Each prime is below 2¹³, so four digits fit the 53 bits of a float.
const DIGITS_PER_GROUP: usize = 4;
/// Integers are converted this many at a time, so that their digits stay in the first-level cache
/// while all primes pass over them.
const CHUNK_LENGTH: usize = 512;
/// This many products of centred residues, and one residue more, fit an `i32`: 127 · 4095² < 2³¹.
const MAX_UNREDUCED_TERMS: usize = 127;

/// The constants that rebuild integers from their residues modulo a list of primes.
pub(crate) struct CrtBasis {
    primes: Vec<Prime>,
    /// Digit `k` is the dot product of row `k` with the earlier digits and residue `k`, modulo
    /// prime `k`.
    weights: Vec<Vec<i16>>,
    /// The product of each group's primes.
    radices: Vec<i64>,
}

impl CrtBasis {
    /// Prepares to rebuild `value · 2^shift` from the residues of `value`. That product must be an
    /// integer.
    pub(crate) fn new(primes: &[Prime], shift: i64) -> Self {
        let row = |(k, &prime): (usize, &Prime)| {
            let mut row = Vec::new();
            let mut radix = 1;
            for earlier in &primes[..k] {
                row.push(-radix);
                radix = prime.multiply(radix, prime.reduce(earlier.value().into()));
            }
            row.push(prime.power(2, shift));
            let inverse = prime.inverse(radix);
            row.iter()
                .map(|&weight| prime.multiply(weight, inverse))
                .collect()
        };
        let radix = |group: &[Prime]| group.iter().map(|it| i64::from(it.value())).product();
        Self {
            primes: primes.to_vec(),
            weights: primes.iter().enumerate().map(row).collect(),
            radices: primes.chunks(DIGITS_PER_GROUP).map(radix).collect(),
        }
    }

    /// Returns the number of primes.
    pub(crate) fn prime_count(&self) -> usize {
        self.primes.len()
    }

    /// Returns the radix rᵢ of each group gᵢ. The integer is `g₀ + r₀(g₁ + r₁(g₂ + …))`.
    pub(crate) fn radices(&self) -> &[i64] {
        &self.radices
    }

    /// Turns the residues of many integers into their digits, in place. There is a plane for each
    /// prime.
    pub(crate) fn to_digits(&self, planes: &mut [&mut [i16]]) {
        let length = planes[0].len();
        let mut sums = [0i32; CHUNK_LENGTH];
        vectorized(
            #[inline(always)]
            || {
                for start in (0..length).step_by(CHUNK_LENGTH) {
                    let sums = &mut sums[..CHUNK_LENGTH.min(length - start)];
                    for (k, (prime, weights)) in self.primes.iter().zip(&self.weights).enumerate() {
                        sums.fill(0);
                        for (index, (plane, &weight)) in planes.iter().zip(weights).enumerate() {
                            for (sum, &digit) in sums.iter_mut().zip(&plane[start..]) {
                                *sum = sum.wrapping_add(i32::from(weight) * i32::from(digit));
                            }
                            if index % MAX_UNREDUCED_TERMS == MAX_UNREDUCED_TERMS - 1 {
                                (sums.iter_mut())
                                    .for_each(|it| *it = prime.reduce_word(*it).into());
                            }
                        }
                        for (digit, &sum) in planes[k][start..].iter_mut().zip(&*sums) {
                            *digit = prime.reduce_word(sum);
                        }
                    }
                }
            },
        );
    }

    /// Fills `out` with the group of index `group` of each integer from `start` on. `plane(k)` must
    /// return the digits for prime `k`.
    pub(crate) fn group<'a>(
        &self,
        plane: impl Fn(usize) -> &'a [i16],
        group: usize,
        start: usize,
        out: &mut [i64],
    ) {
        let primes_from_group = self
            .primes
            .iter()
            .enumerate()
            .skip(group * DIGITS_PER_GROUP);
        out.fill(0);
        vectorized(
            #[inline(always)]
            || {
                let mut place_value = 1i64;
                for (index, prime) in primes_from_group.take(DIGITS_PER_GROUP) {
                    for (sum, &digit) in out.iter_mut().zip(&plane(index)[start..]) {
                        *sum = sum.wrapping_add(place_value.wrapping_mul(digit.into()));
                    }
                    place_value *= i64::from(prime.value());
                }
            },
        );
    }

    /// Returns the integer whose groups are `group(0)`, `group(1)` and so on. Its magnitude must be
    /// below 2¹²⁷.
    #[inline(always)]
    pub(crate) fn to_i128(&self, group: impl Fn(usize) -> i64) -> i128 {
        let groups = self.radices.iter().enumerate().rev();
        groups.fold(0, |value: i128, (index, &radix)| {
            value
                .wrapping_mul(radix.into())
                .wrapping_add(group(index).into())
        })
    }

    /// Returns the integer with these groups as a [`LongFloat`] (a sum of four floats) and the
    /// exponent of the power of two that multiplies it. It is exact up to 200 bits, and rounded to
    /// that many beyond.
    pub(crate) fn to_long_float(&self, group: impl Fn(usize) -> i64) -> (LongFloat, i64) {
        let mut value = LongFloat::default();
        let mut exponent = 0;
        for (index, &radix) in self.radices.iter().enumerate().rev() {
            let mut next = LongFloat::default();
            next.add_scaled(value, radix as f64);
            next.add(times_power_of_two(group(index) as f64, -exponent));
            value = next;
            // An integer of thousands of bits would overflow a float, so move some of its size into
            // the exponent. The threshold, about 2⁶⁶⁴, is far from overflow, and 300 bits are more
            // than the next group can add. Neither number is critical.
            if value.leading().abs() > 1e200 {
                value = value.times_power_of_two(-300);
                exponent += 300;
            }
        }
        (value.normalized(), exponent)
    }
}

#[cfg(test)]
mod tests {
    use num_bigint::BigInt;
    use num_traits::{Signed, ToPrimitive};

    use super::*;
    use crate::field::long_float::tests::integer;

    fn groups(basis: &CrtBasis, mut residues: Vec<i16>) -> Vec<i64> {
        basis.to_digits(&mut Vec::from_iter(residues.chunks_mut(1)));
        let mut groups = vec![0; basis.radices().len()];
        for (index, group) in groups.chunks_mut(1).enumerate() {
            basis.group(|prime| &residues[prime..], index, 0, group);
        }
        groups
    }

    #[test]
    fn integers_up_to_the_bound_come_back() {
        for bits in [5, 52, 125, 190, 1500, 11_000] {
            let primes = Prime::covering(bits.into(), 2).unwrap();
            let basis = CrtBasis::new(&primes, 0);
            let top: BigInt = BigInt::from(1) << bits;
            for value in [
                top.clone(),
                -&top,
                &top / 3,
                1 - &top,
                BigInt::ZERO,
                (-1).into(),
            ] {
                let residue = |p: &Prime| p.reduce((&value % p.value()).to_i64().unwrap());
                let groups = groups(&basis, primes.iter().map(residue).collect());
                let (long, exponent) = basis.to_long_float(|at| groups[at]);
                assert!(bits > 126 || BigInt::from(basis.to_i128(|at| groups[at])) == value);
                let error = ((integer(long) << exponent) - &value).abs();
                assert!(error <= value.abs() >> 195, "{bits} bits");
            }
        }
    }

    #[test]
    fn a_fraction_comes_back_shifted() {
        let primes = Prime::covering(30.0, 2).unwrap();
        let basis = CrtBasis::new(&primes, 3);
        let groups = groups(
            &basis,
            primes.iter().map(|p| p.element(-1234.625)).collect(),
        );
        assert_eq!(basis.to_long_float(|at| groups[at]), ((-9877.0).into(), 0));
    }
}
