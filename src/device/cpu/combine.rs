//! Weighted sums of blocks modulo a prime, which is how shares are encoded and results decoded.
//!
//! A short stretch of every block is read once, two blocks to a word, and all outputs are made from it.

use ndarray::ArrayView2;

use super::lanes::{Kernel, Lanes, load, prefetch_line, store, word};
use super::modulus::Modulus;
use crate::device::Host;
use crate::field::Prime;

/// Vectors of an output that are made together. Their 8 sums hide the multiplier's latency.
const GROUP: usize = 4;
/// The sums of a group, or the entries of two blocks for it: for each vector, those of its even
/// entries and of its odd ones. That order takes shifts alone, and no shuffles.
type Group<L> = [[<L as Lanes>::Vector; 2]; GROUP];

/// Entries by which prefetches run ahead: about the latency of memory.
const AHEAD: usize = 512;
/// Limbs reach 2¹³ whatever the prime, so a step can add almost 2²⁶, and a folded sum is below 2²⁷.
const STEPS_PER_FOLD: usize = 30;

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
        let (modulus, steps) = (Modulus::new(prime), inputs.len().div_ceil(2));
        let group = GROUP * 2 * L::WORDS;
        let mut packed = Host::scratch(size_of::<Group<L>>(), (steps, 1));
        let packed = packed.values_mut::<Group<L>>();
        for start in (0..inputs[0].len()).step_by(group) {
            for (words, pair) in packed.iter_mut().zip(inputs.chunks(2)) {
                // A lone last block meets a zero weight in the high half.
                let (low, high) = (pair[0], pair[pair.len() - 1]);
                for line in (0..group).step_by(32) {
                    prefetch_line(low, start + line + AHEAD);
                    prefetch_line(high, start + line + AHEAD);
                }
                let low: [L::Vector; GROUP] = load(&low[start..]);
                let high: [L::Vector; GROUP] = load(&high[start..]);
                for index in 0..GROUP {
                    words[index] = [
                        lanes.low_halves(low[index], high[index]),
                        lanes.high_halves(low[index], high[index]),
                    ];
                }
            }
            for (output, weights) in outputs.iter_mut().zip(pairs.chunks_exact(steps)) {
                for line in (0..group).step_by(32) {
                    prefetch_line(output, start + line + AHEAD);
                }
                let sums = weighted_sums(lanes, modulus, weights, packed);
                let output = output[start..][..group].chunks_exact_mut(2 * L::WORDS);
                for (slots, [even, odd]) in output.zip(sums) {
                    store(slots, modulus.reduce(lanes, even, odd));
                }
            }
        }
    }
}

#[inline(always)]
fn weighted_sums<L: Lanes>(
    lanes: L,
    modulus: Modulus,
    weights: &[i32],
    packed: &[Group<L>],
) -> Group<L> {
    let mut sums = [[lanes.splat(0); 2]; GROUP];
    for (step, (&weight, words)) in weights.iter().zip(packed).enumerate() {
        if step > 0 && step % STEPS_PER_FOLD == 0 {
            for sum in sums.as_flattened_mut() {
                *sum = modulus.shrink(lanes, *sum);
            }
        }
        for (sum, &words) in sums.as_flattened_mut().iter_mut().zip(words.as_flattened()) {
            *sum = lanes.multiply_add(*sum, lanes.splat(weight), words);
        }
    }
    sums
}
