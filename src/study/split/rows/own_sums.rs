//! What an owner of rows shares: the Gram matrix of its own table.
//!
//! The sums are put on one public fixed-point scale. It is so wide that the owners need not agree on
//! the ranges of their columns, which would tell of their values.

use ndarray::Array2;

use crate::device::{Device, Tensor};
use crate::engine::Engine;
use crate::field::{Prime, exponent_above, times_power_of_two};
use crate::input::{RowSource, Scale};
use crate::io::names::quote;
use crate::owner;
use crate::regression::Moments;
use crate::regression::symmetric::float_parts;
use crate::study::error::{Result, require};
use crate::study::run::Run;
use crate::study::share::ShareWriter;
use crate::study::split::Contribution;
use crate::study::terms::StudyTerms;
use crate::study::triangle;

/// The public scale has so many bits after the point. Stored studies depend on it.
pub(super) const FRACTION_BITS: u32 = 500;
/// An owner's sums have at most so many bits before the point. Stored studies depend on it.
pub(super) const WHOLE_BITS: u32 = 400;
/// A sum of squares must keep so many bits on that scale, which is all that [`Moments`] holds.
const KEPT_BITS: i64 = 200;
/// The values that are copied and summed at a time, which take 32 MiB.
const BATCH_ENTRIES: usize = 1 << 22;

/// The lower triangle of an owner's Gram matrix of `[1 X]`, on the public scale.
pub(super) struct OwnSums<'a> {
    terms: &'a StudyTerms,
    /// Each entry is the sum of four floats, which are whole numbers. It is a sum of products times
    /// 2 to the power [`FRACTION_BITS`].
    entries: Vec<[f64; 4]>,
}

impl<'a> OwnSums<'a> {
    /// Sums a table whose columns have these `names`.
    pub(super) fn new(
        terms: &'a StudyTerms,
        table: &dyn RowSource,
        names: &[String],
    ) -> Result<Self> {
        // The owner sums its own rows, so one local worker and no masks will do.
        let unshared = Engine::builder().workers(1).colluders(0).tolerate(0);
        let engine = unshared
            .precision(terms.precision)
            .device(Device::Cpu)
            .build()?;
        let (rows, width) = table.shape();
        let mut moments = Moments::new(width)?;
        let batch_rows = BATCH_ENTRIES / width;
        for first in (0..rows).step_by(batch_rows) {
            let mut batch = Array2::zeros((batch_rows.min(rows - first), width));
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
            float_parts(value).map(|part| times_power_of_two(part, exponent).round())
        };
        let entries = triangle::places(width + 1).map(entry).collect();
        Ok(Self { terms, entries })
    }
}

impl Contribution for OwnSums<'_> {
    fn computed_bytes(&self) -> Vec<u8> {
        // Adding zero makes one value of 0 and −0, which have the same residues.
        let parts = self.entries.as_flattened().iter();
        parts.flat_map(|part| (part + 0.0).to_le_bytes()).collect()
    }

    /// The owner's own means are a secret here, and so are the scales that follow from them.
    fn scales_for_analyst(&self) -> &[Scale] {
        &[]
    }

    /// The rows stay with the owner, so a share has no pieces.
    fn write_pieces(&self, _: &Run, _: &mut ShareWriter) -> Result<()> {
        Ok(())
    }

    fn triangles(&self, run: &Run, prime: Prime) -> Result<Vec<Tensor>> {
        let mut residue_of = prime.elements();
        let residue = |parts: &[f64; 4]| {
            prime.reduce(parts.iter().map(|&part| i64::from(residue_of(part))).sum())
        };
        let residues: Vec<_> = self.entries.iter().map(residue).collect();
        // Masks are numbered as terms of the polynomial, and the sums are term 0.
        let seed_of = |mask| run.triangle_seed(prime, 1 + mask);
        Ok(owner::share_residues(
            self.terms.code(),
            prime,
            &residues,
            seed_of,
        )?)
    }
}
