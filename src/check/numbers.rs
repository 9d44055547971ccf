//! The kinds of number in which a check can evaluate a function: integers modulo a large prime,
//! floats, and bounds on rounding errors. One evaluator serves them all.

use std::sync::OnceLock;

use rand::{Rng, RngExt};

use crate::field::odd_and_exponent;

/// Addition and multiplication of one kind of number.
pub(super) trait Numbers {
    /// A number, whose default must be zero.
    type Value: Copy + Default;

    /// Converts one of the function's constants, without rounding.
    fn constant(&self, value: f64) -> Self::Value;
    fn add(&self, a: Self::Value, b: Self::Value) -> Self::Value;
    fn multiply(&self, a: Self::Value, b: Self::Value) -> Self::Value;

    fn dot(&self, left: &[Self::Value], right: &[Self::Value]) -> Self::Value {
        // There are several sums side by side, since each addition must wait for the one before.
        let mut sums = [Self::Value::default(); 8];
        let (lefts, left) = left.as_chunks::<8>();
        let (rights, right) = right.as_chunks::<8>();
        for (left, right) in lefts.iter().zip(rights) {
            (0..8).for_each(|at| sums[at] = self.add(sums[at], self.multiply(left[at], right[at])));
        }
        let tail = left.iter().zip(right).map(|(&a, &b)| self.multiply(a, b));
        (sums.into_iter().chain(tail)).fold(Self::Value::default(), |a, b| self.add(a, b))
    }

    /// Multiplies a matrix that is stored by rows with a vector as long as a row.
    fn dot_each_row(&self, entries: &[Self::Value], vector: &[Self::Value]) -> Vec<Self::Value> {
        let rows = entries.chunks_exact(vector.len());
        rows.map(|row| self.dot(row, vector)).collect()
    }

    /// Adds up the rows that `rows` passes on, each times its weight.
    fn weighted_sum(&self, columns: usize, rows: WeightedRows<Self::Value>) -> Vec<Self::Value> {
        let mut sums = vec![Self::Value::default(); columns];
        rows(&mut |weight, row| {
            for (sum, &value) in sums.iter_mut().zip(row) {
                *sum = self.add(*sum, self.multiply(weight, value));
            }
        });
        sums
    }
}

/// A function that calls the closure it is given once for each row, with the row's weight.
pub(super) type WeightedRows<'a, V> = &'a dyn Fn(&mut dyn FnMut(V, &[V]));

/// Integers modulo a prime below 2⁶¹. A value is any representative within ±2⁶⁰.
pub(super) struct Modulo {
    modulus: i64,
    /// The residue of 2⁶⁴.
    wrap: i64,
    /// The residue of each power of two that a float can hold, from the least.
    powers: OnceLock<Vec<i64>>,
}

impl Modulo {
    /// An integer up to 2 to this power is a valid value as it is, and needs no reduction.
    pub(super) const BITS: u32 = 60;
    /// So many products of values and one folded sum stay below 2¹²⁷.
    const TERMS: usize = 64;
    /// The exponent of the smallest positive `f64`.
    const LEAST_EXPONENT: i32 = -1074;

    pub(super) fn new(modulus: i64) -> Self {
        let mut numbers = Self {
            modulus,
            wrap: 0,
            powers: OnceLock::new(),
        };
        numbers.wrap = numbers.reduce(1 << 64);
        numbers
    }

    /// Draws the modulus uniformly from the primes of 61 bits.
    pub(super) fn random(generator: &mut impl Rng) -> Self {
        loop {
            let candidate = generator.random_range(1u64 << 60..1 << 61) | 1;
            if primal_check::miller_rabin(candidate) {
                return Self::new(candidate as i64);
            }
        }
    }

    /// Draws a residue uniformly.
    pub(super) fn draw(&self, generator: &mut impl Rng) -> i64 {
        generator.random_range(-(self.modulus / 2)..=self.modulus / 2)
    }

    /// Gives the representative of a residue that is nearest to zero.
    pub(super) fn reduce(&self, value: i128) -> i64 {
        let rest = value.rem_euclid(self.modulus.into()) as i64;
        rest - if rest > self.modulus / 2 {
            self.modulus
        } else {
            0
        }
    }

    /// Shrinks a sum to within ±2¹²⁴ without changing its residue, and without a division.
    #[inline(always)]
    fn fold(&self, sum: i128) -> i128 {
        i128::from((sum >> 64) as i64) * i128::from(self.wrap) + i128::from(sum as u64)
    }

    /// Gives the residue of 2 to this power. The modulus is odd, so a negative power exists too.
    pub(super) fn power_of_two(&self, exponent: i64) -> i64 {
        let half = self.reduce(i128::from(self.modulus / 2 + 1));
        let base = if exponent < 0 { half } else { 2 };
        let exponent = exponent.unsigned_abs();
        (0..u64::BITS - exponent.leading_zeros())
            .rev()
            .fold(1, |power, bit| {
                let square = self.multiply(power, power);
                self.multiply(square, if exponent >> bit & 1 == 1 { base } else { 1 })
            })
    }
}

impl Numbers for Modulo {
    type Value = i64;

    fn constant(&self, value: f64) -> i64 {
        let powers = self.powers.get_or_init(|| {
            let least = self.power_of_two(Self::LEAST_EXPONENT.into());
            let powers = std::iter::successors(Some(least), |&it| Some(self.add(it, it)));
            powers
                .take((f64::MAX_EXP - Self::LEAST_EXPONENT) as usize)
                .collect()
        });
        let (odd, exponent) = odd_and_exponent(value);
        self.multiply(odd, powers[(exponent - Self::LEAST_EXPONENT) as usize])
    }

    fn add(&self, a: i64, b: i64) -> i64 {
        self.reduce(i128::from(a + b))
    }

    fn multiply(&self, a: i64, b: i64) -> i64 {
        self.reduce(i128::from(a) * i128::from(b))
    }

    fn dot(&self, left: &[i64], right: &[i64]) -> i64 {
        let runs = left.chunks(Self::TERMS).zip(right.chunks(Self::TERMS));
        self.reduce(runs.fold(0, |sum, (left, right)| {
            let products = left
                .iter()
                .zip(right)
                .map(|(&a, &b)| i128::from(a) * i128::from(b));
            products.fold(self.fold(sum), i128::wrapping_add)
        }))
    }

    fn weighted_sum(&self, columns: usize, rows: WeightedRows<i64>) -> Vec<i64> {
        let mut sums = vec![0i128; columns];
        let mut terms = 0;
        rows(&mut |weight, row| {
            for (sum, &value) in sums.iter_mut().zip(row) {
                *sum += i128::from(weight) * i128::from(value);
            }
            terms += 1;
            if terms % Self::TERMS == 0 {
                sums.iter_mut().for_each(|sum| *sum = self.fold(*sum));
            }
        });
        sums.into_iter().map(|sum| self.reduce(sum)).collect()
    }
}

/// Arithmetic in `f64`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reals {
    /// Inputs and constants are taken as they are.
    Plain,
    /// Every input and constant is squared, so a result is the sum of the squares of its terms.
    /// Its root is the size that rounding is relative to, however much the terms cancel.
    Squared,
}

impl Numbers for Reals {
    type Value = f64;

    fn constant(&self, value: f64) -> f64 {
        match self {
            Self::Plain => value,
            Self::Squared => value * value,
        }
    }

    fn add(&self, a: f64, b: f64) -> f64 {
        a + b
    }

    fn multiply(&self, a: f64, b: f64) -> f64 {
        a * b
    }
}

/// Bounds on a number's magnitude, and on how far rounding the inputs can have moved it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Bound {
    pub size: f64,
    pub error: f64,
}

/// Arithmetic on [`Bound`]s, in which nothing cancels.
pub(super) struct Bounds;

impl Numbers for Bounds {
    type Value = Bound;

    fn constant(&self, value: f64) -> Bound {
        Bound {
            size: value.abs(),
            error: 0.0,
        }
    }

    fn add(&self, a: Bound, b: Bound) -> Bound {
        Bound {
            size: a.size + b.size,
            error: a.error + b.error,
        }
    }

    fn multiply(&self, a: Bound, b: Bound) -> Bound {
        Bound {
            size: a.size * b.size,
            error: a.size * b.error + a.error * (b.size + b.error),
        }
    }
}
