//! What is fixed of a job before it is planned, and which sets that allows.

use crate::code::{Curve, Queue, Scheme};
use crate::error::{Error, Result};
use crate::limits;
use crate::schedule::DelayModel;

/// What is fixed of a job before it is planned.
#[derive(Debug, Clone)]
pub(crate) struct Constraints {
    pub scheme: Scheme,
    pub workers: usize,
    pub colluders: usize,
    pub degree: usize,
    /// Dead workers that the plan must survive.
    pub tolerate: usize,
    /// The number of sets; under LCC-MMC, of shares that each worker holds.
    pub sets: Option<usize>,
    pub blocks: Option<usize>,
    pub cancel: bool,
    pub model: DelayModel,
    /// What a subtask costs beside its arithmetic, as a fraction of the whole task's arithmetic.
    pub overhead: f64,
}

/// Which shares exist.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Arrangement {
    /// The blocks in each set.
    pub partition: Vec<usize>,
    /// The shares that a worker holds of each set: 1, but for LCC-MMC.
    pub slots: usize,
}

impl Constraints {
    /// The paper's setting, with nothing of the plan fixed.
    pub(super) fn new(workers: usize, colluders: usize, degree: usize) -> Self {
        Self {
            scheme: Scheme::Apcc,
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

    pub(super) fn threshold(&self, blocks: usize) -> usize {
        self.scheme
            .threshold(self.workers, self.colluders, self.degree, blocks)
    }

    /// What a subtask takes of a whole-task time, when there are this many blocks in all.
    pub(super) fn scale(&self, partition: &[usize]) -> f64 {
        1.0 / partition.iter().sum::<usize>() as f64 + self.overhead
    }

    /// The most blocks that a set can hold when each worker has `slots` shares of it.
    pub(crate) fn largest(&self, slots: usize) -> usize {
        let alive = self.workers - self.tolerate;
        match self.scheme.traits().curve {
            Curve::Copies => self.workers / (self.tolerate + 1),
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
            let remedy = format!("{scheme} gives no privacy, so use 0 colluders, or apcc");
            return Err(Error::setting("colluders", self.colluders, remedy));
        }
        if self.blocks == Some(0) {
            return Err(Error::setting("blocks", 0, "use at least 1"));
        }
        match self.sets {
            Some(0) => Err(Error::setting("sets", 0, "use at least 1")),
            Some(sets @ 2..) if self.deepest() == 1 => {
                let remedy = format!("{} has a single set, so use 1, or apcc", self.scheme);
                Err(Error::setting("sets", sets, remedy))
            }
            sets => limits::check("the number of sets", sets.unwrap_or(1), limits::SETS),
        }
    }

    /// The most subtasks that the scheme can queue on a worker.
    pub(super) fn deepest(&self) -> usize {
        match self.scheme.traits().queue {
            Queue::Sets | Queue::Slots => limits::SETS,
            Queue::Single => 1,
        }
    }

    /// Refuses a set of this many blocks if the workers can't complete it.
    ///
    /// `otherwise` is a further way out that the caller knows of, as a clause, or empty.
    pub(super) fn check_set(&self, blocks: usize, slots: usize, otherwise: &str) -> Result<()> {
        if blocks <= self.largest(slots) {
            return Ok(());
        }
        let needed = match self.scheme.traits().curve {
            Curve::Copies => blocks.saturating_mul(self.tolerate + 1),
            _ => (self.threshold(blocks).div_ceil(slots)).saturating_add(self.tolerate),
        };
        let mut remedy = format!("use at least {needed} workers{otherwise}");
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
