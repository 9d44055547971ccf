//! Shares of a vector that is already reduced modulo a prime, and blindings for results.
//!
//! Such a vector needs no scaling or rounding. It is staged and encoded by the same kernels as any
//! other block, under masks whose seeds the caller gives.
//!
//! A *share* is one worker's value of a polynomial through the vector and some random *masks*, each of
//! which is drawn from a *seed*. To *stage* a block is to bring it to the device in fixed point.

use ndarray::{Array2, ArrayView2, Axis, concatenate};

use crate::code::Code;
use crate::device::cpu::Cpu;
use crate::device::{Encoding, Format, Kernels, Ring, Tensor, Units};
use crate::error::Result;
use crate::field::{FixedPoint, Prime, Seed};

/// Every prime is below 2¹³, so fixed point of so many bits holds a residue exactly.
const RESIDUE_BITS: u32 = 13;

/// Residues as a block of one row, which fixed point turns back into the same integers.
struct ResidueRow<'a>(&'a [i16]);

impl Units for ResidueRow<'_> {
    fn shape(&self) -> (usize, usize) {
        (1, self.0.len())
    }

    fn read(&self, _first_row: usize, out: &mut [f64]) {
        for (unit, &residue) in out.iter_mut().zip(self.0) {
            *unit = f64::from(residue) / f64::from(1 << RESIDUE_BITS);
        }
    }
}

/// Gives each worker's share of some residues, under a code with one block. `seed_of` gives the seed
/// of each mask.
pub(crate) fn share_residues(
    code: Code,
    prime: Prime,
    residues: &[i16],
    seed_of: impl Fn(usize) -> Seed,
) -> Result<Vec<Tensor>> {
    encode(prime, code.encoding(Some(prime)).view(), residues, seed_of)
}

/// Gives each worker a random vector of this `length` to add to its result, which is that of a
/// function of this `degree`. The vectors cancel in the decoded sum over all blocks, and hide
/// everything else that the results would show.
pub(crate) fn blinding(
    code: Code,
    prime: Prime,
    degree: usize,
    length: usize,
    seed_of: impl Fn(usize) -> Seed,
) -> Result<Vec<Tensor>> {
    let of_masks = code.blinding(prime, degree);
    let of_zeros = Array2::zeros((of_masks.nrows(), 1));
    let weights = concatenate![Axis(1), of_zeros, of_masks];
    encode(
        prime,
        weights.as_standard_layout().view(),
        &vec![0; length],
        seed_of,
    )
}

/// `weights` has a row for each share, with a column for the residues and then one for each mask.
fn encode(
    prime: Prime,
    weights: ArrayView2<f64>,
    residues: &[i16],
    seed_of: impl Fn(usize) -> Seed,
) -> Result<Vec<Tensor>> {
    let device = Cpu::default();
    let format = Format::Fixed(FixedPoint { bits: RESIDUE_BITS });
    let staged = device.stage(&[&ResidueRow(residues)], format)?;
    let seeds: Vec<_> = (0..weights.ncols() - 1).map(seed_of).collect();
    let encoding = Encoding {
        ring: Ring::Field(prime),
        weights: weights.view(),
        seeds: &seeds,
        ranges: &[],
    };
    Ok(device.encode(&staged, &[encoding])?.swap_remove(0))
}
