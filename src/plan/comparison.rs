//! Partitions compared on common random draws.
//!
//! All subtasks of a partition shrink by the same factor, so rounds are played at scale 1 and one
//! set of draws serves every total of blocks.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::simulation::mean_and_error;
use super::space::Space;
use super::trial::{THREAD_WORK, Trial};

const SEED: u64 = 0x6170_6363;
const MOST_TRIALS: usize = 8192;
/// Rare, long delays decide between plans, so fewer trials than this say nothing.
const FEWEST_TO_JUDGE: usize = 12;

/// A partition, and how it fared in each trial.
struct Entry {
    partition: Vec<usize>,
    /// For each trial, when each set completes and then when the last does, at scale 1.
    records: Vec<f64>,
}

/// Keeps the best of the partitions that it is offered.
pub(super) struct Comparison<'a> {
    pub space: Space<'a>,
    /// A rival is dropped early once it is behind by this many standard errors.
    pub caution: f64,
    trials: usize,
    draws: Vec<f64>,
    leader: Entry,
    rival: Entry,
    /// Hashes of the partitions offered since the last restart. None of them beats the leader.
    seen: HashSet<u64>,
    budget: usize,
}

impl<'a> Comparison<'a> {
    /// A comparison with as many trials as let `budget` pay for about `plays` whole partitions.
    pub fn new(space: Space<'a>, budget: usize, plays: usize) -> Self {
        let trials = (budget / plays / space.work()).clamp(1, MOST_TRIALS);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(SEED);
        let mut draws = vec![0.0; trials * space.subtasks()];
        for times in draws.chunks_exact_mut(space.subtasks()) {
            space.job.model.draw(&mut rng, space.job.workers, times);
        }
        let entry = || Entry {
            partition: Vec::new(),
            records: vec![0.0; trials * (space.sets + 1)],
        };
        Self {
            space,
            caution: 1.0,
            trials,
            // A draw takes about as long as playing two shares.
            budget: budget.saturating_sub(2 * draws.len()),
            draws,
            leader: entry(),
            rival: entry(),
            seen: HashSet::new(),
        }
    }

    /// The best partition so far; empty before the first offer.
    pub fn leader(&self) -> &[usize] {
        &self.leader.partition
    }

    /// Whether the budget is used up. Offers are still judged.
    pub fn is_over(&self) -> bool {
        self.budget == 0 && !self.leader().is_empty()
    }

    /// Takes the leader out, so that the next offer leads whatever its delay.
    pub fn restart(&mut self) -> Vec<usize> {
        self.seen.clear();
        std::mem::take(&mut self.leader.partition)
    }

    /// Makes a feasible partition the leader if its mean delay is lower, and says whether it was.
    pub fn offer(&mut self, partition: &[usize]) -> bool {
        self.budget = self.budget.saturating_sub(4 * partition.len());
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(partition);
        if !self.seen.insert(hash) {
            return false;
        }
        partition.clone_into(&mut self.rival.partition);
        if self.leader().is_empty() {
            self.play(0..self.trials);
        } else if !self.race() {
            return false;
        }
        std::mem::swap(&mut self.leader, &mut self.rival);
        true
    }

    /// Plays the rival on more and more trials, until it is clearly behind or has won on all.
    fn race(&mut self) -> bool {
        let mut played = 0;
        while played < self.trials {
            let next = (2 * played).max(self.trials.div_ceil(8).max(FEWEST_TO_JUDGE));
            let next = next.min(self.trials);
            self.play(played..next);
            played = next;
            let pairs = self.delays(&self.rival).zip(self.delays(&self.leader));
            let lags = pairs.take(played).map(|(rival, leader)| rival - leader);
            let (lag, error) = mean_and_error(lags);
            if lag > self.caution * error || (played == self.trials && lag >= 0.0) {
                return false;
            }
        }
        true
    }

    fn delays<'e>(&self, entry: &'e Entry) -> impl ExactSizeIterator<Item = f64> + Clone + 'e {
        let sets = self.space.sets;
        let scale = self.space.job.scale(&entry.partition);
        let records = entry.records.chunks_exact(sets + 1);
        records.map(move |record| record[sets] * scale)
    }

    /// Plays the rival, taking from the leader each completion that can't have changed.
    fn play(&mut self, trials: Range<usize>) {
        let space = &self.space;
        let sets = space.sets;
        let subtasks = space.subtasks();
        let thresholds = space.thresholds(&self.rival.partition);
        let mut known = vec![false; sets];
        for (set, blocks) in self.leader.partition.iter().enumerate() {
            // Only cancellation lets a set bear on later ones.
            let undisturbed = !space.job.cancel || set == 0 || known[set - 1];
            known[set] = undisturbed && *blocks == self.rival.partition[set];
        }
        // A known set takes about a quarter of the time of another.
        let quarters = 4 * sets - 3 * known.iter().filter(|&&known| known).count();
        let work = (space.work() / sets * quarters).div_ceil(4);
        self.budget = self.budget.saturating_sub(work * trials.len());

        let span = trials.start * (sets + 1)..trials.end * (sets + 1);
        let records = &mut self.rival.records[span.clone()];
        records.copy_from_slice(&self.leader.records[span]);
        let play = |first: usize, records: &mut [f64]| {
            let mut player = Trial::new(space);
            let draws = self.draws[first * subtasks..].chunks_exact(subtasks);
            for (record, times) in records.chunks_exact_mut(sets + 1).zip(draws) {
                record[sets] = player.play(times, 1.0, &thresholds, |set| known[set], record);
            }
        };
        let batch = THREAD_WORK.div_ceil(work);
        if trials.len() < 2 * batch {
            play(trials.start, records);
        } else {
            let batches = records.par_chunks_mut(batch * (sets + 1)).enumerate();
            batches.for_each(|(index, records)| play(trials.start + index * batch, records));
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
            let job = Constraints {
                cancel,
                ..Constraints::new(12, 1, 2)
            };
            let space = Space::new(&job, 5);
            let mut comparison = Comparison::new(space, 20_000, 1);
            comparison.offer(&[1; 5]);
            let mut wins = 0;
            for _ in 0..200 {
                let mut rival = comparison.leader().to_vec();
                rival[rng.random_range(0..5)] = rng.random_range(1..=space.largest);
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
