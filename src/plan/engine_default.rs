//! The plan that the engine makes when the user has not given one.
//!
//! The paper (see `docs/paper.md`) minimizes the workers' delay, and so favours many small *sets*,
//! the groups in which the input's blocks are encoded. But whatever its size, each set has one
//! encoded *share* for every worker, which this process must encode and send. A single set of the
//! largest size has the fewest shares for each block, and the least work for the workers in all.
//! This module chooses between those two plans.

use super::constraints::{Arrangement, Constraints};
use super::search_space::SearchSpace;
use super::simulation::Simulation;
use super::{Method, optimize};
use crate::code::QueueKind;
use crate::error::Result;

/// This many simulated rounds tell apart delays that differ by a few percent.
const TRIALS: usize = 200;
/// The seed is arbitrary, but fixed so that the same job always gets the same plan.
const SEED: u64 = 0x636f_7374;

impl Constraints {
    /// Returns the plan with the least delay that a short search finds. It depends on the
    /// constraints alone.
    pub(crate) fn quickest(&self) -> Result<Arrangement> {
        optimize::plan(self, Method::Quick)
    }

    /// Returns the quickest plan or a single largest set, whichever has the lower sum of delay and
    /// cost of shares. It is the quickest if the user fixed the sets or the blocks, or if the
    /// scheme gives a worker several shares of a set.
    ///
    /// `share_cost` is the time to encode and send the input once, as a fraction of the time that
    /// one worker needs for the whole task. It is infinite if the delay counts for nothing.
    pub(crate) fn cheapest(&self, share_cost: f64) -> Result<Arrangement> {
        self.check()?;
        let is_free = self.sets.is_none() && self.blocks.is_none();
        if !is_free || self.scheme.traits().queue == QueueKind::Slots || self.max_set_size(1) == 0 {
            return self.quickest();
        }
        let single = SearchSpace::new(self, 1).arrangement(vec![self.max_set_size(1)]);
        if share_cost.is_infinite() {
            return Ok(single);
        }
        let cost = |Arrangement { partition, .. }: &Arrangement| {
            let space = SearchSpace::new(self, partition.len());
            let delay = Simulation::run(&space, partition, TRIALS, SEED).mean();
            let shares = space.subtasks() as f64 / partition.iter().sum::<usize>() as f64;
            // The divisor is one worker's mean time for the whole task, which is the unit of
            // `share_cost`.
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
        let constraints = Constraints {
            tolerate: 1,
            overhead: 0.01,
            ..Constraints::new(10, 1, 2)
        };
        assert_eq!(constraints.cheapest(f64::INFINITY).unwrap().partition, [4]);
        let dear = constraints.cheapest(100.0).unwrap().partition;
        assert!(dear.iter().all(|&blocks| blocks == 4));
        let free = constraints.cheapest(0.0).unwrap();
        assert!(free.partition.contains(&3) && free == constraints.quickest().unwrap());
    }
}
