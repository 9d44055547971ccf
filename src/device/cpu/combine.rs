//! Weighted sums of blocks modulo a prime, which is how shares are encoded and results decoded.
//!
//! A short stretch of every block is read once, two blocks to a word, and all outputs are made from it.

use ndarray::ArrayView2;

use super::lanes::{Kernel, Lanes, load, store, word};
use super::modulus::Modulus;
use crate::device::Host;
use crate::field::Prime;
use crate::simd::prefetch_line;

/// The sums of some vectors of an output that are made together, or the entries of two blocks for
/// them: for each vector, those of its even entries and of its odd ones. That order takes shifts
/// alone, and no shuffles.
type Group<L, const GROUP: usize> = [[<L as Lanes>::Vector; 2]; GROUP];

/// Entries by which prefetches run ahead: about the latency of memory.
const AHEAD: usize = 512;
/// Limbs reach 2¹³ whatever the prime, so a step can add almost 2²⁶, and a folded sum is below 2²⁷.
const STEPS_PER_FOLD: usize = 30;
/// For the same reason, a sum of so many steps can be divided with no fold before it.
const STEPS_WITHOUT_FOLD: usize = 4;

/// Each row of weights as words, an odd row ended by a zero. They are multiplied by the 2¹⁶ that
/// the sums are divided by.
pub(super) fn weight_pairs(prime: Prime, weights: ArrayView2<f64>) -> Vec<i32> {
    let factor = prime.folding_factor() as i16;
    let raised = |&weight: &f64| prime.multiply(weight as i16, factor);
    let at = |i, j| weights.get((i, j)).map_or(0, raised);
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
        // As many sums as the registers hold beside their terms, to hide the multiplier's latency.
        match L::WORDS {
            16 => self.in_groups::<L, 4>(lanes),
            _ => self.in_groups::<L, 2>(lanes),
        }
    }
}

impl Combine<'_, '_> {
    #[inline(always)]
    fn in_groups<L: Lanes, const GROUP: usize>(self, lanes: L) {
        // A double's limbs, and the default set and its results, get loops that unroll.
        let empty = [[lanes.splat(0); 2]; GROUP];
        match self.inputs.len().div_ceil(2) {
            2 => self.through(lanes, &mut [empty; 2]),
            3 => self.through(lanes, &mut [empty; 3]),
            5 => self.through(lanes, &mut [empty; 5]),
            steps => {
                let mut packed = Host::scratch(size_of_val(&empty), (steps, 1));
                self.through::<L, GROUP>(lanes, packed.values_mut());
            }
        }
    }

    /// `packed` has room for a group of each two blocks.
    #[inline(always)]
    fn through<L: Lanes, const GROUP: usize>(self, lanes: L, packed: &mut [Group<L, GROUP>]) {
        let Self {
            prime,
            pairs,
            inputs,
            outputs,
        } = self;
        let modulus = Modulus::new(prime);
        let steps = packed.len();
        let group = GROUP * 2 * L::WORDS;
        for start in (0..inputs[0].len()).step_by(group) {
            for (step, words) in packed.iter_mut().enumerate() {
                // A lone last block meets a zero weight in the high half.
                let low = inputs[2 * step];
                let high = inputs[(2 * step + 1).min(inputs.len() - 1)];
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
                    store(slots, modulus.divide(lanes, even, odd));
                }
            }
        }
    }
}

#[inline(always)]
fn weighted_sums<L: Lanes, const GROUP: usize>(
    lanes: L,
    modulus: Modulus,
    weights: &[i32],
    packed: &[Group<L, GROUP>],
) -> Group<L, GROUP> {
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
    if packed.len() > STEPS_WITHOUT_FOLD {
        for sum in sums.as_flattened_mut() {
            *sum = modulus.shrink(lanes, *sum);
        }
    }
    sums
}
