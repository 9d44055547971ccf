//! Turns blocks of input into shares, in two steps.
//!
//! A *set* is a group of blocks of one shape that are encoded together. A *mask* is a random block
//! of that shape, and a *share*, which is what one worker receives, is a weighted sum of a set's
//! blocks and masks. A job may compute in several *rings*: modulo each of some primes, or in
//! floats.
//!
//! *Staging* brings the blocks of a set to the device, once for all rings. *Encoding* then makes
//! the set's shares in some rings: it reduces the blocks, draws the masks, and combines both.
//!
//! This file has the types of both steps, and their implementation for the CPU. There a fixed-point
//! value is staged as *limbs*, digits that each fit an `i16`, so that its residue modulo any prime
//! is a weighted sum of its limbs.

use ndarray::{ArrayView2, Axis, aview1};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::host::Host;
use super::tensor::{Ring, Tensor};
use crate::error::Result;
use crate::field::{FixedPoint, Seed};
use crate::simd::vectorized;

/// The number of entries that are rounded at a time. So many stay in the first-level cache through
/// all the passes that cut them into limbs.
const CHUNK_ENTRIES: usize = 2048;
/// The fewest entries in a set for which its blocks are staged on several threads. For fewer,
/// handing out the work costs more than it saves.
const MIN_PARALLEL_ENTRIES: usize = 1 << 22;

/// A block of an input, read row by row as *units*: values divided by their scale. For fixed point
/// its values lie in [−1, 1].
pub trait Units: Sync {
    /// Returns the numbers of rows and columns.
    fn shape(&self) -> (usize, usize);

    /// Fills `out` with whole rows, from row `first` on.
    fn read(&self, first: usize, out: &mut [f64]);
}

/// What values are rounded to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    /// Integers, which then have a residue for each prime. Ties round to even.
    Fixed(FixedPoint),
    /// Single precision.
    F32,
    /// Double precision.
    F64,
}

/// The blocks of one set on a device, in a form that only this device knows.
pub struct Staged {
    pub(super) format: Format,
    /// The shape of each block.
    pub(super) shape: (usize, usize),
    /// On the CPU, there is one list for each block: its limbs, or in floats the block itself. A
    /// graphics adapter has a single list, which holds the bands of `gpu::shares`.
    pub(super) parts: Vec<Vec<Tensor>>,
}

/// How to make the shares of a set in one ring.
pub struct Encoding<'a> {
    /// The ring of the shares.
    pub ring: Ring,
    /// The weights, with a row for each share, and a column for each block and then each mask.
    pub weights: ArrayView2<'a, f64>,
    /// The keys from which the masks are drawn, one for each mask.
    pub seeds: &'a [Seed],
    /// For each column, the largest magnitude of a mask's entries. Only floats use it, since a mask
    /// modulo a prime is uniform over the whole field.
    pub ranges: &'a [f64],
}

impl Host {
    /// Draws the mask that this seed stands for. `ranges` is [`Encoding::ranges`].
    pub(crate) fn mask(ring: Ring, shape: (usize, usize), seed: Seed, ranges: &[f64]) -> Self {
        let mut mask = Self::scratch(ring.entry_bytes(), shape);
        match ring {
            Ring::Field(prime) => seed.residues(prime, mask.values_mut()),
            Ring::F32 => seed.singles(ranges, mask.values_mut()),
            Ring::F64 => seed.doubles(ranges, mask.values_mut()),
        }
        mask
    }
}

/// Rounds the blocks of a set, of which there must be at least one, to `format`, in the host's
/// memory.
pub(super) fn stage(blocks: &[&dyn Units], format: Format) -> Staged {
    let stage_block = |block: &&dyn Units| {
        let parts = round(*block, format).into_iter();
        parts.map(Tensor::from).collect()
    };
    let shape @ (rows, columns) = blocks[0].shape();
    let parts = match blocks.len() * rows * columns >= MIN_PARALLEL_ENTRIES {
        true => blocks.par_iter().map(stage_block).collect(),
        false => blocks.iter().map(stage_block).collect(),
    };
    Staged {
        format,
        shape,
        parts,
    }
}

/// Rounds one block, and returns its limbs, or in floats a single matrix.
fn round(block: &dyn Units, format: Format) -> Vec<Host> {
    let (rows, columns) = block.shape();
    let (count, width) = match format {
        Format::Fixed(fixed) => (fixed.limbs(), size_of::<i16>()),
        Format::F32 => (1, size_of::<f32>()),
        Format::F64 => (1, size_of::<f64>()),
    };
    let allocate = |_| Host::scratch(width, (rows, columns));
    let mut parts: Vec<_> = (0..count).map(allocate).collect();
    let chunk_rows = (CHUNK_ENTRIES / columns).clamp(1, rows);
    let mut buffer = vec![0.0; chunk_rows * columns];
    vectorized(
        #[inline(always)]
        || {
            for first in (0..rows).step_by(chunk_rows) {
                let values = &mut buffer[..chunk_rows.min(rows - first) * columns];
                block.read(first, values);
                let start = first * columns;
                match format {
                    Format::Fixed(fixed) => {
                        let limbs = parts.iter_mut().map(|it| &mut it.values_mut()[start..]);
                        fixed.cut(values, limbs);
                    }
                    Format::F32 => {
                        for (slot, &value) in
                            parts[0].values_mut()[start..].iter_mut().zip(&*values)
                        {
                            *slot = value as f32;
                        }
                    }
                    Format::F64 => {
                        parts[0].values_mut()[start..][..values.len()].copy_from_slice(values);
                    }
                }
            }
        },
    );
    parts
}

/// Returns the shares of the staged blocks in one ring. `combine` is the device's weighted sum.
pub(super) fn encode(
    staged: &Staged,
    encoding: &Encoding,
    combine: impl Fn(ArrayView2<f64>, &[Tensor]) -> Result<Vec<Tensor>>,
) -> Result<Vec<Tensor>> {
    let ring = encoding.ring;
    let weights = encoding.weights;
    let in_ring = |parts: &Vec<Tensor>| match (staged.format, ring) {
        (Format::Fixed(fixed), Ring::Field(prime)) => {
            let limb_weights = fixed.limb_weights(prime);
            let limb_weights = aview1(&limb_weights).insert_axis(Axis(0));
            Ok(combine(limb_weights, parts)?.swap_remove(0))
        }
        _ => Ok(parts[0].clone()),
    };
    let draw_mask = |&seed| Ok(Host::mask(ring, staged.shape, seed, encoding.ranges).into());
    let terms = (staged.parts.iter().map(in_ring))
        .chain(encoding.seeds.iter().map(draw_mask))
        .collect::<Result<Vec<_>>>()?;

    // A share that equals one mask or one block is passed on without any arithmetic.
    let sole_term = |share: usize| {
        let row = weights.row(share);
        let mut used = row.indexed_iter().filter(|&(_, &weight)| weight != 0.0);
        match (used.next(), used.next()) {
            (Some((term, 1.0)), None) => Some(terms[term].clone()),
            _ => None,
        }
    };
    let shares: Vec<_> = (0..weights.nrows()).map(sole_term).collect();
    let others: Vec<_> = (0..shares.len())
        .filter(|&share| shares[share].is_none())
        .collect();
    let mut combined = match others.is_empty() {
        true => Vec::new(),
        false => combine(weights.select(Axis(0), &others).view(), &terms)?,
    }
    .into_iter();
    let complete = |share: Option<Tensor>| share.or_else(|| combined.next());
    Ok(shares.into_iter().filter_map(complete).collect())
}
