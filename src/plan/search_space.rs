//! The partitions among which the planner may choose, once the number of subtasks on each worker is
//! fixed.
//!
//! A *set* is a group of the input's blocks that are encoded together into *shares*, and a
//! *subtask* is a worker's computation on one share. A partition lists how many blocks each set
//! holds. The searches work with real-valued sizes, and this module turns those into whole numbers
//! that the workers can complete.

use super::{Arrangement, Constraints};
use crate::code::{Curve, QueueKind};

/// The fixed cost of simulating a set, as the number of subtasks that take as long to simulate.
const WORK_PER_SET: usize = 12;
/// Each step halves the interval, so this many come close to the 53 bits of an `f64`.
const BISECTION_STEPS: usize = 48;

/// All partitions into `sets` sets of 1 to `max_set_size` blocks. If the constraints fix the total
/// number of blocks, the sizes must add up to it.
#[derive(Debug, Clone, Copy)]
pub(super) struct SearchSpace<'a> {
    pub constraints: &'a Constraints,
    pub sets: usize,
    /// The number of shares that each worker holds of each set.
    pub slots: usize,
    /// The most blocks that a set can hold and still be decoded.
    pub max_set_size: usize,
}

impl<'a> SearchSpace<'a> {
    /// Returns the space in which each worker has `queue_length` subtasks. Depending on the scheme,
    /// they are one share of each of that many sets, or that many shares of a single set.
    pub fn new(constraints: &'a Constraints, queue_length: usize) -> Self {
        let (sets, slots) = match constraints.scheme.traits().queue {
            QueueKind::Slots => (1, queue_length),
            _ => (queue_length, 1),
        };
        Self {
            constraints,
            sets,
            slots,
            max_set_size: constraints.max_set_size(slots),
        }
    }

    pub fn arrangement(&self, partition: Vec<usize>) -> Arrangement {
        let slots = self.slots;
        Arrangement { partition, slots }
    }

    /// Returns the number of shares of one set, over all workers.
    pub fn shares(&self) -> usize {
        self.slots * self.constraints.workers
    }

    /// Returns the number of subtasks in one round, over all sets and workers.
    pub fn subtasks(&self) -> usize {
        self.sets * self.shares()
    }

    /// Returns the cost of simulating one round, in subtasks. Budgets count this and not time, so
    /// that plans are reproducible.
    pub fn work(&self) -> usize {
        self.subtasks() + self.sets * WORK_PER_SET
    }

    /// Returns the number of results that complete each set.
    pub fn thresholds(&self, partition: &[usize]) -> Vec<usize> {
        let threshold = |&blocks| self.constraints.threshold(blocks);
        partition.iter().map(threshold).collect()
    }

    /// Returns the partition if the constraints leave just one.
    pub fn only_partition(&self) -> Option<Vec<usize>> {
        match self.constraints.blocks {
            Some(blocks)
                if self.sets == 1
                    || blocks == self.sets
                    || blocks == self.sets * self.max_set_size =>
            {
                Some(vec![blocks / self.sets; self.sets])
            }
            None if self.max_set_size == 1 => Some(vec![1; self.sets]),
            _ => None,
        }
    }

    /// Limits a real number of blocks to what a set can hold.
    pub fn clamp(&self, blocks: f64) -> f64 {
        blocks.clamp(1.0, self.max_set_size as f64)
    }

    /// Returns the size nearest to `blocks` that is worth trying for a set.
    ///
    /// Where shares are plain copies, all sizes that give a block equally many copies have the same
    /// threshold. If the total is free, only the largest of them is worth trying. This then returns
    /// the next such size above if `upwards`, and the next one below otherwise.
    pub fn nearest_size(&self, blocks: f64, upwards: bool) -> usize {
        let blocks = self.clamp(blocks).round() as usize;
        let workers = self.constraints.workers;
        match (
            self.constraints.scheme.traits().curve,
            self.constraints.blocks,
        ) {
            (Curve::Copies, None) if upwards => workers / (workers / blocks),
            (Curve::Copies, None) => workers / (workers / (blocks + 1) + 1),
            _ => blocks,
        }
    }

    /// Finds by bisection the level at which the real sizes `size(set, level)` add up to `total`,
    /// and returns those sizes.
    ///
    /// Each size must rise with the level, from at most 1 at `low` to about `max_set_size` at
    /// `high`.
    pub fn sizes_with_total(
        &self,
        total: usize,
        (mut low, mut high): (f64, f64),
        size: impl Fn(usize, f64) -> f64,
    ) -> Vec<f64> {
        let size = &size;
        let sizes = |level| (0..self.sets).map(move |set| self.clamp(size(set, level)));
        for _ in 0..BISECTION_STEPS {
            let middle = 0.5 * (low + high);
            if sizes(middle).sum::<f64>() < total as f64 {
                low = middle;
            } else {
                high = middle;
            }
        }
        sizes(high).collect()
    }

    /// Rounds real sizes to a partition of `total` blocks, by the largest remainder method. The
    /// total must be feasible.
    pub fn round(&self, total: usize, sizes: &[f64]) -> Vec<usize> {
        let mut partition: Vec<usize> = sizes.iter().map(|&size| size as usize).collect();
        let mut order: Vec<usize> = (0..self.sets).collect();
        order.sort_by(|&a, &b| sizes[b].fract().total_cmp(&sizes[a].fract()));
        let mut sum: usize = partition.iter().sum();
        for &set in order.iter().cycle() {
            if sum == total {
                break;
            } else if sum < total && partition[set] < self.max_set_size {
                partition[set] += 1;
                sum += 1;
            } else if sum > total && partition[set] > 1 {
                partition[set] -= 1;
                sum -= 1;
            }
        }
        partition
    }
}
