//! A finished plan, and the figures that follow from it: thresholds, rates and communication costs.

use super::search_space::SearchSpace;
use super::{Arrangement, Constraints, Simulation};
use crate::error::{Error, Result};

/// Each trial's delay is kept in 8 bytes, so this bounds a simulation's memory at 80 MB.
const MAX_TRIALS: usize = 10_000_000;
/// Simulating this many subtasks takes one core a few minutes.
const MAX_SIMULATED_SUBTASKS: u64 = 50_000_000_000;

/// A feasible partition of a job's blocks into sets.
///
/// The blocks of a set are encoded together into a *share* for each worker, whose computation on it
/// is a *subtask*, and they are decoded together from a threshold of the workers' results.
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
    constraints: Constraints,
    arrangement: Arrangement,
    thresholds: Vec<usize>,
}

impl Plan {
    pub(super) fn new(constraints: &Constraints, arrangement: Arrangement) -> Self {
        Self {
            constraints: constraints.clone(),
            thresholds: SearchSpace::new(constraints, 1).thresholds(&arrangement.partition),
            arrangement,
        }
    }

    /// Returns the number of workers.
    pub fn workers(&self) -> usize {
        self.constraints.workers
    }

    /// Returns the number of blocks in each set.
    pub fn partition(&self) -> &[usize] {
        &self.arrangement.partition
    }

    /// Returns the number of results that complete each set.
    pub fn thresholds(&self) -> &[usize] {
        &self.thresholds
    }

    /// Returns the number of blocks in all sets together.
    pub fn blocks(&self) -> usize {
        self.partition().iter().sum()
    }

    /// Returns the number of subtasks on each worker: one for each set, or under
    /// [`Scheme::LccMmc`](crate::Scheme::LccMmc) one for each share that it holds of the single
    /// set.
    pub fn subtasks_per_worker(&self) -> usize {
        self.partition().len() * self.arrangement.slots
    }

    /// Returns the most workers that may be dead, whichever they are.
    pub fn survives(&self) -> usize {
        let highest = self.thresholds.iter().copied().fold(0, usize::max);
        self.constraints.workers - highest.div_ceil(self.arrangement.slots)
    }

    /// Returns, for each set, its number of blocks divided by the number of results that it needs.
    pub fn encoding_rates(&self) -> Vec<f64> {
        let sets = self.partition().iter().zip(&self.thresholds);
        sets.map(|(&blocks, &results)| blocks as f64 / results as f64)
            .collect()
    }

    /// Returns the highest encoding rate of any linear code with one share on each worker, when
    /// this many workers do not answer. This is Theorem 1 of the paper (see `docs/paper.md`). It is
    /// 0 if too few workers are left.
    pub fn capacity(&self, stragglers: usize) -> f64 {
        let constraints = &self.constraints;
        if stragglers >= constraints.workers {
            return 0.0;
        }
        let results = (constraints.workers - stragglers) as f64;
        let coded =
            (results - 1.0) / constraints.degree as f64 + 1.0 - constraints.colluders as f64;
        let copied = match constraints.colluders {
            0 => constraints.workers as f64 / (stragglers + 1) as f64,
            _ => 0.0,
        };
        coded.max(copied) / results
    }

    /// Returns the size of all shares that are sent to the workers, in multiples of the input's
    /// size.
    pub fn input_cost(&self) -> f64 {
        (self.subtasks_per_worker() * self.constraints.workers) as f64 / self.blocks() as f64
    }

    /// Returns the size of the results that decoding needs, in multiples of the output's size.
    pub fn result_cost(&self) -> f64 {
        self.thresholds.iter().sum::<usize>() as f64 / self.blocks() as f64
    }

    /// Simulates rounds on all cores. The outcome depends on the seed, and not on the cores.
    ///
    /// The first trial has the draws of an engine with the same seed.
    ///
    /// # Errors
    ///
    /// Fails if there are no trials, more than 10⁷, or more than 5·10¹⁰ subtasks in all.
    pub fn simulate(&self, trials: usize, seed: u64) -> Result<Simulation> {
        let space = SearchSpace::new(&self.constraints, self.subtasks_per_worker());
        let subtasks = space.subtasks();
        let most = (MAX_SIMULATED_SUBTASKS / subtasks as u64).min(MAX_TRIALS as u64);
        if !(1..=most).contains(&(trials as u64)) {
            let remedy = format!("use 1 to {most}, the limit for rounds of {subtasks} subtasks");
            return Err(Error::setting("trials", trials, remedy));
        }
        Ok(Simulation::run(&space, self.partition(), trials, seed))
    }
}
