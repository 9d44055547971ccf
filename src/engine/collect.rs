//! The event loop: take the workers' results until there are enough, cancel the rest, and decode.
//!
//! The loop runs once for each *batch*, which is the shares of one piece of the inputs in some rings
//! (prime fields, or one float type). A *share* is the encoded and masked input that a worker gets,
//! and a *piece* is as much of the inputs as is encoded at once. A batch has one or more *sets* of
//! blocks. Each set is coded on its own, and can be decoded from any *threshold* number of its
//! results, so it need not wait for the slowest workers. Results that come beyond those are *spares*.
//! In a field they are compared with the others. In floats a set waits for more results while its
//! decode would be inaccurate. Decoded sets are added to a *tile*, which is a rectangle of the
//! result. A *round* is one pass over all batches.

use std::ops::Range;
use std::sync::Mutex;
use std::time::Instant;

use super::setup::Setup;
use super::statistics::RoundStatistics;
use crate::check::accepts_subtask;
use crate::device::Tensor;
use crate::error::Result;
use crate::layout::{Decode, Results, Shares};
use crate::memo::lock;
use crate::pool::{Arrival, HeldShares, RunningTask, Task};
use crate::receiver::{Answer, FloatSet, Receiver, Sums, relative_rounding};
use crate::schedule::Outcome;
use crate::worker::Worker;

/// A float set waits until its estimated error is below the tolerance by this factor, since the
/// estimate may be off by that much.
const TOLERANCE_MARGIN: f64 = 2.0;
/// A float set's accuracy is estimated at most about so many times, since each estimate costs a
/// factorization. A set with more shares than this waits for several results between estimates.
const MAX_ACCURACY_ESTIMATES: usize = 100;

/// How long a round waits for its workers, and how far it trusts them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Attempt {
    /// The round takes the first results that suffice.
    First,
    /// The round waits for every live worker and decodes from all results. This follows an
    /// approximate decode that was too rough.
    WaitForAll,
    /// The round waits for every live worker, and tests each result against the shares that it was
    /// computed from. This follows a failed check, and finds out who is at fault.
    CheckEachWorker,
}

/// How long a collector waits before it decodes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum WaitFor {
    /// It waits until every set has what it needs, and the batch ends with this decode.
    Completion,
    /// It waits until every set has this many results. The workers go on, and the results are kept
    /// for a later decode from more of them.
    Results(usize),
}

/// What all batches of a round use.
pub(super) struct RoundContext<'a> {
    pub setup: &'a Setup<'a>,
    pub receiver: Receiver<'a>,
    pub attempt: Attempt,
    pub statistics: Mutex<RoundStatistics>,
    worker: Worker,
    /// The seconds that the delay model drew for each subtask, which become [`Task::times`].
    times: Vec<f64>,
    began: Instant,
}

impl<'a> RoundContext<'a> {
    pub(super) fn new(setup: &'a Setup<'a>, attempt: Attempt, times: Vec<f64>) -> Result<Self> {
        Ok(Self {
            setup,
            worker: Worker::new(setup.layout.compiled.program.clone()),
            receiver: Receiver::new(&setup.layout, &*setup.device, setup.mask_power)?
                .with_summation_bias(setup.summation_bias),
            attempt,
            statistics: Mutex::default(),
            times,
            began: Instant::now(),
        })
    }
}

/// The shares of one piece in some rings.
pub(super) struct Batch<'a> {
    /// The indices of the rings among those of the layout.
    pub rings: Range<usize>,
    /// The handle of the shares, which are with the workers.
    pub held: &'a dyn HeldShares,
    /// The shares of an iterative solver's weights, which are sent with the task.
    pub weights: Option<&'a Shares>,
    /// A copy of the held shares, if each worker's result is to be tested against them.
    pub master_copy: Option<Shares>,
}

/// What has come back for one set.
#[derive(Default)]
struct SetState {
    /// The accepted arrivals, in the order in which they came.
    arrivals: Vec<Arrival>,
    /// The results of the first arrivals. Simulated workers compute them only when they are asked.
    results: Vec<Results>,
    /// The number of results to wait for. It rises while a float decode would be too inaccurate.
    wanted: usize,
    /// The float decode that was made to test the accuracy, so that it need not be made again.
    decoded: Option<FloatSet>,
}

/// Collects the results of one batch. Dropping it cancels what the workers have left to do.
pub(super) struct Collector<'a> {
    context: &'a RoundContext<'a>,
    batch: Batch<'a>,
    run: Box<dyn RunningTask + 'a>,
    sets: Vec<SetState>,
    /// The arrivals whose results failed the test against the master's copy of their shares.
    rejected: Vec<Arrival>,
}

impl<'a> Collector<'a> {
    /// Starts the workers on a batch.
    pub(super) fn start(context: &'a RoundContext<'a>, batch: Batch<'a>) -> Result<Self> {
        let Setup { engine, layout, .. } = context.setup;
        let run = batch.held.start(Task {
            worker: &context.worker,
            weights: batch.weights,
            times: &context.times,
            fraction: batch.rings.len() as f64 / (layout.rings.len() * layout.grid.pieces()) as f64,
            cancel: engine.settings.layout.cancel && context.attempt == Attempt::First,
            corrupt: &engine.settings.corrupt,
            began: context.began,
        })?;
        let empty_set = |wanted| SetState {
            wanted,
            ..SetState::default()
        };
        Ok(Self {
            context,
            batch,
            run,
            sets: layout.thresholds().into_iter().map(empty_set).collect(),
            rejected: Vec::new(),
        })
    }

    pub(super) fn rings(&self) -> Range<usize> {
        self.batch.rings.clone()
    }

    /// Waits for results, decodes every set, and adds it to the `sums` of its tile. Returns whether
    /// all spare results agree with the others.
    pub(super) fn collect_and_decode(&mut self, sums: &Sums, wait: WaitFor) -> Result<bool> {
        match wait {
            WaitFor::Completion => {
                self.gather(|run, set| run.complete(set))?;
                for arrival in self.run.spares()? {
                    self.admit(arrival)?;
                }
                if self.context.attempt == Attempt::WaitForAll {
                    (self.sets.iter_mut()).for_each(|set| set.wanted = set.arrivals.len());
                }
            }
            WaitFor::Results(results) => {
                self.sets.iter_mut().for_each(|set| set.wanted = results);
                self.gather(|_, _| ())?;
            }
        }
        self.decode(sums, wait)
    }

    /// Takes results until each set has enough, and calls `on_complete` as each gets there.
    ///
    /// It fails if a set stops short of what it first wanted. A float set that only stops short of
    /// its accuracy makes do with what came, and its error is judged after the decode.
    fn gather(&mut self, on_complete: impl Fn(&mut dyn RunningTask, usize)) -> Result<()> {
        let required: Vec<_> = self.sets.iter().map(|set| set.wanted).collect();
        let mut is_waiting: Vec<_> = (self.sets.iter())
            .map(|set| set.arrivals.len() < set.wanted)
            .collect();
        let mut sets_left = is_waiting.iter().filter(|&&waits| waits).count();
        while sets_left > 0 {
            let Some(arrival) = self.timed_as_workers(|run| run.next(&is_waiting))? else {
                break;
            };
            self.admit(arrival)?;
            let index = arrival.set;
            let set = &self.sets[index];
            if !is_waiting[index] || set.arrivals.len() < set.wanted {
                continue;
            }
            if self.is_accurate(index)? {
                is_waiting[index] = false;
                sets_left -= 1;
                on_complete(&mut *self.run, index);
            } else {
                let code = self.context.setup.layout.coding.codes[index];
                self.sets[index].wanted += code.shares().div_ceil(MAX_ACCURACY_ESTIMATES);
            }
        }
        for (index, (set, required)) in self.sets.iter_mut().zip(required).enumerate() {
            if set.arrivals.len() < required {
                return Err(self.run.shortfall(index, set.arrivals.len(), required));
            }
            set.wanted = set.wanted.min(set.arrivals.len());
        }
        Ok(())
    }

    /// Runs `wait`, and counts its time as the workers' instead of the master's.
    fn timed_as_workers<T>(&mut self, wait: impl FnOnce(&mut dyn RunningTask) -> T) -> T {
        let began = Instant::now();
        let outcome = wait(&mut *self.run);
        lock(&self.context.statistics).worker_seconds += began.elapsed().as_secs_f64();
        outcome
    }

    /// Adds an arrival to its set. If each worker is checked and this result is wrong, it records
    /// the worker as faulty instead.
    fn admit(&mut self, arrival: Arrival) -> Result<()> {
        if self.batch.master_copy.is_some() {
            let results = (self.timed_as_workers(|run| run.results(&[arrival]))?).swap_remove(0);
            if self.is_wrong(arrival, &results)? {
                // Shares are dealt to the workers in turn.
                let worker = arrival.share % self.context.setup.layout.coding.codes[0].workers;
                lock(&self.context.statistics).faulty.insert(worker);
                self.rejected.push(arrival);
                return Ok(());
            }
            self.sets[arrival.set].results.push(results);
        }
        self.sets[arrival.set].arrivals.push(arrival);
        Ok(())
    }

    /// Returns whether the master's copy of a worker's shares shows its results to be wrong.
    fn is_wrong(&self, arrival: Arrival, results: &Results) -> Result<bool> {
        let Setup { layout, device, .. } = self.context.setup;
        let Some(copy) = &self.batch.master_copy else {
            return Ok(false);
        };
        let bundle = copy.bundle_with(self.batch.weights, arrival.set, arrival.share);
        let rings = &layout.rings[self.rings()];
        for (index, (&ring, outputs)) in rings.iter().zip(results).enumerate() {
            let shares = bundle.iter().map(|input| input[index].matrix.clone());
            let all = device.download(shares.chain(outputs.clone()).collect())?;
            let all = all.iter().map(Tensor::host).collect::<Result<Vec<_>>>()?;
            let (shares, outputs) = all.split_at(bundle.len());
            let rounding = relative_rounding(layout, 1);
            if !accepts_subtask(&layout.compiled, ring, shares, outputs, rounding)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns the first `count` results of a set, or all if there are fewer, in the order of their
    /// shares. It first fetches all that have arrived.
    fn answers(&mut self, index: usize, count: usize) -> Result<Vec<Answer>> {
        let missing = self.sets[index].arrivals[self.sets[index].results.len()..].to_vec();
        if !missing.is_empty() {
            let results = self.timed_as_workers(|run| run.results(&missing))?;
            self.sets[index].results.extend(results);
        }
        let set = &self.sets[index];
        let answer = |(arrival, results): (&Arrival, &Results)| Answer {
            share: arrival.share,
            results: results.clone(),
        };
        let arrived = set.arrivals.iter().zip(&set.results);
        let mut answers: Vec<_> = arrived.take(count).map(answer).collect();
        // Decoding matrices are cached by their list of shares. Sorting lets the same workers find
        // theirs in whatever order they answered.
        answers.sort_by_key(|answer| answer.share);
        Ok(answers)
    }

    /// Returns whether a set that has reached its threshold can do without further results. Only an
    /// exact decode in floats may need more.
    fn is_accurate(&mut self, index: usize) -> Result<bool> {
        let setup = self.context.setup;
        let receiver = &self.context.receiver;
        let coding = &setup.layout.coding;
        let set = &self.sets[index];
        if coding.bits().is_some() || coding.decode != Decode::Exact {
            return Ok(true);
        }
        let max_error = setup.tolerance() / TOLERANCE_MARGIN;
        let used = set.arrivals[..set.wanted].iter();
        let mut shares: Vec<_> = used.map(|arrival| arrival.share).collect();
        shares.sort_unstable();
        if receiver.predicted_error(index, shares)? > max_error {
            return Ok(false);
        }
        if setup.layout.grid.is_summed() {
            return Ok(true);
        }
        // The decoding matrix can't tell whether the function's terms cancel, but the results can.
        let decoded = receiver.decode_floats(index, &self.answers(index, set.wanted)?)?;
        let is_accurate = decoded.relative_error() <= max_error;
        self.sets[index].decoded = is_accurate.then_some(decoded);
        Ok(is_accurate)
    }

    /// Adds one set to a tile. Returns whether its spare results agree with the others, which is
    /// tested only in a field.
    fn decode_set(&mut self, index: usize, sums: &Sums) -> Result<bool> {
        let coding = &self.context.setup.layout.coding;
        let receiver = &self.context.receiver;
        if coding.bits().is_some() {
            let answers = self.answers(index, usize::MAX)?;
            return receiver.add_residues(sums, index, self.rings(), &answers);
        }
        let answers = self.answers(index, self.sets[index].wanted)?;
        if self.context.attempt == Attempt::CheckEachWorker && coding.decode == Decode::Exact {
            let shares = answers.iter().map(|answer| answer.share).collect();
            let error = receiver.predicted_error(index, shares)?;
            let statistics = &mut lock(&self.context.statistics);
            statistics.predicted_error = statistics.predicted_error.max(error);
        }
        let decoded = self.sets[index].decoded.take();
        let decoded = decoded.map_or_else(|| receiver.decode_floats(index, &answers), Ok)?;
        receiver.add_floats(sums, index, decoded);
        Ok(true)
    }

    /// Adds every set to a tile, and records the batch in the round's statistics. Returns whether
    /// all spare results agree with the others.
    fn decode(&mut self, sums: &Sums, wait: WaitFor) -> Result<bool> {
        let mut timeline = self.run.timeline();
        let mut delay = 0.0f64;
        let mut spares_agree = true;
        let shares_per_set = self.context.setup.layout.coding.codes[0].shares();
        let mut mark = |arrivals: &[Arrival], outcome| {
            for arrival in arrivals {
                timeline[arrival.set * shares_per_set + arrival.share].outcome = outcome;
            }
        };
        mark(&self.rejected, Outcome::Lost);
        for index in 0..self.sets.len() {
            let (used, spare) = self.sets[index].arrivals.split_at(self.sets[index].wanted);
            delay = (used.iter()).fold(delay, |delay, arrival| delay.max(arrival.time));
            mark(spare, Outcome::Spare);
            spares_agree &= self.decode_set(index, sums)?;
            if wait == WaitFor::Completion {
                // This frees the set's results before those of the next are computed.
                self.sets[index] = SetState::default();
            }
        }
        lock(&self.context.statistics).record_batch(timeline, delay);
        Ok(spares_agree)
    }
}
