//! Compares partitions by their simulated delay, on common random numbers.
//!
//! A partition lists how many of the input's blocks are in each *set*, a group that is encoded
//! together and gives each worker a *subtask*. The best partition so far is the *leader*, and each
//! newly offered one is its *rival*. Both are simulated on the same drawn times, so most of the
//! noise cancels in their difference, and a rival that is clearly slower is dropped after a few
//! trials.
//!
//! The total number of blocks scales all subtasks by the same factor. So rounds are simulated at
//! scale 1 and scaled afterwards, and the same draws serve every total.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::search_space::SearchSpace;
use super::simulation::mean_and_error;
use super::trial::{MIN_WORK_PER_THREAD, RoundBuffers};

/// The seed is arbitrary, but fixed so that the same settings always give the same plan.
const SEED: u64 = 0x6170_6363;
/// More trials tell closer partitions apart, but cost time and memory, since all draws are kept.
const MAX_TRIALS: usize = 8192;
/// Rare, long delays decide between plans, so fewer trials than this say nothing.
const MIN_TRIALS_TO_REJECT: usize = 12;

/// A partition, and its simulated times in each trial.
struct SimulatedPartition {
    partition: Vec<usize>,
    /// For each trial, the time at which each set completes and then the latest of them, at scale
    /// 1.
    records: Vec<f64>,
}

/// Keeps the best of the partitions that it is offered.
pub(super) struct Comparison<'a> {
    pub space: SearchSpace<'a>,
    /// A rival is dropped early once it is slower by this many standard errors.
    pub rejection_margin: f64,
    trials: usize,
    /// The drawn time of every subtask, trial after trial.
    draws: Vec<f64>,
    leader: SimulatedPartition,
    rival: SimulatedPartition,
    /// The hashes of the partitions offered since the leader was last taken out. Each has led or
    /// lost already, so none is simulated again.
    seen: HashSet<u64>,
    /// The work that is left to spend, in simulated subtasks.
    budget: usize,
}

impl<'a> Comparison<'a> {
    /// Starts a comparison with as many trials as let `budget` pay for simulating about
    /// `full_evaluations` partitions on all of them.
    pub fn new(space: SearchSpace<'a>, budget: usize, full_evaluations: usize) -> Self {
        let trials = (budget / full_evaluations / space.work()).clamp(1, MAX_TRIALS);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(SEED);
        let mut draws = vec![0.0; trials * space.subtasks()];
        for times in draws.chunks_exact_mut(space.subtasks()) {
            space
                .constraints
                .model
                .draw(&mut rng, space.constraints.workers, times);
        }
        let entry = || SimulatedPartition {
            partition: Vec::new(),
            records: vec![0.0; trials * (space.sets + 1)],
        };
        Self {
            space,
            rejection_margin: 1.0,
            trials,
            // Drawing a time takes about as long as simulating two subtasks.
            budget: budget.saturating_sub(2 * draws.len()),
            draws,
            leader: entry(),
            rival: entry(),
            seen: HashSet::new(),
        }
    }

    /// Returns the best partition so far, which is empty before the first offer.
    pub fn leader(&self) -> &[usize] {
        &self.leader.partition
    }

    /// Returns whether the budget is used up and there is a leader. Further offers are still
    /// judged.
    pub fn is_budget_spent(&self) -> bool {
        self.budget == 0 && !self.leader().is_empty()
    }

    /// Removes and returns the leader, so that the next offer leads whatever its delay.
    pub fn take_leader(&mut self) -> Vec<usize> {
        self.seen.clear();
        std::mem::take(&mut self.leader.partition)
    }

    /// Makes a feasible partition the leader if its mean delay is lower, and returns whether it
    /// did. A partition that is clearly slower in the first trials is dropped without the rest.
    pub fn offer(&mut self, partition: &[usize]) -> bool {
        // Even a repeated offer costs a little, for making and hashing the partition.
        self.budget = self.budget.saturating_sub(4 * partition.len());
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(partition);
        if !self.seen.insert(hash) {
            return false;
        }
        partition.clone_into(&mut self.rival.partition);
        if self.leader().is_empty() {
            self.simulate(0..self.trials);
        } else if !self.rival_wins() {
            return false;
        }
        std::mem::swap(&mut self.leader, &mut self.rival);
        true
    }

    /// Simulates the rival on more and more trials, until it is clearly slower or all trials are
    /// done. Returns whether it lasted through all trials with a lower mean delay than the
    /// leader's.
    fn rival_wins(&mut self) -> bool {
        let mut simulated = 0;
        while simulated < self.trials {
            let next = (2 * simulated).max(self.trials.div_ceil(8).max(MIN_TRIALS_TO_REJECT));
            let next = next.min(self.trials);
            self.simulate(simulated..next);
            simulated = next;
            let pairs = self.delays(&self.rival).zip(self.delays(&self.leader));
            let differences = pairs.take(simulated).map(|(rival, leader)| rival - leader);
            let (mean_difference, error) = mean_and_error(differences);
            if mean_difference > self.rejection_margin * error
                || (simulated == self.trials && mean_difference >= 0.0)
            {
                return false;
            }
        }
        true
    }

    /// Returns the delay of each trial, at the partition's own scale.
    fn delays<'e>(
        &self,
        entry: &'e SimulatedPartition,
    ) -> impl ExactSizeIterator<Item = f64> + Clone + 'e {
        let sets = self.space.sets;
        let scale = self.space.constraints.subtask_fraction(&entry.partition);
        let records = entry.records.chunks_exact(sets + 1);
        records.map(move |record| record[sets] * scale)
    }

    /// Simulates the rival on these trials. Completion times that can't differ from the leader's
    /// are copied from it.
    fn simulate(&mut self, trials: Range<usize>) {
        let space = &self.space;
        let sets = space.sets;
        let subtasks = space.subtasks();
        let thresholds = space.thresholds(&self.rival.partition);
        let mut known = vec![false; sets];
        for (set, blocks) in self.leader.partition.iter().enumerate() {
            // Only cancellation lets a set bear on later ones.
            let undisturbed = !space.constraints.cancel || set == 0 || known[set - 1];
            known[set] = undisturbed && *blocks == self.rival.partition[set];
        }
        // A set whose completion is known takes about a quarter of the time to simulate.
        let quarters = 4 * sets - 3 * known.iter().filter(|&&known| known).count();
        let work = (space.work() / sets * quarters).div_ceil(4);
        self.budget = self.budget.saturating_sub(work * trials.len());

        let span = trials.start * (sets + 1)..trials.end * (sets + 1);
        let records = &mut self.rival.records[span.clone()];
        records.copy_from_slice(&self.leader.records[span]);
        let simulate = |first: usize, records: &mut [f64]| {
            let mut trial_runner = RoundBuffers::new(space);
            let draws = self.draws[first * subtasks..].chunks_exact(subtasks);
            for (record, times) in records.chunks_exact_mut(sets + 1).zip(draws) {
                record[sets] =
                    trial_runner.simulate(times, 1.0, &thresholds, |set| known[set], record);
            }
        };
        let trials_per_chunk = MIN_WORK_PER_THREAD.div_ceil(work);
        if trials.len() < 2 * trials_per_chunk {
            simulate(trials.start, records);
        } else {
            let chunks = records
                .par_chunks_mut(trials_per_chunk * (sets + 1))
                .enumerate();
            chunks.for_each(|(index, records)| {
                simulate(trials.start + index * trials_per_chunk, records)
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::plan::Constraints;

    #[test]
    fn completions_taken_from_the_leader_equal_those_played_afresh() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for cancel in [false, true] {
            let constraints = Constraints {
                cancel,
                ..Constraints::new(12, 1, 2)
            };
            let space = SearchSpace::new(&constraints, 5);
            let mut comparison = Comparison::new(space, 20_000, 1);
            comparison.offer(&[1; 5]);
            let mut wins = 0;
            for _ in 0..200 {
                let mut rival = comparison.leader().to_vec();
                rival[rng.random_range(0..5)] = rng.random_range(1..=space.max_set_size);
                if comparison.offer(&rival) {
                    let mut fresh = Comparison::new(space, 20_000, 1);
                    fresh.offer(&rival);
                    assert_eq!(comparison.leader.records, fresh.leader.records);
                    wins += 1;
                }
            }
            assert!(wins >= 5);
        }
    }
}
