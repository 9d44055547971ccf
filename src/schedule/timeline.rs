//! The record of what became of each subtask in a *round* (one pass of the workers over the input),
//! for reports and timeline plots.
//!
//! A *subtask* is one worker's computation on its *share* (its encoded copy) of one *set*, a group
//! of blocks that are encoded together. A set is complete once enough results have arrived to
//! decode it.

/// What became of a subtask.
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

/// One worker's computation on its share of one set of blocks, in one round.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Subtask {
    /// The index of the worker, from 0.
    pub worker: usize,
    /// The index of the set, from 0.
    pub set: usize,
    /// When it started, in seconds from the start of the round.
    pub start: f64,
    /// When it finished or was dropped. This equals `start` if it never ran.
    pub end: f64,
    /// What became of it.
    pub outcome: Outcome,
}
