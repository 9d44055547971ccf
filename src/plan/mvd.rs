//! The paper's planner: a convex relaxation, rounded, then maximum value descent (MVD).
//!
//! Times here are in units of a whole-task time. The factor 1/K is the same for all partitions of
//! one total, so it bears on no choice.

use super::comparison::Comparison;
use super::space::Space;
use crate::code::Scheme;

/// The paper's stand-in for the time at which a set completes.
#[derive(Debug, Clone, Copy)]
pub(super) enum StandIn {
    /// When the expected number of results reaches the threshold. Problem P2, no cancellation.
    ExpectedResults,
    /// The expected wait for the first of the workers still running. Problem P3, cancellation.
    LastResult,
}

impl StandIn {
    fn time(self, space: &Space, set: usize, blocks: usize) -> f64 {
        let job = space.job;
        let shares = space.shares() as f64;
        let spare = shares - job.threshold(blocks) as f64;
        let wait = match self {
            Self::ExpectedResults => (shares / spare).ln(),
            Self::LastResult => 1.0 / (spare + 1.0),
        };
        (set + 1) as f64 * (job.model.shift + wait / job.model.rate)
    }

    /// The inverse of `time`: the real number of blocks with which a set ends at the deadline.
    fn blocks(self, space: &Space, set: usize, deadline: f64) -> f64 {
        let job = space.job;
        let shares = space.shares() as f64;
        let wait = (job.model.rate * (deadline / (set + 1) as f64 - job.model.shift)).max(0.0);
        let spare = match self {
            Self::ExpectedResults => shares * (-wait).exp(),
            Self::LastResult => (1.0 / wait - 1.0).max(0.0),
        };
        match job.scheme {
            Scheme::Uncoded => shares / (spare + 1.0),
            _ => (shares - spare - 1.0) / job.degree as f64 + 1.0 - job.colluders as f64,
        }
    }

    /// Propositions 1 and 2: the real sizes with which all sets end together.
    ///
    /// The closed forms can leave the range that a set can hold. Such sets stay at its ends.
    fn relax(self, space: &Space, total: usize) -> Vec<f64> {
        let model = space.job.model;
        // After a wait of 40 the share of workers still running, e⁻⁴⁰, is lost in rounding.
        let latest = space.sets as f64 * (model.shift + 40.0 / model.rate);
        let blocks = |set, deadline| self.blocks(space, set, deadline);
        space.fill(total, (0.0, latest), blocks)
    }

    /// Algorithm 1: moves a block from the latest set to the set that then ends soonest.
    ///
    /// A move is also made when another set ties for latest, where the paper's test would stall.
    fn descend(self, space: &Space, mut partition: Vec<usize>) -> Vec<usize> {
        let times = |set: usize, blocks: usize| {
            let grown = match blocks < space.largest {
                true => self.time(space, set, blocks + 1),
                false => f64::INFINITY,
            };
            (self.time(space, set, blocks), grown)
        };
        let (mut now, mut grown): (Vec<f64>, Vec<f64>) = (0..space.sets)
            .map(|set| times(set, partition[set]))
            .unzip();
        loop {
            let mut giver = 0;
            let mut taker = 0;
            for set in 0..space.sets {
                giver = if now[set] > now[giver] { set } else { giver };
                taker = if grown[set] < grown[taker] {
                    set
                } else {
                    taker
                };
            }
            if partition[giver] == 1 || grown[taker] >= now[giver] {
                return partition;
            }
            partition[giver] -= 1;
            partition[taker] += 1;
            for set in [giver, taker] {
                (now[set], grown[set]) = times(set, partition[set]);
            }
        }
    }

    /// The partition of a feasible `total` whose latest set ends soonest by this stand-in.
    pub fn partition(self, space: &Space, total: usize) -> Vec<usize> {
        self.descend(space, space.round(total, &self.relax(space, total)))
    }
}

/// MVD's partition. A free total is the multiple of the sets with the least simulated delay.
pub(super) fn plan(space: Space, budget: usize) -> Vec<usize> {
    let stand_in = match space.job.cancel {
        true => StandIn::LastResult,
        false => StandIn::ExpectedResults,
    };
    if let Some(total) = space.job.blocks {
        return stand_in.partition(&space, total);
    }
    let mut comparison = Comparison::new(space, budget, 100);
    let mut low = 1;
    let mut high = space.largest;
    loop {
        let stride = (high - low) / 64 + 1;
        for mean in (low..=high).rev().step_by(stride) {
            comparison.offer(&stand_in.partition(&space, mean * space.sets));
        }
        if stride == 1 {
            return comparison.restart();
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

    /// The shift a and the rate μ of one subtask among `total`.
    fn subtask_model(total: usize) -> (f64, f64) {
        let model = DelayModel::default();
        (model.shift / total as f64, model.rate * total as f64)
    }

    #[test]
    fn relaxation_solves_proposition_1() {
        let n = 100.0;
        let l = 10.0;
        let d = 2.0;
        let r = 4.0;
        let k = 112.0;
        let job = Constraints::new(100, 10, 2);
        let sizes = StandIn::ExpectedResults.relax(&Space::new(&job, 4), 112);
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
        let n = 100.0;
        let l = 10.0;
        let d = 2.0;
        let r = 4.0;
        let k = 132.0;
        let job = Constraints::new(100, 10, 2);
        let sizes = StandIn::LastResult.relax(&Space::new(&job, 4), 132);
        let (a, mu) = subtask_model(132);
        let z = a + 1.0 / (mu * (n - d * (sizes[0] + l - 1.0)));
        let terms = [1.0, 2.0, 3.0, 4.0].map(|place| place / (z - a * place));
        let sum: f64 = terms.iter().sum();
        assert!((sum / (mu * (r * n - d * (k + r * l - r))) - 1.0).abs() < 1e-9);
        for (size, term) in sizes.iter().zip(terms) {
            assert!((size - (n / d - term / (d * mu) - l + 1.0)).abs() < 1e-9);
        }
    }

    /// Each time rises with its own set alone, so handing out blocks one by one is optimal.
    fn greedy(stand_in: StandIn, space: &Space, total: usize) -> Vec<usize> {
        let mut partition = vec![1; space.sets];
        for _ in space.sets..total {
            let grown = |&set: &usize| stand_in.time(space, set, partition[set] + 1);
            let open = (0..space.sets).filter(|&set| partition[set] < space.largest);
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
            let job = Constraints::new(rng.random_range(13..90), colluders, degree);
            let space = Space::new(&job, rng.random_range(1..12));
            let size = |_| rng.random_range(1..=space.largest);
            let start: Vec<usize> = (0..space.sets).map(size).collect();
            let total = start.iter().sum();
            for stand_in in [StandIn::ExpectedResults, StandIn::LastResult] {
                let latest = |partition: Vec<usize>| {
                    assert_eq!(partition.iter().sum::<usize>(), total);
                    let times =
                        (0..space.sets).map(|set| stand_in.time(&space, set, partition[set]));
                    times.fold(0.0, f64::max)
                };
                let best = latest(greedy(stand_in, &space, total));
                assert_eq!(latest(stand_in.partition(&space, total)), best, "{job:?}");
                assert_eq!(
                    latest(stand_in.descend(&space, start.clone())),
                    best,
                    "{job:?}"
                );
            }
        }
    }
}
