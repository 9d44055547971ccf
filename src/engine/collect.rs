//! The one event loop: take results until every set has enough, cancel, and decode.

use std::ops::Range;
use std::sync::Mutex;
use std::time::Instant;

use super::setup::Setup;
use super::tally::Tally;
use crate::check::Check;
use crate::device::{Tensor, Units};
use crate::error::Result;
use crate::layout::{Decode, Results, Shares};
use crate::memo::lock;
use crate::pool::{Arrival, Held, Run, Task};
use crate::receiver::{Answer, FloatSet, Receiver, Sums, rounding};
use crate::schedule::Outcome;
use crate::worker::Worker;

/// A float set stops waiting this far below the tolerance, since its estimate is only that good.
const MARGIN: f64 = 2.0;

/// How a round treats its workers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Care {
    /// It takes the first results that suffice.
    Usual,
    /// It waits for every live worker, and an approximate decode uses them all.
    Patient,
    /// It waits for every live worker, and tests each result against its own shares.
    Scrutiny,
}

/// What all batches of a round have in common.
pub(super) struct Common<'a> {
    pub setup: &'a Setup<'a>,
    pub worker: Worker,
    pub receiver: Receiver<'a>,
    pub care: Care,
    /// As [`Task`] has them.
    pub times: Vec<f64>,
    pub began: Instant,
    pub tally: Mutex<Tally>,
}

/// The shares of one piece in some rings.
pub(super) struct Batch<'a> {
    pub rings: Range<usize>,
    pub held: &'a dyn Held,
    /// Those of an iterative solver's weights, which go with the task.
    pub weights: Option<&'a Shares>,
    /// Under scrutiny, the master's copy of what is held.
    pub copy: Option<Shares>,
}

#[derive(Default)]
struct Set {
    arrivals: Vec<Arrival>,
    /// Those of the first arrivals. Simulated workers compute them only when they are asked for.
    results: Vec<Results>,
    /// The results to wait for. It rises while a float decode would be too inaccurate.
    wanted: usize,
    decoded: Option<FloatSet>,
}

/// One batch, under way.
pub(super) struct Collector<'a> {
    common: &'a Common<'a>,
    batch: Batch<'a>,
    run: Box<dyn Run + 'a>,
    sets: Vec<Set>,
    /// Under scrutiny, a check for each ring.
    checks: Vec<Check>,
    refused: Vec<Arrival>,
}

impl<'a> Collector<'a> {
    pub(super) fn start(common: &'a Common<'a>, batch: Batch<'a>) -> Result<Self> {
        let Setup { engine, layout, .. } = common.setup;
        let run = batch.held.start(Task {
            worker: &common.worker,
            weights: batch.weights,
            times: &common.times,
            fraction: batch.rings.len() as f64 / (layout.rings.len() * layout.grid.pieces()) as f64,
            cancel: engine.settings.layout.cancel && common.care == Care::Usual,
            corrupt: &engine.settings.corrupt,
            began: common.began,
        })?;
        let set = |wanted| Set {
            wanted,
            ..Set::default()
        };
        let rings = layout.rings[batch.rings.clone()]
            .iter()
            .filter(|_| batch.copy.is_some());
        let checks = rings.map(|&ring| Check::of_subtask(&layout.compiled, ring));
        Ok(Self {
            checks: checks.collect::<Result<_>>()?,
            common,
            batch,
            run,
            sets: layout.thresholds().into_iter().map(set).collect(),
            refused: Vec::new(),
        })
    }

    /// Plays the batch to its end.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.gather(|run, set| run.complete(set))?;
        for arrival in self.run.spares()? {
            self.admit(arrival)?;
        }
        if self.common.care == Care::Patient {
            (self.sets.iter_mut()).for_each(|set| set.wanted = set.arrivals.len());
        }
        Ok(())
    }

    /// Waits until each set has this many results. The workers go on.
    pub(super) fn wait_for(&mut self, results: usize) -> Result<()> {
        self.sets.iter_mut().for_each(|set| set.wanted = results);
        self.gather(|_, _| ())
    }

    fn gather(&mut self, on_complete: impl Fn(&mut dyn Run, usize)) -> Result<()> {
        let least: Vec<_> = self.sets.iter().map(|set| set.wanted).collect();
        let mut open: Vec<_> = self
            .sets
            .iter()
            .map(|it| it.arrivals.len() < it.wanted)
            .collect();
        let mut left = open.iter().filter(|&&open| open).count();
        while left > 0 {
            let Some(arrival) = self.timed(|run| run.next(&open))? else {
                break;
            };
            self.admit(arrival)?;
            let index = arrival.set;
            let set = &self.sets[arrival.set];
            if !open[index] || set.arrivals.len() < set.wanted {
                continue;
            }
            if self.is_accurate(index)? {
                open[index] = false;
                left = left - 1;
                on_complete(&mut *self.run, index);
            } else {
                // Each look costs a factorization, so large clusters take longer steps.
                let code = self.common.setup.layout.coding.codes[index];
                self.sets[index].wanted += code.shares().div_ceil(100);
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

    /// Does something that is the workers' time, and not the master's.
    fn timed<T>(&mut self, wait: impl FnOnce(&mut dyn Run) -> T) -> T {
        let began = Instant::now();
        let outcome = wait(&mut *self.run);
        lock(&self.common.tally).worker_seconds += began.elapsed().as_secs_f64();
        outcome
    }

    /// Adds an arrival to its set, unless it is under scrutiny and wrong.
    fn admit(&mut self, arrival: Arrival) -> Result<()> {
        if self.batch.copy.is_some() {
            let results = self.timed(|run| run.results(&[arrival]))?.swap_remove(0);
            if !self.is_right(arrival, &results)? {
                let workers = self.common.setup.layout.coding.codes[0].workers;
                lock(&self.common.tally)
                    .faulty
                    .insert(arrival.share % workers);
                self.refused.push(arrival);
                return Ok(());
            }
            self.sets[arrival.set].results.push(results);
        }
        self.sets[arrival.set].arrivals.push(arrival);
        Ok(())
    }

    fn is_right(&self, Arrival { set, share, .. }: Arrival, results: &Results) -> Result<bool> {
        let Setup { layout, device, .. } = self.common.setup;
        let copy = self
            .batch
            .copy
            .as_ref()
            .expect("only called under scrutiny");
        let bundle = copy.bundle_with(self.batch.weights, set, share);
        let rings = &layout.rings[self.batch.rings.clone()];
        for (at, ((check, &ring), outputs)) in
            self.checks.iter().zip(rings).zip(results).enumerate()
        {
            let shares = bundle.iter().map(|input| input[at].matrix.clone());
            let all = device.download(shares.chain(outputs.clone()).collect())?;
            let all = all.iter().map(Tensor::host).collect::<Result<Vec<_>>>()?;
            let (shares, outputs) = all.split_at(bundle.len());
            let shares: Vec<&dyn Units> = shares.iter().map(|&share| share as _).collect();
            if !check.accepts_subtask(
                &layout.compiled,
                &shares,
                outputs,
                (ring, rounding(layout, 1)),
            ) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The first `count` answers of a set, by their shares. All that have arrived are computed.
    fn answers(&mut self, index: usize, count: usize) -> Result<Vec<Answer>> {
        let missing = self.sets[index].arrivals[self.sets[index].results.len()..].to_vec();
        if !missing.is_empty() {
            let results = self.timed(|run| run.results(&missing))?;
            self.sets[index].results.extend(results);
        }
        let set = &self.sets[index];
        let answer = |(arrival, results): (&Arrival, &Results)| Answer {
            share: arrival.share,
            results: results.clone(),
        };
        let mut answers: Vec<_> = set
            .arrivals
            .iter()
            .zip(&set.results)
            .take(count)
            .map(answer)
            .collect();
        // So that the same workers in another order find their decoding matrix made.
        answers.sort_by_key(|answer| answer.share);
        Ok(answers)
    }

    /// Whether a set that has reached its threshold can do without further results.
    fn is_accurate(&mut self, index: usize) -> Result<bool> {
        let Common {
            setup, receiver, ..
        } = self.common;
        let coding = &setup.layout.coding;
        let set = &self.sets[index];
        if coding.bits().is_some() || coding.decode != Decode::Exact {
            return Ok(true);
        }
        let goal = setup.tolerance() / MARGIN;
        let mut shares: Vec<_> = set.arrivals[..set.wanted]
            .iter()
            .map(|it| it.share)
            .collect();
        shares.sort_unstable();
        if receiver.forecast(index, shares)? > goal {
            return Ok(false);
        }
        if setup.layout.grid.is_summed() {
            return Ok(true);
        }
        // The matrix can't tell that a function cancels. The results can.
        let decoded = receiver.decode_floats(index, &self.answers(index, set.wanted)?)?;
        let is_accurate = decoded.relative_error() <= goal;
        self.sets[index].decoded = is_accurate.then_some(decoded);
        Ok(is_accurate)
    }

    /// Adds one set to a tile, and gives whether its spare results agree with the others.
    fn decode_set(&mut self, index: usize, sums: &Sums) -> Result<bool> {
        let Common {
            setup, receiver, ..
        } = self.common;
        if setup.layout.coding.bits().is_some() {
            let answers = self.answers(index, usize::MAX)?;
            return receiver.add_residues(sums, index, self.batch.rings.clone(), &answers);
        }
        let answers = self.answers(index, self.sets[index].wanted)?;
        if self.common.care == Care::Scrutiny && setup.layout.coding.decode == Decode::Exact {
            let shares = answers.iter().map(|answer| answer.share).collect();
            let forecast = receiver.forecast(index, shares)?;
            let tally = &mut lock(&self.common.tally);
            tally.forecast = tally.forecast.max(forecast);
        }
        let decoded = self.sets[index].decoded.take();
        let decoded = decoded.map_or_else(|| receiver.decode_floats(index, &answers), Ok)?;
        receiver.add_floats(sums, index, decoded);
        Ok(true)
    }

    /// Adds every set to a tile from what has come, and enters the batch in the tally. Gives
    /// whether all spare results agree with the others.
    pub(super) fn decode(&mut self, sums: &Sums, afterwards: Afterwards) -> Result<bool> {
        let mut timeline = self.run.timeline();
        let mut delay = 0.0f64;
        let mut agree = true;
        let shares = self.common.setup.layout.coding.codes[0].shares();
        let mut mark = |arrivals: &[Arrival], outcome| {
            (arrivals.iter()).for_each(|it| timeline[it.set * shares + it.share].outcome = outcome);
        };
        mark(&self.refused, Outcome::Lost);
        for index in 0..self.sets.len() {
            let (used, spare) = self.sets[index].arrivals.split_at(self.sets[index].wanted);
            delay = used.iter().fold(delay, |delay, it| delay.max(it.time));
            mark(spare, Outcome::Spare);
            agree &= self.decode_set(index, sums)?;
            if afterwards == Afterwards::Done {
                self.sets[index] = Set::default();
            }
        }
        lock(&self.common.tally).record(timeline, delay);
        Ok(agree)
    }
}

/// What follows a decode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Afterwards {
    /// Nothing, so each set's results are dropped before the next set's are computed.
    Done,
    /// Another, from these results and more.
    Refined,
}
