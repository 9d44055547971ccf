//! Chooses the queue length, which is the number of subtasks that each worker gets.
//!
//! A *set* is a group of the input's blocks that are encoded together into *shares*, and a
//! *subtask* is a worker's computation on one share. The queue length is the number of sets, or,
//! for a scheme with a single set, the number of shares of that set on each worker. A longer queue
//! lets fast workers do more of the job, but every subtask has an overhead. A few lengths are
//! tried, each with a rough partition, and are compared by their simulated delay.

use super::search_space::SearchSpace;
use super::simulation::Simulation;
use super::{Constraints, Method, closed_form, mvd, search};
use crate::code::QueueKind;
use crate::error::{Error, Result};
use crate::limits;

/// The longest queue that is tried, unless the blocks need more. Without an overhead a longer queue
/// nearly always lowers the delay, but past this length by little.
const USUAL_MAX_LENGTH: usize = 64;
/// More sets cost encoding and memory, so a longer queue wins only if it cuts the delay to less
/// than this fraction.
const MAX_DELAY_RATIO_FOR_LONGER: f64 = 0.995;
/// A length whose delay is within this factor of the best does not end the search. A larger factor
/// tries more lengths, which takes longer.
const MAX_NEAR_MISS_RATIO: f64 = 1.05;
/// Lengths are scored on other random draws than those that chose their partitions, so that no
/// partition profits from having been fitted to its draws. The value is arbitrary.
const SCORING_SEED: u64 = 0x7365_7473;

/// Returns the feasible queue lengths that are worth trying, in rising order. There is at least
/// one.
pub(super) fn candidates(constraints: &Constraints) -> Result<Vec<usize>> {
    let blocks = constraints.blocks.unwrap_or(1);
    let has_several_slots = constraints.scheme.traits().queue == QueueKind::Slots;
    let shortest = if has_several_slots {
        constraints
            .threshold(blocks)
            .div_ceil(constraints.workers - constraints.tolerate)
    } else {
        let other_remedy = match (constraints.colluders, constraints.degree) {
            (0, _) => "",
            (_, 1) => ", or fewer colluders",
            _ => ", or fewer colluders, or a lower degree",
        };
        constraints.check_set(1, 1, other_remedy)?;
        blocks.div_ceil(constraints.max_set_size(1))
    };
    if constraints.max_queue_length() > 1 {
        limits::check(
            "the number of sets that the blocks need",
            shortest,
            limits::MAX_SETS,
        )?;
    }
    let given = if constraints.max_queue_length() == 1 {
        Some(1)
    } else {
        constraints.sets
    };
    if let Some(queue_length) = given {
        let space = SearchSpace::new(constraints, queue_length);
        if constraints.blocks.is_some() && blocks < space.sets {
            let remedy =
                format!("each set needs one of the {blocks} blocks, so use at most {blocks}");
            return Err(Error::setting("sets", queue_length, remedy));
        }
        let mut other_remedy = format!(", or at most {} blocks", space.sets * space.max_set_size);
        if constraints.max_queue_length() > 1 {
            other_remedy += &format!(", or at least {shortest} sets");
        }
        constraints.check_set(blocks.div_ceil(space.sets), space.slots, &other_remedy)?;
        return Ok(vec![queue_length]);
    }
    let longest = match constraints.blocks {
        // All these shares lie on one polynomial, and each needs a point of its own.
        _ if has_several_slots => (limits::MAX_SHARES / constraints.workers).min(USUAL_MAX_LENGTH),
        Some(blocks) => (4 * shortest)
            .clamp(USUAL_MAX_LENGTH, limits::MAX_SETS)
            .min(blocks),
        None => USUAL_MAX_LENGTH,
    };
    // Good partitions end in about √sets smaller sets, so the steps start at half that many beyond
    // the shortest queue, and then double.
    let first_step = (shortest.isqrt() / 2).max(1);
    let rising = (0..).map(|step| shortest + first_step * ((1 << step) - 1));
    let mut lengths: Vec<usize> = rising
        .take_while(|&queue_length| queue_length < longest)
        .collect();
    lengths.push(longest.max(shortest));
    Ok(lengths)
}

/// Tries the rising `lengths` while the delay improves, and then the lengths halfway to the best
/// one's neighbours.
///
/// `budget` is a number of simulated subtasks. Returns the best of the lengths tried, with a rough
/// partition for it if the budget allowed for one.
pub(super) fn choose(
    constraints: &Constraints,
    method: Method,
    lengths: &[usize],
    budget: usize,
) -> (usize, Option<Vec<usize>>) {
    // The budget thus pays for up to ten candidates.
    let candidate_budget = budget / 10;
    let mut remaining_budget = budget;
    let mut attempt = |queue_length| {
        let space = SearchSpace::new(constraints, queue_length);
        // In the largest jobs even a few trials cost more than a candidate's budget.
        remaining_budget = remaining_budget.checked_sub(candidate_budget.max(8 * space.work()))?;
        Some(Candidate::new(space, method, candidate_budget))
    };
    let Some(mut best) = attempt(lengths[0]) else {
        return (lengths[0], None);
    };
    let mut best_index = 0;
    for (next, &queue_length) in lengths.iter().enumerate().skip(1) {
        match attempt(queue_length) {
            Some(candidate) if candidate.beats(&best) => (best, best_index) = (candidate, next),
            // The delay is not smooth in the length, so one near miss does not end the search.
            Some(candidate) if next == best_index + 1 && candidate.nearly_matches(&best) => {}
            // Maximum value descent can lose with a few sets and still win with many.
            Some(_) if method == Method::Mvd => {}
            _ => break,
        }
    }
    for neighbour in [
        best_index.saturating_sub(1),
        (best_index + 1).min(lengths.len() - 1),
    ] {
        let halfway = lengths[best_index].midpoint(lengths[neighbour]);
        if !lengths.contains(&halfway)
            && let Some(candidate) = attempt(halfway)
            && candidate.beats(&best)
        {
            best = candidate;
        }
    }
    (best.queue_length, Some(best.partition))
}

/// A queue length, with a rough partition for it and that partition's mean delay.
struct Candidate {
    queue_length: usize,
    partition: Vec<usize>,
    delay: f64,
}

impl Candidate {
    fn new(space: SearchSpace, method: Method, budget: usize) -> Self {
        let constraints = space.constraints;
        let queue_length = space.sets * space.slots;
        let partition = closed_form::best_partition(&space).unwrap_or_else(|| match method {
            Method::Mvd => mvd::plan(space, budget),
            _ => search::best_profile(space, budget),
        });
        let delay = if queue_length == 1 {
            let finish_times = closed_form::expected_finish_times(constraints);
            finish_times[constraints.threshold(partition[0]) - 1]
                * constraints.subtask_fraction(&partition)
        } else {
            // Scoring may cost a quarter of the candidate's budget. The cap saves time in small
            // jobs, where that would buy more accuracy than the choice needs.
            let trials = (budget / 4 / space.work()).clamp(1, 20_000);
            Simulation::run(&space, &partition, trials, SCORING_SEED).mean()
        };
        Self {
            queue_length,
            partition,
            delay,
        }
    }

    fn nearly_matches(&self, other: &Self) -> bool {
        self.delay < MAX_NEAR_MISS_RATIO * other.delay
    }

    /// Returns whether this candidate is better. A longer queue must win by a margin.
    fn beats(&self, other: &Self) -> bool {
        let margin = if self.queue_length > other.queue_length {
            MAX_DELAY_RATIO_FOR_LONGER
        } else {
            1.0
        };
        self.delay < margin * other.delay
    }
}
