//! All that a regression asks of the workers: a Gram matrix in one round, or its product with a
//! vector in each of many.

use rayon::prelude::*;

use super::symmetric::Symmetric;
use crate::engine::{Engine, Privacy, Report, Summed, Warning};
use crate::error::Result;
use crate::field::{LongFloat, times_power_of_two};
use crate::input::Scaled;
use crate::layout::{Arithmetic, Secrecy};

/// The numbers that a table came in, and those that it was summed in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Precision {
    /// The significant bits of the input's type.
    pub input_bits: u32,
    /// The bits of fixed point, or `None` in floats.
    pub fixed_bits: Option<u32>,
    /// In floats, the relative error that a sum was allowed. In the field, 0.
    pub tolerance: f64,
}

impl Precision {
    /// The bits of fixed point that `engine` gives such input, or `None` if it computes in floats.
    pub(super) fn fixed_bits(engine: &Engine, input_bits: u32) -> Result<Option<u32>> {
        engine.regression_bits(input_bits)
    }

    fn of(engine: &Engine, input_bits: u32, summed: &Summed) -> Result<Self> {
        let fixed_bits = Self::fixed_bits(engine, input_bits)?;
        Ok(Self {
            input_bits,
            fixed_bits,
            tolerance: fixed_bits.map_or(summed.tolerance(), |_| 0.0),
        })
    }

    /// The relative error of the coefficients from which a fit warns.
    pub(super) fn notable(self) -> f64 {
        let bits = self.input_bits.min(self.fixed_bits.unwrap_or(u32::MAX));
        let is_single = bits <= f32::MANTISSA_DIGITS;
        self.tolerance.max(if is_single { 1e-3 } else { 1e-6 })
    }

    /// The part of each input value that may be the rounding that it came with: several roundings
    /// of its type, and for doubles also their printing to 15 digits.
    pub(super) fn input_rounding(self) -> f64 {
        let is_single = self.input_bits < f64::MANTISSA_DIGITS;
        2f64.powi(if is_single { -22 } else { -48 })
    }
}

/// `DᵀD`.
pub(crate) struct Gram {
    pub entries: Symmetric,
    /// The rows of D.
    pub rows: usize,
    /// In floats, the estimated Frobenius norm of the error. In the field, 0.
    pub error: f64,
    pub precision: Precision,
    pub report: Report,
}

impl Gram {
    /// Plays the round. The caller's later work needs `other_bytes` of memory.
    pub(super) fn compute(
        engine: &Engine,
        table: Scaled,
        input_bits: u32,
        public_columns: usize,
        other_bytes: f64,
    ) -> Result<Self> {
        let (rows, columns) = table.shape();
        let mut summed = Summed::for_gram(engine, table, input_bits, public_columns, other_bytes)?;
        let sum = summed.gram()?;
        Ok(Self {
            entries: Symmetric::from_rows(columns, |row| sum.row(row, row + 1).collect()),
            rows,
            error: sum.error,
            precision: Precision::of(engine, input_bits, &summed)?,
            report: summed.report(),
        })
    }

    /// Takes in more rows on the same scales.
    pub(super) fn extend(&mut self, more: &Self) {
        self.entries
            .update(|row, column, entry| entry.plus(more.entries.at(row, column)).normalized());
        self.rows += more.rows;
        self.error = self.error.hypot(more.error);
        extend_report(&mut self.report, &more.report);
    }

    /// The norm of a change to one column of D that the arithmetic could hide.
    pub(super) fn noise(&self) -> f64 {
        match self.precision.fixed_bits {
            Some(bits) => times_power_of_two((self.rows as f64).sqrt(), -i64::from(bits)),
            // The error spreads over all rows of the matrix, and a norm is the root of an entry.
            None => (self.error / (self.entries.size() as f64).sqrt()).sqrt(),
        }
    }
}

/// A table D whose shares stay with the workers.
pub(super) struct GramOperator<'a> {
    summed: Summed<'a>,
    pub precision: Precision,
}

/// `DᵀDw`.
pub(super) struct GramProduct {
    pub values: Vec<LongFloat>,
    /// In floats, the estimated norm of the error. In the field, 0.
    pub error: f64,
}

impl<'a> GramOperator<'a> {
    /// `vectors` says how each `w` is sent, and `squares` are the squared norms of D's columns.
    pub(super) fn new(
        engine: &Engine,
        table: Scaled<'a>,
        input_bits: u32,
        public_columns: usize,
        vectors: Secrecy,
        squares: &[f64],
    ) -> Result<Self> {
        let mut summed = Summed::for_rounds(engine, table, input_bits, public_columns, vectors)?;
        summed.bound_rounding(squares.iter().copied());
        Ok(Self {
            precision: Precision::of(engine, input_bits, &summed)?,
            summed,
        })
    }

    /// Plays a round. `w` is first rounded, in place, to what the workers can be sent.
    pub(super) fn times(&mut self, w: &mut [f64]) -> Result<GramProduct> {
        let sum = self.summed.gram_times(w)?;
        // Fewer entries are not worth waking a thread for.
        let rows = (0..w.len()).into_par_iter().with_min_len(2048);
        Ok(GramProduct {
            values: rows.flat_map_iter(|row| sum.row(row, 1)).collect(),
            error: sum.error,
        })
    }

    /// Enters a float product's estimated relative error, or fails if it is above the tolerance.
    pub(super) fn accept(&mut self, estimate: f64) -> Result<()> {
        self.summed.accept(estimate)
    }

    pub(super) fn report(mut self) -> Report {
        self.summed.report()
    }
}

/// Makes `report` tell of a later job too. What describes a single round is the later job's.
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
    // The weaker promise is the one that holds.
    if earlier.privacy == Privacy::None || report.privacy == Privacy::Perfect {
        report.privacy = earlier.privacy;
    }
    if earlier.arithmetic != Arithmetic::Field {
        report.arithmetic = earlier.arithmetic;
    }
    let added = std::mem::replace(&mut report.warnings, earlier.warnings);
    // The one warning of faulty workers is among those added, and names them all.
    (report.warnings).retain(|warning| !matches!(warning, Warning::FaultyWorkers { .. }));
    for warning in added {
        if !report.warnings.contains(&warning) {
            report.warnings.push(warning);
        }
    }
}
