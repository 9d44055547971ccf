//! The paper's planner: a convex relaxation, then rounding, then maximum value descent (MVD).
//! `docs/paper.md` names the paper, and maps its problems and propositions to the code.
//!
//! A *set* is a group of the input's blocks that are encoded together, and gives each worker a
//! *subtask*. It completes once a *threshold* of results has come, which grows with its blocks.
//! This planner chooses how many blocks each set holds. In place of the simulated delay it uses a
//! *surrogate*, a formula for the time at which each set completes, and it minimizes the latest of
//! those times. It first allows real-valued sizes, then rounds them, and then moves single blocks
//! out of the latest set for as long as that helps.
//!
//! Times here are those of subtasks as large as the whole task. A real subtask is shorter by the
//! total number of blocks, but that factor is the same for all partitions of one total.

use super::comparison::Comparison;
use super::search_space::SearchSpace;
use crate::code::Curve;

/// A formula that approximates the time at which a set completes.
#[derive(Debug, Clone, Copy)]
pub(super) enum Surrogate {
    /// The time at which the expected number of results reaches the set's threshold. The paper
    /// minimizes it in the optimization problem that it calls P2, where workers don't cancel the
    /// subtasks of complete sets.
    ExpectedResults,
    /// The expected wait for the last result that the set needs, which is the first from the
    /// workers still running. The paper minimizes it in its problem P3, where workers do cancel.
    LastResult,
}

impl Surrogate {
    /// Returns the time at which the set with index `set` completes if it holds this many blocks.
    fn time(self, space: &SearchSpace, set: usize, blocks: usize) -> f64 {
        let constraints = space.constraints;
        let shares = space.shares() as f64;
        // A set has a result for each of its encoded shares, and can do without `spare` of them.
        let spare = shares - constraints.threshold(blocks) as f64;
        // This is in units of the mean wait. After a wait w, the fraction e⁻ʷ of the results is
        // still out. While n are out, the next takes 1 / n on average.
        let wait = match self {
            Self::ExpectedResults => (shares / spare).ln(),
            Self::LastResult => 1.0 / (spare + 1.0),
        };
        // A subtask takes a fixed `shift` plus an exponential wait of mean 1 / `rate`. Workers take
        // the sets in order, so this one ends with their subtask number `set + 1`.
        (set + 1) as f64 * (constraints.model.shift + wait / constraints.model.rate)
    }

    /// Inverts `time`: returns the real number of blocks with which a set completes at `deadline`.
    fn blocks(self, space: &SearchSpace, set: usize, deadline: f64) -> f64 {
        let constraints = space.constraints;
        let shares = space.shares() as f64;
        let wait = (constraints.model.rate
            * (deadline / (set + 1) as f64 - constraints.model.shift))
            .max(0.0);
        let spare = match self {
            Self::ExpectedResults => shares * (-wait).exp(),
            Self::LastResult => (1.0 / wait - 1.0).max(0.0),
        };
        // Solve `threshold(blocks) = shares − spare` for the blocks.
        match constraints.scheme.traits().curve {
            Curve::Copies => shares / (spare + 1.0),
            Curve::Lagrange | Curve::Berrut => {
                (shares - spare - 1.0) / constraints.degree as f64 + 1.0
                    - constraints.colluders as f64
            }
        }
    }

    /// Returns the real sizes that add up to `total` and with which all sets complete together.
    /// These are the paper's Propositions 1 and 2.
    ///
    /// The formulas can give a size that no set can hold. Such a size is clamped.
    fn relax(self, space: &SearchSpace, total: usize) -> Vec<f64> {
        let model = space.constraints.model;
        // After 40 mean waits the fraction of workers still running, e⁻⁴⁰, is lost in rounding.
        let latest = space.sets as f64 * (model.shift + 40.0 / model.rate);
        let blocks = |set, deadline| self.blocks(space, set, deadline);
        space.sizes_with_total(total, (0.0, latest), blocks)
    }

    /// Runs maximum value descent: moves a block from the latest set to the set that would complete
    /// soonest with one block more, until that no longer helps.
    ///
    /// A move is also made when another set ties for latest, where the paper's test would stall.
    fn descend(self, space: &SearchSpace, mut partition: Vec<usize>) -> Vec<usize> {
        let times = |set: usize, blocks: usize| {
            let grown = match blocks < space.max_set_size {
                true => self.time(space, set, blocks + 1),
                false => f64::INFINITY,
            };
            (self.time(space, set, blocks), grown)
        };
        let (mut current, mut grown): (Vec<f64>, Vec<f64>) = (0..space.sets)
            .map(|set| times(set, partition[set]))
            .unzip();
        loop {
            let mut latest_set = 0;
            let mut receiving_set = 0;
            for set in 0..space.sets {
                latest_set = if current[set] > current[latest_set] {
                    set
                } else {
                    latest_set
                };
                receiving_set = if grown[set] < grown[receiving_set] {
                    set
                } else {
                    receiving_set
                };
            }
            if partition[latest_set] == 1 || grown[receiving_set] >= current[latest_set] {
                return partition;
            }
            partition[latest_set] -= 1;
            partition[receiving_set] += 1;
            for set in [latest_set, receiving_set] {
                (current[set], grown[set]) = times(set, partition[set]);
            }
        }
    }

    /// Returns the partition of `total` blocks whose latest set completes soonest by this
    /// surrogate. The total must be feasible.
    pub fn partition(self, space: &SearchSpace, total: usize) -> Vec<usize> {
        self.descend(space, space.round(total, &self.relax(space, total)))
    }
}

/// Returns the partition that MVD finds. If the total number of blocks is free, it tries multiples
/// of the number of sets on ever finer grids, and takes the best of those by simulated delay. A
/// coarse grid can miss the best total.
///
/// `budget` is a number of simulated subtasks. It sets how many trials each total gets, and does
/// not end the search.
pub(super) fn plan(space: SearchSpace, budget: usize) -> Vec<usize> {
    let surrogate = match space.constraints.cancel {
        true => Surrogate::LastResult,
        false => Surrogate::ExpectedResults,
    };
    if let Some(total) = space.constraints.blocks {
        return surrogate.partition(&space, total);
    }
    // The budget is spread over about 100 partitions: a grid of up to 64, and the finer ones.
    let mut comparison = Comparison::new(space, budget, 100);
    let mut low = 1;
    let mut high = space.max_set_size;
    loop {
        // Try up to 64 mean set sizes, and then a finer grid around the best.
        let stride = (high - low) / 64 + 1;
        for mean in (low..=high).rev().step_by(stride) {
            comparison.offer(&surrogate.partition(&space, mean * space.sets));
        }
        if stride == 1 {
            return comparison.take_leader();
        }
        let best = comparison.leader().iter().sum::<usize>() / space.sets;
        low = low.max(best.saturating_sub(stride));
        high = high.min(best + stride);
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::plan::Constraints;
    use crate::schedule::DelayModel;

    /// Returns the shift and the rate of one subtask among `total`, which the paper calls a and μ.
    fn subtask_model(total: usize) -> (f64, f64) {
        let model = DelayModel::default();
        (model.shift / total as f64, model.rate * total as f64)
    }

    #[test]
    fn relaxation_solves_proposition_1() {
        // The letters are the paper's: n workers, l colluders, degree d, r sets and k blocks.
        let n = 100.0;
        let l = 10.0;
        let d = 2.0;
        let r = 4.0;
        let k = 112.0;
        let constraints = Constraints::new(100, 10, 2);
        let sizes = Surrogate::ExpectedResults.relax(&SearchSpace::new(&constraints, 4), 112);
        let (a, mu) = subtask_model(112);
        let z = a - (1.0 - (d * (sizes[0] + l - 1.0) + 1.0) / n).ln() / mu;
        let tails = [1.0, 2.0, 3.0, 4.0].map(|place: f64| (-mu * (z / place - a)).exp());
        let sum: f64 = tails.iter().sum();
        assert!((sum - (r - (d * (k + r * l - r) + r) / n)).abs() < 1e-9);
        for (size, tail) in sizes.iter().zip(tails) {
            assert!((size - (n / d * (1.0 - tail) - 1.0 / d - l + 1.0)).abs() < 1e-9);
        }
    }

    #[test]
    fn relaxation_solves_proposition_2() {
        // The letters are the paper's: n workers, l colluders, degree d, r sets and k blocks.
        let n = 100.0;
        let l = 10.0;
        let d = 2.0;
        let r = 4.0;
        let k = 132.0;
        let constraints = Constraints::new(100, 10, 2);
        let sizes = Surrogate::LastResult.relax(&SearchSpace::new(&constraints, 4), 132);
        let (a, mu) = subtask_model(132);
        let z = a + 1.0 / (mu * (n - d * (sizes[0] + l - 1.0)));
        let terms = [1.0, 2.0, 3.0, 4.0].map(|place| place / (z - a * place));
        let sum: f64 = terms.iter().sum();
        assert!((sum / (mu * (r * n - d * (k + r * l - r))) - 1.0).abs() < 1e-9);
        for (size, term) in sizes.iter().zip(terms) {
            assert!((size - (n / d - term / (d * mu) - l + 1.0)).abs() < 1e-9);
        }
    }

    /// Hands out blocks one by one. That is optimal, since each set's time rises with its own size
    /// alone.
    fn greedy(surrogate: Surrogate, space: &SearchSpace, total: usize) -> Vec<usize> {
        let mut partition = vec![1; space.sets];
        for _ in space.sets..total {
            let grown = |&set: &usize| surrogate.time(space, set, partition[set] + 1);
            let open = (0..space.sets).filter(|&set| partition[set] < space.max_set_size);
            let set = open.min_by(|a, b| grown(a).total_cmp(&grown(b))).unwrap();
            partition[set] += 1;
        }
        partition
    }

    #[test]
    fn mvd_reaches_the_greedy_optimum_from_any_start() {
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..500 {
            let colluders = rng.random_range(0..4);
            let degree = rng.random_range(1..5);
            let constraints = Constraints::new(rng.random_range(13..90), colluders, degree);
            let space = SearchSpace::new(&constraints, rng.random_range(1..12));
            let size = |_| rng.random_range(1..=space.max_set_size);
            let start: Vec<usize> = (0..space.sets).map(size).collect();
            let total = start.iter().sum();
            for surrogate in [Surrogate::ExpectedResults, Surrogate::LastResult] {
                let latest = |partition: Vec<usize>| {
                    assert_eq!(partition.iter().sum::<usize>(), total);
                    let times =
                        (0..space.sets).map(|set| surrogate.time(&space, set, partition[set]));
                    times.fold(0.0, f64::max)
                };
                let best = latest(greedy(surrogate, &space, total));
                assert_eq!(
                    latest(surrogate.partition(&space, total)),
                    best,
                    "{constraints:?}"
                );
                assert_eq!(
                    latest(surrogate.descend(&space, start.clone())),
                    best,
                    "{constraints:?}"
                );
            }
        }
    }
}
