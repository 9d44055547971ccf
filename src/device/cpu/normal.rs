//! `DᵀDw` modulo a prime, reading each row of `D` from memory once.
//!
//! A few rows are multiplied by `w`, and then added to the sums, each times its own result.

use super::lanes::{Kernel, Lanes, load, word};
use super::modulus::{Modulus, TERMS_PER_FOLD};
use crate::device::Host;
use crate::field::Prime;
use crate::simd::prefetch_line;

/// Rows taken at once, so that the waits for their dot products overlap.
const GROUP: usize = 8;
/// Entries by which prefetches run ahead, at least: about the latency of memory.
const AHEAD: usize = 2048;

/// Adds `DᵀDw` of some rows to `sums`.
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
        // A row is read in whole vectors, and so on into the next. There it meets zero weights, and
        // adds to sums that are dropped.
        let padded = columns.next_multiple_of(2 * L::WORDS);
        let mut weights = Host::zeros(2, (1, padded));
        weights.values_mut()[..columns].copy_from_slice(self.weights);
        let weights: &[L::Vector] = weights.values();
        // For each vector of a row, the sums of its even entries and of its odd ones.
        let mut sums = vec![[zero; 2]; weights.len()];
        let reach = (GROUP - 1) * columns + padded;
        let mut spare = Vec::new();

        for (index, start) in (0..self.rows.len()).step_by(GROUP * columns).enumerate() {
            let mut group = &self.rows[start..];
            if group.len() < reach {
                spare.clear();
                spare.extend_from_slice(group);
                spare.resize(reach, 0);
                group = &spare;
            }
            let fitted = dots(lanes, prime, modulus, group, columns, weights);
            if index % (TERMS_PER_FOLD / GROUP) == 0 {
                for sum in sums.as_flattened_mut() {
                    *sum = modulus.shrink(lanes, *sum);
                }
            }
            for (vector, slot) in sums.iter_mut().enumerate() {
                let [mut even, mut odd] = *slot;
                for row in (0..GROUP).step_by(2) {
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

/// The first `GROUP` rows, each times the weights.
#[inline(always)]
fn dots<L: Lanes>(
    lanes: L,
    prime: Prime,
    modulus: Modulus,
    rows: &[i16],
    columns: usize,
    weights: &[L::Vector],
) -> [i16; GROUP] {
    let count = 2 * L::WORDS;
    let ahead = AHEAD.max(GROUP * columns);
    let mut sums = [lanes.splat(0); GROUP];
    for (run, weights) in weights.chunks(TERMS_PER_FOLD / 2).enumerate() {
        for (vector, &weights) in (run * TERMS_PER_FOLD / 2..).zip(weights) {
            for (row, sum) in sums.iter_mut().enumerate() {
                prefetch_line(rows, ahead + (vector * GROUP + row) * count);
                let values = load(&rows[row * columns + vector * count..]);
                *sum = lanes.multiply_add(*sum, values, weights);
            }
        }
        for sum in &mut sums {
            *sum = modulus.shrink(lanes, *sum);
        }
    }
    // Folded sums are below 2²⁷, so those of 16 lanes fit a word.
    let mut totals = [0; GROUP];
    for (total, sum) in totals.iter_mut().zip(sums) {
        *total = lanes.total(sum);
    }
    let mut residues = [0; GROUP];
    for (residue, total) in residues.iter_mut().zip(totals) {
        *residue = prime.reduce_word(total);
    }
    residues
}
