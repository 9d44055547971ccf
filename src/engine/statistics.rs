//! What happened in a round, gathered from its batches, and how that adds up in a report.
//!
//! A *round* is one pass of the workers over the inputs, and a *batch* is one piece of them, encoded
//! for all workers by the *master*, this process. A *subtask* is one worker's work on one set of
//! blocks. Every batch has the same subtasks, so the report's timeline merges all batches into one.

use std::collections::BTreeSet;

use super::report::{Report, Warning};
use crate::schedule::{Outcome, Subtask};

/// What the batches of one round have recorded so far.
#[derive(Debug, Default)]
pub(super) struct RoundStatistics {
    /// Each subtask, with the outcome that it had in most batches, or as lost if it was lost in any.
    /// Simulated batches all agree.
    timeline: Vec<Subtask>,
    /// For each subtask, the number of batches with each of the five [`Outcome`]s.
    votes: Vec<[usize; 5]>,
    /// The seconds from the start of the round until its last set was complete.
    delay: f64,
    pub bytes_sent: u64,
    /// The time spent on or waiting for the workers, summed over the master's threads.
    pub worker_seconds: f64,
    /// The time spent on checks, summed over the master's threads.
    pub check_seconds: f64,
    /// The workers whose results were found wrong.
    pub faulty: BTreeSet<usize>,
    /// The worst relative error to expect of an exact float decode. Only a round that checks each
    /// worker records it.
    pub predicted_error: f64,
    /// The numbers of the tiles, which are rectangles of the result, that passed their check.
    pub passed: BTreeSet<usize>,
}

impl RoundStatistics {
    /// Records a batch whose last set was complete `delay` seconds after the round began.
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

    /// Adds the round to the report of those before it.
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
    /// Adds the rounds of an earlier part of the same job, and the faults that occurred in them.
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

    /// Adds these workers to the list of faulty ones, and to the one warning that names them all.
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
