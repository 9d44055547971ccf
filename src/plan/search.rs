//! The search on simulated delay: first among smooth shapes, then set by set.

use std::ops::Range;

use super::comparison::Comparison;
use super::mvd::StandIn;
use super::space::Space;
use crate::code::Scheme;
use crate::error::{Error, Result};

/// The work of playing every partition once, past which brute force is refused.
const MOST_BRUTE_FORCE: f64 = 4e7;

/// Sizes that fall from `first` to `last` along a power of the set's place.
///
/// Independent delays favour a long plateau and a late drop, and persistent ones an early drop.
#[derive(Debug, Clone, Copy)]
struct Curve {
    /// In shares of the largest set.
    first: f64,
    last: f64,
    /// The logarithm of the power.
    bend: f64,
}

impl Curve {
    fn partition(self, space: &Space) -> Vec<usize> {
        let largest = space.largest as f64;
        let power = self.bend.exp();
        let span = (space.sets - 1).max(1) as f64;
        let fall = (self.first - self.last) * largest;
        let size = |set| self.first * largest - fall * (set as f64 / span).powf(power);
        let sizes: Vec<f64> = (0..space.sets).map(size).collect();
        let Some(total) = space.job.blocks else {
            return sizes.iter().map(|&size| space.size(size, false)).collect();
        };
        let reach = largest * (1.0 + self.first.abs() + self.last.abs());
        let lifted = space.fill(total, (-reach, reach), |set, lift| sizes[set] + lift);
        space.round(total, &lifted)
    }
}

/// The best smooth partition that a pattern search finds within the budget.
pub(super) fn shape(space: Space, budget: usize) -> Vec<usize> {
    let mut comparison = Comparison::new(space, budget, 24);
    // Workers drift apart by about the root of the number of sets, and the drop is that long.
    let late = (0.75 * (space.sets as f64).sqrt()).max(1.5).ln();
    let starts = [(1.0, 0.4, late), (0.75, 0.45, 0.3), (0.7, 0.15, -0.7)];
    let starts = starts.map(|(first, last, bend)| Curve { first, last, bend });
    let mut best = starts[0];
    for start in starts {
        if !comparison.is_over() && comparison.offer(&start.partition(&space)) {
            best = start;
        }
    }
    let directions = [
        (0.0, 1.0, 0.0),
        (0.0, 0.0, 3.0),
        (0.5, 0.0, 0.0),
        (0.0, -1.0, 2.0),
        (0.5, 0.5, 0.0),
        (0.5, 0.0, -2.0),
    ];
    let mut step = 0.2;
    while step * (space.largest * space.sets) as f64 > 0.5 && !comparison.is_over() {
        let mut moved = false;
        for (first, last, bend) in directions {
            for step in [step, -step] {
                while !comparison.is_over() {
                    let next = Curve {
                        first: best.first + step * first,
                        last: best.last + step * last,
                        bend: best.bend + step * bend,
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
    // An uncoded threshold leaps from 1 to half the workers, so the best sets are often full or
    // hold a single block, with no slope between them to follow.
    if space.job.scheme == Scheme::Uncoded && space.job.blocks.is_none() {
        for full in (0..=space.sets).step_by(space.sets.div_ceil(8)) {
            let mut partition = vec![1; space.sets];
            partition[..full].fill(space.largest);
            comparison.offer(&partition);
        }
    }
    comparison.restart()
}

/// A change to a partition: in each of two runs, all sets go a step up (1) or down (−1).
struct Move([(Range<usize>, f64); 2]);

impl Move {
    fn apply(&self, space: &Space, partition: &[usize], step: f64) -> Option<Vec<usize>> {
        let mut moved = partition.to_vec();
        for (run, sign) in &self.0 {
            for blocks in &mut moved[run.clone()] {
                *blocks = space.size(*blocks as f64 + sign * step, *sign > 0.0);
            }
        }
        let keeps = |total| total == moved.iter().sum::<usize>();
        space.job.blocks.is_none_or(keeps).then_some(moved)
    }
}

/// The moves to try, those on late sets first: they matter most and are the cheapest to play.
fn moves(space: &Space) -> Vec<Move> {
    let mut moves = Vec::new();
    let mut both_ways = |run: Range<usize>, other: Range<usize>, relation: f64| {
        let signed = |sign| Move([(run.clone(), sign), (other.clone(), sign * relation)]);
        moves.extend([1.0, -1.0].map(signed));
    };
    // 1, 2, 3, 4, 8, 16 and so on: all lengths where sets are few, and few where they are many.
    let lengths = |most| {
        let all = (1..=4).chain((3..).map(|bits| 1 << bits));
        all.take_while(move |&length: &usize| length <= most)
    };
    let free_total = space.job.blocks.is_none();
    if free_total {
        for end in (1..=space.sets).rev() {
            // Runs of one length overlap by half.
            let due = |length: &usize| (space.sets - end).is_multiple_of((length / 2).max(1));
            lengths(end)
                .filter(due)
                .for_each(|length| both_ways(end - length..end, 0..0, 1.0));
        }
        (1..=space.sets)
            .rev()
            .for_each(|end| both_ways(0..end, 0..0, 1.0));
    }
    for relation in [-1.0].into_iter().chain(free_total.then_some(1.0)) {
        for set in (1..space.sets).rev() {
            for other in lengths(set).map(|distance| set - distance) {
                both_ways(set..set + 1, other..other + 1, relation);
            }
        }
    }
    moves
}

/// Makes moves until none helps or the budget ends. A move that helps is tried again, doubled.
fn climb(comparison: &mut Comparison, moves: &[Move]) {
    let space = comparison.space;
    let mut failures = 0;
    for change in moves.iter().cycle() {
        if failures == moves.len() || comparison.is_over() {
            return;
        }
        failures += 1;
        let mut step = 1.0;
        while let Some(moved) = change.apply(&space, comparison.leader(), step)
            && comparison.offer(&moved)
        {
            step = 2.0 * step;
            failures = 0;
        }
    }
}

/// Improves on the best of `starts`, and with what budget is left climbs from other shapes too.
pub(super) fn polish(space: Space, starts: &[Vec<usize>], budget: usize) -> Vec<usize> {
    // A larger budget buys both more moves and more trials for each.
    let plays = (budget.isqrt() / 150).max(16);
    let mut comparison = Comparison::new(space, budget, plays);
    for start in starts {
        comparison.offer(start);
    }
    let total: usize = comparison.leader().iter().sum();
    let mut others = vec![space.round(total, &vec![total as f64 / space.sets as f64; space.sets])];
    for stand_in in [StandIn::LastResult, StandIn::ExpectedResults] {
        others.push(stand_in.partition(&space, total));
    }
    for other in &others {
        if !comparison.is_over() {
            comparison.offer(other);
        }
    }
    let moves = moves(&space);
    climb(&mut comparison, &moves);
    for start in others {
        if comparison.is_over() {
            break;
        }
        let best = comparison.restart();
        comparison.offer(&start);
        climb(&mut comparison, &moves);
        comparison.offer(&best);
    }
    comparison.restart()
}

/// The best of all partitions.
pub(super) fn brute_force(space: Space, budget: usize) -> Result<Vec<usize>> {
    let total = space.job.blocks;
    let free = space.sets - usize::from(total.is_some());
    let count = (space.largest as f64).powi(free as i32);
    let most = (MOST_BRUTE_FORCE / space.work() as f64).floor();
    if count > most {
        let remedy = format!(
            "it would try {}^{free} partitions, and the limit at this size is {most}. Use fewer \
             sets, or the search",
            space.largest
        );
        return Err(Error::setting("method", "brute force", remedy));
    }
    let mut comparison = Comparison::new(space, budget, 200);
    comparison.caution = 4.0;
    let mut partition = vec![1; space.sets];
    loop {
        if let Some(total) = total {
            partition[free] = total.saturating_sub(partition[..free].iter().sum());
        }
        if (1..=space.largest).contains(&partition[space.sets - 1]) {
            comparison.offer(&partition);
        }
        let Some(set) = (0..free).rfind(|&set| partition[set] < space.largest) else {
            return Ok(comparison.restart());
        };
        partition[set] += 1;
        partition[set + 1..free].fill(1);
    }
}
