//! Numbers of about 200 bits, held as unevaluated sums of four floats ("quad-double" arithmetic).
//!
//! Regression must tell whether columns are dependent up to the rounding of the data. That is a
//! relative 2⁻⁵³ in the data, and so 2⁻¹⁰⁶ in its Gram matrix XᵀX, for which two floats are too
//! few. Big integers would allocate in a loop that runs once for every entry of that matrix.

use super::times_power_of_two;

/// A sum of four floats, its *parts*. After [`LongFloat::normalized`], each part is about 2⁻⁵³ of
/// the one before, or less.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct LongFloat([f64; 4]);

impl From<f64> for LongFloat {
    fn from(value: f64) -> Self {
        Self([value, 0.0, 0.0, 0.0])
    }
}

impl std::ops::Neg for LongFloat {
    type Output = Self;

    fn neg(self) -> Self {
        Self(self.0.map(|part| -part))
    }
}

/// Returns the rounded sum and its exact rounding error, by Knuth's TwoSum.
#[inline(always)]
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let b_part = sum - a;
    (sum, (a - (sum - b_part)) + (b - b_part))
}

impl LongFloat {
    /// Adds `term` to the part with index `level`, and carries each rounding error into the next
    /// part.
    #[inline(always)]
    fn add_at(&mut self, level: usize, mut term: f64) {
        for part in &mut self.0[level..3] {
            (*part, term) = two_sum(*part, term);
        }
        self.0[3] += term;
    }

    pub(crate) fn add(&mut self, term: f64) {
        self.add_at(0, term);
    }

    #[inline(always)]
    pub(crate) fn plus(mut self, other: Self) -> Self {
        (0..4).for_each(|level| self.add_at(level, other.0[level]));
        self
    }

    /// Adds `long · factor`, with an error near 2⁻²⁰⁰ of the largest value that the sum has had.
    #[inline(always)]
    pub(crate) fn add_scaled(&mut self, long: Self, factor: f64) {
        for level in 0..3 {
            let product = long.0[level] * factor;
            self.add_at(level, product);
            self.add_at(level + 1, long.0[level].mul_add(factor, -product));
        }
        self.0[3] += long.0[3] * factor;
    }

    /// Adds `left · right`.
    pub(crate) fn add_product(&mut self, left: Self, right: Self) {
        for part in right.0.into_iter().filter(|&part| part != 0.0) {
            self.add_scaled(left, part);
        }
    }

    /// Returns the same number with its parts in falling order of magnitude. The factors of a
    /// product must be in this form.
    #[inline(always)]
    pub(crate) fn normalized(mut self) -> Self {
        // Each sweep gathers the sum towards the first part and leaves the errors behind.
        // Cancellation can need more than one, so there is a sweep for each part.
        for _ in 0..4 {
            for level in (0..3).rev() {
                (self.0[level], self.0[level + 1]) = two_sum(self.0[level], self.0[level + 1]);
            }
        }
        self
    }

    pub(crate) fn times_power_of_two(self, exponent: i64) -> Self {
        Self(self.0.map(|part| times_power_of_two(part, exponent)))
    }

    /// Returns the first part. If the number is normalized, that is its value to within the
    /// rounding of a float.
    pub(crate) fn leading(self) -> f64 {
        self.0[0]
    }

    pub(crate) fn to_f64(self) -> f64 {
        self.normalized().leading()
    }
}

#[cfg(test)]
pub(super) mod tests {
    use num_bigint::BigInt;
    use num_traits::{FromPrimitive, Signed};
    use rand::prelude::*;

    use super::*;

    /// Returns the exact value of a number whose parts are all integers.
    pub fn integer(long: LongFloat) -> BigInt {
        long.0
            .iter()
            .map(|&part| BigInt::from_f64(part).unwrap())
            .sum()
    }

    #[test]
    fn a_long_dot_product_keeps_190_bits() {
        let mut rng = StdRng::seed_from_u64(1);
        let mut draw = || {
            let parts = [220, 165, 110, 55].map(|e| rng.random_range(-1.0..1.0) * 2f64.powi(e));
            LongFloat(parts.map(f64::round)).normalized()
        };
        let mut sum = LongFloat::default();
        let mut exact = BigInt::ZERO;
        for _ in 0..1000 {
            let left = draw();
            let right = draw();
            sum.add_product(left, right);
            exact += integer(left) * integer(right);
        }
        assert!((integer(sum.normalized()) - exact).abs() < BigInt::from(1) << (440 - 190));
    }
}
