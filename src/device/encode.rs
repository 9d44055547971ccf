//! From values to shares, in two steps.
//!
//! *Staging* brings the blocks of a set to the device, once for all rings. *Encoding* then makes
//! the set's shares in some rings: it reduces the blocks, draws the masks, and combines both. This
//! file has the way that suits the host: limbs and masks are made first, and then combined.

use ndarray::{ArrayView2, Axis, aview1};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::host::Host;
use super::tensor::{Ring, Tensor};
use crate::error::Result;
use crate::field::{FixedPoint, Seed};
use crate::simd::vectorized;

/// So many entries stay in the first-level cache through all the passes that cut them into limbs.
const RUN_ENTRIES: usize = 2048;
/// Entries from which the blocks of a set are worth spreading over threads.
const PARALLEL_ENTRIES: usize = 1 << 22;

/// A block of an input, after scaling. For fixed point its values lie in [−1, 1].
pub trait Units: Sync {
    /// Its rows and columns.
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
    /// That of each block.
    pub(super) shape: (usize, usize),
    /// Here for each block its limbs, or in floats the block itself.
    pub(super) parts: Vec<Vec<Tensor>>,
}

/// How to make the shares of a set in one ring.
pub struct Encoding<'a> {
    /// The ring of the shares.
    pub ring: Ring,
    /// A row for each share, with a column for each block and then for each mask.
    pub weights: ArrayView2<'a, f64>,
    /// One for each mask.
    pub seeds: &'a [Seed],
    /// In floats, how far the masks reach in each column.
    pub ranges: &'a [f64],
}

impl Host {
    /// The mask of this seed. `ranges` are as in [`Encoding`].
    pub(crate) fn mask(ring: Ring, shape: (usize, usize), seed: Seed, ranges: &[f64]) -> Self {
        let mut mask = Self::scratch(ring.width(), shape);
        match ring {
            Ring::Field(prime) => seed.residues(prime, mask.values_mut()),
            Ring::F32 => seed.singles(ranges, mask.values_mut()),
            Ring::F64 => seed.doubles(ranges, mask.values_mut()),
        }
        mask
    }
}

pub(super) fn stage(blocks: &[&dyn Units], format: Format) -> Staged {
    let stage_block = |block: &&dyn Units| {
        let parts = round(*block, format).into_iter();
        parts.map(Tensor::from).collect()
    };
    let shape @ (rows, columns) = blocks[0].shape();
    let parts = match blocks.len() * rows * columns >= PARALLEL_ENTRIES {
        true => blocks.par_iter().map(stage_block).collect(),
        false => blocks.iter().map(stage_block).collect(),
    };
    Staged {
        format,
        shape,
        parts,
    }
}

fn round(block: &dyn Units, format: Format) -> Vec<Host> {
    let (rows, columns) = block.shape();
    let (count, width) = match format {
        Format::Fixed(fixed) => (fixed.limbs(), size_of::<i16>()),
        Format::F32 => (1, size_of::<f32>()),
        Format::F64 => (1, size_of::<f64>()),
    };
    let fresh = |_| Host::scratch(width, (rows, columns));
    let mut parts: Vec<_> = (0..count).map(fresh).collect();
    let run = (RUN_ENTRIES / columns).clamp(1, rows);
    let mut buffer = vec![0.0; run * columns];
    vectorized(
        #[inline(always)]
        || {
            for first in (0..rows).step_by(run) {
                let values = &mut buffer[..run.min(rows - first) * columns];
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

pub(super) fn encode(
    staged: &Staged,
    encoding: &Encoding,
    combine: impl Fn(ArrayView2<f64>, &[Tensor]) -> Result<Vec<Tensor>>,
) -> Result<Vec<Tensor>> {
    let ring = encoding.ring;
    let weights = encoding.weights;
    let in_ring = |parts: &Vec<Tensor>| match (staged.format, ring) {
        (Format::Fixed(fixed), Ring::Field(prime)) => {
            let places = fixed.limb_weights(prime);
            let places = aview1(&places).insert_axis(Axis(0));
            Ok(combine(places, parts)?.swap_remove(0))
        }
        _ => Ok(parts[0].clone()),
    };
    let draw = |&seed| Ok(Host::mask(ring, staged.shape, seed, encoding.ranges).into());
    let terms = (staged.parts.iter().map(in_ring))
        .chain(encoding.seeds.iter().map(draw))
        .collect::<Result<Vec<_>>>()?;

    // A share that is one mask or one block as it stands costs nothing.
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
