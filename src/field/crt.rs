//! Chinese remaindering: an integer from its residues.

use super::{Prime, Wide, times_power_of_two};

/// Rebuilds integers by Garner's method, on digits centred around zero so that signs come free.
pub(crate) struct Remainders {
    primes: Vec<Prime>,
    /// Digit `k` is row `k` times the earlier digits and residue `k`, modulo prime `k`.
    weights: Vec<Vec<i16>>,
}

impl Remainders {
    /// For values that are integers once multiplied by `2^shift`. Those integers are rebuilt.
    pub(crate) fn new(primes: &[Prime], shift: i64) -> Self {
        let row = |(k, &prime): (usize, &Prime)| {
            let (mut row, mut radix) = (Vec::new(), 1);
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
        Self {
            primes: primes.to_vec(),
            weights: primes.iter().enumerate().map(row).collect(),
        }
    }

    /// The integer as `wide · 2^exponent`: exact up to 200 bits, and rounded to that many beyond.
    ///
    /// `digits` holds one residue for each prime, and is overwritten.
    pub(crate) fn rebuild(&self, digits: &mut [i16]) -> (Wide, i64) {
        for (k, (prime, weights)) in self.primes.iter().zip(&self.weights).enumerate() {
            let mut sum = 0;
            for (index, (&weight, &digit)) in weights.iter().zip(&*digits).enumerate() {
                sum += i32::from(weight) * i32::from(digit);
                // 128 products of residues fit a word.
                if index % 128 == 127 {
                    sum = prime.reduce_word(sum).into();
                }
            }
            digits[k] = prime.reduce_word(sum);
        }
        let (mut value, mut exponent) = (Wide::default(), 0);
        // Four primes at a time make a radix below 2⁵², which a float holds exactly.
        for (primes, digits) in self.primes.chunks(4).zip(digits.chunks(4)).rev() {
            let (mut radix, mut digit) = (1.0, 0.0);
            for (prime, &part) in primes.iter().zip(digits) {
                digit += radix * f64::from(part);
                radix *= f64::from(prime.value());
            }
            let mut next = Wide::default();
            next.add_scaled(value, radix);
            next.add(times_power_of_two(digit, -exponent));
            value = next;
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
    use crate::field::wide::tests::integer;

    #[test]
    fn integers_up_to_the_bound_come_back() {
        for bits in [5, 52, 125, 190, 1500, 11_000] {
            let primes = Prime::covering(bits.into(), 2).unwrap();
            let remainders = Remainders::new(&primes, 0);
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
                let mut digits: Vec<_> = primes.iter().map(residue).collect();
                let (wide, exponent) = remainders.rebuild(&mut digits);
                let error = ((integer(wide) << exponent) - &value).abs();
                assert!(error <= value.abs() >> 195, "{bits} bits");
            }
        }
    }

    #[test]
    fn a_fraction_comes_back_shifted() {
        let primes = Prime::covering(30.0, 2).unwrap();
        let mut digits: Vec<_> = primes.iter().map(|p| p.element(-1234.625)).collect();
        assert_eq!(
            Remainders::new(&primes, 3).rebuild(&mut digits),
            ((-9877.0).into(), 0)
        );
    }
}
