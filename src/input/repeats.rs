//! Estimates how many values of a row or a column are equal, for the error estimate of float sums.
//!
//! Adding a term to a float sum loses the term's low bits. Different terms lose different amounts,
//! which mostly cancel. Equal terms lose the same amount each time, so their errors add up.
//!
//! The values are read from a [`Block`], a rectangle of the input, as *units*: divided by their
//! scales.

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::scaled::Block;
use crate::device::{MAX_TERMS_PER_RUN, Units};

/// The number of values that are sampled from a row or a column. A kernel adds at most n =
/// [`MAX_TERMS_PER_RUN`] terms in one run, and repeats matter once about one pair in n is equal. A sample
/// of 4√n values then has about 8 equal pairs.
const SAMPLE_SIZE: usize = 4 * MAX_TERMS_PER_RUN.isqrt();

/// Returns the positions to sample, in order. They are random because a stride could miss periodic
/// data, and seeded so that the same input always gets the same estimate.
fn sampled_positions(length: usize) -> Vec<usize> {
    let mut generator = StdRng::seed_from_u64(0);
    let count = length.min(SAMPLE_SIZE);
    let mut positions = rand::seq::index::sample(&mut generator, length, count).into_vec();
    positions.sort_unstable();
    positions
}

/// Returns the number of equal terms that would bias a sum as much as a row or a column of `length`
/// values does, judged from a sample of it. The sample is overwritten.
///
/// Groups of n₁, n₂, … equal terms each have an error of their own, and so count as √(n₁² + n₂² +
/// …). That is the number of terms times the root of the fraction of equal pairs.
fn equal_terms(sample: &mut Vec<f64>, length: usize, roundoff: f64) -> f64 {
    let sampled = sample.len();
    // Adding zero is exact, and a square loses its sign.
    sample.retain(|&value| value != 0.0);
    sample.iter_mut().for_each(|value| *value = value.abs());
    if sample.len() < 2 {
        return 0.0;
    }
    sample.sort_unstable_by(f64::total_cmp);
    let terms = length as f64 * sample.len() as f64 / sampled as f64;
    let run = terms.min(MAX_TERMS_PER_RUN as f64);
    // Terms round alike if they differ by less than the sum's own rounding. A square doubles a
    // relative difference, so values must be twice as close.
    let closeness = 1.0 + run * roundoff / 2.0;
    let mut first_close = 0;
    let mut equal_pairs = 0;
    for (position, &value) in sample.iter().enumerate() {
        while sample[first_close] * closeness < value {
            first_close += 1;
        }
        equal_pairs += position - first_close;
    }
    let pairs = sample.len() * (sample.len() - 1) / 2;
    // The sums of the runs are equal too, and are added to each other.
    let additions = run + (terms - run) / MAX_TERMS_PER_RUN as f64;
    additions * (equal_pairs as f64 / pairs as f64).sqrt()
}

impl Block<'_> {
    /// Returns the largest effective number of equal terms in the sum of any column from
    /// `first_column` on. `roundoff` is the relative error of one addition.
    pub(crate) fn equal_terms_in_columns(&self, first_column: usize, roundoff: f64) -> f64 {
        let (rows, columns) = self.shape();
        let positions = sampled_positions(rows);
        let mut units = vec![0.0; positions.len() * columns];
        for (&row, out) in positions.iter().zip(units.chunks_exact_mut(columns)) {
            self.read(row, out);
        }
        let mut sample = Vec::new();
        let of_column = |column: usize| {
            sample.clear();
            sample.extend(units[column..].iter().step_by(columns));
            equal_terms(&mut sample, rows, roundoff)
        };
        (first_column..columns).map(of_column).fold(0.0, f64::max)
    }

    /// Returns the largest effective number of equal terms in the sum of any row. `roundoff` is the
    /// relative error of one addition.
    pub(crate) fn equal_terms_in_rows(&self, roundoff: f64) -> f64 {
        let (rows, columns) = self.shape();
        let positions = sampled_positions(columns);
        let mut units = vec![0.0; columns];
        let mut sample = Vec::new();
        let of_row = |row: usize| {
            self.read(row, &mut units);
            sample.clear();
            sample.extend(positions.iter().map(|&column| units[column]));
            equal_terms(&mut sample, columns, roundoff)
        };
        (0..rows).map(of_row).fold(0.0, f64::max)
    }
}
