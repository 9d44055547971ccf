//! All that a regression asks of the workers.
//!
//! A *round* is one job for the workers, on a table D whose columns have been scaled into [−1, 1].
//! They see only *shares* of D, which are combinations of its parts and of random masks. A
//! [`CodedTable`] makes the shares and runs the rounds. One round can give the whole Gram matrix
//! `DᵀD`, which is a [`Gram`]. Where that is too large, a [`GramOperator`] never forms it, and
//! multiplies it by one vector in each round.
//!
//! The workers compute either in *the field* (fixed point modulo primes, which is exact) or in
//! floats, whose results come with an estimate of their error. Either way the sums arrive as
//! [`LongFloat`]s, numbers of about 200 bits.

use rayon::prelude::*;

use super::symmetric::Symmetric;
use crate::engine::{CodedTable, Engine, Privacy, Report, Warning};
use crate::error::Result;
use crate::field::{LongFloat, times_power_of_two};
use crate::input::ScaledTable;
use crate::layout::{Arithmetic, Secrecy};

/// The precision that a table came in, and the precision that it was summed in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Precision {
    /// The number of significant bits in the input's float type.
    pub input_bits: u32,
    /// The number of bits of fixed point, or `None` if the sums were in floats.
    pub fixed_bits: Option<u32>,
    /// The relative error that a sum in floats was allowed to have. It is 0 in the field.
    pub tolerance: f64,
}

impl Precision {
    /// Returns the bits of fixed point that `engine` gives such input, or `None` if it computes in
    /// floats.
    pub(super) fn fixed_bits(engine: &Engine, input_bits: u32) -> Result<Option<u32>> {
        engine.regression_bits(input_bits)
    }

    fn of(engine: &Engine, input_bits: u32, coded_table: &CodedTable) -> Result<Self> {
        let fixed_bits = Self::fixed_bits(engine, input_bits)?;
        Ok(Self {
            input_bits,
            fixed_bits,
            tolerance: fixed_bits.map_or(coded_table.tolerance(), |_| 0.0),
        })
    }

    /// Returns the relative error of the coefficients above which a fit warns.
    ///
    /// That is three correct digits if the input or fixed point has no more bits than an `f32`, and
    /// otherwise six: about two fifths of the digits of either type. A user who has set a looser
    /// tolerance is not warned below it.
    pub(super) fn warning_threshold(self) -> f64 {
        let bits = self.input_bits.min(self.fixed_bits.unwrap_or(u32::MAX));
        let has_few_bits = bits <= f32::MANTISSA_DIGITS;
        self.tolerance.max(if has_few_bits { 1e-3 } else { 1e-6 })
    }

    /// Returns the relative error that each input value may have come with.
    ///
    /// It allows for several roundings in the value's type, and for an `f64` also for having been
    /// printed to 15 digits.
    pub(super) fn input_rounding(self) -> f64 {
        let came_as_f32 = self.input_bits < f64::MANTISSA_DIGITS;
        // These are 4 roundings of an `f32` (2⁻²⁴ each), and 32 of an `f64` (2⁻⁵³ each).
        2f64.powi(if came_as_f32 { -22 } else { -48 })
    }
}

/// The Gram matrix `DᵀD` of a scaled table D, with what is known of its accuracy.
pub(crate) struct Gram {
    pub entries: Symmetric,
    /// The number of rows of D.
    pub rows: usize,
    /// The estimated Frobenius norm of the error of a sum in floats. It is 0 in the field.
    pub error: f64,
    pub precision: Precision,
    /// How the rounds that made this matrix ran.
    pub report: Report,
}

impl Gram {
    /// Has the workers sum the Gram matrix of `table`, in one round.
    ///
    /// `input_bits` sets the default precision. The first `public_columns` columns are no secret,
    /// so they don't count in the report's *leakage*, the estimate of what shares in floats reveal.
    /// The engine leaves `other_bytes` of memory free for the caller's later work.
    pub(super) fn compute(
        engine: &Engine,
        table: ScaledTable,
        input_bits: u32,
        public_columns: usize,
        other_bytes: f64,
    ) -> Result<Self> {
        let (rows, columns) = table.shape();
        let mut coded_table =
            CodedTable::for_gram(engine, table, input_bits, public_columns, other_bytes)?;
        let sum = coded_table.gram()?;
        Ok(Self {
            entries: Symmetric::from_rows(columns, |row| sum.row(row, row + 1).collect()),
            rows,
            error: sum.error,
            precision: Precision::of(engine, input_bits, &coded_table)?,
            report: coded_table.report(),
        })
    }

    /// Adds the Gram matrix of more rows, which must be on the same scales.
    pub(super) fn extend(&mut self, more: &Self) {
        self.entries
            .update(|row, column, entry| entry.plus(more.entries.at(row, column)).normalized());
        self.rows += more.rows;
        // The errors of separate rounds are taken to be independent, so their squares add.
        self.error = self.error.hypot(more.error);
        extend_report(&mut self.report, &more.report);
    }

    /// Returns the norm of a change to one column of D that the arithmetic could hide. It is a
    /// bound in the field, and an estimate in floats.
    pub(super) fn noise(&self) -> f64 {
        match self.precision.fixed_bits {
            // Each value is off by at most one step of 2^-bits, and the norm adds their squares.
            Some(bits) => times_power_of_two((self.rows as f64).sqrt(), -i64::from(bits)),
            // Spread evenly over the n rows of the Gram matrix, the error is `error / √n` in each.
            // The entries are products of two columns, so a column's change is the root of that.
            None => (self.error / (self.entries.size() as f64).sqrt()).sqrt(),
        }
    }
}

/// Multiplies vectors by `DᵀD` without forming it. The workers keep their shares of D between
/// rounds.
pub(super) struct GramOperator<'a> {
    coded_table: CodedTable<'a>,
    pub precision: Precision,
}

/// The product `DᵀDw` for one vector w.
pub(super) struct GramProduct {
    pub values: Vec<LongFloat>,
    /// The estimated norm of the error of a product in floats. It is 0 in the field.
    pub error: f64,
}

impl<'a> GramOperator<'a> {
    /// Prepares `table` for many rounds.
    ///
    /// `input_bits` and `public_columns` are as in [`Gram::compute`]. `vector_secrecy` says whether
    /// the workers may see the vectors. `squared_norms` are those of D's columns, from which the
    /// report's rounding estimate follows.
    pub(super) fn new(
        engine: &Engine,
        table: ScaledTable<'a>,
        input_bits: u32,
        public_columns: usize,
        vector_secrecy: Secrecy,
        squared_norms: &[f64],
    ) -> Result<Self> {
        let mut coded_table =
            CodedTable::for_rounds(engine, table, input_bits, public_columns, vector_secrecy)?;
        coded_table.record_rounding_bound(squared_norms.iter().copied());
        Ok(Self {
            precision: Precision::of(engine, input_bits, &coded_table)?,
            coded_table,
        })
    }

    /// Returns `DᵀD` times `vector`, in one round. The vector is first rounded, in place, to the
    /// precision that the workers can be sent.
    pub(super) fn times(&mut self, vector: &mut [f64]) -> Result<GramProduct> {
        let sum = self.coded_table.gram_times(vector)?;
        // Fewer entries are not worth waking a thread for.
        let rows = (0..vector.len()).into_par_iter().with_min_len(2048);
        Ok(GramProduct {
            values: rows.flat_map_iter(|row| sum.row(row, 1)).collect(),
            error: sum.error,
        })
    }

    /// Records the estimated relative error of a product in floats, or fails if it is above the
    /// tolerance.
    pub(super) fn accept(&mut self, estimate: f64) -> Result<()> {
        self.coded_table.record_error_estimate(estimate)
    }

    /// Returns how all rounds so far ran.
    pub(super) fn report(mut self) -> Report {
        self.coded_table.report()
    }
}

/// Merges the report of a `later` job into `report`. Totals are added, and of two bounds the worse
/// is kept. Fields that describe a single round come from the later job.
pub(super) fn extend_report(report: &mut Report, later: &Report) {
    if later.rounds == 0 {
        return;
    }
    let earlier = std::mem::replace(report, later.clone());
    if earlier.rounds == 0 {
        return;
    }
    report.absorb(&earlier);
    report.wall_seconds += earlier.wall_seconds;
    report.error_estimate = report.error_estimate.max(earlier.error_estimate);
    report.rounding_estimate = report.rounding_estimate.max(earlier.rounding_estimate);
    let leaks = report.leakage_bits.into_iter().chain(earlier.leakage_bits);
    report.leakage_bits = leaks.reduce(f64::max);
    // Of two guarantees, only the weaker holds for both jobs.
    if earlier.privacy == Privacy::None || report.privacy == Privacy::Perfect {
        report.privacy = earlier.privacy;
    }
    if earlier.arithmetic != Arithmetic::Field {
        report.arithmetic = earlier.arithmetic;
    }
    let added = std::mem::replace(&mut report.warnings, earlier.warnings);
    // The earlier warning about faulty workers is dropped, since `absorb` has put one among `added`
    // that names those of both jobs.
    (report.warnings).retain(|warning| !matches!(warning, Warning::FaultyWorkers { .. }));
    for warning in added {
        if !report.warnings.contains(&warning) {
            report.warnings.push(warning);
        }
    }
}
