//! Simulated workers, which compute on the master's own device and have virtual clocks.
//!
//! The *master* is the process that holds the data. Each worker has a *share* (an encoded and masked
//! form) of each *set* of blocks, or several under the scheme LCC-MMC, and goes through the sets in
//! order. The time of each such *subtask* is drawn beforehand, so the order of the results is known
//! without computing them. A device has one queue and can't recall work. So a subtask is submitted
//! only once the clocks say that the master has received its result, and one that is cancelled is
//! never submitted at all.

use std::sync::Arc;

use super::{Arrival, HeldShares, Pool, RunningTask, Task};
use crate::device::{Kernels, Ring};
use crate::error::{Error, Result};
use crate::layout::{Bundle, Results, Shares};
use crate::schedule::{Outcome, Queues, Subtask};
use crate::worker::corrupt_results;

/// The default number of workers, which is that of the paper's example (see `docs/paper.md`).
pub(super) const DEFAULT_WORKERS: usize = 10;

/// A pool whose workers exist only as queues in this process.
pub(super) struct Simulated {
    pub workers: usize,
}

impl Pool for Simulated {
    fn workers(&self) -> usize {
        self.workers
    }

    fn concurrency(&self) -> usize {
        rayon::current_num_threads()
    }

    fn is_in_process(&self) -> bool {
        true
    }

    fn is_encrypted(&self) -> Option<bool> {
        None
    }

    fn hand_out(
        &self,
        device: &Arc<dyn Kernels>,
        rings: &[Ring],
        shares: Shares,
    ) -> Result<Box<dyn HeldShares>> {
        Ok(Box::new(StoredBatch {
            workers: self.workers,
            device: device.clone(),
            rings: rings.to_vec(),
            shares,
        }))
    }
}

/// The shares of one batch, which simply stay on the master's device.
struct StoredBatch {
    workers: usize,
    device: Arc<dyn Kernels>,
    rings: Vec<Ring>,
    shares: Shares,
}

impl HeldShares for StoredBatch {
    fn start<'a>(&'a self, task: Task<'a>) -> Result<Box<dyn RunningTask + 'a>> {
        Ok(Box::new(SimulatedRun {
            batch: self,
            task,
            queues: Queues::new(self.workers),
            sets: Vec::new(),
        }))
    }
}

/// One task on a batch, whose virtual time advances as the master asks for results.
struct SimulatedRun<'a> {
    batch: &'a StoredBatch,
    task: Task<'a>,
    /// The virtual time at which each worker is free.
    queues: Queues,
    /// The sets that the clocks have reached so far.
    sets: Vec<SetClock>,
}

/// The virtual times of one set's subtasks.
struct SetClock {
    /// The start and the finish of each share's subtask, as they are if it is not cancelled. A dead
    /// worker's finish is infinite.
    spans: Vec<(f64, f64)>,
    /// The live workers' shares whose results have not arrived yet. The next to arrive is last.
    waiting: Vec<usize>,
    /// The time at which the latest result arrived.
    now: f64,
    /// Whether the subtasks that were still waiting were cancelled at `now`.
    cancelled: bool,
}

impl SimulatedRun<'_> {
    /// Schedules the sets up to this one. A worker starts a set when its subtask of the one before
    /// has finished or been cancelled.
    fn advance_to(&mut self, set: usize) -> &mut SetClock {
        let shares = self.batch.shares.shares_per_set();
        while self.sets.len() <= set {
            if let Some(last) = self.sets.last() {
                self.queues.close(if last.cancelled {
                    last.now
                } else {
                    f64::INFINITY
                });
            }
            let times = &self.task.times[self.sets.len() * shares..][..shares];
            let finish = self.queues.open(times, 1.0).to_vec();
            let mut waiting: Vec<_> = (0..shares)
                .filter(|&share| finish[share].is_finite())
                .collect();
            waiting.sort_by(|&a, &b| finish[b].total_cmp(&finish[a]));
            let spans = (0..shares)
                .map(|share| (self.queues.start(share), finish[share]))
                .collect();
            self.sets.push(SetClock {
                spans,
                waiting,
                now: 0.0,
                cancelled: false,
            });
        }
        &mut self.sets[set]
    }
}

impl RunningTask for SimulatedRun<'_> {
    fn next(&mut self, wanted: &[bool]) -> Result<Option<Arrival>> {
        for set in (0..wanted.len()).filter(|&set| wanted[set]) {
            let state = self.advance_to(set);
            let Some(share) = state.waiting.pop() else {
                continue;
            };
            let time = state.spans[share].1;
            state.now = time;
            return Ok(Some(Arrival { set, share, time }));
        }
        Ok(None)
    }

    fn results(&mut self, arrivals: &[Arrival]) -> Result<Vec<Results>> {
        let StoredBatch {
            workers,
            device,
            rings,
            shares,
        } = self.batch;
        let bundle = |&Arrival { set, share, .. }: &Arrival| -> Bundle {
            shares.bundle_with(self.task.weights, set, share)
        };
        let bundles: Vec<_> = arrivals.iter().map(bundle).collect();
        let mut all = self.task.worker.run(&**device, rings, &bundles)?;
        for (arrival, results) in arrivals.iter().zip(&mut all) {
            if self.task.corrupt.contains(&(arrival.share % workers)) {
                corrupt_results(&**device, rings, results)?;
            }
        }
        Ok(all)
    }

    fn complete(&mut self, set: usize) {
        self.advance_to(set).cancelled = self.task.cancel;
    }

    fn spares(&mut self) -> Result<Vec<Arrival>> {
        let running = vec![!self.task.cancel; self.batch.shares.set_count()];
        std::iter::from_fn(|| self.next(&running).transpose()).collect()
    }

    fn timeline(&mut self) -> Vec<Subtask> {
        let mut timeline = Vec::new();
        for (set, state) in self.sets.iter().enumerate() {
            let mut is_waiting = vec![false; state.spans.len()];
            state
                .waiting
                .iter()
                .for_each(|&share| is_waiting[share] = true);
            for (share, &(start, finish)) in state.spans.iter().enumerate() {
                let (outcome, start, end) = match is_waiting[share] {
                    _ if finish.is_infinite() => (Outcome::Lost, 0.0, 0.0),
                    false => (Outcome::Used, start, finish),
                    true if start < state.now => (Outcome::Cancelled, start, state.now),
                    true => (Outcome::Skipped, state.now, state.now),
                };
                timeline.push(Subtask {
                    worker: share % self.batch.workers,
                    set,
                    start,
                    end,
                    outcome,
                });
            }
        }
        timeline
    }

    fn shortfall(&self, _: usize, received: usize, threshold: usize) -> Error {
        Error::TooFewWorkers {
            threshold,
            available: received,
            remedy: "use smaller sets, or more workers".into(),
        }
    }
}
