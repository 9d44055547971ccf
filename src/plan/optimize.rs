//! The steps of planning, and the budget of work that each step gets.
//!
//! A *set* is a group of the input's blocks that are encoded together, and a *subtask* is one of a
//! worker's computations on it. The planner first chooses the *queue length*, which is the number
//! of subtasks on each worker and usually the number of sets. It then chooses how many blocks each
//! set holds, by the requested [`Method`]. Budgets count simulated subtasks, of a few nanoseconds
//! each, and not time, so that the same settings always give the same plan.

use super::search_space::SearchSpace;
use super::{Arrangement, Constraints, Method, closed_form, mvd, queue_length, search};
use crate::error::{Error, Result};

/// The budget of every method but the quick one. It keeps a search to a few seconds at most.
const FULL_BUDGET: usize = 400_000_000;
/// The quick method runs before a job, so its budget grows with the cluster: ten workers get a few
/// milliseconds.
const QUICK_BUDGET_PER_WORKER: usize = 200_000;
/// The cap that keeps the quick method to about a tenth of a second for the largest jobs.
const MAX_QUICK_BUDGET: usize = 24_000_000;

/// Checks the constraints, and returns the best arrangement that `method` finds within them.
pub(super) fn plan(constraints: &Constraints, method: Method) -> Result<Arrangement> {
    constraints.check()?;
    let lengths = queue_length::candidates(constraints)?;
    let budget = match method {
        Method::Quick => {
            // Small clusters get the budget of ten workers. Jobs that need more than eight sets get
            // more in proportion, since their rounds take longer to simulate.
            let size = constraints.workers.max(10) * (lengths[0] / 8).max(1);
            size.saturating_mul(QUICK_BUDGET_PER_WORKER)
                .min(MAX_QUICK_BUDGET)
        }
        _ => FULL_BUDGET,
    };
    let (queue_length, rough_partition) = match lengths[..] {
        [queue_length] => (queue_length, None),
        _ if method == Method::BruteForce => {
            let remedy = "it needs the number of sets to be given";
            return Err(Error::setting("method", "brute force", remedy));
        }
        _ => queue_length::choose(constraints, method, &lengths, budget),
    };
    let space = SearchSpace::new(constraints, queue_length);
    let partition = match (closed_form::best_partition(&space), method) {
        (Some(partition), _) => partition,
        (None, Method::Mvd) => mvd::plan(space, budget),
        (None, Method::BruteForce) => search::brute_force(space, budget)?,
        (None, Method::Search | Method::Quick) => {
            // The profile is only a start, so it gets a smaller part of the budget than the local
            // search.
            let mut starts = Vec::from_iter(rough_partition);
            if starts.is_empty() || method == Method::Search {
                starts.push(search::best_profile(space, budget / 5));
            }
            search::local_search(space, &starts, budget / 2)
        }
    };
    Ok(space.arrangement(partition))
}
