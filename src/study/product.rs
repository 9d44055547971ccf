//! A worker's Gram matrix in one prime, with its own test of it.
//!
//! For any vector v, `vᵀ(DᵀD)v` is the sum of the squares of `Dv`. A wrong matrix passes for a random
//! v with a chance of at most 2/p. The test takes every entry of every share, in every prime, so it
//! stays in 16-bit residues, where it costs a small part of the product. It calls no kernel.

use super::error::Result;
use super::triangle;
use crate::device::Host;
use crate::field::{Prime, Seed};
use crate::simd::vectorized;

/// A wrong matrix passes all of these with a chance of about 2⁻⁴⁸.
const TRIALS: usize = 4;
/// Products of residues that fit a word: 112 · 4095² < 2³¹.
const TERMS: usize = 112;

pub(super) struct Product {
    prime: Prime,
    size: usize,
    /// The lower triangle so far.
    sums: Vec<i16>,
    /// One after another.
    vectors: Vec<i16>,
    expected: [i64; TRIALS],
}

impl Product {
    pub(super) fn new(prime: Prime, size: usize) -> Result<Self> {
        let mut vectors = vec![0; TRIALS * size];
        Seed::fresh()?.residues(prime, &mut vectors);
        Ok(Self {
            prime,
            size,
            sums: vec![0; triangle::length(size)],
            vectors,
            expected: [0; TRIALS],
        })
    }

    /// Takes in a block, and what the device made of it.
    pub(super) fn add(&mut self, block: &Host, gram: &Host) {
        let prime = self.prime;
        let size = self.size;
        for (row, entries) in gram.values().chunks_exact(size).enumerate() {
            let sums = &mut self.sums[triangle::length(row)..][..=row];
            prime.add_to(sums, entries);
        }
        let vectors: [&[i16]; TRIALS] =
            std::array::from_fn(|at| &self.vectors[at * size..][..size]);
        let mut squares = [0i64; TRIALS];
        vectorized(
            #[inline(always)]
            || {
                for row in block.values::<i16>().chunks_exact(size) {
                    let mut dots = [0i32; TRIALS];
                    for (part, first) in row.chunks(TERMS).zip((0..).step_by(TERMS)) {
                        let [a, b, c, d] = vectors.map(|vector| &vector[first..][..part.len()]);
                        for (at, &value) in part.iter().enumerate() {
                            for (dot, weight) in dots.iter_mut().zip([a[at], b[at], c[at], d[at]]) {
                                *dot += i32::from(value) * i32::from(weight);
                            }
                        }
                        dots = dots.map(|dot| prime.reduce_word(dot).into());
                    }
                    (squares.iter_mut().zip(dots)).for_each(|(sum, it)| *sum += i64::from(it * it));
                }
            },
        );
        for (expected, squares) in self.expected.iter_mut().zip(squares) {
            *expected = prime.reduce(*expected + squares).into();
        }
    }

    /// The triangle, or `None` if it fails the test.
    pub(super) fn finish(self) -> Option<Vec<i16>> {
        let passes = |(vector, expected): (&[i16], i64)| {
            // Each term is below 2³⁷, and there are fewer than 2²².
            let term = |((row, column), &sum): ((usize, usize), &i16)| {
                let weight = i64::from(vector[row]) * i64::from(vector[column]);
                weight * i64::from(sum) * if row == column { 1 } else { 2 }
            };
            let found: i64 = triangle::places(self.size).zip(&self.sums).map(term).sum();
            self.prime.reduce(found - expected) == 0
        };
        let mut trials = self.vectors.chunks_exact(self.size).zip(self.expected);
        trials.all(passes).then_some(self.sums)
    }
}
