//! What happened in a round, gathered from its batches.

use std::collections::BTreeSet;

use super::report::{Report, Warning};
use crate::schedule::{Outcome, Subtask};

#[derive(Debug, Default)]
pub(super) struct RoundStatistics {
    /// Each subtask with what became of it in most batches. Simulated batches all agree.
    timeline: Vec<Subtask>,
    /// For each subtask, the batches with each outcome.
    votes: Vec<[usize; 5]>,
    delay: f64,
    pub bytes_sent: u64,
    /// Summed over the threads.
    pub worker_seconds: f64,
    /// Likewise.
    pub check_seconds: f64,
    /// The workers whose results were found wrong.
    pub faulty: BTreeSet<usize>,
    /// Under scrutiny, the worst relative error to expect of a float decode.
    pub predicted_error: f64,
    /// The tiles that passed their check.
    pub passed: BTreeSet<usize>,
}

impl RoundStatistics {
    /// Enters a batch whose last set was complete after `delay`.
    pub(super) fn record_batch(&mut self, timeline: Vec<Subtask>, delay: f64) {
        self.delay = self.delay.max(delay);
        if self.timeline.is_empty() {
            self.timeline = timeline.clone();
            self.votes = vec![[0; 5]; timeline.len()];
        }
        for ((known, votes), new) in self.timeline.iter_mut().zip(&mut self.votes).zip(timeline) {
            votes[new.outcome as usize] += 1;
            // A worker that died in the round stays dead.
            let is_more_common = votes[new.outcome as usize] > votes[known.outcome as usize];
            if new.outcome == Outcome::Lost || (is_more_common && known.outcome != Outcome::Lost) {
                known.outcome = new.outcome;
            }
            known.start = known.start.min(new.start);
            known.end = known.end.max(new.end);
        }
    }

    /// Adds the round to the report of those before.
    pub(super) fn add_to(&self, report: &mut Report) {
        for subtask in &self.timeline {
            *match subtask.outcome {
                Outcome::Used | Outcome::Spare => &mut report.subtasks_run,
                Outcome::Cancelled | Outcome::Skipped => &mut report.subtasks_skipped,
                Outcome::Lost => &mut report.subtasks_lost,
            } += 1;
        }
        report.rounds += 1;
        report.delay_seconds += self.delay;
        report.bytes_sent += self.bytes_sent;
        report.timeline.clone_from(&self.timeline);
    }
}

impl Report {
    /// Counts in the rounds of an earlier part of the same job, and what went wrong in them.
    pub(crate) fn absorb(&mut self, earlier: &Self) {
        self.rounds += earlier.rounds;
        self.subtasks_run += earlier.subtasks_run;
        self.subtasks_skipped += earlier.subtasks_skipped;
        self.subtasks_lost += earlier.subtasks_lost;
        self.bytes_sent += earlier.bytes_sent;
        self.delay_seconds += earlier.delay_seconds;
        self.worker_seconds += earlier.worker_seconds;
        self.check_seconds += earlier.check_seconds;
        self.add_faulty_workers(earlier.faulty_workers.iter().copied());
        for warning in &earlier.warnings {
            let is_fault = matches!(
                warning,
                Warning::PassingFault | Warning::FellBack { .. } | Warning::WorkerGaveUp { .. }
            );
            if is_fault && !self.warnings.contains(warning) {
                self.warnings.push(warning.clone());
            }
        }
    }

    /// Names these workers too, in the list and in the one warning.
    pub(super) fn add_faulty_workers(&mut self, workers: impl IntoIterator<Item = usize>) {
        let all: BTreeSet<_> = self.faulty_workers.iter().copied().chain(workers).collect();
        self.faulty_workers = all.into_iter().collect();
        (self.warnings).retain(|warning| !matches!(warning, Warning::FaultyWorkers { .. }));
        if !self.faulty_workers.is_empty() {
            let workers = self.faulty_workers.clone();
            self.warnings.push(Warning::FaultyWorkers { workers });
        }
    }
}
