//! Computes `DᵀDw` modulo a prime, for a matrix `D` and a column of weights `w`, and reads each row
//! of `D` from memory once.
//!
//! A few rows at a time are multiplied by `w`, which gives their fitted values. Each row times its
//! fitted value is then added to the sums. The sums are *folded* now and then, which makes them
//! smaller and keeps their residues (see `modulus`).

use super::lanes::{Kernel, Lanes, load, word};
use super::modulus::{Modulus, TERMS_PER_FOLD};
use crate::device::Host;
use crate::field::Prime;
use crate::simd::prefetch_line;

/// The number of rows that are taken at once, so that the waits for their dot products overlap.
const GROUP_ROWS: usize = 8;
/// The fewest entries by which prefetches run ahead, which covers about the latency of memory.
const MIN_PREFETCH_ENTRIES: usize = 2048;

/// The kernel that adds the residues of `DᵀDw`, the left side of the normal equations, to `sums`.
/// `D` is `rows` and `w` is `weights`.
pub(super) struct Normal<'a> {
    pub prime: Prime,
    pub rows: &'a [i16],
    pub weights: &'a [i16],
    pub sums: &'a mut [f64],
}

impl Kernel for Normal<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        let prime = self.prime;
        let modulus = Modulus::new(self.prime);
        let columns = self.weights.len();
        let zero = lanes.splat(0);
        // A row is read in whole vectors, with two entries in each 32-bit *word*, so the last
        // vector runs on into the next row. Those extra entries meet zero weights, and add to sums
        // that are dropped.
        let padded = columns.next_multiple_of(2 * L::WORDS);
        let mut weights = Host::zeros(2, (1, padded));
        weights.values_mut()[..columns].copy_from_slice(self.weights);
        let weights: &[L::Vector] = weights.values();
        // Each vector of a row has two vectors of sums, for its even entries and its odd ones.
        let mut sums = vec![[zero; 2]; weights.len()];
        let entries_read = (GROUP_ROWS - 1) * columns + padded;
        let mut padded_group = Vec::new();

        for (index, start) in (0..self.rows.len())
            .step_by(GROUP_ROWS * columns)
            .enumerate()
        {
            let mut group = &self.rows[start..];
            if group.len() < entries_read {
                padded_group.clear();
                padded_group.extend_from_slice(group);
                padded_group.resize(entries_read, 0);
                group = &padded_group;
            }
            let fitted = fitted_values(lanes, prime, modulus, group, columns, weights);
            if index % (TERMS_PER_FOLD / GROUP_ROWS) == 0 {
                for sum in sums.as_flattened_mut() {
                    *sum = modulus.fold_unbiased(lanes, *sum);
                }
            }
            for (vector, slot) in sums.iter_mut().enumerate() {
                let [mut even, mut odd] = *slot;
                for row in (0..GROUP_ROWS).step_by(2) {
                    let at = row * columns + vector * 2 * L::WORDS;
                    let low = load(&group[at..]);
                    let high = load(&group[at + columns..]);
                    let factors = lanes.splat(word(fitted[row], fitted[row + 1]));
                    even = lanes.multiply_add(even, factors, lanes.low_halves(low, high));
                    odd = lanes.multiply_add(odd, factors, lanes.high_halves(low, high));
                }
                *slot = [even, odd];
            }
        }
        for (totals, [even, odd]) in self.sums.chunks_mut(2 * L::WORDS).zip(sums) {
            let residues = [modulus.reduce(lanes, even, odd)];
            for (total, &residue) in totals
                .iter_mut()
                .zip(bytemuck::cast_slice::<_, i16>(&residues))
            {
                *total += f64::from(residue);
            }
        }
    }
}

/// Returns the dot product of each of the first `GROUP_ROWS` rows with the weights.
#[inline(always)]
fn fitted_values<L: Lanes>(
    lanes: L,
    prime: Prime,
    modulus: Modulus,
    rows: &[i16],
    columns: usize,
    weights: &[L::Vector],
) -> [i16; GROUP_ROWS] {
    let count = 2 * L::WORDS;
    let ahead = MIN_PREFETCH_ENTRIES.max(GROUP_ROWS * columns);
    let mut sums = [lanes.splat(0); GROUP_ROWS];
    for (run, weights) in weights.chunks(TERMS_PER_FOLD / 2).enumerate() {
        for (vector, &weights) in (run * TERMS_PER_FOLD / 2..).zip(weights) {
            for (row, sum) in sums.iter_mut().enumerate() {
                prefetch_line(rows, ahead + (vector * GROUP_ROWS + row) * count);
                let values = load(&rows[row * columns + vector * count..]);
                *sum = lanes.multiply_add(*sum, values, weights);
            }
        }
        for sum in &mut sums {
            *sum = modulus.fold_unbiased(lanes, *sum);
        }
    }
    // Folded sums are below 2²⁷, so those of 16 lanes fit a word.
    let mut totals = [0; GROUP_ROWS];
    for (total, sum) in totals.iter_mut().zip(sums) {
        *total = lanes.total(sum);
    }
    let mut residues = [0; GROUP_ROWS];
    for (residue, total) in residues.iter_mut().zip(totals) {
        *residue = prime.reduce_word(total);
    }
    residues
}
