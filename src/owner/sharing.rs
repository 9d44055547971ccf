//! From an input's rows to the workers' shares.
//!
//! An input is cut into pieces, and a piece into blocks. Blocks are grouped into sets. The blocks of
//! a set and some random masks are values of one polynomial, and a worker's share is that
//! polynomial's value at the worker's own point. This is done in each ring: a prime field, or a float
//! type. The job's public *layout* says which rows each block has, and which rings there are.
//!
//! In a field the masks stand at the points of the first shares. So those shares are the masks
//! themselves, and can travel as the *seeds* from which the masks are drawn.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Axis, concatenate};

use crate::code::Code;
use crate::device::{Encoding, Kernels, Ring, Staged, Units};
use crate::error::Result;
use crate::field::{Seed, exponent_above, times_power_of_two};
use crate::input::{Block, ScaledTable};
use crate::layout::{Layout, Secrecy, ShareMatrix};
use crate::memo::Cache;

/// Float masks that are far larger than a set's values cost it digits. So a set that is smaller than
/// the whole input by more than this factor, or three bits, gets masks of its own size.
const MAX_INPUT_OVER_SET: f64 = 8.0;

/// The owner of one input.
pub(crate) struct Owner<'a> {
    layout: &'a Layout,
    device: &'a dyn Kernels,
    /// Which of the layout's inputs it has.
    input: usize,
    values: &'a ScaledTable<'a>,
    /// The range of float masks over that of the data.
    mask_scale: f64,
    /// The encoding matrices, which are the same for every piece.
    weights: Cache<(Code, Ring), Arc<Array2<f64>>>,
}

/// One set of a piece on the device, ready for any ring.
pub(crate) struct StagedSet {
    code: Code,
    blocks: Arc<Staged>,
    /// How far float masks reach in each column. It is empty in a field, or without masks.
    ranges: Vec<f64>,
}

impl<'a> Owner<'a> {
    pub(crate) fn new(
        layout: &'a Layout,
        device: &'a dyn Kernels,
        input: usize,
        values: &'a ScaledTable<'a>,
        mask_scale: f64,
    ) -> Self {
        Self {
            layout,
            device,
            input,
            values,
            mask_scale,
            weights: Cache::default(),
        }
    }

    pub(crate) fn input(&self) -> usize {
        self.input
    }

    /// Tells whether each block has another part of this input. If not, all blocks repeat the same.
    fn is_split(&self) -> bool {
        self.layout.inputs[self.input].lies_along(self.layout.grid.split)
    }

    /// Gives the number of masks in a set. A public input needs none.
    fn masks(&self, code: Code) -> usize {
        match self.layout.inputs[self.input].secrecy {
            Secrecy::Private => code.masks,
            Secrecy::Public => 0,
        }
    }

    fn block(&self, piece: usize, block: usize) -> Block<'a> {
        (self.values).block(self.layout.window(self.input, piece, block))
    }

    /// Brings a piece to the device, once for all rings. This is called *staging* it.
    pub(crate) fn stage(&self, piece: usize) -> Result<Vec<StagedSet>> {
        let mut sets: Vec<StagedSet> = Vec::new();
        for (code, first) in self.layout.sets() {
            let (blocks, ranges) = match sets.first() {
                Some(same) if !self.is_split() => (same.blocks.clone(), same.ranges.clone()),
                _ => {
                    let count = if self.is_split() { code.blocks } else { 1 };
                    let blocks = (first..first + count).map(|block| self.block(piece, block));
                    let blocks: Vec<_> = blocks.collect();
                    let units: Vec<&dyn Units> = blocks.iter().map(|block| block as _).collect();
                    let staged = self.device.stage(&units, self.layout.coding.format)?;
                    (Arc::new(staged), self.mask_ranges(code, &blocks))
                }
            };
            sets.push(StagedSet {
                code,
                blocks,
                ranges,
            });
        }
        Ok(sets)
    }

    /// Gives the range of a set's float masks in each column. It is empty in a field, or without masks.
    fn mask_ranges(&self, code: Code, blocks: &[Block]) -> Vec<f64> {
        let window = &blocks[0].window;
        let input_magnitudes = &self.values.magnitudes;
        let is_in_field = self.layout.coding.bits().is_some();
        if is_in_field || self.masks(code) == 0 {
            return Vec::new();
        }
        let mut ranges = vec![self.mask_scale; window.shape.1];
        // A scaled input has no list of magnitudes, since all its values lie within ±1.
        if input_magnitudes.is_empty() {
            return ranges;
        }
        // Masks for the largest block would drown a far smaller one, when it is interpolated.
        let mut set_magnitudes = vec![0.0f64; window.shape.1];
        let mut row = vec![0.0; window.shape.1];
        for block in blocks {
            for index in 0..block.window.rows.len() {
                let pairs = set_magnitudes
                    .iter_mut()
                    .zip(block.read_values(index, &mut row));
                pairs.for_each(|(largest, value)| *largest = value.abs().max(*largest));
            }
        }
        let largest = |magnitudes: &[f64]| magnitudes.iter().copied().fold(0.0, f64::max);
        // Masks span the input's magnitudes times this factor, and at least the set's own. It is a
        // power of two, or 0 for a set of zeros.
        let shrinkage = match largest(&set_magnitudes) / largest(input_magnitudes) {
            0.0 => 0.0,
            ratio if ratio * MAX_INPUT_OVER_SET >= 1.0 => 1.0,
            ratio => times_power_of_two(1.0, exponent_above(ratio).into()),
        };
        for (range, (of_set, of_input)) in ranges.iter_mut().zip(
            set_magnitudes
                .iter()
                .zip(&input_magnitudes[window.columns.start..]),
        ) {
            *range *= of_set.max(shrinkage * of_input);
        }
        ranges
    }

    /// Gives the encoding matrix: a row for each share, with a column for each staged block and then
    /// for each mask.
    fn weights(&self, code: Code, ring: Ring) -> Arc<Array2<f64>> {
        self.weights.get((code, ring), |_| {
            Arc::new(match self.is_split() {
                true => code.encoding(ring.prime()),
                false if self.masks(code) == 0 => Array2::ones((code.shares(), 1)),
                // The same block at every data point has the sum of those points' weights.
                false => {
                    let matrix = code.encoding(ring.prime());
                    let (blocks, masks) = matrix.view().split_at(Axis(1), code.blocks);
                    let sum = blocks.sum_axis(Axis(1)).mapv(|sum| ring.element(sum));
                    concatenate![Axis(1), sum.insert_axis(Axis(1)), masks]
                }
            })
        })
    }

    /// Makes a set's shares under fresh masks, in the layout's rings with these indices. The result
    /// is indexed by share, and then by ring.
    pub(crate) fn encode(
        &self,
        set: &StagedSet,
        rings: Range<usize>,
    ) -> Result<Vec<Vec<ShareMatrix>>> {
        self.encode_with_seeds(set, rings, |_, _| Seed::fresh())
    }

    /// Encodes under the masks whose seeds `seed_of` gives, for the index of a ring and of a mask.
    ///
    /// A seed must never cover two different blocks, or their shares show the difference.
    pub(crate) fn encode_with_seeds(
        &self,
        set: &StagedSet,
        rings: Range<usize>,
        seed_of: impl Fn(usize, usize) -> Result<Seed>,
    ) -> Result<Vec<Vec<ShareMatrix>>> {
        let masks = self.masks(set.code);
        let of_ring = |ring| (0..masks).map(|mask| seed_of(ring, mask)).collect();
        let seeds: Vec<Vec<_>> = rings.clone().map(of_ring).collect::<Result<_>>()?;
        let rings = &self.layout.rings[rings];
        let weights: Vec<_> = rings.iter().map(|&it| self.weights(set.code, it)).collect();
        let encoding = |at: usize| Encoding {
            ring: rings[at],
            weights: weights[at].view(),
            seeds: &seeds[at],
            ranges: &set.ranges,
        };
        let encodings: Vec<_> = (0..rings.len()).map(encoding).collect();
        let mut shares = vec![Vec::with_capacity(rings.len()); set.code.shares()];
        let in_rings = self.device.encode(&set.blocks, &encodings)?;
        for (matrices, Encoding { ring, seeds, .. }) in in_rings.into_iter().zip(encodings) {
            for (share, matrix) in matrices.into_iter().enumerate() {
                // In a field, share i is mask i for as long as there are masks, and later shares have
                // no seed. Float shares always travel in full.
                let seed = seeds.get(share).copied().filter(|_| ring.prime().is_some());
                shares[share].push(ShareMatrix { matrix, seed });
            }
        }
        Ok(shares)
    }
}
