//! The rule by which workers pass through their queues.
//!
//! A worker takes its subtasks in the order of their sets. With cancellation it drops a set's
//! subtask the moment that set completes, mid-run if need be, and starts the next at once. What
//! happens in a set depends on earlier sets alone, so a round can be played set by set, even
//! where a later set completes first.

/// The virtual clocks of all workers in one round.
#[derive(Debug, Clone)]
pub(crate) struct Queues {
    free: Vec<f64>,
    finish: Vec<f64>,
}

impl Queues {
    pub(crate) fn new(workers: usize) -> Self {
        Self {
            free: vec![0.0; workers],
            finish: Vec::new(),
        }
    }

    /// Sets all clocks back to 0 for another round.
    pub(crate) fn restart(&mut self) {
        self.free.fill(0.0);
    }

    /// Opens the next set, and returns when each of its shares finishes unless it is cancelled.
    ///
    /// Share `slot * workers + worker` takes `times[share] * scale`. A worker has one slot in a
    /// set, or several under LCC-MMC. A dead worker's times are infinite.
    pub(crate) fn open(&mut self, times: &[f64], scale: f64) -> &[f64] {
        let workers = self.free.len();
        self.finish.clear();
        let first = self.free.iter().zip(times);
        self.finish
            .extend(first.map(|(free, time)| free + time * scale));
        for (share, time) in times.iter().enumerate().skip(workers) {
            self.finish
                .push(self.finish[share - workers] + time * scale);
        }
        &self.finish
    }

    /// When a share of the open set starts, unless it is cancelled before.
    pub(crate) fn start(&self, share: usize) -> f64 {
        match share.checked_sub(self.free.len()) {
            Some(earlier) => self.finish[earlier],
            None => self.free[share],
        }
    }

    /// Closes the open set, cancelling what is left of it at `cancel_at` (infinity for never).
    pub(crate) fn close(&mut self, cancel_at: f64) {
        let last = &self.finish[self.finish.len() - self.free.len()..];
        for (free, &finish) in self.free.iter_mut().zip(last) {
            // No time is NaN, and plain comparisons spare `min` and `max` their test for it.
            let dropped = if *free > cancel_at { *free } else { cancel_at };
            *free = if finish < dropped { finish } else { dropped };
        }
    }
}
