//! A function of each of the user's blocks.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use ndarray::{Array3, ArrayView3, Axis};

use super::assemble::assemble;
use super::coding::Demand;
use super::collect::{Collector, DecodedSet};
use super::encode::Source;
use super::round::Request;
use super::session::Session;
use super::{Engine, Float, Report, Scale, Scaled, Table, Warning, survey};
use crate::device::Ring;
use crate::error::{Error, Result};
use crate::function::{Compiled, Function, Shapes};

/// Blocks whose shares are with the workers, ready for many rounds.
///
/// ```
/// use apcc::{Engine, Function};
/// use ndarray::Array3;
///
/// let engine = Engine::builder().build()?;
/// let blocks = Array3::from_elem((6, 3, 3), 2.0);
/// let x = Function::block();
/// let mut shared = engine.share(blocks.view(), &x.gram())?;
/// assert_eq!(shared.eval(&x.gram())?.0[(0, 0, 0)], 12.0);
/// assert_eq!(shared.eval(&x.polynomial(&[1.0, 0.0, 0.5]))?.0[(5, 2, 2)], 3.0);
/// # Ok::<(), apcc::Error>(())
/// ```
pub struct Shared<'a> {
    session: Session<'a>,
    warnings: Vec<Warning>,
}

impl std::fmt::Debug for Shared<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Shared")
            .field("coding", &self.session.encoder.coding)
            .finish_non_exhaustive()
    }
}

impl Engine {
    /// The function of each block, which are the slices along the first axis.
    pub fn eval<T: Float>(
        &self,
        blocks: ArrayView3<T>,
        function: &Function,
    ) -> Result<(Array3<f64>, Report)> {
        let began = Instant::now();
        let (values, mut report) = self.open(blocks, function, false)?.eval(function)?;
        report.wall_seconds = began.elapsed().as_secs_f64();
        Ok((values, report))
    }

    /// Encodes the blocks once, and leaves the shares with the workers.
    ///
    /// The arithmetic, the device and the sets are chosen for `function`. Other functions can
    /// follow: any, if this one is decoded approximately, and else polynomials of a degree that
    /// the workers suffice for. If one needs more primes, only those are encoded.
    pub fn share<'a, T: Float>(
        &self,
        blocks: ArrayView3<'a, T>,
        function: &Function,
    ) -> Result<Shared<'a>> {
        let mut shared = self.open(blocks, function, true)?;
        let (_, rings, threads) = shared.prepare(function)?;
        shared.session.hand_out(&rings, threads)?;
        Ok(shared)
    }

    fn open<'a, T: Float>(
        &self,
        blocks: ArrayView3<'a, T>,
        function: &Function,
        keeps_shares: bool,
    ) -> Result<Shared<'a>> {
        if blocks.is_empty() {
            return Err(Error::EmptyInput {
                shape: blocks.shape().to_vec(),
            });
        }
        let (count, rows, columns) = blocks.dim();
        let views: Vec<_> = (0..count)
            .map(|block| blocks.index_axis_move(Axis(0), block))
            .collect();
        let work = blocks.len() as f64 * columns as f64;
        let coding = self.code(&Demand {
            degree: function.degree(),
            blocks: Some(count),
            input_bits: views[0].bits(),
            work,
        })?;
        let shapes = Shapes {
            block: (rows, columns),
            operand: None,
        };
        let compiled = function.compile(shapes, coding.fixed.bits, coding.is_scaled)?;
        // Only these functions let each column have a scale of its own.
        let by_column = !keeps_shares && (compiled.is_gram || compiled.is_entrywise);

        let (mut tables, mut ranges) = (Vec::new(), vec![f64::from(coding.is_scaled); columns]);
        for (block, view) in views.into_iter().enumerate() {
            let found = survey(&view).map_err(|(row, column, value)| Error::NotFinite {
                array: "the input",
                index: vec![block, row, column],
                value,
            })?;
            let mut scales: Vec<_> = found.iter().map(|column| column.around(0.0)).collect();
            if !coding.is_scaled {
                ranges
                    .iter_mut()
                    .zip(&found)
                    .for_each(|(range, column)| *range = column.magnitude().max(*range));
                scales.fill(Scale::IDENTITY);
            } else if let Some(&largest) = scales
                .iter()
                .max_by_key(|scale| scale.exponent)
                .filter(|_| !by_column)
            {
                scales.fill(largest);
            }
            tables.push(Scaled::new(view, scales));
        }
        // A column of zeros is masked like the others.
        let widest = ranges
            .iter()
            .fold(f64::MIN_POSITIVE, |widest, &range| widest.max(range));
        ranges
            .iter_mut()
            .filter(|range| **range == 0.0)
            .for_each(|range| *range = widest);

        let rounded = tables.iter().filter(|_| coding.float_ring().is_none());
        let losses = rounded.flat_map(|table| table.lost_digits(0, coding.fixed.bits, false));
        let worst = losses.max_by_key(|loss| match loss {
            Warning::LostDigits { precision, .. } => *precision,
            _ => 0,
        });
        let source = Source {
            tables,
            pieces: 1,
            shape: (rows, columns),
            ranges,
            public_columns: 0,
        };
        Ok(Shared {
            session: Session::new(self, coding, source, &compiled, keeps_shares)?,
            warnings: Vec::from_iter(worst),
        })
    }
}

impl Shared<'_> {
    /// The request for a function, its rings, and the threads to play it on.
    fn prepare(&self, function: &Function) -> Result<(Request, Vec<Ring>, usize)> {
        let (encoder, source) = (&self.session.encoder, &self.session.source);
        let coding = &encoder.coding;
        if coding.is_scaled && function.degree().is_none() {
            let remedy =
                "these blocks were shared for polynomials; share them again, for this function";
            return Err(Error::setting("function", "no polynomial", remedy));
        }
        let degree = function.degree().unwrap_or(1).max(1);
        encoder.engine.check_thresholds(coding, degree)?;
        let compiled = function.compile(
            Shapes {
                block: source.shape,
                operand: None,
            },
            coding.fixed.bits,
            coding.is_scaled,
        )?;
        let rings = coding.rings(
            compiled
                .parts
                .iter()
                .map(|part| part.width())
                .fold(0.0, f64::max),
        )?;
        let entries = coding.blocks() as f64 * compiled.shape.0 as f64 * compiled.shape.1 as f64;
        let decoded_bytes =
            entries * (8 + rings.len() * rings[0].width() * compiled.parts.len()) as f64;
        let threads = self.session.budget(&compiled, &rings, decoded_bytes)?;
        Ok((
            Request {
                compiled: Arc::new(compiled),
                degree,
                operand: None,
                summed: false,
            },
            rings,
            threads,
        ))
    }

    /// Plays one round: the function of each block.
    pub fn eval(&mut self, function: &Function) -> Result<(Array3<f64>, Report)> {
        let began = Instant::now();
        let (request, rings, threads) = self.prepare(function)?;
        let compiled = request.compiled.clone();
        let lanes: Vec<_> = rings.iter().map(|_| OnceLock::new()).collect();
        self.session
            .play(request, (&rings, threads), |lane, sets| {
                lanes[lane].get_or_init(|| sets);
                Ok(())
            })?;
        let lanes: Vec<_> = lanes.into_iter().filter_map(OnceLock::into_inner).collect();
        let report = self.session.take_report();
        self.answer(&compiled, &lanes, report, began)
    }

    /// Plays one approximate round, and improves its answer for as long as `more` asks.
    ///
    /// The first answer is from the results that the engine waits for. `more` sees each answer,
    /// and returns the number of results for each set to wait for next, or `None` to end the round
    /// with that answer. Nothing is computed twice, and nothing is cancelled before the end.
    pub fn refine(
        &mut self,
        function: &Function,
        mut more: impl FnMut(ArrayView3<f64>, &Report) -> Option<usize>,
    ) -> Result<(Array3<f64>, Report)> {
        let began = Instant::now();
        let Some((_, mut results)) = self.session.encoder.coding.approximation else {
            let remedy = "an exact decode can't be refined; have the engine wait for some results, in floats";
            return Err(Error::setting("wait", "none", remedy));
        };
        let (request, rings, _) = self.prepare(function)?;
        let round = self.session.open_round(request);
        let session = &self.session;
        let mut collector = Collector::start(
            (&session.encoder, &round),
            (rings[0], 1),
            (0, 1),
            session.held(0, 0)?,
        )?;
        loop {
            collector.wait_for(results)?;
            let lanes = [collector.decode()?];
            let mut report = session.report_with(&round, &rings);
            report.thresholds.fill(results);
            let (values, report) = self.answer(&round.request.compiled, &lanes, report, began)?;
            match more(values.view(), &report) {
                Some(next) if next > results => results = next,
                Some(next) => {
                    return Err(Error::setting(
                        "wait",
                        next,
                        format!("{results} results are already in"),
                    ));
                }
                None => return Ok((values, report)),
            }
        }
    }

    fn answer(
        &self,
        compiled: &Compiled,
        lanes: &[Vec<DecodedSet>],
        mut report: Report,
        began: Instant,
    ) -> Result<(Array3<f64>, Report)> {
        let coding = &self.session.encoder.coding;
        let (values, estimate) = assemble(coding, &self.session.source, compiled, lanes)?;
        report.warnings = self.warnings.clone();
        report.error_estimate = estimate;
        let is_finite = values.iter().all(|value| value.is_finite());
        if coding.approximation.is_some() {
            report.warnings.push(Warning::Approximate { estimate });
        } else if is_finite || estimate > coding.tolerance {
            self.session.accept(estimate)?;
        }
        if !is_finite {
            let float = if coding.is_scaled {
                "f64"
            } else {
                coding.arithmetic.name()
            };
            return Err(Error::Overflow {
                what: "a result",
                float,
            });
        }
        report.wall_seconds = began.elapsed().as_secs_f64();
        Ok((values, report))
    }
}
