//! A plan, and what follows from it.

use super::space::Space;
use super::{Arrangement, Constraints, Simulation};
use crate::error::{Error, Result};

/// Each trial's delay is kept, in 8 bytes.
const MOST_TRIALS: usize = 10_000_000;
/// A few minutes of one core.
const MOST_SUBTASKS: u64 = 50_000_000_000;

/// A feasible partition of a job's blocks into sets.
///
/// ```
/// let plan = apcc::plan::Planner::new(10, 1, 2).partition(&[4, 3, 2])?;
/// assert_eq!(plan.thresholds(), [9, 7, 5]);
/// assert_eq!(plan.survives(), 1);
/// assert_eq!(plan.encoding_rates()[0], plan.capacity(1));
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Plan {
    job: Constraints,
    arrangement: Arrangement,
    thresholds: Vec<usize>,
}

impl Plan {
    pub(super) fn new(job: &Constraints, arrangement: Arrangement) -> Self {
        Self {
            job: job.clone(),
            thresholds: Space::new(job, 1).thresholds(&arrangement.partition),
            arrangement,
        }
    }

    /// The workers in all.
    pub fn workers(&self) -> usize {
        self.job.workers
    }

    /// The blocks in each set.
    pub fn partition(&self) -> &[usize] {
        &self.arrangement.partition
    }

    /// The results that complete each set.
    pub fn thresholds(&self) -> &[usize] {
        &self.thresholds
    }

    /// The blocks in all sets together.
    pub fn blocks(&self) -> usize {
        self.partition().iter().sum()
    }

    /// The subtasks of each worker: one for each set, or several of the one set of LCC-MMC.
    pub fn subtasks_per_worker(&self) -> usize {
        self.partition().len() * self.arrangement.slots
    }

    /// The most workers that may be dead, whichever they are.
    pub fn survives(&self) -> usize {
        let highest = self.thresholds.iter().copied().fold(0, usize::max);
        self.job.workers - highest.div_ceil(self.arrangement.slots)
    }

    /// For each set, its blocks over the results that it needs.
    pub fn encoding_rates(&self) -> Vec<f64> {
        let sets = self.partition().iter().zip(&self.thresholds);
        sets.map(|(&blocks, &results)| blocks as f64 / results as f64)
            .collect()
    }

    /// The highest encoding rate of any linear code with one share on each worker, when this many
    /// workers straggle: Theorem 1 of the paper. It is 0 where too few are left.
    pub fn capacity(&self, stragglers: usize) -> f64 {
        let job = &self.job;
        if stragglers >= job.workers {
            return 0.0;
        }
        let results = (job.workers - stragglers) as f64;
        let coded = (results - 1.0) / job.degree as f64 + 1.0 - job.colluders as f64;
        let copied = match job.colluders {
            0 => job.workers as f64 / (stragglers + 1) as f64,
            _ => 0.0,
        };
        coded.max(copied) / results
    }

    /// What the master sends to all workers, in multiples of the input's size.
    pub fn input_cost(&self) -> f64 {
        (self.subtasks_per_worker() * self.job.workers) as f64 / self.blocks() as f64
    }

    /// What the master must receive, in multiples of the output's size.
    pub fn result_cost(&self) -> f64 {
        self.thresholds.iter().sum::<usize>() as f64 / self.blocks() as f64
    }

    /// Simulates rounds on all cores. The outcome depends on the seed, and not on the cores.
    ///
    /// The first trial has the draws of an engine with the same seed.
    ///
    /// # Errors
    ///
    /// If there are no trials, more than 10⁷, or more than 5·10¹⁰ subtasks in all.
    pub fn simulate(&self, trials: usize, seed: u64) -> Result<Simulation> {
        let space = Space::new(&self.job, self.subtasks_per_worker());
        let subtasks = space.subtasks();
        let most = (MOST_SUBTASKS / subtasks as u64).min(MOST_TRIALS as u64);
        if !(1..=most).contains(&(trials as u64)) {
            let remedy = format!("use 1 to {most}, the limit for rounds of {subtasks} subtasks");
            return Err(Error::setting("trials", trials, remedy));
        }
        Ok(Simulation::run(&space, self.partition(), trials, seed))
    }
}
