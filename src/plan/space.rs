//! The feasible partitions of a job with a given number of subtasks on each worker.

use super::{Arrangement, Constraints};
use crate::code::{Curve, Queue};

/// What a set costs to simulate beyond its shares, in the time of one share.
const SET_WORK: usize = 12;

/// All partitions into `sets` sets of 1 to `largest` blocks, with the job's total if it has one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Space<'a> {
    pub job: &'a Constraints,
    pub sets: usize,
    pub slots: usize,
    pub largest: usize,
}

impl<'a> Space<'a> {
    /// The space in which each worker has `depth` subtasks: sets, or slots under LCC-MMC.
    pub fn new(job: &'a Constraints, depth: usize) -> Self {
        let (sets, slots) = match job.scheme.traits().queue {
            Queue::Slots => (1, depth),
            _ => (depth, 1),
        };
        Self {
            job,
            sets,
            slots,
            largest: job.largest(slots),
        }
    }

    pub fn arrangement(&self, partition: Vec<usize>) -> Arrangement {
        let slots = self.slots;
        Arrangement { partition, slots }
    }

    /// The shares of one set.
    pub fn shares(&self) -> usize {
        self.slots * self.job.workers
    }

    /// The subtasks of one round.
    pub fn subtasks(&self) -> usize {
        self.sets * self.shares()
    }

    /// What a round costs to simulate. Budgets count this and not time, so that plans repeat.
    pub fn work(&self) -> usize {
        self.subtasks() + self.sets * SET_WORK
    }

    pub fn thresholds(&self, partition: &[usize]) -> Vec<usize> {
        let threshold = |&blocks| self.job.threshold(blocks);
        partition.iter().map(threshold).collect()
    }

    /// The one partition, if there is no choice.
    pub fn only(&self) -> Option<Vec<usize>> {
        match self.job.blocks {
            Some(blocks)
                if self.sets == 1 || blocks == self.sets || blocks == self.sets * self.largest =>
            {
                Some(vec![blocks / self.sets; self.sets])
            }
            None if self.largest == 1 => Some(vec![1; self.sets]),
            _ => None,
        }
    }

    /// A real number of blocks, brought within what a set can hold.
    pub fn clamp(&self, blocks: f64) -> f64 {
        blocks.clamp(1.0, self.largest as f64)
    }

    /// The size nearest to `blocks` that is worth trying for a set.
    ///
    /// Uncoded sizes with as many copies of a block share a threshold, so only the largest of them
    /// is: the next one `upwards`, or else downwards.
    pub fn size(&self, blocks: f64, upwards: bool) -> usize {
        let blocks = self.clamp(blocks).round() as usize;
        let workers = self.job.workers;
        match (self.job.scheme.traits().curve, self.job.blocks) {
            (Curve::Copies, None) if upwards => workers / (workers / blocks),
            (Curve::Copies, None) => workers / (workers / (blocks + 1) + 1),
            _ => blocks,
        }
    }

    /// The real sizes `size(set, level)` at the level where they add up to `total`.
    ///
    /// Each size must rise with the level, from at most 1 at `low` to about `largest` at `high`.
    pub fn fill(
        &self,
        total: usize,
        (mut low, mut high): (f64, f64),
        size: impl Fn(usize, f64) -> f64,
    ) -> Vec<f64> {
        let size = &size;
        let sizes = |level| (0..self.sets).map(move |set| self.clamp(size(set, level)));
        for _ in 0..48 {
            let middle = 0.5 * (low + high);
            if sizes(middle).sum::<f64>() < total as f64 {
                low = middle;
            } else {
                high = middle;
            }
        }
        sizes(high).collect()
    }

    /// Rounds real sizes to a partition of a feasible `total`, largest remainders first.
    pub fn round(&self, total: usize, sizes: &[f64]) -> Vec<usize> {
        let mut partition: Vec<usize> = sizes.iter().map(|&size| size as usize).collect();
        let mut order: Vec<usize> = (0..self.sets).collect();
        order.sort_by(|&a, &b| sizes[b].fract().total_cmp(&sizes[a].fract()));
        let mut sum: usize = partition.iter().sum();
        for &set in order.iter().cycle() {
            if sum == total {
                break;
            } else if sum < total && partition[set] < self.largest {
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
