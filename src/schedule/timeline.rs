//! What became of each subtask of a round.

/// The fate of a subtask.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Outcome {
    /// Its result went into the decode.
    Used,
    /// It ran to its end after its set was complete.
    Spare,
    /// It was dropped while it ran.
    Cancelled,
    /// It was dropped before it started.
    Skipped,
    /// Its worker is dead.
    Lost,
}

/// One worker's share of one set in one round.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Subtask {
    /// The worker, from 0.
    pub worker: usize,
    /// The set, from 0.
    pub set: usize,
    /// When it started, in seconds from the start of the round.
    pub start: f64,
    /// When it finished or was dropped. Equal to `start` if it never ran.
    pub end: f64,
    /// What became of it.
    pub outcome: Outcome,
}
