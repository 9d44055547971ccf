//! The one event loop: take results until every set has enough, cancel, and decode.

use std::sync::Arc;

use ndarray::Axis;

use super::encode::Encoder;
use super::round::{Round, amplified};
use crate::code::Decoding;
use crate::device::{Ring, Tensor};
use crate::error::{Error, Result};
use crate::schedule::Outcome;
use crate::workers::{Arrival, Held, Run, Task};

/// A float set stops waiting this far below the tolerance, since its estimate is only that good.
const MARGIN: f64 = 2.0;

/// One result of the program for one block, or for the sum over a set.
pub(super) struct Decoded {
    /// On the host.
    pub value: Tensor,
    /// The estimated Frobenius norm of its error.
    pub error: f64,
}

/// For each of the program's results, each block of a set.
pub(super) type DecodedSet = Vec<Vec<Decoded>>;

struct Set {
    arrivals: Vec<Arrival>,
    /// The results to wait for. It rises while a float decode would be too inaccurate.
    wanted: usize,
    decoded: Option<DecodedSet>,
}

/// One batch of a round, under way.
pub(super) struct Collector<'a> {
    encoder: &'a Encoder,
    round: &'a Round,
    ring: Ring,
    run: Box<dyn Run + 'a>,
    sets: Vec<Set>,
}

impl<'a> Collector<'a> {
    /// Starts the round's task on `piece`, one of so many, in one of `lanes` rings.
    pub(super) fn start(
        (encoder, round): (&'a Encoder, &'a Round),
        (ring, lanes): (Ring, usize),
        piece: (usize, usize),
        held: &'a dyn Held,
    ) -> Result<Self> {
        let operand = round.request.operand.as_ref();
        let operands = operand
            .map(|operand| encoder.encode_operand(operand.values.view(), ring, operand.secret));
        let operands = operands.transpose()?;
        if let Some(operands) = &operands {
            encoder.audit(operands, ring, Some(round.number), piece)?;
        }
        let run = held.start(Task {
            program: &round.request.compiled.program,
            operands,
            times: &round.times,
            fraction: 1.0 / (lanes * piece.1) as f64,
            cancel: encoder.engine.settings.cancel,
            began: round.began,
        })?;
        let set = |&wanted: &usize| Set {
            arrivals: Vec::new(),
            wanted,
            decoded: None,
        };
        Ok(Self {
            encoder,
            round,
            ring,
            run,
            sets: round.thresholds.iter().map(set).collect(),
        })
    }

    /// Plays the batch to its end.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.gather(true)?;
        for arrival in self.run.spares()? {
            self.sets[arrival.set].arrivals.push(arrival);
        }
        Ok(())
    }

    /// Waits until each set has this many results. The workers go on.
    pub(super) fn wait_for(&mut self, results: usize) -> Result<()> {
        self.sets.iter_mut().for_each(|set| set.wanted = results);
        self.gather(false)
    }

    fn gather(&mut self, completes: bool) -> Result<()> {
        let least: Vec<_> = self.sets.iter().map(|set| set.wanted).collect();
        let mut open: Vec<_> = self
            .sets
            .iter()
            .map(|set| set.arrivals.len() < set.wanted)
            .collect();
        let mut left = open.iter().filter(|&&open| open).count();
        while left > 0 {
            let Some(arrival) = self.run.next(&open)? else {
                break;
            };
            let index = arrival.set;
            let set = &mut self.sets[index];
            set.arrivals.push(arrival);
            if !open[index] || set.arrivals.len() < set.wanted {
                continue;
            }
            if self.is_accurate(index)? {
                (open[index], left) = (false, left - 1);
                if completes {
                    self.run.complete(index);
                }
            } else {
                // Each look costs a factorization, so large clusters take longer steps.
                self.sets[index].wanted += self.encoder.coding.codes[index].shares().div_ceil(100);
            }
        }
        for (index, (set, least)) in self.sets.iter_mut().zip(least).enumerate() {
            if set.arrivals.len() < least {
                return Err(self.run.shortfall(index, set.arrivals.len(), least));
            }
            set.wanted = set.wanted.min(set.arrivals.len());
        }
        Ok(())
    }

    /// Whether a set that has reached its threshold can do without further results.
    fn is_accurate(&mut self, index: usize) -> Result<bool> {
        let coding = &self.encoder.coding;
        if self.ring.prime().is_some() || coding.approximation.is_some() {
            return Ok(true);
        }
        let goal = coding.tolerance / MARGIN;
        let (arrivals, decoding) = self.decoding(index)?;
        let shares: Vec<_> = arrivals.iter().map(|arrival| arrival.share).collect();
        if self.round.forecast(
            self.encoder,
            coding.codes[index],
            self.ring,
            &shares,
            &decoding,
        ) > goal
        {
            return Ok(false);
        }
        if self.round.request.summed {
            return Ok(true);
        }
        // The matrix can't tell that a function cancels. The results can.
        let decoded = self.decode_set(index)?;
        let (mut error, mut size) = (0.0, 0.0);
        for block in decoded.iter().flatten() {
            error += block.error.powi(2);
            size += block.value.host()?.squared_norm();
        }
        let is_accurate = error <= goal * goal * size;
        self.sets[index].decoded = is_accurate.then_some(decoded);
        Ok(is_accurate)
    }

    /// The results that a set is decoded from, and how. The field also checks its spare results.
    fn decoding(&self, index: usize) -> Result<(Vec<&Arrival>, Arc<Decoding>)> {
        let set = &self.sets[index];
        let count = if self.ring.prime().is_some() {
            set.arrivals.len()
        } else {
            set.wanted
        };
        let mut arrivals: Vec<_> = set.arrivals[..count].iter().collect();
        arrivals.sort_by_key(|arrival| arrival.share);
        let shares = arrivals.iter().map(|arrival| arrival.share).collect();
        match self.round.decoding(
            self.encoder,
            self.encoder.coding.codes[index],
            self.ring,
            shares,
        ) {
            Some(decoding) => Ok((arrivals, decoding)),
            None => Err(self
                .run
                .shortfall(index, count, self.round.thresholds[index])),
        }
    }

    fn decode_set(&self, index: usize) -> Result<DecodedSet> {
        let (device, ring) = (&self.encoder.device, self.ring);
        let (arrivals, decoding) = self.decoding(index)?;
        let mut rows = decoding.weights.clone();
        rows.append(Axis(0), decoding.probes.view())
            .map_err(|error| Error::Device(error.to_string()))?;
        let norm = |matrix: &Tensor| Ok(matrix.host()?.squared_norm().sqrt());

        let decode_output = |output: usize| {
            let results: Vec<_> = arrivals
                .iter()
                .map(|arrival| arrival.results[output].clone())
                .collect();
            let resident = results
                .iter()
                .map(|result| device.upload(result.clone()))
                .collect::<Result<Vec<_>>>()?;
            let mut values = device.download(device.combine(ring, rows.view(), &resident)?)?;
            let probes = values
                .split_off(decoding.weights.nrows())
                .iter()
                .map(norm)
                .collect::<Result<Vec<_>>>()?;
            let errors = if ring.prime().is_some() {
                if probes.iter().any(|&probe| probe != 0.0) {
                    let workers = self.encoder.coding.codes[index].workers;
                    let workers = arrivals
                        .iter()
                        .map(|arrival| arrival.share % workers)
                        .collect();
                    return Err(Error::WrongResult {
                        set: index,
                        workers,
                    });
                }
                vec![0.0; values.len()]
            } else if self.encoder.coding.approximation.is_some() {
                probes
            } else {
                let rounding = self.round.rounding(ring, results.len());
                let sizes = device
                    .download(results)?
                    .iter()
                    .map(norm)
                    .collect::<Result<Vec<_>>>()?;
                if sizes.iter().any(|size| !size.is_finite()) {
                    let float = self.encoder.coding.arithmetic.name();
                    return Err(Error::Overflow {
                        what: "a worker's result",
                        float,
                    });
                }
                // A high power of a scaled block can underflow, and then has no digits at all.
                let (rows, columns) = self.round.request.compiled.shape;
                let floor = ring.underflow() * ((rows * columns) as f64).sqrt() / rounding;
                let sizes: Vec<_> = sizes.iter().map(|size| size + floor).collect();
                amplified(&decoding.weights, &sizes)
                    .iter()
                    .map(|size| size * rounding)
                    .collect()
            };
            Ok(values
                .into_iter()
                .zip(errors)
                .map(|(value, error)| Decoded { value, error })
                .collect())
        };
        (0..self.round.request.compiled.parts.len())
            .map(decode_output)
            .collect()
    }

    /// Decodes every set from what has come, and enters the batch in the round's tally.
    pub(super) fn decode(&mut self) -> Result<Vec<DecodedSet>> {
        let (mut timeline, mut delay) = (self.run.timeline(), 0.0f64);
        let shares = self.encoder.coding.codes[0].shares();
        for (index, set) in self.sets.iter().enumerate() {
            let (used, spare) = set.arrivals.split_at(set.wanted);
            delay = used
                .iter()
                .fold(delay, |delay, arrival| delay.max(arrival.time));
            spare.iter().for_each(|arrival| {
                timeline[index * shares + arrival.share].outcome = Outcome::Spare
            });
        }
        self.round.record(timeline, delay);
        let sets = 0..self.sets.len();
        let decode = |index: usize| {
            self.sets[index]
                .decoded
                .take()
                .map_or_else(|| self.decode_set(index), Ok)
        };
        sets.map(decode).collect()
    }
}
