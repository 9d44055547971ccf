//! The lower triangle of a Gram matrix, row by row, as each owner adds to it.
//!
//! In a study by rows an owner adds its own sums. They stand on one public scale, which is so wide
//! that nobody has to agree on ranges. In a study by columns it adds a blinding.

use ndarray::{Array2, ArrayView2};

use super::error::{Result, require};
use super::run::Run;
use crate::code::Code;
use crate::device::cpu::Cpu;
use crate::device::{Device, Host, Kernels, Ring, Tensor};
use crate::engine::Engine;
use crate::field::{Prime, exponent_above, times_power_of_two};
use crate::input::Table;
use crate::io::names::quote;
use crate::regression::Moments;
use crate::regression::symmetric::parts;

/// The public scale has so many bits after the point…
pub(super) const FRACTION_BITS: u32 = 500;
/// …and an owner's sums so many before it.
pub(super) const WHOLE_BITS: u32 = 400;
/// What a sum of squares must keep on that scale: all that a long float has.
const KEPT_BITS: i64 = 200;
/// The values that go to the engine at once.
const BATCH_ENTRIES: usize = 1 << 22;

pub(super) fn length(size: usize) -> usize {
    size * (size + 1) / 2
}

/// The row and the column of each entry.
pub(super) fn places(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|row| (0..=row).map(move |column| (row, column)))
}

/// Where an entry of the symmetric matrix stands.
pub(super) fn index(row: usize, column: usize) -> usize {
    length(row.max(column)) + row.min(column)
}

/// An owner's own Gram matrix on the public scale. Each entry is a sum of four whole floats.
pub(super) struct OwnSums(Vec<[f64; 4]>);

impl OwnSums {
    /// Of a table whose columns have these `names`.
    pub(super) fn new(table: &dyn Table, names: &[String], precision: u32) -> Result<Self> {
        let alone = Engine::builder().workers(1).colluders(0).tolerate(0);
        let engine = alone.precision(precision).device(Device::Cpu).build()?;
        let (rows, width) = table.shape();
        let mut moments = Moments::new(width)?;
        let step = BATCH_ENTRIES / width;
        for first in (0..rows).step_by(step) {
            let mut batch = Array2::zeros((step.min(rows - first), width));
            for (row, out) in (first..).zip(batch.rows_mut()) {
                table.read(row, out.into_slice().expect("it is stored by rows"));
            }
            moments.push(&engine, batch.view())?;
        }
        // By Cauchy–Schwarz, the diagonal bounds all other entries.
        for (at, name) in (1..).zip(names) {
            let (squares, exponent) = moments.entry(at, at);
            let bits = exponent + i64::from(exponent_above(squares.leading()));
            let range = KEPT_BITS - i64::from(FRACTION_BITS)..WHOLE_BITS.into();
            require!(
                squares.leading() == 0.0 || range.contains(&bits),
                Mismatch,
                "the column {} is outside the range of a study by rows, which takes norms from \
                 1e-45 to 1e60: change its unit",
                quote(name)
            );
        }
        let entry = |(row, column)| {
            let (value, exponent) = moments.entry(row, column);
            let exponent = exponent + i64::from(FRACTION_BITS);
            parts(value).map(|part| times_power_of_two(part, exponent).round())
        };
        Ok(Self(places(width + 1).map(entry).collect()))
    }

    /// The sums as bytes, the same on every machine.
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        // Adding zero makes one value of 0 and −0, which have the same residues.
        let parts = self.0.as_flattened().iter();
        parts.flat_map(|part| (part + 0.0).to_le_bytes()).collect()
    }

    /// Each worker's share in one prime.
    pub(super) fn shares(&self, code: Code, prime: Prime, run: &Run) -> Result<Vec<Tensor>> {
        let mut element = prime.elements();
        let shape = (1, self.0.len());
        let mut block = Host::scratch(size_of::<i16>(), shape);
        for (residue, parts) in block.values_mut().iter_mut().zip(&self.0) {
            *residue = prime.reduce(parts.iter().map(|&part| i64::from(element(part))).sum());
        }
        let weights = code.encoding(Some(prime));
        with_masks(prime, weights.view(), Some(block), self.0.len(), run)
    }
}

/// Each worker's value of the run's blinding for each entry, in one prime.
pub(super) fn blindings(code: Code, prime: Prime, size: usize, run: &Run) -> Result<Vec<Tensor>> {
    with_masks(
        prime,
        code.blinding(prime, 2).view(),
        None,
        length(size),
        run,
    )
}

/// Combines a block, if there is one, and a mask of the run for each further column of `weights`.
fn with_masks(
    prime: Prime,
    weights: ArrayView2<f64>,
    block: Option<Host>,
    length: usize,
    run: &Run,
) -> Result<Vec<Tensor>> {
    let ring = Ring::Field(prime);
    let mut terms = Vec::from_iter(block.map(Tensor::from));
    while terms.len() < weights.ncols() {
        let seed = run.triangle_seed(prime, terms.len());
        terms.push(Host::mask(ring, (1, length), seed, &[]).into());
    }
    Ok(Cpu::default().combine(ring, weights, &terms)?)
}
