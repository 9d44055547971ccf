//! The settings from which a plan is made.

use super::space::Space;
use super::{Constraints, Plan, depth};
use crate::code::Scheme;
use crate::error::{Error, Result};
use crate::schedule::DelayModel;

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
    /// A search on simulated delay, of a few seconds at most.
    #[default]
    Search,
    /// The same search cut to milliseconds, as the engine runs it before a job.
    Quick,
    /// The paper's relaxation and maximum value descent, which minimize a stand-in for the delay.
    Mvd,
    /// Every partition, on simulated delay. For small cases with a given number of sets.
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
    job: Constraints,
    method: Method,
}

impl Planner {
    /// Plans APCC with cancellation for a polynomial of this `degree`, under the paper's delays.
    pub fn new(workers: usize, colluders: usize, degree: usize) -> Self {
        let job = Constraints::new(workers, colluders, degree);
        let method = Method::default();
        Self { job, method }
    }

    /// The coding scheme. BACC is timed as LCC, with the degree setting its threshold.
    pub fn scheme(mut self, scheme: Scheme) -> Self {
        self.job.scheme = scheme;
        self
    }

    /// Fixes the number of sets; under LCC-MMC, of the shares that each worker holds.
    ///
    /// Otherwise it is planned: up to 64, or more where the blocks need them.
    pub fn sets(mut self, sets: usize) -> Self {
        self.job.sets = Some(sets);
        self
    }

    /// Fixes the number of blocks in all sets together.
    pub fn blocks(mut self, blocks: usize) -> Self {
        self.job.blocks = Some(blocks);
        self
    }

    /// The dead workers that the plan must survive; 0 by default. Delays assume that all live.
    pub fn tolerate(mut self, dead: usize) -> Self {
        self.job.tolerate = dead;
        self
    }

    /// Whether workers drop the subtasks of complete sets, as they do by default.
    pub fn cancel(mut self, cancel: bool) -> Self {
        self.job.cancel = cancel;
        self
    }

    /// How long workers take.
    pub fn delay_model(mut self, model: DelayModel) -> Self {
        self.job.model = model;
        self
    }

    /// What a subtask costs beside its arithmetic, as a fraction of the whole task; 0 by default.
    pub fn overhead(mut self, overhead: f64) -> Self {
        self.job.overhead = overhead;
        self
    }

    /// How the partition is found.
    pub fn method(mut self, method: Method) -> Self {
        self.method = method;
        self
    }

    /// Finds a partition.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or no partition is feasible.
    pub fn plan(&self) -> Result<Plan> {
        Ok(Plan::new(&self.job, depth::plan(&self.job, self.method)?))
    }

    /// The plan with these blocks in its sets, however few dead workers it survives.
    ///
    /// Under LCC-MMC, unless the sets are given, each worker holds 4 shares as in the engine, or
    /// more where 4 are too few.
    ///
    /// # Errors
    ///
    /// If the partition contradicts a setting, or the workers can't complete one of its sets.
    pub fn partition(&self, partition: &[usize]) -> Result<Plan> {
        let mut job = self.job.clone();
        job.tolerate = 0;
        job.check()?;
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
        if partition.len() > 1 && !job.scheme.is_hierarchical() {
            return refuse(format!(
                "{} has a single set, so give one number",
                job.scheme
            ));
        }
        let depth = job.sets.unwrap_or(match job.scheme {
            Scheme::LccMmc => job.threshold(largest).div_ceil(job.workers).max(4),
            _ => partition.len(),
        });
        job.sets = Some(depth);
        job.check()?;
        let space = Space::new(&job, depth);
        if space.sets != partition.len() {
            return refuse(format!(
                "{depth} sets were asked for, so give as many numbers"
            ));
        }
        let otherwise = match space.largest {
            0 => String::new(),
            most => format!(", or at most {most} blocks in a set"),
        };
        job.check_set(largest, space.slots, &otherwise)?;
        if let Some(blocks) = job
            .blocks
            .filter(|&blocks| blocks != partition.iter().sum::<usize>())
        {
            return refuse(format!(
                "{blocks} blocks were asked for, so make that its sum"
            ));
        }
        Ok(Plan::new(&job, space.arrangement(partition.to_vec())))
    }
}
