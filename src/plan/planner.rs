//! The public builder that collects a job's settings and makes a [`Plan`] from them.
//!
//! A plan partitions the job's blocks into sets, each of which is encoded and decoded on its own. A
//! *share* is an encoded block for one worker, and a *subtask* is the work on it. [`Scheme`]
//! explains the schemes' names, and `docs/paper.md` names the paper. The planner either searches
//! for a partition or checks one that the caller gives.

use super::search_space::SearchSpace;
use super::{Constraints, Plan, optimize};
use crate::code::{QueueKind, Scheme};
use crate::error::{Error, Result};
use crate::schedule::DelayModel;

/// The number of shares on each worker, if the scheme gives it several of one set and the caller
/// has not said how many. It matches the engine's default, so that a plan predicts the engine's
/// run.
const USUAL_SLOTS: usize = 4;

/// How a partition is found. Each method gives the same plan whenever the settings are the same.
///
/// ```
/// use apcc::plan::{Method, Planner};
///
/// let planner = Planner::new(100, 10, 2).sets(4).blocks(132);
/// assert_eq!(planner.method(Method::Mvd).plan()?.partition(), [39, 37, 33, 23]);
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Method {
    /// A local search for a low simulated delay, which takes a few seconds at most.
    #[default]
    Search,
    /// The same search on a budget of milliseconds, or a tenth of a second for the largest jobs.
    /// The engine runs it before a job.
    Quick,
    /// The paper's method, maximum value descent (MVD). It minimizes a formula that approximates
    /// the delay.
    Mvd,
    /// A simulation of every partition. It suits small cases, and needs the number of sets to be
    /// given.
    BruteForce,
}

/// The settings of a job, of which the planner chooses those that are not given.
///
/// ```
/// let plan = apcc::plan::Planner::new(20, 2, 2).blocks(18).sets(3).tolerate(2).plan()?;
/// assert_eq!(plan.partition().iter().sum::<usize>(), 18);
/// assert!(plan.survives() >= 2);
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Planner {
    constraints: Constraints,
    method: Method,
}

impl Planner {
    /// Starts a plan for a polynomial of this `degree`, on `workers` of which any `colluders` may
    /// pool what they see.
    ///
    /// The defaults are the APCC scheme, cancellation, and the paper's delay model.
    pub fn new(workers: usize, colluders: usize, degree: usize) -> Self {
        let constraints = Constraints::new(workers, colluders, degree);
        let method = Method::default();
        Self {
            constraints,
            method,
        }
    }

    /// Sets the coding scheme. BACC is timed as LCC is, with the degree setting its threshold.
    pub fn scheme(mut self, scheme: Scheme) -> Self {
        self.constraints.scheme = scheme;
        self
    }

    /// Fixes the number of sets, or under LCC-MMC the number of shares that each worker holds.
    ///
    /// Otherwise the planner chooses it: up to 64, or more if the blocks need them.
    pub fn sets(mut self, sets: usize) -> Self {
        self.constraints.sets = Some(sets);
        self
    }

    /// Fixes the number of blocks in all sets together.
    pub fn blocks(mut self, blocks: usize) -> Self {
        self.constraints.blocks = Some(blocks);
        self
    }

    /// Sets the number of dead workers that the plan must survive, which is 0 by default. Simulated
    /// delays still assume that all workers are alive.
    pub fn tolerate(mut self, dead: usize) -> Self {
        self.constraints.tolerate = dead;
        self
    }

    /// Sets whether workers drop the subtasks of complete sets, as they do by default.
    pub fn cancel(mut self, cancel: bool) -> Self {
        self.constraints.cancel = cancel;
        self
    }

    /// Sets the distribution of the time that a worker takes.
    pub fn delay_model(mut self, model: DelayModel) -> Self {
        self.constraints.model = model;
        self
    }

    /// Sets the fixed cost of a subtask, as a fraction of the whole task. It is 0 by default.
    pub fn overhead(mut self, overhead: f64) -> Self {
        self.constraints.overhead = overhead;
        self
    }

    /// Sets how the partition is found.
    pub fn method(mut self, method: Method) -> Self {
        self.method = method;
        self
    }

    /// Finds a partition.
    ///
    /// # Errors
    ///
    /// Fails if a setting is out of range, or no partition is feasible.
    pub fn plan(&self) -> Result<Plan> {
        Ok(Plan::new(
            &self.constraints,
            optimize::plan(&self.constraints, self.method)?,
        ))
    }

    /// Returns the plan with these numbers of blocks in its sets. It ignores [`Self::tolerate`].
    ///
    /// Under LCC-MMC, unless [`Self::sets`] is given, each worker holds 4 shares as in the engine,
    /// or more if 4 are too few.
    ///
    /// # Errors
    ///
    /// Fails if the partition contradicts a setting, or the workers can't complete one of its sets.
    pub fn partition(&self, partition: &[usize]) -> Result<Plan> {
        let mut constraints = self.constraints.clone();
        constraints.tolerate = 0;
        constraints.check()?;
        let refuse = |remedy| {
            Err(Error::setting(
                "partition",
                format!("{partition:?}"),
                remedy,
            ))
        };
        let largest = match partition.iter().max() {
            Some(&largest) if !partition.contains(&0) => largest,
            _ => return refuse("give one or more sets, each of at least 1 block".into()),
        };
        if partition.len() > 1 && !constraints.scheme.is_hierarchical() {
            return refuse(format!(
                "{} has a single set, so give one number",
                constraints.scheme
            ));
        }
        let queue_length = constraints
            .sets
            .unwrap_or(match constraints.scheme.traits().queue {
                QueueKind::Slots => constraints
                    .threshold(largest)
                    .div_ceil(constraints.workers)
                    .max(USUAL_SLOTS),
                QueueKind::Sets | QueueKind::Single => partition.len(),
            });
        constraints.sets = Some(queue_length);
        constraints.check()?;
        let space = SearchSpace::new(&constraints, queue_length);
        if space.sets != partition.len() {
            return refuse(format!(
                "{queue_length} sets were asked for, so give as many numbers"
            ));
        }
        let other_remedy = match space.max_set_size {
            0 => String::new(),
            most => format!(", or at most {most} blocks in a set"),
        };
        constraints.check_set(largest, space.slots, &other_remedy)?;
        if let Some(blocks) = constraints
            .blocks
            .filter(|&blocks| blocks != partition.iter().sum::<usize>())
        {
            return refuse(format!(
                "{blocks} blocks were asked for, so make that its sum"
            ));
        }
        Ok(Plan::new(
            &constraints,
            space.arrangement(partition.to_vec()),
        ))
    }
}
