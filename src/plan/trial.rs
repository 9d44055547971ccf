//! One round on the virtual clock, with no data.

use super::select::ranked;
use super::space::Space;
use crate::schedule::Queues;

/// Work below this is done faster than another thread is woken.
pub(super) const THREAD_WORK: usize = 50_000;

/// Plays rounds one after another in the same memory.
pub(super) struct Trial {
    queues: Queues,
    shares: usize,
    cancel: bool,
    scratch: Vec<u64>,
}

impl Trial {
    pub fn new(space: &Space) -> Self {
        Self {
            queues: Queues::new(space.job.workers),
            shares: space.shares(),
            cancel: space.job.cancel,
            scratch: Vec::new(),
        }
    }

    /// Fills in when each set completes, and returns when the last does.
    ///
    /// Sets for which `known` holds are taken to complete at the time already in `completions`.
    pub fn play(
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
                completions[set] = ranked(finish, thresholds[set], &mut self.scratch);
            }
            let done = completions[set];
            let cancel_at = if self.cancel { done } else { f64::INFINITY };
            self.queues.close(cancel_at);
            delay = delay.max(done);
        }
        delay
    }
}
