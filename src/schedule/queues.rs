//! The rule by which workers pass through their queues, on a virtual clock.
//!
//! A job's blocks are grouped into *sets*. Each worker holds a *share* of every set, which is a
//! weighted sum of its blocks and usually of random ones, and computing on it is a *subtask*. A set
//! completes once enough of its results have arrived.
//!
//! A worker takes its subtasks in the order of their sets. With cancellation it drops a set's
//! subtask the moment that set completes, mid-run if need be, and starts the next at once. What
//! happens in a set depends on earlier sets alone, so a round can be simulated set by set, even
//! where a later set completes first: call [`Queues::open`] and then [`Queues::close`] for each.

/// The virtual clocks of all workers in one *round*, a pass through all sets.
#[derive(Debug, Clone)]
pub(crate) struct Queues {
    /// The time at which each worker is done with all closed sets.
    free_at: Vec<f64>,
    /// The time at which each share of the open set finishes, unless it is cancelled.
    finish: Vec<f64>,
}

impl Queues {
    pub(crate) fn new(workers: usize) -> Self {
        Self {
            free_at: vec![0.0; workers],
            finish: Vec::new(),
        }
    }

    /// Sets all clocks back to 0 for another round.
    pub(crate) fn restart(&mut self) {
        self.free_at.fill(0.0);
    }

    /// Opens the next set, and returns when each of its shares finishes unless it is cancelled.
    ///
    /// Share `slot * workers + worker` takes `times[share] * scale`. A worker usually holds one
    /// share of a set, in slot 0. If it holds several, it runs them in the order of their slots. A
    /// dead worker's times are infinite. `times` must fill whole slots, and at least one.
    pub(crate) fn open(&mut self, times: &[f64], scale: f64) -> &[f64] {
        let workers = self.free_at.len();
        self.finish.clear();
        let first = self.free_at.iter().zip(times);
        self.finish
            .extend(first.map(|(free_at, time)| free_at + time * scale));
        for (share, time) in times.iter().enumerate().skip(workers) {
            self.finish
                .push(self.finish[share - workers] + time * scale);
        }
        &self.finish
    }

    /// Returns the time at which a share of the open set starts, unless it is cancelled before.
    pub(crate) fn start(&self, share: usize) -> f64 {
        match share.checked_sub(self.free_at.len()) {
            Some(earlier) => self.finish[earlier],
            None => self.free_at[share],
        }
    }

    /// Closes the open set, and cancels its unfinished subtasks at the time `cancel_at`. Infinity
    /// cancels none.
    pub(crate) fn close(&mut self, cancel_at: f64) {
        let last = &self.finish[self.finish.len() - self.free_at.len()..];
        for (free_at, &finish) in self.free_at.iter_mut().zip(last) {
            // No time is NaN, and plain comparisons spare `min` and `max` their test for it.
            let dropped_at = if *free_at > cancel_at {
                *free_at
            } else {
                cancel_at
            };
            *free_at = if finish < dropped_at {
                finish
            } else {
                dropped_at
            };
        }
    }
}
