//! The plan that the engine makes for itself.
//!
//! The paper minimizes the workers' delay, and so likes many small sets. But each set has N shares
//! that the master must encode and send, whatever its size. One set of the largest size has the
//! fewest shares for each block, and the least work for the workers in all.

use super::constraints::{Arrangement, Constraints};
use super::simulation::Simulation;
use super::space::Space;
use super::{Method, depth};
use crate::code::Queue;
use crate::error::Result;

/// Enough to tell delays apart that differ by some percent.
const TRIALS: usize = 200;
const SEED: u64 = 0x636f_7374;

impl Constraints {
    /// Plans with a short search, whose outcome depends on the job alone.
    pub(crate) fn quickest(&self) -> Result<Arrangement> {
        depth::plan(self, Method::Quick)
    }

    /// The plan of least delay and shares together.
    ///
    /// `share_cost` is what it takes to encode and send the input once, as a fraction of the time
    /// that one worker needs for the whole task. It is infinite if the delay counts for nothing.
    pub(crate) fn cheapest(&self, share_cost: f64) -> Result<Arrangement> {
        self.check()?;
        let is_free = self.sets.is_none() && self.blocks.is_none();
        if !is_free || self.scheme.traits().queue == Queue::Slots || self.largest(1) == 0 {
            return self.quickest();
        }
        let single = Space::new(self, 1).arrangement(vec![self.largest(1)]);
        if share_cost.is_infinite() {
            return Ok(single);
        }
        let cost = |Arrangement { partition, .. }: &Arrangement| {
            let space = Space::new(self, partition.len());
            let delay = Simulation::run(&space, partition, TRIALS, SEED).mean();
            let shares = space.subtasks() as f64 / partition.iter().sum::<usize>() as f64;
            delay / (self.model.shift + self.model.rate.recip()) + share_cost * shares
        };
        let quickest = self.quickest()?;
        Ok(match cost(&quickest) < cost(&single) {
            true => quickest,
            false => single,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dear_shares_make_the_largest_sets_and_free_ones_the_quickest_plan() {
        let job = Constraints {
            tolerate: 1,
            overhead: 0.01,
            ..Constraints::new(10, 1, 2)
        };
        assert_eq!(job.cheapest(f64::INFINITY).unwrap().partition, [4]);
        let dear = job.cheapest(100.0).unwrap().partition;
        assert!(dear.iter().all(|&blocks| blocks == 4));
        let free = job.cheapest(0.0).unwrap();
        assert!(free.partition.contains(&3) && free == job.quickest().unwrap());
    }
}
