//! The two sums over the rows of a table `D` that a regression needs: `DᵀD` and `DᵀDw`.
//!
//! The rows are cut into blocks, which the workers get only in encoded and masked form, as
//! *shares*. `DᵀD` takes one *round*, which is one pass of the workers over their shares. An
//! iterative solver asks for `DᵀDw` with new weights `w` in each round, while the shares of `D`
//! stay with the workers.

use std::sync::Mutex;

use ndarray::{Axis, aview1};

use super::collect::Attempt;
use super::master::Engine;
use super::placement::Retention;
use super::report::Report;
use super::session::{RoundRequest, Session};
use super::setup::Setup;
use crate::device::Format;
use crate::error::{Error, Result};
use crate::field::{LongFloat, exponent_above, times_power_of_two};
use crate::function::Function;
use crate::input::{ScaledTable, Scales};
use crate::layout::{Input, Job, Secrecy};
use crate::memo::lock;
use crate::receiver::Entries;

/// A table `D` that is laid out for `DᵀD`, or for many rounds of `DᵀDw`.
pub(crate) struct CodedTable<'a> {
    session: Session<'a>,
    /// The worst estimated relative error of a float decode so far.
    error_estimate: f64,
    /// A bound on the relative error from rounding the table to fixed point.
    rounding_estimate: f64,
}

/// The result of a round, for the table with its columns scaled to [−1, 1].
pub(crate) struct DecodedSum {
    entries: Entries,
    /// The power of two by which the entries must be multiplied, which undoes the scaling of `w`.
    exponent: i64,
    /// The estimated Frobenius norm of its error from independent roundings. A fit judges the rank
    /// by this, so it leaves out the allowance for equal terms: that is a worst case for the whole
    /// matrix, and one column of zeros and ones would make all others look dependent.
    pub error: f64,
}

impl DecodedSum {
    /// Returns the first `count` entries of a row, as 200-bit floats.
    pub(crate) fn row(&self, row: usize, count: usize) -> impl Iterator<Item = LongFloat> + use<> {
        (self.entries.long_row(row, count, |_| self.exponent)).into_iter()
    }
}

impl Engine {
    /// Returns the bits of fixed point that a regression gets, or `None` in floats. `input_bits` is
    /// the number of significant bits of the input's type.
    pub(crate) fn regression_bits(&self, input_bits: u32) -> Result<Option<u32>> {
        let settings = &self.settings.layout;
        settings.require_exact("a fit")?;
        Ok(
            match settings.format(&Function::block().gram(), input_bits)? {
                Format::Fixed(fixed) => Some(fixed.bits),
                _ => None,
            },
        )
    }
}

impl<'a> CodedTable<'a> {
    /// Prepares one round of `DᵀD`.
    ///
    /// The table's first `public_columns` columns hold only ones. `other_bytes` is the memory that
    /// the caller needs at the same time.
    pub(crate) fn for_gram(
        engine: &Engine,
        table: ScaledTable<'a>,
        input_bits: u32,
        public_columns: usize,
        other_bytes: f64,
    ) -> Result<Self> {
        let function = Function::block().gram();
        let job = Job::sum_over_rows(&function, table.shape(), input_bits);
        Self::new(
            engine,
            &job,
            Retention::OneBatch,
            table,
            public_columns,
            other_bytes,
        )
    }

    /// Prepares many rounds of `DᵀDw`. `secrecy` says whether the workers may see `w`.
    pub(crate) fn for_rounds(
        engine: &Engine,
        table: ScaledTable<'a>,
        input_bits: u32,
        public_columns: usize,
        secrecy: Secrecy,
    ) -> Result<Self> {
        let function = Function::block().gram_times(&Function::operand());
        let job = Job::sum_over_rows(&function, table.shape(), input_bits);
        let job = job.with_input(Input::whole((table.shape().1, 1), secrecy));
        Self::new(
            engine,
            &job,
            Retention::ManyRounds,
            table,
            public_columns,
            0.0,
        )
    }

    fn new(
        engine: &Engine,
        job: &Job,
        retention: Retention,
        table: ScaledTable<'a>,
        public_columns: usize,
        other_bytes: f64,
    ) -> Result<Self> {
        let setup = Setup::new(
            engine,
            job,
            &engine.settings.layout,
            retention,
            public_columns,
            |_| other_bytes,
            |_| Ok(vec![table]),
        )?;
        Ok(Self {
            session: Session::new(setup),
            error_estimate: 0.0,
            rounding_estimate: 0.0,
        })
    }

    /// Returns the largest estimated relative error that a float decode may have.
    pub(crate) fn tolerance(&self) -> f64 {
        self.session.setup.tolerance()
    }

    /// Records a bound on the error from rounding columns with these squared norms, which are in
    /// units of the columns' scales.
    ///
    /// Each value moves by at most half a step, and an entry of `DᵀD` has two columns as factors. So
    /// relative to the product of their norms, it moves by up to `step · √rows / norm`, which is
    /// largest for the column of least norm. In floats nothing is recorded.
    pub(crate) fn record_rounding_bound(&mut self, squared_norms: impl Iterator<Item = f64>) {
        let min_squared_norm = squared_norms
            .filter(|&squared_norm| squared_norm > 0.0)
            .fold(f64::INFINITY, f64::min);
        if let Some(bits) = self.session.setup.layout.coding.bits() {
            let steps = (self.session.setup.inputs[0].shape().0 as f64 / min_squared_norm).sqrt();
            self.rounding_estimate = times_power_of_two(steps, -i64::from(bits)).min(1.0);
        }
    }

    /// Returns the lower triangle of `DᵀD`.
    pub(crate) fn gram(&mut self) -> Result<DecodedSum> {
        let sum = self.run(None, 0)?;
        match &sum.entries {
            Entries::Float { values, .. } if sum.error != 0.0 => {
                self.record_error_estimate(sum.entries.error() / values.squared_norm().sqrt())?;
            }
            entries => self.record_rounding_bound(
                (0..self.session.setup.inputs[0].shape().1).map(|at| entries.diagonal(at)),
            ),
        }
        Ok(sum)
    }

    /// Returns `DᵀDw`. The weights are first rounded, in place, to what the workers can be sent.
    pub(crate) fn gram_times(&mut self, weights: &mut [f64]) -> Result<DecodedSum> {
        let largest = weights
            .iter()
            .fold(0.0, |largest, weight| weight.abs().max(largest));
        let exponent = exponent_above(largest);
        let format = self.session.setup.layout.coding.format;
        // A *unit* is a weight divided by 2 to the `exponent`, so that it lies within ±1.
        let round = |unit: f64| match format {
            Format::Fixed(fixed) => {
                let scale = times_power_of_two(1.0, fixed.bits.into());
                (unit * scale).round() / scale
            }
            Format::F32 => f64::from(unit as f32),
            Format::F64 => unit,
        };
        let unit = |&weight: &f64| round(times_power_of_two(weight, (-exponent).into()));
        let units: Vec<_> = weights.iter().map(unit).collect();
        for (weight, &unit) in weights.iter_mut().zip(&units) {
            *weight = times_power_of_two(unit, exponent.into());
        }
        let column = ScaledTable::with(aview1(&units).insert_axis(Axis(1)), Scales::default());
        self.run(Some(&column), exponent.into())
    }

    /// Has the workers compute the sum, whose entries are to be multiplied by 2 to the `exponent`.
    fn run(&mut self, weights: Option<&ScaledTable>, exponent: i64) -> Result<DecodedSum> {
        let found = Mutex::new(None);
        let request = RoundRequest {
            attempt: Attempt::First,
            weights,
            bounds_rounding: false,
        };
        // The sum is never cut into several rectangles (tiles), and all its terms have one degree. So
        // there is one tile, which has one result with one part.
        self.session.run(request, &|_, tile| {
            *lock(&found) = tile
                .results
                .into_iter()
                .flat_map(|result| result.parts)
                .next();
            Ok(())
        })?;
        let entries: Entries =
            (lock(&found).take()).ok_or_else(|| Error::Device("a round gave no sum".into()))?;
        Ok(DecodedSum {
            error: times_power_of_two(entries.independent_error(), exponent),
            entries,
            exponent,
        })
    }

    /// Records a round's estimated relative error, or fails if it is above the tolerance.
    pub(crate) fn record_error_estimate(&mut self, estimate: f64) -> Result<()> {
        self.session.setup.require_accurate(estimate)?;
        self.error_estimate = self.error_estimate.max(estimate);
        Ok(())
    }

    /// Returns the report of the rounds since this was last called.
    pub(crate) fn report(&mut self) -> Report {
        Report {
            error_estimate: self.error_estimate,
            rounding_estimate: self.rounding_estimate,
            ..self.session.take_report()
        }
    }
}
