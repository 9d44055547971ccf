//! The memory-bound field kernels: `combine` and `DᵀDw`.

use ndarray::ArrayView2;

use super::lanes::{Kernel, Lanes, PAIRS_PER_FOLD, Steps, prefetch, tile, word};
use crate::device::Host;
use crate::device::host::STRIP_BYTES;
use crate::field::Prime;

const STRIP: usize = STRIP_BYTES / 2;

/// Each row of weights as words, an odd row ended by a zero.
pub(super) fn weight_pairs(weights: ArrayView2<f64>) -> Vec<i32> {
    let at = |i, j| weights.get((i, j)).map_or(0, |&weight| weight as i16);
    let row = |i| {
        (0..weights.ncols())
            .step_by(2)
            .map(move |j| word(at(i, j), at(i, j + 1)))
    };
    (0..weights.nrows()).flat_map(row).collect()
}

/// Combines one band of the blocks.
pub(super) struct Combine<'a, 'b> {
    pub prime: Prime,
    pub pairs: &'a [i32],
    pub inputs: &'a [&'a [i16]],
    pub outputs: &'a mut [&'b mut [i16]],
}

impl Kernel for Combine<'_, '_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        let Self {
            prime,
            pairs,
            inputs,
            outputs,
        } = self;
        let steps = inputs.len().div_ceil(2);
        // Limbs are twice as large as residues, so half as many products fit.
        let folding = (PAIRS_PER_FOLD / 2, prime.folding_factor());
        let mut packed = Host::scratch(4, (steps, STRIP));
        let packed = packed.values_mut::<i32>();
        for start in (0..inputs[0].len()).step_by(STRIP) {
            for (words, pair) in packed.chunks_exact_mut(STRIP).zip(inputs.chunks(2)) {
                pair.iter()
                    .for_each(|input| prefetch(input, start + 3 * STRIP));
                // A lone last block meets a zero weight in the high half.
                let low = &pair[0][start..][..STRIP];
                let high = &pair[pair.len() - 1][start..][..STRIP];
                for (slot, (&low, &high)) in words.iter_mut().zip(low.iter().zip(high)) {
                    *slot = word(low, high);
                }
            }
            for (output, weights) in outputs.iter_mut().zip(pairs.chunks_exact(steps)) {
                prefetch(output, start + STRIP);
                let parts = output[start..][..STRIP].chunks_exact_mut(8 * L::WORDS);
                for (index, part) in parts.enumerate() {
                    let left = Steps {
                        words: weights,
                        stride: 1,
                    };
                    let right = Steps {
                        words: &packed[index * 8 * L::WORDS..],
                        stride: STRIP,
                    };
                    let [sums] = tile::<L, 1, 8>(lanes, (left, right), steps, folding);
                    for (slot, &sum) in part.iter_mut().zip(bytemuck::cast_slice(&sums)) {
                        *slot = prime.reduce_word(sum);
                    }
                }
            }
        }
    }
}

/// Adds `DᵀDw` of some rows to `sums`, reading each row once.
pub(super) struct Normal<'a> {
    pub prime: Prime,
    pub rows: &'a [i16],
    pub weights: &'a [i16],
    pub sums: &'a mut [f64],
}

impl Kernel for Normal<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, _: L) {
        // 128 · 4095² < 2³¹.
        const TERMS: usize = 128;
        let Self {
            prime,
            rows,
            weights,
            sums,
        } = self;
        let mut words = vec![0i32; weights.len()];
        for group in rows.chunks(TERMS * weights.len()) {
            for row in group.chunks_exact(weights.len()) {
                let mut fitted = 0;
                for (values, weights) in row.chunks(TERMS).zip(weights.chunks(TERMS)) {
                    let mut dot = fitted;
                    for (&value, &weight) in values.iter().zip(weights) {
                        dot = i32::wrapping_add(dot, i32::from(value) * i32::from(weight));
                    }
                    fitted = prime.reduce_word(dot).into();
                }
                for (word, &value) in words.iter_mut().zip(row) {
                    *word = word.wrapping_add(i32::from(value) * i32::from(fitted as i16));
                }
            }
            for (sum, word) in sums.iter_mut().zip(&mut words) {
                *sum += f64::from(prime.reduce_word(std::mem::take(word)));
            }
        }
    }
}
