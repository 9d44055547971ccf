//! Weighted sums of *blocks* (matrices of one shape) modulo a prime, which is how data are encoded
//! and results decoded.
//!
//! A short stretch of every block is read once, and all outputs are made from it. Entries of two
//! blocks are packed into one 32-bit *word*, so that one *step* adds both blocks to a sum. A *fold*
//! makes a sum smaller and keeps its residue, before it can overflow (see `modulus`).

use ndarray::ArrayView2;

use super::lanes::{Kernel, Lanes, load, store, word};
use super::modulus::Modulus;
use crate::device::Host;
use crate::field::Prime;
use crate::simd::prefetch_line;

/// `GROUP` vectors' worth of entries that are processed together: either sums of an output, or
/// words that pair two blocks. Each vector of `i16` becomes two of words, one for its even entries
/// and one for its odd ones. That order needs only shifts, and no shuffles.
type VectorGroup<L, const GROUP: usize> = [[<L as Lanes>::Vector; 2]; GROUP];

/// The number of entries by which prefetches run ahead, which covers about the latency of memory.
const PREFETCH_ENTRIES: usize = 512;
/// The number of steps between folds. Entries may reach 2¹³ whatever the prime, so a step can add
/// almost 2²⁶. A folded sum is about 2²⁷ at most, so 30 more steps fit below 2³¹.
const STEPS_PER_FOLD: usize = 30;
/// The most steps whose sum is small enough for Montgomery's reduction with no fold before it: a
/// step adds up to 2¹⁴ times half the prime, and the reduction allows 2¹⁶ times.
const MAX_STEPS_WITHOUT_FOLD: usize = 4;

/// Packs each row of weights two to a word, and pads a row of odd length with a zero. The weights
/// are multiplied by 2¹⁶, since Montgomery's reduction divides the sums by it.
pub(super) fn weight_pairs(prime: Prime, weights: ArrayView2<f64>) -> Vec<i32> {
    let factor = prime.folding_factor() as i16;
    let times_factor = |&weight: &f64| prime.multiply(weight as i16, factor);
    let at = |i, j| weights.get((i, j)).map_or(0, times_factor);
    let row = |i| {
        (0..weights.ncols())
            .step_by(2)
            .map(move |j| word(at(i, j), at(i, j + 1)))
    };
    (0..weights.nrows()).flat_map(row).collect()
}

/// The kernel that fills one band (a range of entries) of every output from the same band of the
/// blocks. A band must be a multiple of 512 bytes long, since no loop handles a remainder.
pub(super) struct Combine<'a, 'b> {
    pub prime: Prime,
    /// The weights, as [`weight_pairs`] packs them.
    pub weight_pairs: &'a [i32],
    pub inputs: &'a [&'a [i16]],
    pub outputs: &'a mut [&'b mut [i16]],
}

impl Kernel for Combine<'_, '_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        // A group has as many sums as fit the registers beside their terms, to hide the
        // multiplier's latency.
        match L::WORDS {
            16 => self.combine_in_groups::<L, 4>(lanes),
            _ => self.combine_in_groups::<L, 2>(lanes),
        }
    }
}

impl Combine<'_, '_> {
    #[inline(always)]
    fn combine_in_groups<L: Lanes, const GROUP: usize>(self, lanes: L) {
        // The common numbers of blocks get loops that unroll: the 4 limbs (14-bit digits) of a
        // 53-bit value, the 4 blocks of data and the random one of a default encoding, and the 9
        // results of its decoding.
        let empty = [[lanes.splat(0); 2]; GROUP];
        match self.inputs.len().div_ceil(2) {
            2 => self.combine_all(lanes, &mut [empty; 2]),
            3 => self.combine_all(lanes, &mut [empty; 3]),
            5 => self.combine_all(lanes, &mut [empty; 5]),
            steps => {
                let mut packed = Host::scratch(size_of_val(&empty), (steps, 1));
                self.combine_all::<L, GROUP>(lanes, packed.values_mut());
            }
        }
    }

    /// Fills the outputs. `packed` is scratch space with one group for every two blocks.
    #[inline(always)]
    fn combine_all<L: Lanes, const GROUP: usize>(
        self,
        lanes: L,
        packed: &mut [VectorGroup<L, GROUP>],
    ) {
        let Self {
            prime,
            weight_pairs,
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
                // A cache line holds 32 entries.
                for line in (0..group).step_by(32) {
                    prefetch_line(low, start + line + PREFETCH_ENTRIES);
                    prefetch_line(high, start + line + PREFETCH_ENTRIES);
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
            for (output, weights) in outputs.iter_mut().zip(weight_pairs.chunks_exact(steps)) {
                for line in (0..group).step_by(32) {
                    prefetch_line(output, start + line + PREFETCH_ENTRIES);
                }
                let sums = weighted_sums(lanes, modulus, weights, packed);
                let output = output[start..][..group].chunks_exact_mut(2 * L::WORDS);
                for (slots, [even, odd]) in output.zip(sums) {
                    store(slots, modulus.montgomery_reduce(lanes, even, odd));
                }
            }
        }
    }
}

/// Returns one output's sums for a group of entries, small enough for Montgomery's reduction.
#[inline(always)]
fn weighted_sums<L: Lanes, const GROUP: usize>(
    lanes: L,
    modulus: Modulus,
    weights: &[i32],
    packed: &[VectorGroup<L, GROUP>],
) -> VectorGroup<L, GROUP> {
    let mut sums = [[lanes.splat(0); 2]; GROUP];
    for (step, (&weight, words)) in weights.iter().zip(packed).enumerate() {
        if step > 0 && step % STEPS_PER_FOLD == 0 {
            for sum in sums.as_flattened_mut() {
                *sum = modulus.fold_unbiased(lanes, *sum);
            }
        }
        for (sum, &words) in sums.as_flattened_mut().iter_mut().zip(words.as_flattened()) {
            *sum = lanes.multiply_add(*sum, lanes.splat(weight), words);
        }
    }
    if packed.len() > MAX_STEPS_WITHOUT_FOLD {
        for sum in sums.as_flattened_mut() {
            *sum = modulus.fold_unbiased(lanes, *sum);
        }
    }
    sums
}
