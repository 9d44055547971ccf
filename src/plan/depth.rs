//! How many subtasks each worker gets, and how much work each part of planning may do.

use super::simulation::Simulation;
use super::space::Space;
use super::{Arrangement, Constraints, Method, mvd, search};
use crate::code::Queue;
use crate::error::{Error, Result};
use crate::limits;

/// Without an overhead more sets always gain, but past this many by little.
const USUAL_MOST: usize = 64;
/// More sets cost encoding and memory, so they must cut the delay to this share or less.
const WORTHWHILE: f64 = 0.995;
/// A depth within this factor of the best delay is a near miss.
const NEAR: f64 = 1.05;
/// Depths are compared on other draws than those that chose their partitions.
const SCORING_SEED: u64 = 0x7365_7473;

/// In shares played, each of a few nanoseconds.
const FULL_BUDGET: usize = 400_000_000;
const QUICK_BUDGET_A_WORKER: usize = 200_000;
const MOST_QUICK_BUDGET: usize = 24_000_000;

pub(super) fn plan(job: &Constraints, method: Method) -> Result<Arrangement> {
    job.check()?;
    let depths = depths(job)?;
    let budget = match method {
        Method::Quick => {
            let size = job.workers.max(10) * (depths[0] / 8).max(1);
            size.saturating_mul(QUICK_BUDGET_A_WORKER)
                .min(MOST_QUICK_BUDGET)
        }
        _ => FULL_BUDGET,
    };
    let (depth, sketch) = match depths[..] {
        [depth] => (depth, None),
        _ if method == Method::BruteForce => {
            let remedy = "it needs the number of sets to be given";
            return Err(Error::setting("method", "brute force", remedy));
        }
        _ => best_depth(job, method, &depths, budget),
    };
    let space = Space::new(job, depth);
    let partition = match (exact(&space), method) {
        (Some(partition), _) => partition,
        (None, Method::Mvd) => mvd::plan(space, budget),
        (None, Method::BruteForce) => search::brute_force(space, budget)?,
        (None, Method::Search | Method::Quick) => {
            let mut starts = Vec::from_iter(sketch);
            if starts.is_empty() || method == Method::Search {
                starts.push(search::shape(space, budget / 5));
            }
            search::polish(space, &starts, budget / 2)
        }
    };
    Ok(space.arrangement(partition))
}

/// The feasible numbers of subtasks on a worker that are worth a try, in rising order.
fn depths(job: &Constraints) -> Result<Vec<usize>> {
    let blocks = job.blocks.unwrap_or(1);
    let multiple = job.scheme.traits().queue == Queue::Slots;
    let fewest = if multiple {
        job.threshold(blocks).div_ceil(job.workers - job.tolerate)
    } else {
        let otherwise = match (job.colluders, job.degree) {
            (0, _) => "",
            (_, 1) => ", or fewer colluders",
            _ => ", or fewer colluders, or a lower degree",
        };
        job.check_set(1, 1, otherwise)?;
        blocks.div_ceil(job.largest(1))
    };
    if job.deepest() > 1 {
        limits::check(
            "the number of sets that the blocks need",
            fewest,
            limits::SETS,
        )?;
    }
    let given = if job.deepest() == 1 {
        Some(1)
    } else {
        job.sets
    };
    if let Some(depth) = given {
        let space = Space::new(job, depth);
        if job.blocks.is_some() && blocks < space.sets {
            let remedy =
                format!("each set needs one of the {blocks} blocks, so use at most {blocks}");
            return Err(Error::setting("sets", depth, remedy));
        }
        let mut otherwise = format!(", or at most {} blocks", space.sets * space.largest);
        if job.deepest() > 1 {
            otherwise += &format!(", or at least {fewest} sets");
        }
        job.check_set(blocks.div_ceil(space.sets), space.slots, &otherwise)?;
        return Ok(vec![depth]);
    }
    let most = match job.blocks {
        // All shares of LCC-MMC lie on one polynomial, and each needs a point of its own.
        _ if multiple => (limits::SHARES / job.workers).min(USUAL_MOST),
        Some(blocks) => (4 * fewest).clamp(USUAL_MOST, limits::SETS).min(blocks),
        None => USUAL_MOST,
    };
    // A few sets beyond the fewest make room for the drop at the end, which is about a root long.
    let unit = (fewest.isqrt() / 2).max(1);
    let rising = (0..).map(|step| fewest + unit * ((1 << step) - 1));
    let mut depths: Vec<usize> = rising.take_while(|&depth| depth < most).collect();
    depths.push(most.max(fewest));
    Ok(depths)
}

/// Climbs the depths while that pays, then tries halfway to the best one's neighbours.
///
/// Returns the best depth, with a rough partition for it if there was time for one.
fn best_depth(
    job: &Constraints,
    method: Method,
    depths: &[usize],
    budget: usize,
) -> (usize, Option<Vec<usize>>) {
    let share = budget / 10;
    let mut left = budget;
    let mut attempt = |depth| {
        let space = Space::new(job, depth);
        // In the largest jobs even single trials cost more than a share.
        left = left.checked_sub(share.max(8 * space.work()))?;
        Some(Candidate::new(space, method, share))
    };
    let Some(mut best) = attempt(depths[0]) else {
        return (depths[0], None);
    };
    let mut place = 0;
    for (next, &depth) in depths.iter().enumerate().skip(1) {
        match attempt(depth) {
            Some(candidate) if candidate.beats(&best) => (best, place) = (candidate, next),
            // The delay is not smooth in the depth, so one near miss is not the end.
            Some(candidate) if next == place + 1 && candidate.delay < NEAR * best.delay => {}
            // MVD can lose with a few sets and still win with many.
            Some(_) if method == Method::Mvd => {}
            _ => break,
        }
    }
    for neighbour in [place.saturating_sub(1), (place + 1).min(depths.len() - 1)] {
        let halfway = depths[place].midpoint(depths[neighbour]);
        if !depths.contains(&halfway)
            && let Some(candidate) = attempt(halfway)
            && candidate.beats(&best)
        {
            best = candidate;
        }
    }
    (best.depth, Some(best.partition))
}

/// A depth, with a rough partition and its mean delay.
struct Candidate {
    depth: usize,
    partition: Vec<usize>,
    delay: f64,
}

impl Candidate {
    fn new(space: Space, method: Method, budget: usize) -> Self {
        let job = space.job;
        let depth = space.sets * space.slots;
        let partition = exact(&space).unwrap_or_else(|| match method {
            Method::Mvd => mvd::plan(space, budget),
            _ => search::shape(space, budget),
        });
        let delay = if depth == 1 {
            single_set_delays(job)[job.threshold(partition[0]) - 1] * job.scale(&partition)
        } else {
            let trials = (budget / 4 / space.work()).clamp(1, 20_000);
            Simulation::run(&space, &partition, trials, SCORING_SEED).mean()
        };
        Self {
            depth,
            partition,
            delay,
        }
    }

    fn beats(&self, other: &Self) -> bool {
        let margin = if self.depth > other.depth {
            WORTHWHILE
        } else {
            1.0
        };
        self.delay < margin * other.delay
    }
}

/// The best partition, where it takes no simulation to find it.
fn exact(space: &Space) -> Option<Vec<usize>> {
    let job = space.job;
    if space.sets * space.slots > 1 || job.blocks.is_some() {
        return space.only();
    }
    let delays = single_set_delays(job);
    let delay = |&blocks: &usize| delays[job.threshold(blocks) - 1] * job.scale(&[blocks]);
    let best = (1..=space.largest).min_by(|a, b| delay(a).total_cmp(&delay(b)));
    best.map(|blocks| vec![blocks])
}

/// The expected whole-task times of the workers, from the fastest to the slowest.
fn single_set_delays(job: &Constraints) -> Vec<f64> {
    // While n workers run, the next of them finishes at n times the rate of one.
    let mut time = job.model.shift;
    let next = |running| {
        time += 1.0 / (running as f64 * job.model.rate);
        time
    };
    (1..=job.workers).rev().map(next).collect()
}
