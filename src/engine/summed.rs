//! Sums over all rows of one table, which is what a regression needs.

use std::sync::{Arc, Mutex, PoisonError};

use ndarray::Array2;

use super::assemble::Reader;
use super::coding::Demand;
use super::encode::Source;
use super::round::{Operand, Request};
use super::session::Session;
use super::{Arithmetic, Engine, Privacy, Report, Scaled};
use crate::code::Scheme;
use crate::device::{Host, Ring};
use crate::error::{Error, Result};
use crate::field::{Wide, exponent_above, times_power_of_two};
use crate::function::{Function, Shapes};

/// The entries of a block in one piece, so that a set's shares are still in the cache when the
/// CPU multiplies them.
const CACHED_ENTRIES: usize = 1 << 16;
/// The entries of all shares of a piece, where each piece costs dispatches or messages.
const SENT_ENTRIES: usize = 1 << 23;

/// What is computed of the table D.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Workload {
    /// `DᵀD`, once.
    Gram,
    /// `DᵀDw` in many rounds, with `w` shared like the data if it is `secret`.
    Normal { secret: bool },
}

/// A table that is cut into blocks and pieces.
pub(crate) struct Summed<'a> {
    session: Session<'a>,
    request: Request,
    workload: Workload,
    rings: Vec<Ring>,
    threads: usize,
    reader: Arc<Reader>,
    estimate: f64,
}

/// The result of a round, for columns in [−1, 1].
pub(crate) struct Sum {
    lanes: Vec<Host>,
    reader: Arc<Reader>,
    exponent: i64,
    /// The estimated Frobenius norm of its error.
    pub error: f64,
}

impl Sum {
    /// The first `count` entries of a row.
    pub(crate) fn row(&self, row: usize, count: usize) -> impl Iterator<Item = Wide> {
        let (lanes, mut digits): (Vec<_>, _) = (self.lanes.iter().collect(), Vec::new());
        let first = row * lanes[0].shape().1;
        (first..first + count)
            .map(move |index| self.reader.entry(&lanes, index, self.exponent, &mut digits))
    }
}

impl Engine {
    /// The bits of fixed point that a regression on such input gets, or `None` in floats.
    pub(crate) fn regression_bits(&self, input_bits: u32) -> Result<Option<u32>> {
        let remedy = "a fit needs exact sums, and an approximate decode can't give them";
        if self.settings.scheme == Scheme::Bacc {
            return Err(Error::setting(
                "scheme",
                Scheme::Bacc,
                format!("{remedy}; use apcc"),
            ));
        }
        if let Some(results) = self.settings.wait {
            return Err(Error::setting(
                "wait",
                results,
                format!("{remedy}; leave it out"),
            ));
        }
        let is_exact = self.arithmetic_for(Some(2), input_bits)? == Arithmetic::Field;
        Ok(is_exact.then(|| self.precision_for(input_bits)))
    }
}

impl<'a> Summed<'a> {
    /// Plans the job for a table whose first column is ones. The caller needs `other_bytes` too.
    pub(crate) fn new(
        engine: &Engine,
        table: Scaled<'a>,
        input_bits: u32,
        workload: Workload,
        other_bytes: f64,
    ) -> Result<Self> {
        let (rows, columns) = table.shape();
        let block = Function::block();
        let (function, degree, work_per_entry) = match workload {
            Workload::Gram => (block.gram(), 2, columns as f64 / 2.0),
            Workload::Normal { secret } => (
                block.gram_times(&Function::operand()),
                2 + usize::from(secret),
                2.0,
            ),
        };
        let work = rows as f64 * columns as f64 * work_per_entry;
        let coding = engine.code(&Demand {
            degree: Some(degree),
            blocks: None,
            input_bits,
            work,
        })?;

        let is_cached = workload == Workload::Gram
            && engine.pool.shares_memory()
            && !engine.settings.pool.device.is_gpu();
        let entries = if is_cached {
            CACHED_ENTRIES
        } else {
            SENT_ENTRIES / coding.shares()
        };
        // A Gram matrix of fewer rows would cost more to decode than to compute.
        let least = if workload == Workload::Gram {
            (columns / 2).max(256)
        } else {
            16
        };
        let pieces = rows.div_ceil(coding.blocks() * (entries / columns).max(least));
        let shape = (rows.div_ceil(coding.blocks() * pieces), columns);

        let compiled = function.compile(
            Shapes {
                block: shape,
                operand: Some((columns, 1)),
            },
            coding.fixed.bits,
            true,
        )?;
        // The bound depends on the shape and the precision alone, and so tells nothing of the data.
        let width = compiled.parts[0].width() + (rows as f64 / shape.0 as f64).log2();
        let rings = coding.rings(width)?;
        let factors = if workload == Workload::Gram { 2 } else { 3 };
        let reader = Arc::new(Reader::new(&coding, compiled.parts[0], factors, width)?);

        let source = Source {
            tables: vec![table],
            pieces,
            shape,
            ranges: vec![1.0; columns],
            public_columns: 1,
        };
        let session = Session::new(
            engine,
            coding,
            source,
            &compiled,
            workload != Workload::Gram,
        )?;
        let sums = (compiled.shape.0 * compiled.shape.1 * (2 * rings.len()).max(8)) as f64;
        let threads = session.budget(&compiled, &rings, sums + other_bytes)?;
        let request = Request {
            compiled: Arc::new(compiled),
            degree,
            operand: None,
            summed: true,
        };
        Ok(Self {
            session,
            request,
            workload,
            rings,
            threads,
            reader,
            estimate: 0.0,
        })
    }

    /// The largest estimated relative error that a float decode may have.
    pub(crate) fn tolerance(&self) -> f64 {
        self.session.encoder.coding.tolerance
    }

    /// The lower triangle of `DᵀD`.
    pub(crate) fn gram(&mut self) -> Result<Sum> {
        let sum = self.play(None, 0)?;
        if sum.error != 0.0 {
            self.accept(sum.error / sum.lanes[0].squared_norm().sqrt())?;
        }
        Ok(sum)
    }

    /// `DᵀDw`. The weights are first rounded, in place, to what the workers can be sent.
    pub(crate) fn normal(&mut self, weights: &mut [f64]) -> Result<Sum> {
        let coding = &self.session.encoder.coding;
        let exponent = i64::from(exponent_above(
            weights
                .iter()
                .fold(0.0, |largest, weight| weight.abs().max(largest)),
        ));
        let shift = if coding.float_ring().is_some() {
            0
        } else {
            i64::from(coding.fixed.bits)
        } - exponent;
        let send = |(at, _): (usize, usize)| {
            let sent = match (self.rings[0], times_power_of_two(weights[at], shift)) {
                (Ring::Field(_), scaled) => scaled.round(),
                (Ring::F32, scaled) => f64::from(scaled as f32),
                (Ring::F64, scaled) => scaled,
            };
            weights[at] = times_power_of_two(sent, -shift);
            sent
        };
        let values = Array2::from_shape_fn((self.session.source.shape.1, 1), send);
        self.play(
            Some(Operand {
                values,
                secret: self.workload == Workload::Normal { secret: true },
            }),
            exponent,
        )
    }

    fn play(&mut self, operand: Option<Operand>, exponent: i64) -> Result<Sum> {
        let (rings, shape) = (&self.rings, self.request.compiled.shape);
        // Floats are summed in double precision.
        let empty = |ring: &Ring| {
            Mutex::new((
                Host::zeros(if ring.prime().is_some() { 2 } else { 8 }, shape),
                0.0,
            ))
        };
        let sums: Vec<_> = rings.iter().map(empty).collect();
        self.session.play(
            Request {
                operand,
                ..self.request.clone()
            },
            (rings, self.threads),
            |lane, sets| {
                let (sum, squared_error) =
                    &mut *sums[lane].lock().unwrap_or_else(PoisonError::into_inner);
                for decoded in sets.iter().flatten().flatten() {
                    *squared_error += decoded.error.powi(2);
                    match rings[lane].prime() {
                        Some(prime) => {
                            prime.add_to(sum.values_mut(), decoded.value.host()?.values())
                        }
                        None => decoded.value.host()?.add_to(sum.values_mut()),
                    }
                }
                Ok(())
            },
        )?;
        let (lanes, errors): (Vec<_>, Vec<f64>) = sums
            .into_iter()
            .map(|sum| sum.into_inner().unwrap_or_else(PoisonError::into_inner))
            .unzip();
        Ok(Sum {
            lanes,
            reader: self.reader.clone(),
            exponent,
            error: times_power_of_two(errors[0].sqrt(), exponent),
        })
    }

    /// Enters a round's estimated relative error, or fails if it is above the tolerance.
    pub(crate) fn accept(&mut self, estimate: f64) -> Result<()> {
        self.estimate = self.estimate.max(self.session.accept(estimate)?);
        Ok(())
    }

    pub(crate) fn report(&mut self) -> Report {
        let mut report = self.session.take_report();
        report.error_estimate = self.estimate;
        if self.workload == (Workload::Normal { secret: false }) {
            // The weights are a function of the data: the second direction is Xᵀy.
            (report.privacy, report.leakage_bits) = (Privacy::None, None);
        }
        report
    }
}
