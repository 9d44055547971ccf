//! Simulates one round on a virtual clock, with no data.
//!
//! A *set* is a group of the input's blocks that are encoded together into *shares*, and a
//! *subtask* is a worker's computation on one share. Each worker goes through its queue of
//! subtasks, set by set. A set completes when its threshold of results has arrived, and the round's
//! delay is the time at which the last set completes.

use super::order_statistic::nth_smallest;
use super::search_space::SearchSpace;
use crate::schedule::Queues;

/// Simulating fewer subtasks than this takes less time than waking another thread.
pub(super) const MIN_WORK_PER_THREAD: usize = 50_000;

/// The buffers for simulating a round, which are reused from one round to the next.
pub(super) struct RoundBuffers {
    queues: Queues,
    /// The number of shares of one set.
    shares: usize,
    /// Whether workers drop the subtasks of a complete set.
    cancel: bool,
    scratch: Vec<u64>,
}

impl RoundBuffers {
    pub fn new(space: &SearchSpace) -> Self {
        Self {
            queues: Queues::new(space.constraints.workers),
            shares: space.shares(),
            cancel: space.constraints.cancel,
            scratch: Vec::new(),
        }
    }

    /// Writes the time at which each set completes to `completions`, and returns the latest.
    ///
    /// `times` holds a drawn time for each share, set after set, and its subtask takes `scale`
    /// times that long. A set for which `known` is true is taken to complete at the time already in
    /// `completions`.
    pub fn simulate(
        &mut self,
        times: &[f64],
        scale: f64,
        thresholds: &[usize],
        known: impl Fn(usize) -> bool,
        completions: &mut [f64],
    ) -> f64 {
        self.queues.restart();
        let mut delay: f64 = 0.0;
        for (set, times) in times.chunks_exact(self.shares).enumerate() {
            let finish = self.queues.open(times, scale);
            if !known(set) {
                completions[set] = nth_smallest(finish, thresholds[set], &mut self.scratch);
            }
            let done = completions[set];
            let cancel_at = if self.cancel { done } else { f64::INFINITY };
            self.queues.close(cancel_at);
            delay = delay.max(done);
        }
        delay
    }
}
