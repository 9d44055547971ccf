//! The cases in which the best partition of the blocks into sets is known without a simulation.
//!
//! A *set* is a group of the input's blocks that are encoded together. Either the constraints leave
//! only one partition, or there is a single set, for which each worker computes one result. In the
//! second case the delay is an order statistic of exponential times, whose mean has a formula.

use super::Constraints;
use super::search_space::SearchSpace;

/// Returns the number of blocks in each set of the best partition, or `None` if it takes a search
/// to find it.
pub(super) fn best_partition(space: &SearchSpace) -> Option<Vec<usize>> {
    let constraints = space.constraints;
    if space.sets * space.slots > 1 || constraints.blocks.is_some() {
        return space.only_partition();
    }
    let delays = expected_finish_times(constraints);
    let delay = |&blocks: &usize| {
        delays[constraints.threshold(blocks) - 1] * constraints.subtask_fraction(&[blocks])
    };
    let best = (1..=space.max_set_size).min_by(|a, b| delay(a).total_cmp(&delay(b)));
    best.map(|blocks| vec![blocks])
}

/// Returns the expected time that each worker needs for the whole task, from the fastest worker to
/// the slowest.
pub(super) fn expected_finish_times(constraints: &Constraints) -> Vec<f64> {
    // While n workers are running, the wait for the next one to finish is exponential, with n times
    // the rate of one worker.
    let mut time = constraints.model.shift;
    let next = |running| {
        time += 1.0 / (running as f64 * constraints.model.rate);
        time
    };
    (1..=constraints.workers).rev().map(next).collect()
}
