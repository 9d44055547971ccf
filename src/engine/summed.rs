//! Sums over all rows of one table, which is what a regression needs.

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
use crate::input::{Scaled, Scales};
use crate::layout::{Input, Job, Secrecy};
use crate::memo::lock;
use crate::receiver::Entries;

/// A table D that is laid out for `DᵀD`, or for rounds of `DᵀDw`.
pub(crate) struct Summed<'a> {
    session: Session<'a>,
    error_estimate: f64,
    rounding_estimate: f64,
}

/// The result of a round, for columns in [−1, 1].
pub(crate) struct Sum {
    entries: Entries,
    exponent: i64,
    /// The estimated Frobenius norm of its error from independent roundings. A fit judges the rank
    /// by this, so it leaves out the allowance for equal terms: that is a worst case for the whole
    /// matrix, and one column of zeros and ones would make all others look dependent.
    pub error: f64,
}

impl Sum {
    /// The first `count` entries of a row.
    pub(crate) fn row(&self, row: usize, count: usize) -> impl Iterator<Item = LongFloat> + use<> {
        (self.entries.long_row(row, count, |_| self.exponent)).into_iter()
    }
}

impl Engine {
    /// The bits of fixed point that a regression on such input gets, or `None` in floats.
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

impl<'a> Summed<'a> {
    /// For one round of `DᵀD`. The caller needs `other_bytes` of memory too.
    pub(crate) fn for_gram(
        engine: &Engine,
        table: Scaled<'a>,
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

    /// For many rounds of `DᵀDw`, on shares that stay with the workers.
    pub(crate) fn for_rounds(
        engine: &Engine,
        table: Scaled<'a>,
        input_bits: u32,
        public_columns: usize,
        weights: Secrecy,
    ) -> Result<Self> {
        let function = Function::block().gram_times(&Function::operand());
        let job = Job::sum_over_rows(&function, table.shape(), input_bits);
        let job = job.and(Input::whole((table.shape().1, 1), weights));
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
        table: Scaled<'a>,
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

    /// The largest estimated relative error that a float decode may have.
    pub(crate) fn tolerance(&self) -> f64 {
        self.session.setup.tolerance()
    }

    /// Enters what rounding can do to columns of these squared norms, in units of their scales.
    ///
    /// Each value moves by at most half a step, and an entry of `DᵀD` has two columns as factors.
    pub(crate) fn bound_rounding(&mut self, squared_norms: impl Iterator<Item = f64>) {
        let least = squared_norms
            .filter(|&it| it > 0.0)
            .fold(f64::INFINITY, f64::min);
        if let Some(bits) = self.session.setup.layout.coding.bits() {
            let steps = (self.session.setup.inputs[0].shape().0 as f64 / least).sqrt();
            self.rounding_estimate = times_power_of_two(steps, -i64::from(bits)).min(1.0);
        }
    }

    /// The lower triangle of `DᵀD`.
    pub(crate) fn gram(&mut self) -> Result<Sum> {
        let sum = self.play(None, 0)?;
        match &sum.entries {
            Entries::Float { values, .. } if sum.error != 0.0 => {
                self.accept(sum.entries.error() / values.squared_norm().sqrt())?;
            }
            entries => self.bound_rounding(
                (0..self.session.setup.inputs[0].shape().1).map(|at| entries.diagonal(at)),
            ),
        }
        Ok(sum)
    }

    /// `DᵀDw`. The weights are first rounded, in place, to what the workers can be sent.
    pub(crate) fn gram_times(&mut self, weights: &mut [f64]) -> Result<Sum> {
        let largest = weights
            .iter()
            .fold(0.0, |largest, weight| weight.abs().max(largest));
        let exponent = exponent_above(largest);
        let format = self.session.setup.layout.coding.format;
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
        let column = Scaled::with(aview1(&units).insert_axis(Axis(1)), Scales::default());
        self.play(Some(&column), exponent.into())
    }

    fn play(&mut self, weights: Option<&Scaled>, exponent: i64) -> Result<Sum> {
        let found = Mutex::new(None);
        let request = RoundRequest {
            attempt: Attempt::First,
            weights,
            bounds_rounding: false,
        };
        // There is one tile, which has one result with one part.
        self.session.play(request, &|_, tile| {
            *lock(&found) = tile
                .results
                .into_iter()
                .flat_map(|result| result.parts)
                .next();
            Ok(())
        })?;
        let entries: Entries =
            (lock(&found).take()).ok_or_else(|| Error::Device("a round gave no sum".into()))?;
        Ok(Sum {
            error: times_power_of_two(entries.independent_error(), exponent),
            entries,
            exponent,
        })
    }

    /// Enters a round's estimated relative error, or fails if it is above the tolerance.
    pub(crate) fn accept(&mut self, estimate: f64) -> Result<()> {
        self.session.setup.require_accurate(estimate)?;
        self.error_estimate = self.error_estimate.max(estimate);
        Ok(())
    }

    pub(crate) fn report(&mut self) -> Report {
        Report {
            error_estimate: self.error_estimate,
            rounding_estimate: self.rounding_estimate,
            ..self.session.take_report()
        }
    }
}
