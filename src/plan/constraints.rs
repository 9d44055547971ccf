//! The settings that are fixed before a job is planned, and the set sizes that they allow.
//!
//! A *set* is a group of the input's blocks that are encoded together into *shares*, and a
//! *subtask* is a worker's computation on one share. A set can be decoded from a *threshold* of
//! results, which grows with its blocks, the colluders and the function's degree. The threshold
//! must not exceed what the living workers can return, and that bounds the size of a set.

use crate::code::{Curve, QueueKind, Scheme};
use crate::error::{Error, Result};
use crate::limits;
use crate::schedule::DelayModel;

/// The settings that a plan must respect. The planner chooses those that are `None`.
#[derive(Debug, Clone)]
pub(crate) struct Constraints {
    pub scheme: Scheme,
    pub workers: usize,
    /// The number of workers that may pool their shares and must still learn nothing.
    pub colluders: usize,
    /// The degree of the polynomial that the workers compute.
    pub degree: usize,
    /// The number of dead workers that the plan must survive.
    pub tolerate: usize,
    /// The number of sets. If the scheme gives each worker several shares of a single set, it is
    /// the number of those shares.
    pub sets: Option<usize>,
    /// The number of blocks in all sets together.
    pub blocks: Option<usize>,
    /// Whether workers drop the subtasks of a set that is already complete.
    pub cancel: bool,
    pub model: DelayModel,
    /// The fixed cost of a subtask, as a fraction of the whole task's arithmetic.
    pub overhead: f64,
}

/// The outcome of planning: how the blocks are grouped, and how many shares each group gets.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Arrangement {
    /// The number of blocks in each set.
    pub partition: Vec<usize>,
    /// The number of shares that a worker holds of each set. It is 1 unless the scheme's queue is
    /// [`QueueKind::Slots`].
    pub slots: usize,
}

impl Constraints {
    /// Returns the setting of the paper (see `docs/paper.md`), which leaves the sets and the blocks
    /// to the planner.
    pub(super) fn new(workers: usize, colluders: usize, degree: usize) -> Self {
        Self {
            scheme: Scheme::default(),
            workers,
            colluders,
            degree,
            tolerate: 0,
            sets: None,
            blocks: None,
            cancel: true,
            model: DelayModel::default(),
            overhead: 0.0,
        }
    }

    /// Returns the number of results that decode a set of this many blocks.
    pub(super) fn threshold(&self, blocks: usize) -> usize {
        self.scheme
            .threshold(self.workers, self.colluders, self.degree, blocks)
    }

    /// Returns the time of one subtask under this partition, as a fraction of the time that the
    /// same worker would need for the whole task.
    pub(super) fn subtask_fraction(&self, partition: &[usize]) -> f64 {
        1.0 / partition.iter().sum::<usize>() as f64 + self.overhead
    }

    /// Returns the most blocks that a set can hold when each worker has `slots` shares of it.
    pub(crate) fn max_set_size(&self, slots: usize) -> usize {
        let alive = self.workers - self.tolerate;
        match self.scheme.traits().curve {
            // Each block needs one copy more than there may be dead workers.
            Curve::Copies => self.workers / (self.tolerate + 1),
            // This solves degree · (blocks + colluders − 1) + 1 <= alive · slots for the blocks.
            _ => ((alive * slots - 1) / self.degree + 1).saturating_sub(self.colluders),
        }
    }

    /// Refuses the settings that are wrong whatever the partition.
    pub(crate) fn check(&self) -> Result<()> {
        limits::check_workers(self.workers, self.colluders)?;
        if self.degree == 0 {
            return Err(Error::setting("degree", 0, "use at least 1"));
        }
        if self.tolerate >= self.workers {
            let workers = self.workers;
            let most = self.workers - 1;
            let remedy = format!("one of the {workers} workers must live, so use at most {most}");
            return Err(Error::setting("tolerate", self.tolerate, remedy));
        }
        if !(0.0..=1e12).contains(&self.overhead) {
            return Err(Error::setting("overhead", self.overhead, "use 0 to 1e12"));
        }
        if self.colluders > 0 && !self.scheme.plans_for_colluders() {
            let scheme = self.scheme;
            let default = Scheme::default();
            let remedy = format!("{scheme} gives no privacy, so use 0 colluders, or {default}");
            return Err(Error::setting("colluders", self.colluders, remedy));
        }
        if self.blocks == Some(0) {
            return Err(Error::setting("blocks", 0, "use at least 1"));
        }
        match self.sets {
            Some(0) => Err(Error::setting("sets", 0, "use at least 1")),
            Some(sets @ 2..) if self.max_queue_length() == 1 => {
                let default = Scheme::default();
                let remedy = format!("{} has a single set, so use 1, or {default}", self.scheme);
                Err(Error::setting("sets", sets, remedy))
            }
            sets => limits::check("the number of sets", sets.unwrap_or(1), limits::MAX_SETS),
        }
    }

    /// Returns the most subtasks that the scheme can queue on a worker.
    pub(super) fn max_queue_length(&self) -> usize {
        match self.scheme.traits().queue {
            QueueKind::Sets | QueueKind::Slots => limits::MAX_SETS,
            QueueKind::Single => 1,
        }
    }

    /// Refuses a set of this many blocks if the workers can't complete it.
    ///
    /// `other_remedy` is appended to the error's advice. It is empty, or a clause such as ", or
    /// fewer colluders".
    pub(super) fn check_set(&self, blocks: usize, slots: usize, other_remedy: &str) -> Result<()> {
        if blocks <= self.max_set_size(slots) {
            return Ok(());
        }
        let needed = match self.scheme.traits().curve {
            Curve::Copies => blocks.saturating_mul(self.tolerate + 1),
            _ => (self.threshold(blocks).div_ceil(slots)).saturating_add(self.tolerate),
        };
        let mut remedy = format!("use at least {needed} workers{other_remedy}");
        if self.scheme.traits().curve == Curve::Copies && blocks > self.workers {
            let workers = self.workers;
            let remedy = format!("{workers} workers can't hold that many uncoded, so {remedy}");
            return Err(Error::setting("blocks in a set", blocks, remedy));
        }
        let threshold = self.threshold(blocks);
        if let Some(spare) = self.workers.checked_sub(threshold.div_ceil(slots)) {
            remedy += &format!(", or tolerate {spare} dead workers");
        }
        Err(Error::TooFewWorkers {
            threshold,
            available: (self.workers - self.tolerate) * slots,
            remedy,
        })
    }
}
