//! Searches for a partition with a low simulated delay. The result need not be the best there is.
//!
//! A *set* is a group of the input's blocks that are encoded together, and gives each worker one
//! *subtask*. A partition lists the number of blocks in each set, in the order in which workers
//! take the sets. Later sets are usually smaller, since fewer workers reach them in time.
//! [`best_profile`] fits a smooth, falling profile of sizes, and [`local_search`] then changes
//! single sets and runs of sets. [`brute_force`] tries every partition instead. Budgets are counted
//! in simulated subtasks.

use std::ops::Range;

use super::comparison::Comparison;
use super::mvd::Surrogate;
use super::search_space::SearchSpace;
use crate::code::Curve;
use crate::error::{Error, Result};

/// Brute force is refused if one round of every partition comes to more simulated subtasks than
/// this. At the limit the whole search takes one core about two minutes.
const MAX_BRUTE_FORCE_WORK: f64 = 4e7;

/// Set sizes that fall from `first` to `last`, along a power of the set's position in the queue.
///
/// Delays that are drawn anew for each subtask favour a long plateau and a late drop. Delays that
/// persist, so that a slow worker stays slow, favour an early drop.
#[derive(Debug, Clone, Copy)]
struct SizeProfile {
    /// The size of the first set, as a fraction of the largest size allowed.
    first: f64,
    /// The size of the last set, as a fraction of the largest size allowed.
    last: f64,
    /// The natural logarithm of the power. The larger it is, the later the sizes drop.
    log_power: f64,
}

impl SizeProfile {
    /// Rounds the profile to a feasible partition. If the total is fixed, all sizes are first
    /// shifted by the same amount to reach it.
    fn partition(self, space: &SearchSpace) -> Vec<usize> {
        let largest = space.max_set_size as f64;
        let power = self.log_power.exp();
        let span = (space.sets - 1).max(1) as f64;
        let fall = (self.first - self.last) * largest;
        let size = |set| self.first * largest - fall * (set as f64 / span).powf(power);
        let sizes: Vec<f64> = (0..space.sets).map(size).collect();
        let Some(total) = space.constraints.blocks else {
            return sizes
                .iter()
                .map(|&size| space.nearest_size(size, false))
                .collect();
        };
        let max_offset = largest * (1.0 + self.first.abs() + self.last.abs());
        let shifted = space.sizes_with_total(total, (-max_offset, max_offset), |set, offset| {
            sizes[set] + offset
        });
        space.round(total, &shifted)
    }
}

/// Returns the best partition with a smooth profile that a pattern search finds within the budget.
pub(super) fn best_profile(space: SearchSpace, budget: usize) -> Vec<usize> {
    // The budget is spread over 24 full simulations. More would try more profiles, each on fewer
    // trials.
    let mut comparison = Comparison::new(space, budget, 24);
    // Workers drift apart by about √sets subtasks, so the sizes should drop over that many sets.
    let late_drop = (0.75 * (space.sets as f64).sqrt()).max(1.5).ln();
    // The starts are rough guesses with a late, a nearly even and an early drop.
    let starts = [(1.0, 0.4, late_drop), (0.75, 0.45, 0.3), (0.7, 0.15, -0.7)];
    let starts = starts.map(|(first, last, log_power)| SizeProfile {
        first,
        last,
        log_power,
    });
    let mut best = starts[0];
    for start in starts {
        if !comparison.is_budget_spent() && comparison.offer(&start.partition(&space)) {
            best = start;
        }
    }
    // Each direction is a change to `first`, `last` and `log_power`.
    let directions = [
        (0.0, 1.0, 0.0),
        (0.0, 0.0, 3.0),
        (0.5, 0.0, 0.0),
        (0.0, -1.0, 2.0),
        (0.5, 0.5, 0.0),
        (0.5, 0.0, -2.0),
    ];
    let mut step = 0.2;
    // Stop once a step would change the total by less than half a block.
    while step * (space.max_set_size * space.sets) as f64 > 0.5 && !comparison.is_budget_spent() {
        let mut moved = false;
        for (first, last, log_power) in directions {
            for step in [step, -step] {
                while !comparison.is_budget_spent() {
                    let next = SizeProfile {
                        first: best.first + step * first,
                        last: best.last + step * last,
                        log_power: best.log_power + step * log_power,
                    };
                    if !comparison.offer(&next.partition(&space)) {
                        break;
                    }
                    best = next;
                    moved = true;
                }
            }
        }
        if !moved {
            step /= 2.0;
        }
    }
    // Where shares are plain copies, the threshold leaps from 1 for one block to half the workers
    // for two. So the best sets are often full or hold a single block, with no slope between them
    // to follow.
    if space.constraints.scheme.traits().curve == Curve::Copies
        && space.constraints.blocks.is_none()
    {
        for full in (0..=space.sets).step_by(space.sets.div_ceil(8)) {
            let mut partition = vec![1; space.sets];
            partition[..full].fill(space.max_set_size);
            comparison.offer(&partition);
        }
    }
    comparison.take_leader()
}

/// A change to a partition: two runs of sets, each with a sign that says whether its sets grow (1)
/// or shrink (−1). The second run may be empty.
struct Move([(Range<usize>, f64); 2]);

impl Move {
    /// Returns the partition after a move of `step` blocks for each set, or `None` if that changes
    /// a total which is fixed.
    fn apply(&self, space: &SearchSpace, partition: &[usize], step: f64) -> Option<Vec<usize>> {
        let mut moved = partition.to_vec();
        for (run, sign) in &self.0 {
            for blocks in &mut moved[run.clone()] {
                *blocks = space.nearest_size(*blocks as f64 + sign * step, *sign > 0.0);
            }
        }
        let has_total = |total| total == moved.iter().sum::<usize>();
        space
            .constraints
            .blocks
            .is_none_or(has_total)
            .then_some(moved)
    }
}

/// Lists the moves to try. Those on late sets come first, since they matter most and are the
/// cheapest to simulate.
fn moves(space: &SearchSpace) -> Vec<Move> {
    let mut moves = Vec::new();
    let mut both_ways = |run: Range<usize>, other: Range<usize>, relative_sign: f64| {
        let signed = |sign| Move([(run.clone(), sign), (other.clone(), sign * relative_sign)]);
        moves.extend([1.0, -1.0].map(signed));
    };
    // The lengths are 1, 2, 3, 4, 8, 16 and so on, which keeps the moves few where sets are many.
    let lengths = |most| {
        let all = (1..=4).chain((3..).map(|bits| 1 << bits));
        all.take_while(move |&length: &usize| length <= most)
    };
    let free_total = space.constraints.blocks.is_none();
    if free_total {
        for end in (1..=space.sets).rev() {
            // Runs of one length overlap by half.
            let is_aligned =
                |length: &usize| (space.sets - end).is_multiple_of((length / 2).max(1));
            lengths(end)
                .filter(is_aligned)
                .for_each(|length| both_ways(end - length..end, 0..0, 1.0));
        }
        (1..=space.sets)
            .rev()
            .for_each(|end| both_ways(0..end, 0..0, 1.0));
    }
    for relative_sign in [-1.0].into_iter().chain(free_total.then_some(1.0)) {
        for set in (1..space.sets).rev() {
            for other in lengths(set).map(|distance| set - distance) {
                both_ways(set..set + 1, other..other + 1, relative_sign);
            }
        }
    }
    moves
}

/// Makes moves until none helps or the budget is spent. A move that helps is tried again with twice
/// the step.
fn hill_climb(comparison: &mut Comparison, moves: &[Move]) {
    let space = comparison.space;
    let mut failures = 0;
    for change in moves.iter().cycle() {
        if failures == moves.len() || comparison.is_budget_spent() {
            return;
        }
        failures += 1;
        let mut step = 1.0;
        while let Some(moved) = change.apply(&space, comparison.leader(), step)
            && comparison.offer(&moved)
        {
            step *= 2.0;
            failures = 0;
        }
    }
}

/// Improves the best of `starts` by hill climbing. With the budget that is left, it climbs again
/// from equal sizes and from the partitions of maximum value descent.
pub(super) fn local_search(space: SearchSpace, starts: &[Vec<usize>], budget: usize) -> Vec<usize> {
    // A larger budget buys both more moves and more trials for each. Both grow with its square
    // root, and the 150 trades moves for trials.
    let full_evaluations = (budget.isqrt() / 150).max(16);
    let mut comparison = Comparison::new(space, budget, full_evaluations);
    for start in starts {
        comparison.offer(start);
    }
    let total: usize = comparison.leader().iter().sum();
    let mut others = vec![space.round(total, &vec![total as f64 / space.sets as f64; space.sets])];
    for surrogate in [Surrogate::LastResult, Surrogate::ExpectedResults] {
        others.push(surrogate.partition(&space, total));
    }
    for other in &others {
        if !comparison.is_budget_spent() {
            comparison.offer(other);
        }
    }
    let moves = moves(&space);
    hill_climb(&mut comparison, &moves);
    for start in others {
        if comparison.is_budget_spent() {
            break;
        }
        let best = comparison.take_leader();
        comparison.offer(&start);
        hill_climb(&mut comparison, &moves);
        comparison.offer(&best);
    }
    comparison.take_leader()
}

/// Returns the partition that does best in a simulation of them all, or an error if there are too
/// many to try.
pub(super) fn brute_force(space: SearchSpace, budget: usize) -> Result<Vec<usize>> {
    let total = space.constraints.blocks;
    let free = space.sets - usize::from(total.is_some());
    let count = (space.max_set_size as f64).powi(free as i32);
    let most = (MAX_BRUTE_FORCE_WORK / space.work() as f64).floor();
    if count > most {
        let remedy = format!(
            "it would try {}^{free} partitions, and the limit at this size is {most}. Use fewer \
             sets, or the search",
            space.max_set_size
        );
        return Err(Error::setting("method", "brute force", remedy));
    }
    // Most partitions are dropped after a part of the trials. The budget only sets the number of
    // trials, as if 200 partitions took them all.
    let mut comparison = Comparison::new(space, budget, 200);
    // Each partition is offered only once, so chance must hardly ever drop the best one early.
    comparison.rejection_margin = 4.0;
    let mut partition = vec![1; space.sets];
    loop {
        if let Some(total) = total {
            partition[free] = total.saturating_sub(partition[..free].iter().sum());
        }
        if (1..=space.max_set_size).contains(&partition[space.sets - 1]) {
            comparison.offer(&partition);
        }
        let Some(set) = (0..free).rfind(|&set| partition[set] < space.max_set_size) else {
            return Ok(comparison.take_leader());
        };
        partition[set] += 1;
        partition[set + 1..free].fill(1);
    }
}
